"""Comparing and moving planes by a shift for each square cell of pixels."""

import numpy as np

from .._core.types import Floats
from .compiling import bare_kernel
from .constants import ONE, ZERO, f32


@bare_kernel
def misfits(image: Floats, slopes: Floats, other: Floats, shifts: Floats, edge: int, sums: Floats) -> None:
    """For each cell, with `other` read at its `shifts`, the sums of: the difference times each of the two
    `slopes`, its square, the three products of the slopes, and 1. Pixels that leave `other` do not count.
    """
    height, width = image.shape
    for row in range(shifts.shape[1]):
        for column in range(shifts.shape[2]):
            down, across = int(np.floor(shifts[0, row, column])), int(np.floor(shifts[1, row, column]))
            low, right = f32(shifts[0, row, column] - down), f32(shifts[1, row, column] - across)
            by_y = by_x = squares = yy = yx = xx = count = ZERO
            for i in range(max(row * edge, -down), min((row + 1) * edge, height, height - 1 - down)):
                above, below = other[i + down], other[i + down + 1]
                for j in range(
                    max(column * edge, -across), min((column + 1) * edge, width, width - 1 - across)
                ):
                    k = j + across
                    top = above[k] + right * (above[k + 1] - above[k])
                    bottom = below[k] + right * (below[k + 1] - below[k])
                    error, y, x = image[i, j] - top - low * (bottom - top), slopes[0, i, j], slopes[1, i, j]
                    by_y, by_x, squares = by_y + error * y, by_x + error * x, squares + error * error
                    yy, yx, xx, count = yy + y * y, yx + y * x, xx + x * x, count + ONE
            sums[0, row, column], sums[1, row, column], sums[2, row, column] = by_y, by_x, squares
            sums[3, row, column], sums[4, row, column], sums[5, row, column] = yy, yx, xx
            sums[6, row, column] = count


@bare_kernel
def gather(image: Floats, shifts: Floats, edge: int, out: Floats) -> None:
    """Read each cell of `out` from `image` at its whole `shifts`. What would lie outside is left as it is."""
    height, width = image.shape
    for row in range(shifts.shape[1]):
        for column in range(shifts.shape[2]):
            down, across = shifts[0, row, column], shifts[1, row, column]
            for i in range(max(row * edge, -down), min((row + 1) * edge, height, height - down)):
                for j in range(max(column * edge, -across), min((column + 1) * edge, width, width - across)):
                    out[i, j] = image[i + down, j + across]
