"""The times of a series, and the sample of it from which a job learns."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..._core.dates import labels_of
from ..._core.layout import Layout
from ..._core.types import Floats, Window
from ..._engine.block import Block
from .options import SeriesOptions

#: The sample holds about this many values, in patches of `PATCH` pixels a side.
_SAMPLED = 2**22
PATCH = 40
#: More pixels than this teach nothing more, and fewer than `_FEWEST_PIXELS` too little.
_MOST_PIXELS = 2**15
_FEWEST_PIXELS = 9 * PATCH**2


def windows(shape: tuple[int, int], planes: int) -> list[Window]:
    pixels = min(max(_SAMPLED // planes, _FEWEST_PIXELS), _MOST_PIXELS)
    if math.prod(shape) <= pixels:
        return [(slice(0, shape[0]), slice(0, shape[1]))]
    rows = min(math.isqrt(pixels) // PATCH, max(shape[0] // PATCH, 1))
    counts = rows, min(pixels // PATCH**2 // rows, max(shape[1] // PATCH, 1))

    def spread(size: int, count: int) -> list[slice]:
        starts = (max((2 * k + 1) * size // (2 * count) - PATCH // 2, 0) for k in range(count))
        return [slice(start, min(start + PATCH, size)) for start in starts]

    return list(itertools.product(spread(shape[0], counts[0]), spread(shape[1], counts[1])))


def times_in(options: SeriesOptions, layout: Layout) -> tuple[float, ...] | None:
    """Return the time of each frame, if the frames run in time and have any."""
    fits = len(options.times or ()) == layout.frames and layout.frame_place == layout.time_place
    return options.times if fits else None


def label(options: SeriesOptions, frame: int) -> str:
    return (labels_of(options.start, options.times) or [f"date {frame + 1}"] * (frame + 1))[frame]


def interpolated(values: Floats, times: Floats, nearest: bool = False) -> Floats:
    """Each NaN on the straight line between the nearest times, along the first axis, that have a value."""
    order, times = np.argsort(times, kind="stable"), np.asarray(times, np.float32)
    found, earlier = np.empty_like(values), np.empty(values.shape, np.float32)
    value, time = np.full((2, *values.shape[1:]), np.nan, values.dtype)
    for k in order:  # The last value so far, and its time.
        known = ~np.isnan(values[k])
        found[k], earlier[k] = value, time = (
            np.where(known, values[k], value),
            np.where(known, times[k], time),
        )
    value, time = np.full((2, *values.shape[1:]), np.nan, values.dtype)
    for k in order[::-1]:
        known = ~np.isnan(values[k])
        value, time = np.where(known, values[k], value), np.where(known, times[k], time)
        span = time - earlier[k]
        share = np.divide(times[k] - earlier[k], span, out=np.zeros_like(span), where=span > 0)
        between = found[k] + (value - found[k]) * (share.round() if nearest else share)
        found[k] = np.where(np.isnan(between), np.fmax(found[k], value), between)
    return found


def measurements(blocks: Sequence[Block]) -> Floats:
    """Return the `blocks` as one array in the image's units, with NaN in their missing pixels."""
    planes = np.empty((len(blocks), *blocks[0].values.shape), np.float32)
    for plane, block in zip(planes, blocks, strict=True):
        plane[:] = block.model.scaling.restore(block.measured)
    return planes
