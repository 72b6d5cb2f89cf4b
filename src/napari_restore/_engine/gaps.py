"""Which nodata is a gap to fill, and what to put deep inside a large hole."""

import math

import numpy as np

from .. import _kernels as kernels
from .._core.layout import Layout, Tile
from .._core.types import Array, Floats, Mask
from .._noise.model import NoiseModel
from .._operations.gaps import classes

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


def overview(values: Array, unknown: Mask, damage: NoiseModel) -> Array:
    """A small plane with its `unknown` pixels filled, in its own units."""
    if damage.sensor.kind == "classes":
        return classes.nearest(values, unknown)
    scaling = damage.scaling
    image = kernels.scaling.normalise(values, unknown, scaling.offset, scaling.scale)
    if damage.impulses.has_extremes:
        unknown = unknown | (image <= np.float32(scaling.black)) | (image >= np.float32(scaling.white))
    return (
        kernels.interpolate.interpolate(image, unknown, sweeps=24).astype(float) * scaling.scale
        + scaling.offset
    )


def deep_inside(unknown: Mask) -> Mask:
    """The depths of large holes, which are taken from the plane's overview."""
    if np.count_nonzero(unknown) < min(_DEEP**2, unknown.size):
        return np.zeros_like(unknown)
    return ~kernels.windows.dilate(~unknown, _DEEP)


def look_up(overview: Array, wanted: Mask, tile: Tile, layout: Layout, damage: NoiseModel) -> Floats:
    """The values of an overview at the `wanted` pixels of a tile."""
    from scipy import ndimage

    at = (np.argwhere(wanted) + np.array([tile.top, tile.left])).T / overview_step(layout)
    return ndimage.map_coordinates(
        overview.astype(float), at, order=int(damage.sensor.kind != "classes"), mode="nearest"
    )
