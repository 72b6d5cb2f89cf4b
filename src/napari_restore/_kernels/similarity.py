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
def ssim(first: Floats, second: Floats, level: float, span: float, out: Floats) -> None:
    """Of two planes with a range of `span`. A `level` near their mean is taken off, to keep precision."""
    (height, width), factor = out.shape, 1 / span
    terms, sums = np.empty((4, width + 2 * RADIUS)), np.empty((4, width))
    recent = np.empty((_SIDE, 4, width))  # The last rows, filtered across.
    xs, ys, squares, products = terms[0, RADIUS:], terms[1, RADIUS:], terms[2, RADIUS:], terms[3, RADIUS:]
    for i in range(height + 2 * RADIUS):
        x, y = first[reflect(i - RADIUS, height)], second[reflect(i - RADIUS, height)]
        for j in range(width):
            xs[j], ys[j] = (x[j] - level) * factor, (y[j] - level) * factor
        for j in range(width):
            squares[j], products[j] = xs[j] * xs[j] + ys[j] * ys[j], xs[j] * ys[j]
        for t in range(4):
            for k in range(RADIUS):
                terms[t, k] = terms[t, RADIUS + reflect(k - RADIUS, width)]
                terms[t, RADIUS + width + k] = terms[t, RADIUS + reflect(width + k, width)]
        for t in range(4):
            term, row = terms[t], recent[i % _SIDE, t]
            for j in range(width):
                total = 0.0
                for k in range(_SIDE):
                    total += _TAPS[k] * term[j + k]
                row[j] = total
        if i < 2 * RADIUS:
            continue
        for t in range(4):
            total_row = sums[t]
            total_row[:] = 0
            for k in range(RADIUS):  # The window is symmetric.
                above, below = recent[(i + 1 + k) % _SIDE, t], recent[(i - k) % _SIDE, t]
                for j in range(width):
                    total_row[j] += _TAPS[k] * (above[j] + below[j])
            middle = recent[(i - RADIUS) % _SIDE, t]
            for j in range(width):
                total_row[j] += _TAPS[RADIUS] * middle[j]
        row = out[i - 2 * RADIUS]
        for j in range(width):
            a, b = sums[0, j], sums[1, j]
            spread, shared = sums[2, j] - a * a - b * b, sums[3, j] - a * b
            a, b = a + level * factor, b + level * factor
            row[j] = (2 * a * b + _DARK) * (2 * shared + _FLAT) / ((a * a + b * b + _DARK) * (spread + _FLAT))
