"""The steps of OGS-Lp.

Splits and multipliers hold a plane for each of four constraints: on the image's downward and rightward
gradient, on its residual, and on its range.
"""

import math
from typing import Any

import numpy as np

from .._core.types import Floats
from .compiling import inline, kernel
from .constants import ONE, TINY, ZERO, f32
from .differences import divergence_row, gradient_row
from .windows import correlate


@kernel
def shrink_groups(
    values: Floats, weight: float, size: int, passes: int, scratch: Floats, out: Floats
) -> None:
    """Approach the prox of `weight` times the summed norms of all `size` x `size` groups.

    Each pass is one step of majorisation-minimisation. `scratch` holds two planes.
    """
    weight, ones = f32(weight), np.ones(size, np.float32)
    mirror: Any = np.bool_(False)  # For a literal, `correlate` would be compiled again.
    start, shrunk, terms, sums = values.ravel(), out.ravel(), scratch[0].ravel(), scratch[1].ravel()
    for k in range(len(start)):
        terms[k] = start[k] * start[k]
    for _ in range(passes):
        correlate(scratch[0], ones, (size - 1) // 2, mirror, scratch[1])
        for k in range(len(start)):
            terms[k] = ONE / math.sqrt(sums[k] + TINY)
        correlate(scratch[0], ones, size // 2, mirror, scratch[1])
        for k in range(len(start)):
            shrunk[k] = value = start[k] / (ONE + weight * sums[k])
            terms[k] = value * value


@kernel
def shrink_lp(values: Floats, usable: Floats, power: float, penalty: float, out: Floats) -> None:
    """Chartrand's p-shrinkage. Where `usable` is 0 there is no fidelity, so nothing shrinks."""
    dead_zone, factor, exponent = f32(1 / penalty), f32(penalty ** (power - 2)), f32(power - 1)
    for i in range(len(values)):
        start, trusted, shrunk, largest = values[i], usable[i], out[i], ZERO
        for j in range(len(start)):
            shrunk[j] = start[j] * (ONE - trusted[j])
            largest = max(largest, abs(start[j]) * trusted[j])
        for j in range(len(start) if largest > dead_zone else 0):  # Most rows need no powers.
            size = abs(start[j]) * trusted[j]
            if size > dead_zone:
                shrunk[j] = math.copysign(max(size - factor * size**exponent, ZERO), start[j])


@inline
def _constraints_row(image: Floats, observed: Floats, i: int, out: Floats) -> None:
    gradient_row(image, i, out[0], out[1])
    u, b, residual, copy = image[i], observed[i], out[2], out[3]
    for j in range(len(u)):
        residual[j], copy[j] = u[j] - b[j], u[j]


@kernel
def unshrunk(image: Floats, observed: Floats, multiplier: Floats, out: Floats) -> None:
    """What the splits are shrunk from: each constrained quantity plus its multiplier."""
    actual = np.empty((4, image.shape[1]), np.float32)
    for i in range(len(image)):
        _constraints_row(image, observed, i, actual)
        for k in range(4):
            values, scaled, result = actual[k], multiplier[k, i], out[k, i]
            for j in range(len(result)):
                result[j] = values[j] + scaled[j]


@kernel
def right_side(target: Floats, observed: Floats, penalties: tuple[float, float, float], out: Floats) -> None:
    """Write the right-hand side of the linear step, which draws each split variable to its `target`."""
    b1, b3, b4 = f32(penalties[0]), f32(penalties[1]), f32(penalties[2])
    for i in range(len(out)):
        row, b, residual, bounded = out[i], observed[i], target[2, i], target[3, i]
        divergence_row(target, i, row)
        for j in range(len(row)):
            row[j] = b3 * (residual[j] + b[j]) + b4 * bounded[j] - b1 * row[j]


@kernel
def update_multiplier(
    image: Floats, observed: Floats, split: Floats, relaxation: float, multiplier: Floats
) -> float:
    """Add the relaxed residuals of the constraints. Returns their sum of squares."""
    actual, relaxation, total = np.empty((4, image.shape[1]), np.float32), f32(relaxation), 0.0
    for i in range(len(image)):
        _constraints_row(image, observed, i, actual)
        for k in range(4):
            values, aimed, scaled, squares = actual[k], split[k, i], multiplier[k, i], ZERO
            for j in range(len(scaled)):
                residual = values[j] - aimed[j]
                scaled[j] += relaxation * residual
                squares += residual * residual
            total += squares
    return total


@kernel
def squared_distance(first: Floats, second: Floats) -> float:
    a, b, total = first.ravel(), second.ravel(), 0.0
    for k in range(len(a)):
        total += (a[k] - b[k]) * (a[k] - b[k])
    return total


@kernel
def extrapolate(now: Floats, before: Floats, push: float) -> None:
    """Carry the flat array `now` on past itself, away from `before`, which takes its old contents."""
    push = f32(push)
    for k in range(len(now)):
        now[k], before[k] = now[k] + push * (now[k] - before[k]), now[k]
