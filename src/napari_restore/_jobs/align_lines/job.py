"""The offset between the odd and the even lines of a scanner that records in both directions.

Each line is correlated with the mean of its two neighbours. An edge or a fibre at any angle lies halfway
between those, so only the scanner can move the peak, and it moves it the opposite way in odd and even lines.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ..._core.types import Array, Floats
from ..._core.words import span
from ..._engine.block import Block, Change, Status
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution, estimates_in, skip
from ..._engine.samples import Sample
from ..._engine.step import Node, Step, Traits
from ..._registration import resampling
from ..._registration.detail import in_noise_units
from ..._registration.motion import Motion
from ..base import Job
from .declaration import Options

#: The greatest offset that is looked for, in pixels, and the steps in which it is.
_FURTHEST, _STEP = 12, 0.02
#: Detail is compared between these frequencies, in cycles a pixel.
_BAND = 0.02, 0.25
#: The lines fall into so many groups, which each give the offset.
_GROUPS = 8
#: It is corrected from this many pixels and standard errors. Less would not show in the image.
_LEAST, _SIGNIFICANT = 0.2, 6.0
#: One shift is too little if the two halves of the lines differ by this many pixels.
_UNEVEN = 1.0


@dataclass(frozen=True)
class LineOffset:
    #: How many pixels the odd lines lie to the right of the even ones.
    pixels: float = 0.0

    def __post_init__(self) -> None:
        if not abs(self.pixels) <= _FURTHEST:
            raise ValueError(f"The offset of the lines is at most {_FURTHEST} pixels.")


def _filled_along_lines(lines: Floats) -> Floats:
    """Return the `lines`, each interpolated from itself where it has no data, so that it keeps its offset."""
    lacking, places = np.isnan(lines), np.arange(lines.shape[-1])
    lines = np.nan_to_num(lines)
    for line in map(tuple, np.argwhere(lacking.any(axis=-1) & ~lacking.all(axis=-1))):
        known = ~lacking[line]
        lines[line] = np.interp(places, places[known], lines[line][known])
    return lines


def _cross_spectra(sample: Sample, part: slice) -> Floats:
    """Return (group, frequency): this `part` of the odd lines against the even ones."""
    lines = _filled_along_lines(in_noise_units(sample.frames[..., part], sample.model.sensor).swapaxes(0, 1))
    taper = scipy.signal.windows.tukey(lines.shape[-1]).astype(np.float32)
    spectra = scipy.fft.rfft((lines - lines.mean(axis=-1, keepdims=True)) * taper)
    products = spectra[..., 1:-1, :] * (spectra[..., :-2, :] + spectra[..., 2:, :]).conj()
    is_odd = np.add.outer([window.top for window in sample.windows], range(1, lines.shape[-2] - 1)) % 2 == 1
    products = np.where(is_odd[..., np.newaxis], products.sum(axis=1), products.sum(axis=1).conj())
    return np.array(
        [part.sum(axis=0) for part in np.array_split(products.reshape(-1, products.shape[-1]), _GROUPS)]
    )


def _measure(samples: Sequence[Sample], part: slice = slice(None)) -> LineOffset | None:
    """Return the offset in this `part` of the lines, if their groups agree on one."""
    height, width = samples[0].windows[0].shape
    width = len(range(width)[part])
    if any(each.model.sensor.kind != "measured" for each in samples) or min(height, width) < 4 * _FURTHEST:
        return None
    frequencies, lags = np.fft.rfftfreq(width), np.arange(-_FURTHEST, _FURTHEST, _STEP)
    # The weights make the peak that of the lines' slopes, which is sharp.
    weights = np.square(frequencies) * ((frequencies > _BAND[0]) & (frequencies < _BAND[1]))
    spectra = np.sum([_cross_spectra(each, part) for each in samples], axis=0) * weights
    correlations = (spectra @ np.exp(2j * np.pi * np.outer(frequencies, lags))).real
    offset, own = lags[correlations.sum(axis=0).argmax()], lags[correlations.argmax(axis=1)]
    # Groups without detail peak anywhere, so most must agree, but not all.
    error = 1.48 * np.median(np.abs(own - offset)) / np.sqrt(_GROUPS)
    is_sure = abs(offset) > max(_LEAST, _SIGNIFICANT * error) and error < _LEAST
    return LineOffset(round(float(offset), 2)) if is_sure else None


def _verdict(samples: Sequence[Sample], found: LineOffset | None) -> Verdict | None:
    """Judge an offset by the bounds of the search, and by each half of the lines."""
    if found is None:
        return None
    if abs(found.pixels) > _FURTHEST - _LEAST:
        return skip(
            f"The odd lines were not shifted, since they lie more than {_FURTHEST} pixels from the even "
            "ones. Correct the scanner's phase in the program that recorded them."
        )
    middle = samples[0].windows[0].shape[1] // 2
    left, right = _measure(samples, slice(middle)), _measure(samples, slice(middle, None))
    if left and right and abs(left.pixels - right.pixels) > _UNEVEN:
        return caution(
            "The offset of the odd lines changes along them, so one shift leaves some of it. Look for "
            "ragged edges at the sides of the field."
        )
    return None


class ShiftOddLines(Step[Options]):
    name, record = "line_offset", LineOffset

    def declare(self) -> Traits:
        halo = _FURTHEST + resampling.LANCZOS
        return Traits(
            Change.POSITIONS, halo, marks=Status.FILLED, uses_stack=self.layout.frames > 2, cost=0.05
        )

    def estimate_stack(self, image: Image) -> Node:
        return image.jointly().on_sample(_measure)

    def estimate(self, image: Image) -> Node:
        return image.shared if image.is_in_stack else self.estimate_stack(image)

    def check(self, image: Image, estimate: Node) -> Node:
        return None if image.is_in_stack else image.jointly().on_sample(_verdict, estimate)

    def apply(self, block: Block, estimate: LineOffset) -> Block:
        if block.stride > 1:
            return block
        odd = np.s_[..., 1 - block.window.top % 2 :: 2, :]
        own = block.window._replace(top=0, bottom=len(block.values[odd]), left=0, right=block.values.shape[1])
        rows, columns = resampling.indices(Motion(1j * estimate.pixels), own)

        def with_lines(array: Array, lines: Array | None = None) -> Array:
            array = array.copy()
            array[odd] = resampling.nearest(array[odd], rows, columns) if lines is None else lines
            return array

        # The end of a line that the scanner never reached repeats its last pixel, and counts as filled.
        beyond = np.zeros(block.values.shape, bool)
        beyond[odd] = resampling.outside(rows, columns + block.window.left, self.layout.plane_shape)
        values = with_lines(
            block.values, resampling.read(block.values[odd], rows, columns, resampling.LANCZOS)
        )
        moved = replace(block.mapped(with_lines, block.window), values=values)
        return moved.marked(beyond & ~moved.missing, Status.FILLED)

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return [self]


class AlignLines(Job[Options]):
    kinds = (ShiftOddLines,)

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        if not (found := estimates_in(plans, ShiftOddLines.name)):
            return ""
        return (
            f"Every other line was shifted by {span(-each.pixels for each in found)} pixels, which was the "
            "offset of the scanner's two directions by cross-correlation."
        )

    @classmethod
    def check_line(cls, options: Options, plans: Sequence[Plan]) -> str:
        found = estimates_in(plans, ShiftOddLines.name)
        return f"every other line was {span(abs(each.pixels) for each in found)} pixels off" if found else ""


JOB = AlignLines
