"""One step of the proximal ADMM for l0TV, in two fused passes.

The split variables x and y are never stored. Each multiplier is kept without the part of its update that
needs the next image, and the next step adds that part. So each `penalty` is a pair: this step's, and the
last one's.
"""

import math

import numpy as np

from .._core.types import Floats
from .compiling import inline, kernel
from .constants import ONE, ZERO, f32
from .differences import clip, project

Pair = tuple[float, float]


@kernel
def fidelity_step(
    predicted: Floats,
    observed: Floats,
    usable: Floats,
    state: Floats,
    penalty: Pair,
    sparsity_penalty: float,
    relaxation: float,
    proximal: float,
    force: Floats,
) -> None:
    """Update y and the `state`, whose planes are v, zeta and pi. `force` takes ``zeta + b2 (Ku - b - y)``."""
    b2, b3, gamma, mu = f32(penalty[0]), f32(sparsity_penalty), f32(relaxation), f32(proximal)
    owed = f32(relaxation * penalty[1])
    ku, b, o, out = predicted.ravel(), observed.ravel(), usable.ravel(), force.ravel()
    v, zetas, pis = state[0].ravel(), state[1].ravel(), state[2].ravel()
    for k in range(len(b)):
        residual = ku[k] - b[k]
        zeta, pi, w = zetas[k] + owed * residual, pis[k], o[k] * v[k]
        q = b2 * residual + zeta
        size = max(abs(q) - pi * w, ZERO) / (b2 + b3 * w * w)
        y, a = math.copysign(size, q), o[k] * size
        trust = clip((ONE - pi * a + mu * v[k]) / (b3 * a * a + mu), ZERO, ONE)
        out[k] = q - b2 * y
        v[k], zetas[k], pis[k] = trust, zeta - gamma * b2 * y, pi + gamma * b3 * trust * a


@inline
def _shrink(slope: Pair, xi: Pair, rates: tuple[float, ...], isotropic: bool) -> tuple[float, ...]:
    """At one pixel: the force ``xi + b1 (grad u - x)``, then the new xi. Each is down, then right."""
    weight, b1, gamma, owed = rates
    a, b = xi[0] + owed * slope[0], xi[1] + owed * slope[1]
    p, q = a + b1 * slope[0], b + b1 * slope[1]
    down, right = project(p, q, weight, isotropic)
    return down, right, a - gamma * (p - down), b - gamma * (q - right)


@kernel
def image_step(
    image: Floats,
    multiplier: Floats,
    force: Floats,
    penalty: Pair,
    weight: float,
    isotropic: bool,
    relaxation: float,
    length: float,
    bounds: Pair,
) -> None:
    """Update x and its `multiplier` xi, and move the image against their force and the fidelity's."""
    rates = f32(weight), f32(penalty[0]), f32(relaxation), f32(relaxation * penalty[1])
    length, low, high = f32(length), f32(bounds[0]), f32(bounds[1])
    height, last = image.shape[0], image.shape[1] - 1
    forces = np.zeros((3, last + 2), np.float32)
    left, right = forces[2], forces[2, 1:]  # A pixel's force to the right is the next one's from the left.
    for i in range(height):
        row, below, xi_down, xi_right = (
            image[i],
            image[min(i + 1, height - 1)],
            multiplier[0, i],
            multiplier[1, i],
        )
        down, up, pushed = forces[i % 2], forces[1 - i % 2], force[i]
        for j in range(last):
            slope, xi = (below[j] - row[j], row[j + 1] - row[j]), (xi_down[j], xi_right[j])
            down[j], right[j], xi_down[j], xi_right[j] = _shrink(slope, xi, rates, isotropic)
        slope, xi = (below[last] - row[last], ZERO), (xi_down[last], ZERO)
        down[last], _, xi_down[last], _ = _shrink(slope, xi, rates, isotropic)
        for j in range(last + 1):
            row[j] = clip(row[j] + length * (down[j] - up[j] + right[j] - left[j] - pushed[j]), low, high)
