"""From the image's units to the solvers'."""

import numpy as np

from .._types import Array, Floats, Mask
from .compiling import exact_kernel

_LIMIT = 1e6  # Far outside the signal, yet safe to square in float32.


@exact_kernel
def _normalise(values: Array, unknown: Mask, offset: float, factor: float, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = 0.0 if unknown[k] else min(max((np.float64(values[k]) - offset) * factor, -_LIMIT), _LIMIT)


def normalise(values: Array, unknown: Mask, offset: float, scale: float) -> Floats:
    """``(values - offset) * (1 / scale)`` in float64, stored as float32, and 0 where `unknown`."""
    out = np.empty(values.shape, np.float32)
    flat = np.array(values, order="C").ravel() if not values.flags.writeable else values.ravel()
    _normalise(flat, unknown.ravel(), offset, 1 / scale, out.ravel())
    return out
