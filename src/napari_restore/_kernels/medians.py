"""Rank filters: sorted neighbours by a network, and the two adaptive medians."""

import numpy as np

from .._core.types import Floats
from .compiling import inline, kernel
from .constants import f32
from .differences import clip
from .ranks import Eight, sort_eight
from .windows import reflect

THRESHOLDS = (40.0, 25.0, 10.0, 5.0)


@inline
def sorted_neighbours(above: Floats, row: Floats, below: Floats, j: int) -> Eight:
    """The eight neighbours of ``row[j + 1]``, lowest first."""
    upper, lower = (above[j], above[j + 1], above[j + 2]), (below[j], below[j + 1], below[j + 2])
    return sort_eight((*upper, row[j], row[j + 2], *lower))


@kernel
def _centre_weighted(padded: Floats, spread: float, thresholds: Floats, out: Floats) -> None:
    spread = f32(spread)
    t0, t1, t2, t3 = thresholds[0], thresholds[1], thresholds[2], thresholds[3]
    for i in range(len(out)):
        above, row, below, result = padded[i], padded[i + 1], padded[i + 2], out[i]
        for j in range(len(result)):
            x = row[j + 1]
            a, b, c, d, e, f, g, h = sorted_neighbours(above, row, below, j)
            m = clip(x, d, e)  # A centre-weighted median is the centre, clipped between two ranks.
            far = sort_eight((m - a, m - b, m - c, m - d, e - m, f - m, g - m, h - m))
            slack = spread * clip(abs(x - m), far[3], far[4])
            excess = max(
                max(abs(x - m) - t0, abs(x - clip(x, c, f)) - t1),
                max(abs(x - clip(x, b, g)) - t2, abs(x - clip(x, a, h)) - t3),
            )
            result[j] = m if excess > slack else x


def centre_weighted_median(
    image: Floats, spread: float = 0.3, thresholds: tuple[float, ...] = THRESHOLDS, passes: int = 1
) -> Floats:
    """Chen and Wu's switching median, with `thresholds` in 255ths of the range."""
    out = image.copy()
    for _ in range(passes):
        _centre_weighted(np.pad(out, 1, "reflect"), spread, np.array(thresholds, np.float32) / 255, out)
    return out


@inline
def _insert_sorted(values: Floats, count: int, value: float) -> None:
    """Add `value` to the `count` sorted entries at the start of `values`."""
    while count > 0 and values[count - 1] > value:
        values[count] = values[count - 1]
        count -= 1
    values[count] = value


@kernel
def adaptive_median(image: Floats, largest: int, top: int, bottom: int, out: Floats) -> None:
    """Hwang and Haddad's filter on the rows from `top` to `bottom`, with windows up to `largest`."""
    height, width = image.shape
    ranked = np.empty(largest * largest, np.float32)
    for i in range(top, bottom):
        for j in range(width):
            ranked[0] = median = image[i, j]
            count = 1
            for radius in range(1, largest // 2 + 1):
                for y in range(-radius, radius + 1):
                    for x in range(-radius, radius + 1, 1 if abs(y) == radius else 2 * radius):
                        _insert_sorted(ranked, count, image[reflect(i + y, height), reflect(j + x, width)])
                        count += 1
                median = ranked[count // 2]
                if ranked[0] < median < ranked[count - 1]:
                    break
            out[i, j] = image[i, j] if ranked[0] < image[i, j] < ranked[count - 1] else median
