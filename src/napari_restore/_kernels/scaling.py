"""From the image's units to the solvers'."""

import numpy as np

from .._core.types import LIMIT, Array, Floats, Mask
from .constants import ZERO, f32
from .elementwise import each, elementwise, maximum, minimum, where

_TOP = f32(LIMIT)


@elementwise
def _normalise(values: Array, unknown: Mask, offset: float, factor: float, out: Floats) -> None:
    for k in each(len(out)):
        scaled = f32((values[k] - offset) * factor)
        out[k] = where(unknown[k], ZERO, maximum(-_TOP, minimum(_TOP, scaled)))


def normalise(values: Array, unknown: Mask, offset: float, scale: float) -> Floats:
    """``(values - offset) * (1 / scale)`` in float64, stored as float32, and 0 where `unknown`."""
    usual = values.dtype in (np.uint8, np.uint16, np.float32)  # Each further type would be compiled too.
    with np.errstate(over="ignore"):
        flat = np.require(np.ma.getdata(values), values.dtype if usual else float, ["C", "A", "W"]).ravel()
    out = np.empty(values.shape, np.float32)
    _normalise(flat, unknown.ravel(), np.float64(offset), np.float64(1 / scale), out.ravel())
    return out
