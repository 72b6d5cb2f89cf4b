"""Levelling the rows of a scan, each of which has an offset and a tilt of any size.

Each row is first fitted to the one before it, which follows jumps and ignores particles. Small errors add up
down the scan, so the slow drift is then fitted to the substrate alone. Particles therefore cast no shadow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..._core.layout import Tile
from ..._core.types import Floats
from ..._engine.samples import Sample
from .frame import Stripes

#: The rows are fitted on about this many values in all, which bounds the memory.
_MOST_VALUES = 2**21
#: But each is read at no fewer places than this.
_FEWEST_PLACES = 64
#: Each robust fit is reweighted this many times.
_ROUNDS = 8
#: The weight of a misfit falls to a quarter at this many times the median one (Geman and McClure).
_OUTLYING = 3.5
#: The drift is fitted over a Gaussian window of this many rows.
_DRIFT_ROWS = 8.0
#: A row with few known pixels is drawn to no tilt, as if by this share of a full row's weight.
_LEVEL_PRIOR = 1e-4


@dataclass(frozen=True)
class Levels:
    summary: Stripes
    #: (2, row): each row's offset, and its rise from the middle to the end, in the image's units.
    lines: Floats
    width: int

    def share_of(self, values: Floats, tile: Tile) -> Floats:
        """What the rows' levels add to the `values` of a tile."""
        places = _places(self.width)[tile.left : tile.right]
        return _drawn(self.lines[:, tile.top : tile.bottom], places)


def _places(width: int) -> Floats:
    return np.linspace(-1, 1, width)


def _drawn(lines: Floats, places: Floats) -> Floats:
    return lines[0][:, np.newaxis] + np.outer(lines[1], places)


def _step(shape: tuple[int, int]) -> int:
    return max(shape[1] // max(_MOST_VALUES // shape[0], _FEWEST_PLACES), 1)


def thinned(sample: Sample, tile: Tile) -> tuple[Tile, Floats]:
    """The columns of a tile that the fit uses."""
    step = _step(sample.shape)
    return tile, sample.mean[0][:, -tile.left % step :: step].copy()


def _robust_lines(heights: Floats, places: Floats, start: Floats, window: float = 0.0) -> Floats:
    """A line through each row of `heights`, which have NaN for no data. Rows within a `window` share it."""
    known, lines = ~np.isnan(heights), start
    heights = np.nan_to_num(heights)
    for _ in range(_ROUNDS):
        misfits = heights - _drawn(lines, places)
        scale = _OUTLYING * np.median(np.abs(misfits[known])) + np.finfo(np.float32).eps
        weights = known / np.square(1 + np.square(misfits / scale))
        terms = weights, weights * places, weights * places**2, weights * misfits, weights * misfits * places
        sums = np.array([term.mean(axis=1) for term in terms])
        if window:
            sums = scipy.ndimage.gaussian_filter1d(sums, window, axis=1)
        total, first, second, pull, twist = sums
        second = second + _LEVEL_PRIOR * total
        determinant = np.maximum(total * second - first**2, np.finfo(float).tiny)
        lines = lines + np.array([second * pull - first * twist, total * twist - first * pull]) / determinant
    return lines


def _median_lines(heights: Floats, places: Floats) -> Floats:
    """A start that no size of tilt misleads: the median slope over half a row, and the median offset."""
    half, masked = len(places) // 2, np.ma.masked_invalid(heights)
    slopes = (masked[:, half : 2 * half] - masked[:, :half]) / (places[half] - places[0] or 1)
    tilts = np.ma.median(slopes, axis=1).filled(0) if half else np.zeros(len(heights))
    return np.array([np.ma.median(masked - np.outer(tilts, places), axis=1).filled(0), tilts])


def _lines(heights: Floats, places: Floats) -> Floats:
    """Every row of `heights` holds data."""
    lines = np.zeros((2, len(heights)))
    if not np.isnan(steps := np.diff(heights, axis=0)).all():
        lines[:, 1:] = np.cumsum(_robust_lines(steps, places, _median_lines(steps, places)), axis=1)
    joined = heights - _drawn(lines, places)
    substrate = np.median(_median_lines(joined, places), axis=1, keepdims=True) + np.zeros_like(lines)
    return lines + _robust_lines(joined, places, substrate, _DRIFT_ROWS)


def solve(sample: Sample, parts: Sequence[tuple[Tile, Floats]]) -> Levels | None:
    """The mean height is kept."""
    (height, width), step = sample.shape, _step(sample.shape)
    places = _places(width)[::step]
    heights, lines = np.empty((height, len(places))), np.zeros((2, height))
    for tile, values in parts:
        first = -(-tile.left // step)
        heights[tile.top : tile.bottom, first : first + values.shape[1]] = values
    known = ~np.isnan(heights)
    if not (rows := known.any(axis=1)).any():
        return None
    fitted = _lines(heights[rows], places) * sample.model.scaling.scale
    lines[:] = [np.interp(range(height), np.flatnonzero(rows), each) for each in fitted]
    removed = _drawn(lines, places)[known]
    lines[0] -= removed.mean()
    return Levels(Stripes(0.0, False, float(f"{removed.std():.3g}")), lines, width)
