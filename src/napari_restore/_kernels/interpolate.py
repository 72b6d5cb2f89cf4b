"""Smooth filling of unknown pixels, in time proportional to the plane whatever the holes' shape."""

import numpy as np

from .._core.types import Floats, Mask
from .compiling import bare_kernel, inline, kernel
from .constants import f32
from .windows import reflect


@kernel
def _add_up(image: Floats, unknown: Mask, total: Floats, count: Floats) -> None:
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            known = f32(not unknown[i, j])
            total[i >> 1, j >> 1] += known * image[i, j]
            count[i >> 1, j >> 1] += known


def _halve(image: Floats, unknown: Mask) -> tuple[Floats, Mask]:
    """Average the known pixels of each 2 x 2 cell."""
    total, count = np.zeros((2, *((n + 1) // 2 for n in image.shape)), np.float32)
    _add_up(image, unknown, total, count)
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
    up, down, left, right = i - (i > 0), i + (i < height - 1), j - (j > 0), j + (j < width - 1)
    up2, down2 = reflect(i - 2, height), reflect(i + 2, height)
    left2, right2 = reflect(j - 2, width), reflect(j + 2, width)
    return (
        image[up, j] + image[down, j] + image[i, left] + image[i, right],
        image[up, left] + image[up, right] + image[down, left] + image[down, right],
        image[up2, j] + image[down2, j] + image[i, left2] + image[i, right2],
    )


@bare_kernel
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


def without_nan(plane: Floats) -> Floats:
    """`plane` with its NaN interpolated."""
    lacking = np.isnan(plane)
    return interpolate(np.nan_to_num(plane), lacking) if lacking.any() else plane
