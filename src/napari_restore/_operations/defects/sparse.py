"""Hot and dead pixels, small clusters and bad lines, with what the other frames of a stack say of them."""

from collections.abc import Sequence

import numpy as np

from ..._core.types import GAUSSIAN_SCALE, LIMIT, Mask
from ..._engine.tile_data import TileData
from ..._noise import outliers
from ..._noise.model import Sensor, Tail
from ..._noise.search import find_lines, find_sparse
from ..._solvers import detect
from ..._solvers.base import Solution

#: The noise of the median of three frames, beside that of one.
_MEDIAN_OF_THREE = 0.67
#: The chance that a good pixel is taken for one that is off in a single frame.
_PASSING_RISK = 1e-9


def _repaired(tile: TileData, found: Mask) -> Solution:
    if not tile.unknown.any():
        return Solution(detect.repair_sparse(tile, found), found)
    return Solution(detect.repair_sparse(tile, found & ~tile.unknown), found | tile.unknown)


def solve(tiles: Sequence[TileData], sensitivity: float, signs: tuple[int, ...]) -> list[Solution]:
    """Planes of one window and one noise model. Small ones are searched faster together."""
    fixed = tiles[0].fixed
    if fixed is not None and fixed.any():
        planes = [detect.repair_sparse(tile, fixed) for tile in tiles]
    else:
        planes = [tile.patched for tile in tiles]
    images = np.stack(planes) if len(planes) > 1 else planes[0][np.newaxis]
    found, impulses = (
        find_sparse(images, tiles[0].model, sensitivity, signs, fixed is not None),
        tiles[0].model.impulses,
    )
    if fixed is not None:
        found |= fixed
    for tile, marks in zip(tiles, found, strict=True):
        if impulses.salt or impulses.pepper:  # Those that hit the end of the range need no other proof.
            marks |= detect.extremes(tile, signs)
        if len(tile.frames) > 1:
            marks |= _across_frames(tile, sensitivity, signs)
    return list(map(_repaired, tiles, found))


def quickly(tile: TileData, sensitivity: float, signs: tuple[int, ...]) -> Solution:
    """Where the sample showed no bad pixel, they are too rare to bear on an estimate. A bad line is not."""
    if tile.model.impulses.hot or tile.model.impulses.dead:
        return solve([tile], sensitivity, signs)[0]
    return _repaired(tile, find_lines(tile.patched[np.newaxis], tile.model.sensor, sensitivity, signs)[0])


def _across_frames(tile: TileData, sensitivity: float, signs: tuple[int, ...]) -> Mask:
    """What stays from frame to frame has less noise, and what does not has no texture."""
    image, sensor = tile.patched, tile.model.sensor
    nearest = (tile.frames[step] for step in sorted(tile.frames, key=abs)[:2])
    a, b = (np.where(f.unknown, image, tile.converted(f.observed, f)) for f in nearest)
    steady = np.clip(image, np.minimum(a, b), np.maximum(a, b))
    change = (image - (a + b) / 2) / np.sqrt(
        np.float32(sensor.floor) + np.float32(sensor.gain) * steady.clip(0)
    )
    scale = GAUSSIAN_SCALE * max(1.48 * float(np.median(np.abs(change))), 1e-3)
    tail = Tail((-LIMIT, LIMIT), (scale, scale), scale)
    found, step = np.zeros(image.shape, bool), 1 + (sensor.kind == "mosaic")
    for sign in signs:
        found |= outliers.Search(steady, sensor, step).turn(sign).find(sensitivity / _MEDIAN_OF_THREE, 0)
        passing = (
            outliers.Search(change, Sensor(bright=tail, dark=tail))
            .turn(sign)
            .find(sensitivity, _PASSING_RISK)
        )
        found |= passing & (sign * (image - steady) > np.abs(a - b))
    return found
