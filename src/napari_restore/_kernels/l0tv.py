"""One step of the proximal ADMM for l0TV, in three fused passes.

The split variables x and y are never stored. Each multiplier is kept without the part of its update that
needs the next image, and the next step adds that part, weighted by `owed`.
"""

import math

import numpy as np

from .._types import Floats
from .compiling import ONE, ZERO, f32, kernel
from .differences import clip, divergence_row, gradient_row, project


@kernel
def prior_step(
    image: Floats,
    multiplier: Floats,
    force: Floats,
    weight: float,
    penalty: float,
    relaxation: float,
    owed: float,
    isotropic: bool,
) -> None:
    """Shrink the gradient. Writes ``xi + b1 (grad u - x)`` to `force`."""
    weight, penalty, relaxation, owed = f32(weight), f32(penalty), f32(relaxation), f32(owed)
    for i in range(len(image)):
        down, right = force[0, i], force[1, i]
        xi_down, xi_right = multiplier[0, i], multiplier[1, i]
        gradient_row(image, i, down, right)
        for j in range(len(down)):
            a, b = xi_down[j] + owed * down[j], xi_right[j] + owed * right[j]
            p, q = a + penalty * down[j], b + penalty * right[j]
            down[j], right[j] = kept_p, kept_q = project(p, q, weight, isotropic)
            xi_down[j] = a - relaxation * (p - kept_p)
            xi_right[j] = b - relaxation * (q - kept_q)


@kernel
def fidelity_step(
    predicted: Floats,
    observed: Floats,
    usable: Floats,
    sound: Floats,
    multipliers: Floats,
    force: Floats,
    penalty: float,
    sparsity_penalty: float,
    relaxation: float,
    owed: float,
    proximal: float,
) -> None:
    """Update y, v (`sound`) and their multipliers. Writes ``zeta + b2 (Ku - b - y)`` to `force`."""
    b2, b3, mu = f32(penalty), f32(sparsity_penalty), f32(proximal)
    relaxation, owed = f32(relaxation), f32(owed)
    for i in range(len(observed)):
        ku, b, o, v, out = predicted[i], observed[i], usable[i], sound[i], force[i]
        zetas, pis = multipliers[0, i], multipliers[1, i]
        for j in range(len(b)):
            residual = ku[j] - b[j]
            zeta, pi, w = zetas[j] + owed * residual, pis[j], o[j] * v[j]
            q = b2 * residual + zeta
            size = max(abs(q) - pi * w, ZERO) / (b2 + b3 * w * w)
            y, a = math.copysign(size, q), o[j] * size
            trust = clip((ONE - pi * a + mu * v[j]) / (b3 * a * a + mu), ZERO, ONE)
            out[j] = q - b2 * y
            zetas[j] = zeta - relaxation * b2 * y
            pis[j] = pi + relaxation * b3 * trust * a
            v[j] = trust


@kernel
def image_step(
    image: Floats, prior_force: Floats, fidelity_force: Floats, step: float, low: float, high: float
) -> None:
    """Move the image against both forces, and keep it between `low` and `high`."""
    step, low, high = f32(step), f32(low), f32(high)
    pull = np.empty(image.shape[1], np.float32)
    for i in range(len(image)):
        divergence_row(prior_force, i, pull)
        row, force = image[i], fidelity_force[i]
        for j in range(len(row)):
            row[j] = clip(row[j] + step * (pull[j] - force[j]), low, high)
