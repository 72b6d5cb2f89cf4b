"""Means over the known pixels nearby that look alike in a guide."""

from functools import cache

import numpy as np

from .._core.types import Floats, Mask
from .compiling import kernel
from .constants import ONE, ZERO, f32

#: The search stops after this many known pixels.
_CANDIDATES = 160
#: They are weighted as if they differed by at least this much.
_LEAST_UNLIKE = f32(0.02)


@cache
def spiral(radius: int) -> Floats:
    """Offsets (row, column) by their distance, ever more thinly spread, so that far data is reached too."""
    offsets = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
    distance = np.hypot(*offsets.T)
    kept = (
        (distance > 0) & (distance <= radius) & ~(offsets % (1 + distance[:, np.newaxis] // 12)).any(axis=1)
    )
    return offsets[kept][np.argsort(distance[kept], kind="stable")]


@kernel
def means(values: Floats, looks: Floats, known: Mask, places: Floats, offsets: Floats, out: Floats) -> None:
    """Fill a row of `out` for each of the `places`. `values` and `looks` are (row, column, band)."""
    height, width, bands = looks.shape
    for n in range(len(places)):
        i, j, total, count, sums = places[n, 0], places[n, 1], ZERO, 0, out[n]
        sums[:] = ZERO
        for k in range(len(offsets)):
            y, x = i + offsets[k, 0], j + offsets[k, 1]
            if not (0 <= y < height and 0 <= x < width and known[y, x]):
                continue
            unlike = ZERO
            for band in range(bands):
                unlike += (looks[y, x, band] - looks[i, j, band]) ** 2
            unlike = unlike / f32(bands) + _LEAST_UNLIKE
            weight = ONE / (unlike * unlike * f32(offsets[k, 0] ** 2 + offsets[k, 1] ** 2))
            for band in range(len(sums)):
                sums[band] += weight * values[y, x, band]
            total, count = total + weight, count + 1
            if count == _CANDIDATES:
                break
        for band in range(len(sums)):
            sums[band] = sums[band] / total if count else values[i, j, band]
