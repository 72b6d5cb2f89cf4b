"""Which pixels of a window are measurements, and which of the others are to be replaced.

Arrays are (channel, row, column).
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._core.layout import Tile
from .._core.types import Array, Mask
from .._core.values import absent, solid
from .._noise import blanks
from .._noise.model import NoiseModel
from . import collar
from .setup import Selection, Setup

#: Flags that fill a square of this edge mark a gap between modules, and not a bad pixel or line.
_FLAGGED_AREA = 3


class Reading(NamedTuple):
    """One window of one plane of the image, and of what goes with it, as they are stored."""

    block: Array
    mask: Array | None
    #: The planes of the `Calibration`, for the channels of the block or for all alike.
    calibration: Mapping[str, Array]

    @property
    def bad(self) -> Mask:
        """The pixels that the calibration shows to be bad."""
        return reduce(np.logical_or, map(np.isnan, self.calibration.values()))


def no_data(block: Array, setup: Setup) -> Mask:
    """Where a block holds nodata or is fully transparent."""
    missing = absent(block, setup.nodata)
    return missing | (np.ma.getdata(block)[-1] == 0) if setup.layout.alpha else missing


def chosen(mask: Array, selection: Selection) -> Mask:
    """The pixels that are nonzero, or else those with any of the selected values or bits."""
    if selection.values is None and selection.bits is None:
        return np.ma.filled(mask, 0) != 0
    values = np.ma.getdata(mask)
    marked = np.isin(values, selection.values or ())
    for bit in selection.bits or ():
        marked |= values >> bit & 1 != 0
    return marked & ~np.ma.getmaskarray(mask)


def marks_of(mask: Array, setup: Setup, step: int = 1) -> Mask:
    """A window of the user's mask, or every `step`-th pixel of it."""
    marked, layout, grow = chosen(mask, setup.selection), setup.layout, setup.selection.grow
    planes = (
        layout.unpack(marked) if marked.ndim > len(layout.plane_axes) else np.atleast_2d(marked)[np.newaxis]
    )
    if not grow:
        return planes
    return np.array([kernels.windows.dilate(plane, -(-grow // step)) for plane in planes])


def too_wide(missing: Mask, max_gap: int, signal: bool) -> Mask:
    """The `missing` pixels (channel, row, column) that lie in a missing square wider than `max_gap`.

    A quarter of the square may lie beyond the edge, so a collar stays whole where it narrows against it.
    """
    if not max_gap or not missing.any():
        return missing
    from scipy import ndimage

    size = (1, 1 if signal else max_gap + 1, max_gap + 1)
    margin = [(n // 4, n // 4) for n in size]
    padded = np.pad(missing, margin, constant_values=True)
    opened = ndimage.grey_opening(padded.view(np.uint8), size, mode="constant", cval=0).view(bool)
    inner = (slice(before, before + n) for (before, _), n in zip(margin, missing.shape, strict=True))
    return opened[tuple(inner)]


def collar_sides(setup: Setup, tile: Tile, outer: Tile, readings: Sequence[Reading]) -> collar.Sides:
    missing = absent(setup.layout.unpack(readings[0].block), setup.nodata)
    wide = too_wide(missing, setup.selection.max_gap, setup.layout.is_signal)
    return collar.sides(wide[:, *tile.within(outer)])


def unmeasured(
    reading: Reading,
    window: Tile,
    setup: Setup,
    models: Sequence[NoiseModel],
    seeds: collar.Seeds | None = None,
    step: int = 1,
) -> tuple[Mask, Mask]:
    """The pixels that are no measurements, and those of them that stay as they are.

    With the `seeds` of the collar, all other nodata is to be replaced.
    """
    layout, block = setup.layout, setup.layout.unpack(reading.block)
    values, missing = np.ma.getdata(block), absent(block, setup.nodata)
    void = too_wide(missing, setup.selection.max_gap, layout.is_signal)
    if seeds is not None:
        void = collar.of(void, window, seeds)
    height, width = layout.plane_shape
    edges = window.top == 0, window.bottom == height, window.left == 0, window.right == width
    for channel, model in enumerate(models):
        areas, flags = (
            blanks.areas(values[channel], model.blanks, edges),
            blanks.flagged(values[channel], model.blanks),
        )
        if areas is None and flags is None:
            continue
        void, tagged = void.copy(), missing[channel].copy()
        if areas is not None:
            missing[channel] |= areas
            void[channel] |= areas & ~tagged
        if flags is not None:  # A lone flag marks a bad pixel, and is repaired as those are.
            missing[channel] |= flags
            void[channel] |= (flags if setup.noise == "none" else solid(flags, _FLAGGED_AREA)) & ~tagged
    if reading.calibration:
        missing = missing | reading.bad
    if reading.mask is not None:
        marked = marks_of(reading.mask, setup, step)
        missing, void = missing | marked, void & ~marked
    if layout.alpha:  # The colour under a fully transparent pixel means nothing.
        missing, void = missing | (values[-1] == 0), void | (values[-1] == 0)
        missing[-1] = void[-1] = False
    return missing, void
