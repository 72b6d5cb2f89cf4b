"""Chambolle and Pock's primal-dual steps for first- and second-order total variation."""

import math

import numpy as np

from .._core.types import Floats
from .compiling import inline, kernel
from .constants import HALF, ONE, TINY, f32
from .differences import clip, divergence, divergence_row, gradient, gradient_row, project


@inline
def _ascend(dual: Floats, i: int, slope: Floats, step: float, radius: float, isotropic: bool) -> None:
    down, right, slope_down, slope_right = dual[0, i], dual[1, i], slope[0], slope[1]
    for j in range(len(down)):
        moved_down, moved_right = down[j] + step * slope_down[j], right[j] + step * slope_right[j]
        down[j], right[j] = project(moved_down, moved_right, radius, isotropic)


@kernel
def tv_dual_step(image: Floats, dual: Floats, step: float, weight: float, isotropic: bool) -> None:
    slope = np.empty((2, image.shape[1]), np.float32)
    for i in range(len(image)):
        gradient_row(image, i, slope[0], slope[1])
        _ascend(dual, i, slope, f32(step), f32(weight), isotropic)


@kernel
def l1_primal_step(
    image: Floats, ahead: Floats, dual: Floats, observed: Floats, fidelity: Floats, step: float
) -> None:
    """The prox of ``sum(fidelity * |image - observed|)``. `ahead` takes the extrapolated image."""
    step = f32(step)
    pull = np.empty(image.shape[1], np.float32)
    for i in range(len(image)):
        divergence_row(dual, i, pull)
        u, out, b, weight = image[i], ahead[i], observed[i], fidelity[i]
        for j in range(len(u)):
            moved, reach = u[j] + step * pull[j], step * weight[j]
            moved -= clip(moved - b[j], -reach, reach)
            out[j] = moved + moved - u[j]
            u[j] = moved


@kernel
def tv_prox(image: Floats, weight: float, dual: Floats, steps: int, out: Floats) -> None:
    """Minimise ``|out - image|^2 / 2 + weight * anisotropic TV``, going on from `dual`."""
    for step in range(steps + 1):
        for i in range(len(image)):
            row, source = out[i], image[i]
            divergence_row(dual, i, row)
            for j in range(len(row)):
                row[j] += source[j]
        if step < steps:
            tv_dual_step(out, dual, 0.24, weight, False)


@kernel
def tgv_step(
    ahead: Floats,
    field: Floats,
    field_ahead: Floats,
    dual: Floats,
    tensor: Floats,
    scratch: Floats,
    steps: tuple[float, float],
    weights: tuple[float, float],
) -> None:
    """Everything in a TGV step but the image's own update.

    `field` approximates the image's gradient. `tensor` (2, 2, rows, columns) is the dual variable of that
    field's symmetrised gradient, and `scratch` has its shape.
    """
    primal_step, dual_step, first, second = f32(steps[0]), f32(steps[1]), f32(weights[0]), f32(weights[1])
    slope = np.empty((2, ahead.shape[1]), np.float32)
    for axis in range(2):
        gradient(field_ahead[axis], scratch[axis])
    for i in range(len(ahead)):
        gradient_row(ahead, i, slope[0], slope[1])
        for axis in range(2):
            for j in range(ahead.shape[1]):
                slope[axis, j] -= field_ahead[axis, i, j]
        _ascend(dual, i, slope, dual_step, first, True)
        for j in range(ahead.shape[1]):
            yy = tensor[0, 0, i, j] + dual_step * scratch[0, 0, i, j]
            xx = tensor[1, 1, i, j] + dual_step * scratch[1, 1, i, j]
            xy = tensor[0, 1, i, j] + dual_step * HALF * (scratch[0, 1, i, j] + scratch[1, 0, i, j])
            factor = min(ONE, second / math.sqrt(yy * yy + xx * xx + xy * xy + xy * xy + TINY))
            tensor[0, 0, i, j], tensor[1, 1, i, j] = yy * factor, xx * factor
            tensor[0, 1, i, j] = tensor[1, 0, i, j] = xy * factor
    pull = scratch[0, 0]
    for axis in range(2):
        divergence(tensor[axis], pull)
        for i in range(len(ahead)):
            for j in range(ahead.shape[1]):
                move = primal_step * (dual[axis, i, j] + pull[i, j])
                field[axis, i, j] += move
                field_ahead[axis, i, j] = field[axis, i, j] + move
