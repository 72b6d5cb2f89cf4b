"""What denoising and deconvolution go by: a plane's noise, its dark background, and how sharp it can get."""

import math
from dataclasses import replace

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats, Mask
from .._operations.denoise import correlation
from .model import Light, NoiseModel

#: The background is read from a blur of this width: at the first quantile, less half the way to the second.
_BACKGROUND_BLUR, _BACKGROUND_QUANTILES = 3.0, (0.001, 0.02)
#: Deconvolution came closest to the truth after ``_STEPS * ratio**_STEPS_POWER`` steps, over cells, beads and
#: land from 15 to 30,000 photons. The ratio is that of the detail at the blur's own scale to the noise.
_STEPS, _STEPS_POWER, _FEWEST_STEPS, _MOST_STEPS = 24, 0.45, 5, 60
#: A blur in depth averages far more pixels, so its deconvolution can go on this many times as long.
_IN_DEPTH = 2.5
#: A blur is of photons if the noise's variance rises by the first share over the signal, or if the median
#: lies within the second share of the way from the background to the brightest spot.
_RISING, _DARK = 0.5, 0.1


def _blurred(sample: Floats, width: float) -> Floats:
    return np.array([kernels.windows.gaussian(np.ascontiguousarray(patch), width) for patch in sample])


def core_width(psf: Floats) -> float:
    """The standard deviation of a Gaussian that is as wide at half its height as the PSF's best plane."""
    plane = psf if psf.ndim == 2 else psf[psf.max(axis=(1, 2)).argmax()]
    return math.sqrt(np.count_nonzero(plane >= plane.max() / 2) / (2 * math.pi * math.log(2)))


def _steps(sample: Floats, variance: float, psf: Floats) -> int:
    width = min(max(core_width(psf), 1.0), 6.0)
    once = _blurred(sample, 0.7 * width)
    detail = float(np.mean(np.square(once - _blurred(once, width))))
    # The power that this difference of Gaussians lets through of white noise.
    narrow, wide = (0.7 * width) ** 2, (0.7 * width) ** 2 + width**2
    passed = (1 / narrow + 1 / wide - 4 / (narrow + wide)) / (4 * math.pi)
    ratio = math.sqrt(max(detail / variance - passed, 0))
    return min(
        max(round(_STEPS * ratio**_STEPS_POWER * (_IN_DEPTH if psf.ndim == 3 else 1)), _FEWEST_STEPS),
        _MOST_STEPS,
    )


def measure(psf: Floats | None, model: NoiseModel, sample: Floats, good: Mask) -> NoiseModel:
    """`model` with its `Light`, from patches in its units. A blurred photograph gets none."""
    shared, factor = correlation.measure(sample, good)
    sensor = model.sensor
    floor, gain = factor * sensor.grain**2, factor * sensor.gain
    floor = floor if gain else max(floor, sensor.quantum**2 / 12, 1e-8)
    light = Light(floor, gain, shared)
    if psf is None:
        return replace(model, light=light)
    tall = sample.reshape(-1, sample.shape[-1])
    sample = kernels.interpolate.interpolate(tall, ~good.reshape(tall.shape)).reshape(sample.shape)
    smooth = _blurred(sample, _BACKGROUND_BLUR)
    darkest, dark, middle, top = np.quantile(smooth, [*_BACKGROUND_QUANTILES, 0.5, 1]).tolist()
    if psf.ndim == 2 and gain * top < _RISING * floor and middle - darkest > _DARK * (top - darkest):
        return model
    steps = _steps(sample, floor + gain * max(float(smooth.mean()), 1e-6), psf)
    return replace(model, light=replace(light, ground=darkest - (dark - darkest) / 2, steps=steps))
