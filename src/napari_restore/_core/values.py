"""Which values are data, what range they span, and how results return to the image's dtype."""

from functools import reduce

import numpy as np

from .types import Array, Floats, Mask

_DEPTHS = (8, 10, 12, 14, 16, 32)
#: No measurement is this large.
_VAST = 1e30
#: Files often round a vast nodata value, by up to this share.
_ROUNDED = 2e-3


def absent(block: Array, nodata: float | None) -> Mask:
    """Where `block` holds `nodata`, NaN or infinity, or is masked."""
    values = np.ma.getdata(block)
    found = ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
    if nodata is not None:
        with np.errstate(over="ignore"):
            found |= values == nodata
            if values.dtype.kind == "f" and abs(nodata) > _VAST:
                found |= np.abs(values / np.float64(nodata) - 1) < _ROUNDED
            elif values.dtype == np.float64:  # It may have been widened from single precision.
                found |= values == np.float32(nodata)
    if np.ma.is_masked(block):
        found |= block.mask
    return found


def as_signed(values: Array) -> Array:
    """Unsigned `values`, with the upper half of their range taken as negative."""
    return values.view(values.dtype.str.replace("u", "i")) if values.dtype.kind == "u" else values


def distinct(values: Array) -> Array:
    """As `np.unique`, which hashes whole numbers and so takes ten times as long."""
    ranked = np.sort(values, axis=None)
    return np.concatenate([ranked[:1], ranked[1:][ranked[1:] != ranked[:-1]]])


def bit_depth(low: float, high: float, dtype: np.dtype) -> int | None:
    """The smallest usual sensor depth that holds whole numbers from `low` to `high`."""
    if dtype.kind == "f" or low < 0:
        return None
    return next((depth for depth in _DEPTHS if high < 2**depth), None)


def likely_range(low: float, high: float, dtype: np.dtype) -> tuple[float, float]:
    """The sensor's black and white: those of the likely bit depth, or else the data's own extremes."""
    depth = bit_depth(low, high, dtype)
    if depth and depth <= 16:
        return 0.0, float(min(2**depth - 1, np.iinfo(dtype).max))
    return (low, high) if high > low else (low, low + max(abs(low), 1.0))


def cast(values: Floats, dtype: np.dtype, nodata: float | None = None) -> Array:
    """Round and clip float64 `values` to `dtype`. None of them lands on `nodata`."""
    if dtype.kind == "f":
        top = float(np.finfo(dtype if dtype.itemsize <= 8 else float).max)
        result = np.clip(values, -top, top).astype(dtype)
        if nodata is not None and abs(nodata) <= top:
            result[result == nodata] = np.nextafter(dtype.type(nodata), dtype.type(-1 if nodata > 0 else 1))
        return result
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    result = np.clip(np.rint(values), low, high if float(high) == high else np.nextafter(float(high), 0))
    if nodata is not None:
        upward = (nodata == low) | ((nodata != high) & (values >= nodata))
        result = np.where(result == nodata, result + np.where(upward, 1, -1), result)
    return result.astype(dtype)


def count_clipped(values: Floats, dtype: np.dtype) -> int:
    """How many of the `values` lie beyond what `dtype` holds, by more than rounding."""
    limits = np.finfo(dtype if dtype.itemsize <= 8 else float) if dtype.kind == "f" else np.iinfo(dtype)
    low, high = float(limits.min) - 0.5, float(limits.max) + 0.5
    if low <= values.min(initial=0) and values.max(initial=0) <= high:
        return 0
    return int(np.count_nonzero((values < low) | (values > high)))


def solid(marks: Mask, size: int = 5) -> Mask:
    """The `marks` that lie in a wholly marked square, over the last two axes: a morphological opening."""
    height, width = (n - size + 1 for n in marks.shape[-2:])
    covered = np.zeros_like(marks)
    if min(height, width) < 1:
        return covered
    tall = reduce(np.logical_and, (marks[..., k : k + height, :] for k in range(size)))
    corners = reduce(np.logical_and, (tall[..., k : k + width] for k in range(size)))
    if corners.any():
        tall = np.zeros_like(tall)
        for k in range(size):
            tall[..., k : k + width] |= corners
        for k in range(size):
            covered[..., k : k + height, :] |= tall
    return covered
