"""The two shrinkages of OGS-Lp."""

import math

import numpy as np

from .._types import Floats
from .compiling import ONE, TINY, ZERO, f32, kernel
from .windows import correlate


@kernel
def shrink_groups(
    values: Floats, weight: float, size: int, passes: int, scratch: Floats, out: Floats
) -> None:
    """Approach the prox of `weight` times the summed norms of all `size` x `size` groups.

    Each pass is one step of majorisation-minimisation. `scratch` holds two planes.
    """
    weight, ones = f32(weight), np.ones(size, np.float32)
    start, shrunk, terms, sums = values.ravel(), out.ravel(), scratch[0].ravel(), scratch[1].ravel()
    for k in range(len(start)):
        terms[k] = start[k] * start[k]
    for _ in range(passes):
        correlate(scratch[0], ones, (size - 1) // 2, False, scratch[1])
        for k in range(len(start)):
            terms[k] = ONE / math.sqrt(sums[k] + TINY)
        correlate(scratch[0], ones, size // 2, False, scratch[1])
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


@kernel
def update_multiplier(multiplier: Floats, actual: Floats, split: Floats, relaxation: float) -> float:
    """Add the relaxed residual of one constraint. Returns the residual's sum of squares."""
    scaled, left, right = multiplier.ravel(), actual.ravel(), split.ravel()
    relaxation, total = f32(relaxation), ZERO
    for k in range(len(scaled)):
        residual = left[k] - right[k]
        scaled[k] += relaxation * residual
        total += residual * residual
    return total


@kernel
def extrapolate(values: Floats, previous: Floats, push: float) -> None:
    """Carry `values` on past themselves, away from `previous`, which takes their old contents."""
    now, before, push = values.ravel(), previous.ravel(), f32(push)
    for k in range(len(now)):
        now[k], before[k] = now[k] + push * (now[k] - before[k]), now[k]
