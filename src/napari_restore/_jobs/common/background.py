"""The dark background that a deconvolution works above, and whether an image has one."""

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats
from ..._denoiser.level import NoiseLevel, noise_line
from ..._engine.samples import Sample

#: The background is read from a blur of this width.
_BACKGROUND_BLUR = 3.0
#: It lies at the first of these quantiles, less half the way to the second.
_BACKGROUND_QUANTILES = 0.001, 0.02
#: An image is of photons if the noise's variance rises by this share over the signal.
_RISING = 0.5
#: So it is if the median lies within this share of the way from the background to the brightest spot.
_DARK = 0.1


def blurred(sample: Floats, width: float) -> Floats:
    return np.array([kernels.windows.gaussian(np.ascontiguousarray(patch), width) for patch in sample])


def filled(sample: Sample) -> Floats:
    """The patches, interpolated where they have no data."""
    tall = sample.patches.reshape(-1, sample.patches.shape[-1])
    return kernels.interpolate.without_nan(tall).reshape(sample.patches.shape)


def is_photograph(sample: Sample) -> bool:
    """Whether it has neither a dark background nor the noise of photons."""
    (floor, gain), smooth = noise_line(sample), blurred(filled(sample), _BACKGROUND_BLUR)
    darkest, middle, top = np.quantile(smooth, [_BACKGROUND_QUANTILES[0], 0.5, 1]).tolist()
    return (not gain or gain * top < _RISING * floor) and middle - darkest > _DARK * (top - darkest)


def background(sample: Sample, under_haze: NoiseLevel | None = None) -> float:
    """The level under which no pixel is taken, in the units of the noise model.

    `under_haze` no pixel is dark, so it is taken further down, towards where that noise would vanish.
    """
    smooth = blurred(filled(sample), _BACKGROUND_BLUR)
    darkest, dark, middle = np.quantile(smooth, [*_BACKGROUND_QUANTILES, 0.5]).tolist()
    level = darkest - (dark - darkest) / 2
    if under_haze and under_haze.gain:
        scaling, lowest = sample.model.scaling, level - (middle - darkest) / 2
        if (zero := -scaling.offset / scaling.scale) <= darkest:  # No camera has a negative offset.
            lowest = max(lowest, zero)
        return max(min(-under_haze.floor / under_haze.gain, level), lowest)
    return level
