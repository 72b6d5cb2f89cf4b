"""Filling gaps with a thin plate that is stiffer along the edges around them than across."""

from collections.abc import Iterator

import numpy as np

from .._core.types import LIMIT, Floats, Mask
from .compiling import kernel
from .constants import HALF, TINY, ZERO, f32
from .windows import gaussian

_MARGIN = 4
# The Gaussian window in which directions are read, the least stiffness across an edge, and the tension.
_WINDOW, _ISOTROPY, _TENSION = 4.0, np.float32(0.16), np.float32(0.016)
_STEPS, _MOST_BOUTS, _TOLERANCE = 10, 6, 1e-4


@kernel
def _apply(image: Floats, model: Floats, stress: Floats, out: Floats) -> float:
    """Set `out` to the gradient of the plate's energy. Returns its inner product with `image`.

    `model` holds the planes yy, xx and xy of the direction tensor, then the weights of bending, of tension
    and of the data. The outermost pixels of `stress` must be 0, and stay so.
    """
    height, width = image.shape
    for i in range(1, height - 1):
        up, row, down = image[i - 1], image[i], image[i + 1]
        yy, xx, xy, bending, tension = model[0, i], model[1, i], model[2, i], model[3, i], model[4, i]
        moment, pull_y, pull_x = stress[0, i], stress[1, i], stress[2, i]
        for j in range(width - 2):
            twist = down[j + 2] - down[j] - up[j + 2] + up[j]
            along_y = up[j + 1] + down[j + 1] - f32(2) * row[j + 1]
            along_x = row[j] + row[j + 2] - f32(2) * row[j + 1]
            curvature = yy[j + 1] * along_y + xx[j + 1] * along_x + HALF * xy[j + 1] * twist
            moment[j + 1] = bending[j + 1] * curvature
        for j in range(width - 2):
            dy, dx = down[j + 1] - up[j + 1], row[j + 2] - row[j]
            pull_y[j + 1] = tension[j + 1] * (yy[j + 1] * dy + xy[j + 1] * dx)
            pull_x[j + 1] = tension[j + 1] * (xy[j + 1] * dy + xx[j + 1] * dx)
    energy = 0.0
    for i in range(1, height - 1):
        m_up, m, m_down, result, row = stress[0, i - 1], stress[0, i], stress[0, i + 1], out[i], image[i]
        yy_up, yy, yy_down, xx = model[0, i - 1], model[0, i], model[0, i + 1], model[1, i]
        xy_up, xy_down, data = model[2, i - 1], model[2, i + 1], model[5, i]
        y_up, y_down, x, total = stress[1, i - 1], stress[1, i + 1], stress[2, i], ZERO
        for j in range(width - 2):
            value = yy_up[j + 1] * m_up[j + 1] + yy_down[j + 1] * m_down[j + 1]
            value += xx[j] * m[j] + xx[j + 2] * m[j + 2]
            value -= f32(2) * (yy[j + 1] + xx[j + 1]) * m[j + 1]
            value += HALF * (xy_down[j + 2] * m_down[j + 2] - xy_down[j] * m_down[j])
            value += HALF * (xy_up[j] * m_up[j] - xy_up[j + 2] * m_up[j + 2])
            value += y_up[j + 1] - y_down[j + 1] + x[j] - x[j + 2] + data[j + 1] * row[j + 1]
            result[j + 1] = value
            total += value * row[j + 1]
        energy += total
    return energy


@kernel
def _descend(
    image: Floats, model: Floats, inverse: Floats, work: Floats, previous: float, steps: int
) -> float:
    """Preconditioned conjugate gradients. `work` holds the residual and the direction, then scratch."""
    u, scale = image.ravel(), inverse.ravel()
    residual, direction, response = work[0].ravel(), work[1].ravel(), work[2].ravel()
    for _ in range(steps):
        energy = 0.0
        for k in range(len(u)):
            energy += residual[k] * residual[k] * scale[k]
        turn, previous = f32(energy / (previous + TINY)), energy
        for k in range(len(u)):
            direction[k] = residual[k] * scale[k] + turn * direction[k]
        length = f32(energy / (_apply(work[1], model, work[3:], work[2]) + TINY))
        for k in range(len(u)):
            u[k] += length * direction[k]
            residual[k] -= length * response[k]
    return previous


def _model(image: Floats, known: Floats, floor: float, gain: float) -> Floats:
    """Read the directions and the roughness from the known pixels near each place."""
    trust = gaussian(known, 1) ** 2 + np.float32(0.02)
    total = gaussian(trust, _WINDOW)

    def local(values: Floats) -> Floats:
        return gaussian(values * trust, _WINDOW) / total

    dy, dx = np.gradient(image)
    yy, xx, xy = local(dy * dy), local(dx * dx), local(dy * dx)
    slope = yy + xx + TINY
    yy, xx, xy = xx / slope + _ISOTROPY, yy / slope + _ISOTROPY, -xy / slope
    size = np.sqrt(yy * xx - xy * xy)
    bending = 1 / (local(np.square(np.gradient(dy, axis=0) + np.gradient(dx, axis=1))) + np.float32(1e-10))
    data = known / (np.float32(floor) + np.float32(gain) * np.maximum(image, 0))
    return np.stack([yy / size, xx / size, xy / size, bending, _TENSION * bending, data])


def bend(start: Floats, unknown: Mask, floor: float, gain: float, rounds: int = 2) -> Iterator[Floats]:
    """Improve on `start`, yielding a smooth image every few steps.

    The plate passes only as close to the known pixels as their noise, ``floor + gain * value``, warrants.
    """
    image, known = (np.pad(plane, _MARGIN, "symmetric") for plane in (start, (~unknown).astype(np.float32)))
    observed, inner = image.copy(), np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    for _ in range(rounds):
        model = _model(np.where(known > 0, observed, image), known, floor, gain)
        inverse = np.zeros_like(image)  # The outermost pixels are held still.
        inverse[1:-1, 1:-1] = 1 / (5 * model[3] * (model[0] + model[1]) ** 2 + model[5])[1:-1, 1:-1]
        work = np.zeros((6, *image.shape), np.float32)
        _apply(image, model, work[3:], work[2])
        work[0] = model[5] * observed - work[2]
        first = energy = _descend(image, model, inverse, work, 1.0, 1)
        for _ in range(_MOST_BOUTS):
            energy = _descend(image, model, inverse, work, energy, _STEPS)
            if not np.abs(image).max() <= LIMIT:  # Values far outside the signal can overflow float32.
                return
            yield image[inner]
            if energy <= _TOLERANCE * first:
                break
