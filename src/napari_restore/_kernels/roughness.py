"""A few figures, from one pass, that tell whether two planes came from one sensor in one state."""

import numpy as np

from .._core.types import Floats, Mask
from .compiling import kernel
from .constants import ZERO, f32

#: A pixel's excess over its four neighbours counts up to this many standard deviations.
_CLIP = f32(3)
#: Beyond this many, the pixel is a spike.
_SPIKE = f32(6)
#: The variance of that excess, over that of one pixel.
_EXCESS_VARIANCE = f32(1.25)


@kernel
def measure(image: Floats, valid: Mask, floor: float, gain: float) -> tuple[float, float, float, float]:
    """The mean size of the excess, the number of spikes, and the extremes without those."""
    total, spikes, count, low, high = 0.0, 0.0, 0.0, f32(1e30), f32(-1e30)
    base, slope = f32(floor) * _EXCESS_VARIANCE, f32(gain) * _EXCESS_VARIANCE
    for i in range(1, image.shape[0] - 1):
        up, row, down, over, here, under = (
            image[i - 1],
            image[i],
            image[i + 1],
            valid[i - 1],
            valid[i],
            valid[i + 1],
        )
        sizes, tall, whole = ZERO, ZERO, ZERO
        for j in range(image.shape[1] - 2):
            usable = over[j + 1] & under[j + 1] & here[j] & here[j + 1] & here[j + 2]
            level = f32(0.25) * (up[j + 1] + down[j + 1] + row[j] + row[j + 2])
            size = f32(usable) * abs(row[j + 1] - level) / np.sqrt(base + slope * max(level, ZERO))
            sizes, tall, whole = sizes + min(size, _CLIP), tall + f32(size > _SPIKE), whole + f32(usable)
        for j in range(0, image.shape[1] - 2, 2):
            if here[j] & here[j + 2] & over[j + 1]:
                low = min(low, max(row[j], row[j + 2], up[j + 1]))
                high = max(high, min(row[j], row[j + 2], up[j + 1]))
        total, spikes, count = total + sizes, spikes + tall, count + whole
    return total / max(count, 1.0), spikes, float(low), float(high)
