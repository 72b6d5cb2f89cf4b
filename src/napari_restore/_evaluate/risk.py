"""A denoiser's error without a reference, by Stein's unbiased estimate.

The error is what was removed, less the noise, plus twice the noise that got through. The last is measured by
adding a little more noise of the same kind, as in Ramani, Blu and Unser, "Monte-Carlo SURE: A Black-Box
Optimization of Regularization Parameters for General Denoising Algorithms".
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from .._core.layout import Layout
from .._core.types import Array, Floats, Mask
from .._core.values import absent
from .._denoiser.inputs import BAND_EDGES
from .._jobs.common.filtering import FilterNoise
from .._jobs.common.subspace import SharedBands
from .._recipe.recipe import Recipe

#: The added noise is this share of the image's own.
_NUDGE = 0.1


@dataclass(frozen=True)
class Probe:
    image: Floats
    #: The same, as the jobs other than denoising leave it.
    corrected: Floats
    noise: Floats
    good: Mask

    @property
    def nudged(self) -> Floats:
        return self.image + _NUDGE * self.noise

    def score(self, restored: Array, of_nudged: Array) -> float:
        """An estimate of the PSNR, from the results of `image` and of `nudged`."""
        known, noise, result = (
            each[self.good].astype(float) for each in (self.corrected, self.noise, restored)
        )
        through = np.mean(noise * (of_nudged[self.good] - result)) / _NUDGE
        error = np.mean(np.square(result - known)) - np.mean(np.square(noise)) + 2 * through
        # The estimate of a small error can be negative, so below a floor it only keeps its order.
        floor = 0.02 * np.mean(np.square(noise))
        error = error if error > floor else floor**2 / (2 * floor - error)
        return 10 * math.log10((np.ptp(known) or 1.0) ** 2 / error)


def _coloured(shape: tuple[int, ...], spectrum: tuple[float, ...], random: np.random.Generator) -> Floats:
    bands = [np.searchsorted(BAND_EDGES[1:-1], np.arange(n) / (2 * n), "right") for n in shape]
    power = np.reshape(spectrum, (len(BAND_EDGES) - 1, -1))[np.ix_(*bands)]
    return scipy.fft.idctn(random.normal(size=shape) * np.sqrt(power), norm="ortho")


def probe(image: Array, corrected: Array, defects: Mask, denoising: Recipe) -> Probe | None:
    """`denoising` has the estimates for the planes of `image`. None unless they know the noise of each."""
    layout, random = (
        Layout(image.shape, denoising.channel_axis, denoising.plane_axes),
        np.random.default_rng(0),
    )
    plans = iter(channel.damage.plan for plane in denoising.resolved or () for channel in plane)
    good, noise = ~(absent(image, denoising.nodata) | defects), np.zeros(image.shape)
    for plane in layout.planes():
        index = layout.at(layout.whole(plane))
        planes = zip(*(layout.unpack(each[index]) for each in (image, noise, good)), strict=True)
        for (values, added, usable), plan in zip(
            list(planes)[: layout.channels - denoising.alpha], plans, strict=False
        ):
            scaling, level = plan.model.scaling, plan.estimate(FilterNoise.name)
            records = (each for colours in plan.estimates.values() for each in colours)
            if shared := next((each for each in records if isinstance(each, SharedBands)), None):
                added[...] = shared.sigma * random.normal(size=added.shape) * usable
            elif level is None or plan.model.impulses.is_dense:
                return None
            else:
                light = scipy.ndimage.uniform_filter(scaling.normalise(values, ~usable), 5)
                deviation = np.sqrt(level.variance(light)) * scaling.scale
                added[...] = deviation * _coloured(added.shape, level.spectrum, random) * usable
    return Probe(image.astype(float), corrected, noise, good) if noise.any() else None
