"""Sums over sliding windows."""

import numpy as np

from .._types import Floats, Mask
from .compiling import ZERO, inline, kernel


@inline
def _add(out: Floats, row: Floats, weight: float) -> None:
    for j in range(len(out)):
        out[j] += weight * row[j]


@kernel
def correlate(image: Floats, taps: Floats, before: int, mirror: bool, out: Floats) -> None:
    """Apply `taps` along both axes, starting `before` pixels back. Outside is mirrored, or zero."""
    height, width = image.shape
    line = np.zeros(width + len(taps), np.float32)
    inner = line[before : before + width]
    for i in range(height):
        inner[:] = ZERO
        for k in range(len(taps)):
            source = i + k - before
            if mirror or 0 <= source < height:
                _add(inner, image[reflect(source, height)], taps[k])
        if mirror:
            for k in range(before):
                line[k] = inner[reflect(k - before, width)]
            for k in range(width, len(line) - before):
                line[before + k] = inner[reflect(k, width)]
        row = out[i]
        row[:] = ZERO
        for k in range(len(taps)):
            _add(row, line[k:], taps[k])


@inline
def reflect(index: int, size: int) -> int:
    """Fold an index back into ``range(size)``, repeating the edge."""
    if 0 <= index < size:
        return index
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


def box_sum(image: Floats | Mask, radius: int) -> Floats:
    """Nothing outside the image counts."""
    out = np.empty(image.shape, np.float32)
    correlate(
        np.ascontiguousarray(image, np.float32), np.ones(2 * radius + 1, np.float32), radius, False, out
    )
    return out


def dilate(mask: Mask, radius: int) -> Mask:
    return box_sum(mask, radius) > 0


def gaussian(image: Floats, sigma: float, out: Floats | None = None) -> Floats:
    radius = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-6)) ** 2)
    out = np.empty_like(image) if out is None else out
    correlate(image, (taps / taps.sum()).astype(np.float32), radius, True, out)
    return out
