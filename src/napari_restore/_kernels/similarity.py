"""The structural similarity of two planes. Its variances are small differences, so it works in float64."""

import numpy as np

from .._core.types import Floats
from .compiling import kernel
from .windows import reflect

RADIUS = 5
_TAPS = np.exp(-0.5 * (np.arange(-RADIUS, RADIUS + 1) / 1.5) ** 2)
_TAPS /= _TAPS.sum()
_SIDE = len(_TAPS)
#: Wang's K1 and K2, squared.
_DARK, _FLAT = 0.01**2, 0.03**2


@kernel
def ssim(first: Floats, second: Floats, level: float, out: Floats) -> None:
    """Of two planes in units of their range, less `level`, with `RADIUS` more columns to either side."""
    height, width = out.shape
    terms, sums = np.empty((4, width + 2 * RADIUS)), np.empty((4, width))
    recent = np.empty((_SIDE, 4, width))  # The last rows, filtered across.
    for i in range(height + 2 * RADIUS):
        x, y = first[reflect(i - RADIUS, height)], second[reflect(i - RADIUS, height)]
        for j in range(len(x)):
            terms[0, j], terms[1, j] = x[j], y[j]
        for j in range(len(x)):
            terms[2, j], terms[3, j] = x[j] * x[j] + y[j] * y[j], x[j] * y[j]
        for t in range(4):
            term, row = terms[t], recent[i % _SIDE, t]
            for j in range(width):
                total = 0.0
                for k in range(_SIDE):
                    total += _TAPS[k] * term[j + k]
                row[j] = total
        if i < 2 * RADIUS:
            continue
        sums[:] = 0
        for k in range(_SIDE):
            for t in range(4):
                row, total_row = recent[(i + 1 + k) % _SIDE, t], sums[t]
                for j in range(width):
                    total_row[j] += _TAPS[k] * row[j]
        row = out[i - 2 * RADIUS]
        for j in range(width):
            a, b = sums[0, j], sums[1, j]
            spread, shared = sums[2, j] - a * a - b * b, sums[3, j] - a * b
            a, b = a + level, b + level
            row[j] = (2 * a * b + _DARK) * (2 * shared + _FLAT) / ((a * a + b * b + _DARK) * (spread + _FLAT))
