"""What a deconvolution needs to know of an image: its dark background, and how sharp it can get."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.types import Floats
from ..._denoiser.level import NoiseLevel
from ..._engine.samples import Sample
from ..common.background import background, blurred, filled
from ..common.filtering import FilterNoise

#: Deconvolution came closest to the truth after ``_STEPS * ratio**_STEPS_POWER`` steps, over cells, beads and
#: land from 15 to 30,000 photons. The ratio is that of the detail at the blur's own scale to the noise.
_STEPS, _STEPS_POWER = 24, 0.45
FEWEST_STEPS = 5
#: Without noise, that rule has no end.
_MOST_STEPS = 400


@dataclass(frozen=True)
class Deconvolution:
    #: The level below which no pixel is taken, in the image's units.
    background: float = 0.0
    steps: int = 0
    #: The specimen's refractive index and depth that give the PSF its aberration, if it has any.
    sample_index: float | None = None
    depth: float | None = None
    #: Whether the steps are those of `richardson_lucy.in_depth`.
    is_boosted: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.steps <= 10_000:
            raise ValueError("A deconvolution takes from 0 to 10,000 steps.")


def core_width(psf: Floats) -> float:
    """The standard deviation of a Gaussian that is as wide at half its height as the PSF."""
    return math.sqrt(np.count_nonzero(psf >= psf.max() / 2) / (2 * math.pi * math.log(2)))


def _steps(sample: Floats, variance: float, psf: Floats) -> int:
    width = min(max(core_width(psf), 1.0), 6.0)
    once = blurred(sample, 0.7 * width)
    detail = float(np.mean(np.square(once - blurred(once, width))))
    # The power that this difference of Gaussians lets through of white noise.
    narrow, wide = (0.7 * width) ** 2, (0.7 * width) ** 2 + width**2
    passed = (1 / narrow + 1 / wide - 4 / (narrow + wide)) / (4 * math.pi)
    ratio = math.sqrt(max(detail / variance - passed, 0))
    return min(max(round(_STEPS * ratio**_STEPS_POWER), FEWEST_STEPS), _MOST_STEPS)


def measure(sample: Sample, psf: Floats, offset: float | None) -> Deconvolution:
    """For a blur within the plane. `offset` is the camera's, if the user has given it."""
    scaling, patches = sample.model.scaling, filled(sample)
    noise = sample.estimate_of(FilterNoise) or NoiseLevel(sample.model.sensor.floor)
    # It is the noise at low frequencies that gets through the blur and is magnified.
    count = _steps(patches, float(noise.variance(patches.mean())) * noise.spectrum[0], psf)
    return Deconvolution(
        background(sample) * scaling.scale + scaling.offset if offset is None else offset, count
    )
