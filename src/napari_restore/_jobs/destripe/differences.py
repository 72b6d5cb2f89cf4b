"""What a tile shows of the stripes: weighted sums of differences across them, over short cells along them.

A pixel counts the less, the more those differences vary along the stripe, which is where the scene is busy or
a pixel is hot. The sums of tiles and of frames simply add up.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ... import _kernels as kernels
from ..._core.layout import Tile
from ..._core.types import Floats
from .frame import Frame, resample

#: The differences, as their weights on consecutive lines.
DIFFERENCES = (-1, 1), (1, -2, 1), (-1, 0, 0, 1)
HALO = 12
#: The scene's variation is averaged over this many pixels.
_BUSY_WINDOW = 1.0
#: It is never below this share of its usual size.
_QUIETEST = 0.1


class LineDifferences(NamedTuple):
    #: The first segment and line that it covers.
    corner: tuple[int, int]
    #: (model, term, segment, line). The models are offsets and gains. The terms are the weight, then the
    #: weighted sum of each difference.
    sums: Floats
    #: (segment, line): the weighted sum of the brightness.
    levels: Floats
    #: Whether nearly all values are positive, as gains need.
    positive: bool


def difference(rows: Floats, taps: tuple[int, ...]) -> Floats:
    width = rows.shape[-1] - len(taps) + 1
    return functools.reduce(np.add, (tap * rows[..., k : k + width] for k, tap in enumerate(taps) if tap))


def _straightened(values: Floats, tile: Tile, outer: Tile, frame: Frame) -> tuple[Floats, Floats, int]:
    """Each line of the window as a column, with NaN beyond it.

    Then which pixels are the tile's, and the first line.
    """
    (along, across), own = frame.spans(outer), frame.spans(tile)[1]
    shifts = frame.shifts(along)
    first = math.floor(shifts.min()) + own.start
    width, rows = math.ceil(shifts.max()) + own.stop - first, frame.turned(values)
    places = (
        first - shifts[:, np.newaxis] + np.arange(width, dtype=np.float32) if frame.slope else np.array([own])
    )
    if frame.slope:
        rows = resample(rows, first - shifts - across.start, width + 3)
    else:
        rows = np.pad(rows[:, own.start - across.start :], ((0, 0), (0, 3)), constant_values=np.nan)[
            :, : width + 3
        ]
    return np.ascontiguousarray(rows), (places >= own.start) & (places < own.stop), first


def count(values: Floats, tile: Tile, outer: Tile, frame: Frame, usual: float) -> LineDifferences:
    """`values` is the window `outer`, with NaN for no data. `usual` is the plane's `busyness`."""
    rows, inside, first = _straightened(values, tile, outer, frame)
    width, (along, _), start = rows.shape[1] - 3, frame.spans(tile), frame.spans(outer)[0].start
    terms = [difference(rows, taps)[:, :width] for taps in DIFFERENCES]
    known = np.isfinite(terms[1] + terms[2])
    whole = known.all()
    terms = terms if whole else [np.where(known, term, np.float32(0)) for term in terms]
    busy = _variation(terms[0]) + _variation(terms[2]) / 3
    weights = (known & inside) / (
        kernels.windows.gaussian(busy, _BUSY_WINDOW) + np.float32(_QUIETEST * usual)
    )
    level = (rows[:, :width] + rows[:, 1 : width + 1]) / 2
    level = level if whole else np.where(known, level, np.float32(0))
    core, before = slice(along.start - start, along.stop - start), along.start % frame.cell

    def summed(plane: Floats) -> Floats:
        if before or len(along) % frame.cell:
            return np.add.reduceat(plane[core], np.arange(-before, len(along), frame.cell).clip(0), axis=0)
        return plane[core].reshape(-1, frame.cell, width).sum(axis=1)

    lit = weights * level
    sums = [
        [summed(weights), *(summed(weights * term) for term in terms)],
        [summed(lit * level), *(summed(lit * term) for term in terms)],
    ]
    inner = level[core][known[core]]
    return LineDifferences(
        (along.start // frame.cell, first),
        np.array(sums),
        summed(lit),
        bool(np.sum(inner < 0) <= 0.01 * inner.size),
    )


def _variation(term: Floats) -> Floats:
    """The squared change from each row to those before and after it, which stripes leave alone."""
    change = np.zeros((len(term) + 2, term.shape[1]), np.float32)
    np.square(term[2:] - term[:-2], out=change[2:-2])
    change[1], change[-2] = change[2], change[-3]
    change[0], change[-1] = change[1], change[-2]
    return change[:-2] + change[1:-1] + change[2:]


def busyness(patches: list[Floats]) -> float:
    """The usual size of the scene's variation in a plane, whichever way its stripes run."""
    sizes = np.concatenate([np.square(np.diff(np.diff(patch, axis=0), axis=1)).ravel() for patch in patches])
    sizes = sizes[sizes > 0]
    return 8 * float(np.median(sizes)) if len(sizes) else 1.0
