"""Which nodata is a gap to fill, and what to put deep inside a large hole."""

import math

import numpy as np

from .. import _kernels as kernels
from .._core.layout import Layout, Tile
from .._core.types import Floats, Mask

_DEEP = 16  # Further than this from any data, a tile's own solver has nothing to go on.
_OVERVIEW = 256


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


def overview_step(layout: Layout) -> int:
    return math.ceil(max(layout.plane_shape) / _OVERVIEW)


def pin_deep(
    observed: Floats, unknown: Mask, void: Mask, overview: Floats, tile: Tile, layout: Layout
) -> Mask:
    """Write the plane's `overview` into the depths of large holes. Returns what is still unknown."""
    if np.count_nonzero(unknown) < min(_DEEP**2, unknown.size):
        return unknown
    deep = ~kernels.windows.dilate(~unknown, _DEEP) & ~void
    if deep.any():
        from scipy import ndimage

        at = (np.argwhere(deep) + np.array([tile.top, tile.left])).T / overview_step(layout)
        observed[deep] = ndimage.map_coordinates(overview, at, order=1, mode="nearest")
    return unknown & ~deep
