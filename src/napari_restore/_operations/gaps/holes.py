"""The depths of large holes. No tile sees across those, so they come from a coarse fill of the plane."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats, Mask
from ..._engine.samples import Sample
from ..._engine.tile_data import TileData
from . import classes
from .guides import solve_ridge

#: Further than this many pixels from any data, a tile's own solver has nothing to go on.
_DEEP = 16
#: The overview has at most this many pixels a side.
EDGE = 256
#: From `_DEEP` to this depth, a tile's own guided fill gives way to the one that all tiles share.
HALO = 48
#: It takes this many pairs of neighbours to weigh a guide's bands.
_FEWEST_STEPS = 200
_RIDGE = 1e-3


class Overview(NamedTuple):
    values: Floats
    #: It holds every so many pixels of the plane.
    step: int
    #: The weights of the guide's bands that foretell the plane, and the fill of what they leave.
    weights: Floats | None = None
    residual: Floats | None = None

    def at(self, values: Floats, pixels: Mask, tile: TileData, order: int = 1) -> Floats:
        from scipy import ndimage

        places = (np.argwhere(pixels) + np.array([tile.window.top, tile.window.left])).T
        return ndimage.map_coordinates(values, places / self.step, order=order, mode="nearest")


def _smoothly_filled(plane: Floats) -> Floats:
    return kernels.interpolate.interpolate(
        np.nan_to_num(plane).astype(np.float32), np.isnan(plane), sweeps=24
    )


def _foretold(plane: Floats, guides: Floats) -> tuple[Floats, Floats] | tuple[None, None]:
    """The weights are fitted to the steps between neighbours, since broad differences are filled anyway."""
    both = np.concatenate([guides, plane[np.newaxis]])
    steps = np.hstack([np.diff(both, axis=axis).reshape(len(both), -1) for axis in (1, 2)])
    if (steps := steps[:, np.isfinite(steps).all(axis=0)]).shape[1] < _FEWEST_STEPS:
        return None, None
    weights = solve_ridge(np.einsum("ap,bp->ab", steps, steps), _RIDGE)
    return weights, _smoothly_filled(plane - np.einsum("b,byx->yx", weights, guides))


def overview(sample: Sample) -> Overview | None:
    unknown = np.isnan(plane := sample.patches[0])
    if unknown.all():
        return None
    if sample.model.sensor.kind == "classes":
        return Overview(classes.nearest(plane, unknown), sample.step)
    guided = _foretold(plane, sample.guides[:, 0]) if len(sample.guides) else ()
    return Overview(_smoothly_filled(plane), sample.step, *guided)


def fill_depths(tile: TileData) -> TileData:
    coarse, is_classes = tile.estimate("gaps"), tile.model.sensor.kind == "classes"
    if coarse is None or np.count_nonzero(tile.unknown) < min(_DEEP**2, tile.unknown.size):
        return tile
    if not (deep := ~kernels.windows.dilate(~tile.unknown, _DEEP) & ~tile.void).any():
        return tile
    image = tile.observed.copy()
    image[deep] = coarse.at(coarse.values, deep, tile, order=int(not is_classes))
    held = tile.model.scaling.restore(np.unique(coarse.values)) if is_classes else None
    return replace(tile.settling(image, deep), classes=held)


def joined(tile: TileData, shape: tuple[int, int]) -> TileData:
    """Deep in a hole, each tile has learnt other weights for the guide, or none. That would leave seams."""
    from scipy import ndimage

    coarse, holes = tile.estimate("gaps"), tile.unmeasured
    if coarse.weights is None or tile.observed.shape == shape or not tile.guides:
        return tile
    depth = ndimage.distance_transform_edt(holes) if not holes.all() else np.full(holes.shape, HALO)
    if not (deep := (depth > _DEEP) & ~tile.void).any():
        return tile
    lent = sum(weight * guide[deep] for weight, guide in zip(coarse.weights, tile.guides, strict=False))
    shared = np.where(
        np.isnan(lent), coarse.at(coarse.values, deep, tile), lent + coarse.at(coarse.residual, deep, tile)
    )
    image = tile.repaired.copy()
    image[deep] += np.interp(depth[deep], [_DEEP, HALO], [0, 1]) * (shared - image[deep])
    return tile.settling(image, deep)
