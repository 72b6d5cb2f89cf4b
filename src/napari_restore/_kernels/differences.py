"""The gradient with mirrored edges, its negative adjoint, and shrinkage.

A vector field has shape (2, rows, columns): the downward component, then the rightward one.
The row-wise forms let a solver fuse them with its own arithmetic while a row is in cache.
"""

import math

from .._core.types import Floats
from .compiling import inline, kernel
from .constants import ONE, TINY, ZERO


@inline
def gradient_row(image: Floats, i: int, down: Floats, right: Floats) -> None:
    row, below = image[i], image[min(i + 1, len(image) - 1)]
    for j in range(len(row)):
        down[j] = below[j] - row[j]
    for j in range(len(row) - 1):
        right[j] = row[j + 1] - row[j]
    right[-1] = ZERO


@inline
def divergence_row(field: Floats, i: int, out: Floats) -> None:
    down, above, right = field[0, i], field[0, max(i - 1, 0)], field[1, i]
    has_above = ONE if i > 0 else ZERO
    has_below = ONE if i < field.shape[1] - 1 else ZERO
    for j in range(len(out)):
        out[j] = has_below * down[j] - has_above * above[j]
    for j in range(len(out) - 1):
        out[j] += right[j]
    for j in range(len(out) - 1):
        out[j + 1] -= right[j]


@kernel
def gradient(image: Floats, out: Floats) -> None:
    for i in range(len(image)):
        gradient_row(image, i, out[0, i], out[1, i])


@kernel
def divergence(field: Floats, out: Floats) -> None:
    for i in range(len(out)):
        divergence_row(field, i, out[i])


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def project(down: float, right: float, radius: float, isotropic: bool) -> tuple[float, float]:
    """The nearest point of a disk, or of a square. What is left over is the shrunk vector."""
    if isotropic:
        factor = min(ONE, radius / math.sqrt(down * down + right * right + TINY))
        return down * factor, right * factor
    return clip(down, -radius, radius), clip(right, -radius, radius)
