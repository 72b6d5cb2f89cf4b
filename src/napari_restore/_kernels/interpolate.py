"""Smooth filling of unknown pixels, in time proportional to the plane whatever the holes' shape."""

import numpy as np

from .._core.types import Floats, Mask
from .compiling import f32, inline, kernel
from .windows import reflect


@kernel
def _tally(image: Floats, unknown: Mask, total: Floats, count: Floats) -> None:
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            known = f32(not unknown[i, j])
            total[i >> 1, j >> 1] += known * image[i, j]
            count[i >> 1, j >> 1] += known


def _halve(image: Floats, unknown: Mask) -> tuple[Floats, Mask]:
    """Average the known pixels of each 2 x 2 cell."""
    total, count = np.zeros((2, *((n + 1) // 2 for n in image.shape)), np.float32)
    _tally(image, unknown, total, count)
    return total / np.maximum(count, 1), count == 0


@kernel
def _seed(image: Floats, holes: Floats, coarse: Floats) -> None:
    for hole in holes:
        i, j = divmod(hole, image.shape[1])
        image[i, j] = coarse[i >> 1, j >> 1]


@inline
def _rings(image: Floats, i: int, j: int) -> tuple[float, float, float]:
    """Sums of the four nearest pixels, the four diagonal ones, and the four two steps away."""
    height, width = image.shape
    up, down, up2, down2, left, right, left2, right2 = i - 1, i + 1, i - 2, i + 2, j - 1, j + 1, j - 2, j + 2
    if not (2 <= i < height - 2 and 2 <= j < width - 2):
        up, down, left, right = max(up, 0), min(down, height - 1), max(left, 0), min(right, width - 1)
        up2, down2 = reflect(up2, height), reflect(down2, height)
        left2, right2 = reflect(left2, width), reflect(right2, width)
    return (
        image[up, j] + image[down, j] + image[i, left] + image[i, right],
        image[up, left] + image[up, right] + image[down, left] + image[down, right],
        image[up2, j] + image[down2, j] + image[i, left2] + image[i, right2],
    )


@kernel
def _relax(image: Floats, holes: Floats, rows: Floats, stiffness: float, sweeps: int) -> None:
    """Gauss-Seidel sweeps on ``|gradient|^2 + stiffness * |Laplacian|^2``, over flat `holes` in `rows`."""
    total = 4 + 20 * stiffness
    a, b, c = f32((1 + 8 * stiffness) / total), f32(2 * stiffness / total), f32(stiffness / total)
    for _ in range(sweeps):
        for k in range(len(holes)):
            i, j = rows[k], holes[k] - rows[k] * image.shape[1]
            near, diagonal, far = _rings(image, i, j)
            image[i, j] = a * near - b * diagonal - c * far


def interpolate(image: Floats, unknown: Mask, stiffness: float = 0.0, sweeps: int = 4) -> Floats:
    """A copy of `image` whose `unknown` pixels are filled from coarse to fine.

    A `stiffness` of 0 gives a membrane, which never overshoots. Larger values tend to a thin plate.
    """
    out, holes = image.copy(), np.flatnonzero(unknown)
    if len(holes) == image.size:
        out[:] = 0
    elif len(holes):
        _seed(out, holes, interpolate(*_halve(image, unknown)))
        _relax(out, holes, holes // out.shape[1], float(stiffness), sweeps)
    return out


@kernel
def _bending(image: Floats, holes: Floats, rows: Floats, out: Floats) -> None:
    for k in range(len(holes)):
        i, j = rows[k], holes[k] - rows[k] * image.shape[1]
        near, diagonal, far = _rings(image, i, j)
        out[k] = f32(20) * image[i, j] - f32(8) * near + f32(2) * diagonal + far


def biharmonic(start: Floats, unknown: Mask, steps: int = 200) -> Floats:
    """The fill of least bending, by conjugate gradients from `start`. They stop early in narrow gaps."""
    image, direction, holes = start.copy(), np.zeros_like(start), np.flatnonzero(unknown)
    rows, (residual, response) = holes // image.shape[1], np.empty((2, len(holes)), np.float32)
    _bending(image, holes, rows, residual)
    change, heading = np.zeros_like(residual), residual.copy()
    first = energy = float(np.square(residual).sum())
    for _ in range(steps):
        if energy <= 1e-7 * first:
            break
        direction.ravel()[holes] = heading
        _bending(direction, holes, rows, response)
        length = energy / (float((heading * response).sum()) + 1e-30)
        change -= length * heading
        residual -= length * response
        energy, previous = float(np.square(residual).sum()), energy
        heading = residual + energy / previous * heading
    image.ravel()[holes] += change
    return image


@kernel
def _survey(image: Floats, bad: Mask, holes: Floats) -> Floats:
    """For each hole, the weighted mean, variance, least and most of the sound pixels nearby."""
    height, width = image.shape
    found = np.empty((4, len(holes)))
    for k in range(len(holes)):
        i, j = divmod(holes[k], width)
        total, squares, count, least, most = 0.0, 0.0, 0.0, 1e30, -1e30
        for radius in (2, 5, 12):
            for y in range(max(i - radius, 0), min(i + radius + 1, height)):
                for x in range(max(j - radius, 0), min(j + radius + 1, width)):
                    if not bad[y, x]:
                        value, weight = np.float64(image[y, x]), 1 / ((y - i) ** 2 + (x - j) ** 2)
                        total, squares = total + weight * value, squares + weight * value * value
                        count, least, most = count + weight, min(least, value), max(most, value)
            if count:
                break
        if not count:
            total = least = most = image[i, j]
            count = 1.0
        mean = total / count
        found[0, k], found[1, k], found[2, k], found[3, k] = mean, squares / count - mean * mean, least, most
    return found


def fill_small(image: Floats, bad: Mask, floor: float, gain: float) -> None:
    """Fill holes a few pixels wide in place: with a mean where all is grain, else with a thin plate.

    The grain's variance is ``floor + gain * value``.
    """
    holes, flat = np.flatnonzero(bad), image.ravel()
    mean, variance, least, most = _survey(image, bad, holes)
    flat[holes] = mean
    _relax(image, holes, holes // image.shape[1], 10.0, 6)
    grain = floor + gain * np.maximum(mean, 0)
    structure = np.maximum(variance - grain, 0)
    flat[holes] = np.clip(mean + (flat[holes] - mean) * structure / (structure + 2 * grain), least, most)
