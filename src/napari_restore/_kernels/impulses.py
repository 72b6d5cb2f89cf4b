"""Telling impulses from good pixels by their distance from a prediction."""

import math

from .._core.types import Floats
from .compiling import kernel
from .constants import ONE, f32


@kernel
def weigh(
    observed: Floats,
    predicted: Floats,
    usable: Floats,
    energy: Floats,
    weight: Floats,
    model: tuple[float, float, float],
    good: Floats,
    image: Floats,
) -> None:
    """Set `good` to the chance that each pixel is no impulse, and `image` to its expected value.

    A good pixel's residual follows Student's t with 4 degrees of freedom and the squared scale
    ``factor * energy / weight + floor``. `odds` is the impulses' probability density over the good share.
    """
    factor, floor, odds = f32(model[0]), f32(model[1]), f32(model[2])
    b, z, o, e, w = observed.ravel(), predicted.ravel(), usable.ravel(), energy.ravel(), weight.ravel()
    chance, u = good.ravel(), image.ravel()
    for k in range(len(b)):
        residual, variance = b[k] - z[k], factor * e[k] / (w[k] + f32(1e-4)) + floor
        tail = ONE + residual * residual / (f32(4) * variance)
        chance[k] = o[k] / (ONE + odds * f32(8 / 3) * tail * tail * math.sqrt(tail * variance))
        u[k] = z[k] + chance[k] * residual


@kernel
def keep_good(observed: Floats, predicted: Floats, slack: Floats, threshold: float, out: Floats) -> None:
    """`observed` where it is within `threshold` plus `slack` of `predicted`, and `predicted` elsewhere."""
    threshold = f32(threshold)
    for i in range(len(observed)):
        b, z, more, u = observed[i], predicted[i], slack[i], out[i]
        for j in range(len(b)):
            u[j] = b[j] if abs(b[j] - z[j]) <= threshold + more[j] else z[j]
