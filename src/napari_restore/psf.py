"""Common point spread functions. Each is a float64 plane with odd sides, centred, that sums to 1."""

import math

import numpy as np

from ._core.checks import LARGEST_PSF
from ._core.types import Floats

__all__ = ["disk", "gaussian", "motion", "uniform"]


def _offsets(name: str, value: float, radius_per_unit: float, trim: float = 0) -> tuple[Floats, Floats]:
    largest = LARGEST_PSF // 2 / radius_per_unit
    if not 0 < value <= largest:
        raise ValueError(f"{name} must be above 0 and at most {largest:.4g} pixels, not {value!r}.")
    radius = math.ceil(value * radius_per_unit - trim)
    rows, columns = np.indices((2 * radius + 1,) * 2) - radius
    return rows, columns


def gaussian(sigma: float) -> Floats:
    """A Gaussian with a standard deviation of `sigma` pixels, cut off at four of them."""
    kernel = np.exp(-0.5 * (np.hypot(*_offsets("sigma", sigma, 4)) / sigma) ** 2)
    return kernel / kernel.sum()


def disk(radius: float) -> Floats:
    """Defocus: equal weights on the pixels whose centres are within `radius`."""
    kernel = np.hypot(*_offsets("radius", radius, 1)) <= radius
    return kernel / kernel.sum()


def uniform(size: float) -> Floats:
    """A square `size` pixels wide. Pixels that it partly covers count in part."""
    kernel = np.clip(size / 2 + 0.5 - np.abs(_offsets("size", size, 0.5, 0.5)), 0, 1).prod(axis=0)
    return kernel / kernel.sum()


def motion(length: float, angle: float = 0.0) -> Floats:
    """A straight streak `length` pixels long, at `angle` degrees anticlockwise from the horizontal."""
    if not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees, not {angle!r}.")
    rows, columns = _offsets("length", length, 0.5, 0.5)
    sine, cosine = math.sin(math.radians(angle)), math.cos(math.radians(angle))
    along, across = columns * cosine - rows * sine, columns * sine + rows * cosine
    kernel = np.clip(length / 2 + 0.5 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
    return kernel / kernel.sum()
