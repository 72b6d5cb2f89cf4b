"""From the image's units to the solvers'."""

from functools import partial

import numpy as np

from .._core.types import LIMIT, Array, Floats, Mask
from .compiling import ZERO, bare_kernel, f32

_TOP = f32(LIMIT)


@partial(bare_kernel, fastmath=False)
def _normalise(values: Array, unknown: Mask, offset: float, factor: float, out: Floats) -> None:
    for k in range(len(out)):
        scaled = f32((values[k] - offset) * factor)
        scaled = _TOP if scaled > _TOP else -_TOP if scaled < -_TOP else scaled
        out[k] = ZERO if unknown[k] else scaled


def normalise(values: Array, unknown: Mask, offset: float, scale: float) -> Floats:
    """``(values - offset) * (1 / scale)`` in float64, stored as float32, and 0 where `unknown`."""
    usual = values.dtype in (np.uint8, np.uint16, np.float32)  # Each further type would be compiled too.
    with np.errstate(over="ignore"):
        flat = np.require(np.ma.getdata(values), values.dtype if usual else float, ["C", "A", "W"]).ravel()
    out = np.empty(values.shape, np.float32)
    _normalise(flat, unknown.ravel(), float(offset), 1 / scale, out.ravel())
    return out
