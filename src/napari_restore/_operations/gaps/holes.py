"""The depths of large holes. No tile sees across those, so they come from a coarse fill of the plane."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats
from ..._engine.samples import Sample
from ..._engine.tile_data import TileData
from . import classes

#: Further than this many pixels from any data, a tile's own solver has nothing to go on.
_DEEP = 16
#: The overview has at most this many pixels a side.
EDGE = 256


class Overview(NamedTuple):
    values: Floats
    #: It holds every so many pixels of the plane.
    step: int


def overview(sample: Sample) -> Overview | None:
    unknown = np.isnan(plane := sample.patches[0])
    if unknown.all():
        return None
    if sample.model.sensor.kind == "classes":
        return Overview(classes.nearest(plane, unknown), sample.step)
    return Overview(kernels.interpolate.interpolate(np.nan_to_num(plane), unknown, sweeps=24), sample.step)


def fill_depths(tile: TileData) -> TileData:
    from scipy import ndimage

    coarse, is_classes = tile.estimate("gaps"), tile.model.sensor.kind == "classes"
    if coarse is None or np.count_nonzero(tile.unknown) < min(_DEEP**2, tile.unknown.size):
        return tile
    if not (deep := ~kernels.windows.dilate(~tile.unknown, _DEEP) & ~tile.void).any():
        return tile
    places, image = (
        (np.argwhere(deep) + np.array([tile.window.top, tile.window.left])).T,
        tile.observed.copy(),
    )
    image[deep] = ndimage.map_coordinates(
        coarse.values, places / coarse.step, order=int(not is_classes), mode="nearest"
    )
    held = tile.model.scaling.restore(np.unique(coarse.values)) if is_classes else None
    return replace(tile.settling(image, deep), classes=held)
