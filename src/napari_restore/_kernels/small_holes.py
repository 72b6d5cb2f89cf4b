"""Filling holes a few pixels wide from their surroundings. `holes` are flat places in the plane."""

from functools import cache

import numpy as np

from .._core.types import Floats, Mask
from .constants import VAST, f32
from .elementwise import Value, each, elementwise, for_any, maximum, minimum, part, where

#: A hole is filled from the least of these squares round it that holds a good pixel.
_RADII = 2, 5, 12
#: The plate minimises ``|gradient|^2 + _STIFFNESS * |Laplacian|^2``. At 10 it is nearly a thin plate.
_STIFFNESS = 10
#: The weights of the four nearest pixels, the four diagonal ones, and the four two steps away.
_WEIGHTS = np.array([1 + 8 * _STIFFNESS, 2 * _STIFFNESS, _STIFFNESS])
_NEAR, _DIAGONAL, _FAR = f32(_WEIGHTS / (4 + 20 * _STIFFNESS))
#: Polyak's heavy ball converges fastest with this rate and momentum, for clusters of up to 3 x 3 pixels.
_RATE, _MOMENTUM = f32(0.9), f32(0.49)
#: So many steps leave about a hundredth of the way.
_STEPS = 16
#: The rows of what `_survey` finds.
_WEIGHT, _MEAN, _VARIANCE, _LEAST, _MOST, _HOLES = range(6)


@cache
def _square(radius: int) -> tuple[Floats, Floats, Floats]:
    """The rows and the columns of the pixels round a hole, and their weights, which fall with distance."""
    side = 2 * radius + 1
    rows, columns = np.delete(np.indices((side, side)).reshape(2, -1) - radius, side**2 // 2, axis=1).copy()
    return rows, columns, 1 / (rows**2 + columns**2)


@elementwise
def _survey(
    image: Floats, bad: Mask, holes: Floats, chosen: Floats, square: tuple[Floats, ...], found: Floats
) -> None:
    """Describe the good pixels in the `square` round each `chosen` hole, and count the others."""
    (height, width), (rows, columns, nearness) = image.shape, square
    flat, marks, zero, radius = image.reshape(-1), bad.reshape(-1), np.float64(0), rows[-1]
    for k in each(len(chosen)):
        n = chosen[k]
        hole = holes[n]
        i, j = hole // width, hole % width
        at_edge = for_any((minimum(i, j) < radius) | (i >= height - radius) | (j >= width - radius))
        weights, total, squares, least, most, others = zero, zero, zero, VAST, -VAST, 0
        for m in range(len(rows)):
            at = hole + (rows[m] * width + columns[m])
            if at_edge:
                y, x = i + rows[m], j + columns[m]
                at = where((minimum(y, x) >= 0) & (y < height) & (x < width), at, hole)
            value, is_bad = flat[at], marks[at]
            weight = where(is_bad, zero, nearness[m])
            weights, total = weights + weight, total + weight * value
            squares, others = squares + weight * value * value, others + is_bad
            least = minimum(least, where(is_bad, VAST, value))
            most = maximum(most, where(is_bad, -VAST, value))
        mean = total / weights
        found[_WEIGHT, n], found[_MEAN, n] = weights, mean
        found[_VARIANCE, n] = squares / weights - mean * mean
        found[_LEAST, n], found[_MOST, n], found[_HOLES, n] = least, most, others


def _surroundings(image: Floats, bad: Mask, holes: Floats) -> Floats:
    """What `_survey` finds in the least square that holds a good pixel. With none, a hole keeps its value."""
    found, lonely = np.empty((6, len(holes))), np.arange(len(holes))
    for radius in _RADII:
        _survey(image, bad, holes, lonely, _square(radius), found)
        lonely = lonely[found[_WEIGHT, lonely] == 0]
        if not len(lonely):
            return found
    found[:, lonely], found[_VARIANCE, lonely], found[_HOLES, lonely] = image.flat[holes[lonely]], 0, np.inf
    return found


@part
def _clipped(index: Value, size: int) -> Value:
    return minimum(maximum(index, 0), size - 1)


@part
def _mirrored(index: Value, size: int) -> Value:
    """An index up to two beyond ``range(size)``, folded back. The edge is repeated."""
    return _clipped(minimum(maximum(index, -1 - index), 2 * size - 1 - index), size)


@part
def _plate(image: Floats, i: Value, j: Value) -> Value:
    """The value at which a pixel bends the plate least, if all others stay as they are."""
    height, width = image.shape
    up, down = _clipped(i - 1, height), _clipped(i + 1, height)
    left, right = _clipped(j - 1, width), _clipped(j + 1, width)
    near = image[up, j] + image[down, j] + image[i, left] + image[i, right]
    diagonal = image[up, left] + image[up, right] + image[down, left] + image[down, right]
    far = image[_mirrored(i - 2, height), j] + image[_mirrored(i + 2, height), j]
    far = far + image[i, _mirrored(j - 2, width)] + image[i, _mirrored(j + 2, width)]
    return _NEAR * near - _DIAGONAL * diagonal - _FAR * far


@elementwise
def _relax(image: Floats, rows: Floats, columns: Floats, steps: int, rate: float, velocity: Floats) -> None:
    """Move all holes at once towards the plate, so that their order has no bearing on the result."""
    for _ in range(steps):
        for k in each(len(rows)):
            way = _plate(image, rows[k], columns[k]) - image[rows[k], columns[k]]
            velocity[k] = _MOMENTUM * velocity[k] + rate * way
        for k in each(len(rows)):
            image[rows[k], columns[k]] += velocity[k]


def fill(image: Floats, bad: Mask, floor: float, gain: float) -> None:
    """Fill the `bad` pixels in place: with a mean where all is noise, and else with a thin plate.

    The noise's variance is ``floor + gain * value``.
    """
    holes, flat = np.flatnonzero(bad), image.reshape(-1)
    _, mean, variance, least, most, nearby = _surroundings(image, bad, holes)
    flat[holes] = mean
    # A hole with no other nearby reaches the plate in one whole step.
    for group, steps, rate in (holes[nearby == 0], 1, f32(1)), (holes[nearby > 0], _STEPS, _RATE):
        if len(group):
            rows, columns = np.divmod(group, image.shape[1])
            _relax(image, rows, columns, steps, rate, np.zeros(len(group), np.float32))
    noise = floor + gain * np.maximum(mean, 0)
    structure = np.maximum(variance - noise, 0)
    flat[holes] = np.clip(mean + (flat[holes] - mean) * structure / (structure + 2 * noise), least, most)
