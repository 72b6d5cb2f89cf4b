"""Small copies of whole planes, from which the shading and the bleaching of many planes are learnt."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ..._core.types import Floats
from ..._engine.samples import Sample

T = TypeVar("T")
#: A plane is thinned to this edge as it is read, and then binned, which averages its noise.
READ_EDGE = 256
#: The most pixels a side of a thumbnail.
EDGE = 64


def _bin_means(planes: Floats, axis: int) -> Floats:
    """At most `EDGE` bins that are as equal as they can be."""
    length = planes.shape[axis]
    bins = -(-length // -(-length // EDGE))
    share = np.clip(np.arange(1, bins + 1)[:, np.newaxis] * length / bins - np.arange(length), 0, 1)
    weights = np.diff(share, axis=0, prepend=0) * bins / length
    return np.moveaxis(np.tensordot(weights.astype(np.float32), planes, (1, axis)), 0, axis)


def binned(planes: Floats) -> Floats:
    """The mean of each bin in the last two axes. One that is mostly NaN is NaN."""
    known = ~np.isnan(planes)
    total, count = (_bin_means(_bin_means(each, -2), -1) for each in (np.where(known, planes, 0), known))
    return np.where(count > 0.5, total / np.maximum(count, 0.5), np.nan)


def of_frames(sample: Sample) -> Floats:
    """(frame, row, column), in the image's units, from an overview. Saturated pixels are no measurements."""
    frames, (scaling, sensor) = sample.frames[:, 0], (sample.model.scaling, sample.model.sensor)
    if sensor.saturation is not None:
        white = np.float32((sensor.saturation - scaling.offset) / scaling.scale)
        frames = np.where(frames == white, np.float32("nan"), frames)
    return scaling.restore(binned(frames))


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, from the first to the last."""
    return [items[k] for k in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
