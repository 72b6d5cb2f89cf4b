"""What a deconvolution needs to know of an image: its dark background, and how sharp it can get."""

import math
from dataclasses import dataclass

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats
from ..._engine.samples import Sample
from ..denoise.level import NoiseLevel
from ..shared import noise_line

#: The background is read from a blur of this width.
_BACKGROUND_BLUR = 3.0
#: It lies at the first of these quantiles, less half the way to the second.
_BACKGROUND_QUANTILES = 0.001, 0.02
#: Deconvolution came closest to the truth after ``_STEPS * ratio**_STEPS_POWER`` steps, over cells, beads and
#: land from 15 to 30,000 photons. The ratio is that of the detail at the blur's own scale to the noise.
_STEPS, _STEPS_POWER = 24, 0.45
FEWEST_STEPS = 5
#: Without noise, that rule has no end.
_MOST_STEPS = 400
#: An image is of photons if the noise's variance rises by this share over the signal.
_RISING = 0.5
#: So it is if the median lies within this share of the way from the background to the brightest spot.
_DARK = 0.1


@dataclass(frozen=True)
class Deconvolution:
    #: The level below which no pixel is taken, in the image's units.
    background: float = 0.0
    steps: int = 0
    #: The specimen's refractive index and depth that give the PSF its aberration, if it has any.
    sample_index: float | None = None
    depth: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.steps <= 10_000:
            raise ValueError("A deconvolution takes from 0 to 10,000 steps.")


def _blurred(sample: Floats, width: float) -> Floats:
    return np.array([kernels.windows.gaussian(np.ascontiguousarray(patch), width) for patch in sample])


def core_width(psf: Floats) -> float:
    """The standard deviation of a Gaussian that is as wide at half its height as the PSF."""
    return math.sqrt(np.count_nonzero(psf >= psf.max() / 2) / (2 * math.pi * math.log(2)))


def _steps(sample: Floats, variance: float, psf: Floats) -> int:
    width = min(max(core_width(psf), 1.0), 6.0)
    once = _blurred(sample, 0.7 * width)
    detail = float(np.mean(np.square(once - _blurred(once, width))))
    # The power that this difference of Gaussians lets through of white noise.
    narrow, wide = (0.7 * width) ** 2, (0.7 * width) ** 2 + width**2
    passed = (1 / narrow + 1 / wide - 4 / (narrow + wide)) / (4 * math.pi)
    ratio = math.sqrt(max(detail / variance - passed, 0))
    return min(max(round(_STEPS * ratio**_STEPS_POWER), FEWEST_STEPS), _MOST_STEPS)


def filled(sample: Sample) -> Floats:
    tall = sample.patches.reshape(-1, sample.patches.shape[-1])
    return kernels.interpolate.without_nan(tall).reshape(sample.patches.shape)


def is_photograph(sample: Sample) -> bool:
    """Whether it has neither a dark background nor the noise of photons."""
    (floor, gain), smooth = noise_line(sample), _blurred(filled(sample), _BACKGROUND_BLUR)
    darkest, middle, top = np.quantile(smooth, [_BACKGROUND_QUANTILES[0], 0.5, 1]).tolist()
    return (not gain or gain * top < _RISING * floor) and middle - darkest > _DARK * (top - darkest)


def background(sample: Sample, under_haze: NoiseLevel | None = None) -> float:
    """In the units of the noise model.

    `under_haze` no pixel is dark, so it is taken further down, towards where that noise would vanish.
    """
    smooth = _blurred(filled(sample), _BACKGROUND_BLUR)
    darkest, dark, middle = np.quantile(smooth, [*_BACKGROUND_QUANTILES, 0.5]).tolist()
    level = darkest - (dark - darkest) / 2
    if under_haze and under_haze.gain:
        scaling, lowest = sample.model.scaling, level - (middle - darkest) / 2
        if (zero := -scaling.offset / scaling.scale) <= darkest:  # No camera has a negative offset.
            lowest = max(lowest, zero)
        return max(min(-under_haze.floor / under_haze.gain, level), lowest)
    return level


def measure(sample: Sample, psf: Floats, offset: float | None) -> Deconvolution:
    """For a blur within the plane. `offset` is the camera's, if the user has given it."""
    scaling, patches = sample.model.scaling, filled(sample)
    noise = sample.plan.estimate("denoise") or NoiseLevel(sample.model.sensor.floor)
    count = _steps(patches, float(noise.variance(patches.mean())), psf)
    return Deconvolution(
        background(sample) * scaling.scale + scaling.offset if offset is None else offset, count
    )
