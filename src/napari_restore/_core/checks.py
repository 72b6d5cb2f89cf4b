"""Checks on the arrays that users hand in. Each error names the cause and the cure."""

import math
from typing import Any

import numpy as np

from .labelled import is_labelled
from .layout import Layout
from .types import Array, Floats

#: The most pixels a side of a PSF that is one plane, and of a z-stack, whose haze spreads further.
LARGEST_PSF, LARGEST_DEEP_PSF = 255, 1023
#: No sensor is this narrow, so a last axis of up to this length is likelier to hold bands.
_MOST_BANDS = 48


def as_array(array: Any) -> Array:
    """Lazy arrays stay lazy."""
    if isinstance(getattr(array, "dtype", None), np.dtype) and hasattr(array, "shape"):
        return array.data if is_labelled(array) else array
    return np.asarray(array)


def check_array(array: Any, name: str = "image") -> Array:
    array = as_array(array)
    if array.dtype.kind not in "iuf":
        cure = {
            "c": 'Pass its real part or its magnitude. For radar, ask for speckle="intensity".',
            "b": "Convert it with astype('uint8').",
        }
        raise TypeError(
            f"{name} must hold integers or real floats, not {array.dtype}. "
            + cure.get(array.dtype.kind, "Pass an array of numbers; read a file first.")
        )
    if any(math.isnan(n) for n in array.shape):
        raise ValueError(f"{name} has an unknown shape. Call its compute_chunk_sizes() first.")
    if not array.shape or 0 in array.shape:
        raise ValueError(f"{name} is empty or a single number (shape {array.shape}). Pass rows and columns.")
    return array


def check_layout(
    shape: tuple[int, ...],
    channel_axis: int | None,
    plane: tuple[int, int] | None = None,
    alpha: bool = False,
    axes: str | None = None,
) -> Layout:
    if channel_axis is None and plane is None and len(shape) > 2 and min(shape[-3:-1]) > 16:
        if shape[-1] in (3, 4):
            raise ValueError(
                f"The shape {shape} looks like colour, but would be taken for a stack of planes "
                f"{shape[-1]} pixels wide. Pass channel_axis=-1."
            )
        channel_axis = -1 if shape[-1] == 1 else None
    return Layout(shape, channel_axis, plane, alpha, axes)


def if_bands_are_last(shape: tuple[int, ...]) -> list[str]:
    """A caution for an array with unnamed axes that looks like (row, column, band)."""
    if len(shape) < 3 or shape[-1] in (1, 3, 4) or (side := min(shape[-3:-1])) <= 16:
        return []
    narrow, square = shape[-1] <= min(side // 2, _MOST_BANDS), shape[-3] == shape[-2] != shape[-1]
    caution = (
        f"The shape {shape} is taken for a stack of planes {shape[-1]} pixels wide. "
        "If its last axis holds bands, pass channel_axis=-1."
    )
    return [caution] if narrow or square else []


def check_psf(psf: Any, deep: bool = False) -> Floats:
    """The PSF in float64, as given: a plane, or if it may be `deep` a z-stack, or one for each channel."""
    kernel = np.asarray(check_array(psf, "psf"), np.float64)
    kernel = kernel[0] if kernel.ndim == 3 and len(kernel) == 1 else kernel
    if kernel.ndim not in ((2, 3, 4) if deep else (2,)):
        kinds = "a plane, a z-stack, or (channel, z, y, x)" if deep else "a plane"
        raise ValueError(f"psf must be {kinds}, not of shape {kernel.shape}. Pass one channel of it.")
    largest = LARGEST_PSF if kernel.ndim == 2 else LARGEST_DEEP_PSF
    if max(kernel.shape[-2:]) > largest:
        raise ValueError(
            f"psf must be at most {largest} pixels a side, not {kernel.shape}. Crop it round its peak."
        )
    for each in kernel if kernel.ndim == 4 else [kernel]:
        if not np.isfinite(each).all() or each.sum() <= 1e-6 * np.abs(each).sum():
            raise ValueError("psf must be finite, with a positive sum. Make one with napari_restore.psf.")
    return kernel
