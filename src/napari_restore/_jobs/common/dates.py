"""The times of a series, and the sample of it from which a job learns."""

import itertools
import math

import numpy as np

from ..._core.dates import labels_of
from ..._core.layout import Layout
from ..._core.types import Floats, Window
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
    order = np.argsort(times, kind="stable")
    values, times = values[order], times[order].astype(np.float32)
    known, last = ~np.isnan(values), len(values) - 1
    places = np.arange(len(values), dtype=np.int32).reshape(-1, *[1] * (values.ndim - 1))
    before = np.maximum.accumulate(np.where(known, places, -1))
    after = np.minimum.accumulate(np.where(known, places, last + 1)[::-1])[::-1]
    before, after = (
        np.where(before < 0, after, before).clip(0, last),
        np.where(after > last, before, after).clip(0),
    )
    span = times[after] - times[before]
    share = np.divide(times[places] - times[before], span, out=np.zeros_like(span), where=span > 0)
    earlier, later = (np.take_along_axis(values, each, 0) for each in (before, after))
    return (earlier + (later - earlier) * (share.round() if nearest else share))[np.argsort(order)]
