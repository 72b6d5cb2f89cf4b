"""From photons to the cells of 2 x 2 pixels on which the denoising network works, and back."""

from functools import partial

import numpy as np

from .._core.types import Floats
from .compiling import kernel
from .constants import ONE, ZERO, f32


@partial(kernel, fastmath=False)
def stabilise(photons: Floats, shift: float, out: Floats) -> None:
    counts, values, slope = photons.reshape(-1), out.reshape(-1), f32(shift**-0.5)
    for k in range(len(values)):
        value = counts[k]
        below = value if value < ZERO else ZERO  # NaN stays NaN.
        values[k] = f32(2) * np.sqrt(value - below + f32(shift)) + slope * below


@partial(kernel, fastmath=False)
def add_known(frame: Floats, total: Floats, count: Floats) -> None:
    """Add the pixels that are not NaN."""
    values, totals, counts = frame.reshape(-1), total.reshape(-1), count.reshape(-1)
    for k in range(len(values)):
        is_known = values[k] == values[k]
        totals[k] += values[k] if is_known else ZERO
        counts[k] += ONE if is_known else ZERO


@kernel
def interleave(planes: Floats, extras: Floats, constants: Floats, cells: Floats) -> None:
    """Give each cell its four pixels of each of the `planes`, its `extras` and the `constants`."""
    first = 4 * len(planes)
    for i in range(cells.shape[0]):
        for j in range(cells.shape[1]):
            for k in range(len(planes)):
                for part in range(4):
                    cells[i, j, 4 * k + part] = planes[k, 2 * i + part // 2, 2 * j + part % 2]
            for k in range(len(extras)):
                cells[i, j, first + k] = extras[k, i, j]
            for k in range(len(constants)):
                cells[i, j, first + len(extras) + k] = constants[k]


@kernel
def weigh(factors: Floats, cells: Floats, count: int, plane: Floats) -> None:
    """Make each pixel its first factor, plus the next `count` times its values in the `cells`.

    The `factors` have a border of one cell.
    """
    for i in range(cells.shape[0]):
        for j in range(cells.shape[1]):
            for part in range(4):
                total = factors[i + 1, j + 1, part]
                for k in range(count):
                    total += factors[i + 1, j + 1, 4 * k + 4 + part] * cells[i, j, 4 * k + part]
                plane[2 * i + part // 2, 2 * j + part % 2] = total
