"""Scoring a method with no clean reference: plant damage where the truth is known, and see it repaired."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.layout import Layout
from .._core.types import Array, Floats, Mask
from .._core.values import absent, cast
from .._jobs.common.blurs import Blurs
from .._noise.model import NoiseModel
from .._recipe.recipe import Recipe

_PLANTED = 0.04


@dataclass(frozen=True)
class SelfTest:
    original: Array
    #: What the method is given.
    image: Array
    #: The pixels that it is told to fill, if any.
    hidden: Mask | None
    planted: Mask
    good: Mask
    #: The share of all pixels that the planted ones stand for.
    share: float

    def score(self, restored: Array, recipe: Recipe) -> float:
        """An estimate of the PSNR, from the error in planted pixels and the harm to the other good ones."""
        known = self.original[self.good].astype(float)
        values = np.where(absent(restored, recipe.nodata), known.mean(), restored).astype(float)
        if recipe.psf:  # What was hidden was blurred.
            from scipy import ndimage

            layout = Layout(values.shape, recipe.channel_axis)
            kernel = Blurs(recipe.psf, layout).plane(0)
            others = [axis for axis in range(values.ndim) if axis not in layout.plane_axes]
            values = ndimage.convolve(values, np.expand_dims(kernel, others))
        repaired, harmed = (
            np.square(values[at] - self.original[at]).sum() / max(at.sum(), 1)
            for at in (self.planted, self.good & ~self.planted)
        )
        error = self.share * repaired + (1 - self.share) * harmed
        return 10 * math.log10((np.ptp(known) or 1.0) ** 2 / error) if error else math.inf


def plant(
    image: Array, corrected: Array, marked: Mask, defects: Mask, diagnosed: Recipe, filters_all: bool
) -> SelfTest:
    """The recipe `diagnosed` found the `defects`, and its jobs that change every pixel gave `corrected`.

    The user has `marked` some pixels to be filled. With `filters_all`, noise or blur is to go.
    """
    layout, random = (
        Layout(image.shape, diagnosed.channel_axis, diagnosed.plane_axes),
        np.random.default_rng(0),
    )
    data = ~absent(image, diagnosed.nodata)
    if diagnosed.alpha:
        np.moveaxis(data, layout.channel_axis or 0, 0)[-1] = False
    good, holes = data & ~defects, defects & (~data | marked)
    planted, damaged, hidden = good & (random.random(image.shape) < _PLANTED), image.copy(), None
    if filters_all or holes.sum() >= defects.sum() / 2:
        if 0 < holes.mean() < 0.35:  # Hide pixels in the pattern of the real holes.
            shift = [image.shape[axis] // 7 + 3 for axis in layout.plane_axes]
            planted = good & np.roll(holes, shift, layout.plane_axes)
        hidden = planted
    else:
        plans = (channel for plane in diagnosed.resolved or () for channel in plane)
        for plane in layout.planes():
            index = layout.at(layout.whole(plane))
            colours = slice(layout.channels - diagnosed.alpha)
            channels = zip(
                layout.unpack(damaged[index])[colours], layout.unpack(planted[index]), plans, strict=False
            )
            for values, marks, (estimates, _) in channels:
                values[marks] = cast(
                    _impulses(values[marks], estimates.model, random), image.dtype, diagnosed.nodata
                )
    if not planted.any():
        raise ValueError("There are too few good pixels for a self-test. Choose a larger region.")
    share = 1.0 if filters_all else max(float(defects.sum() / (defects | good).sum()), 1e-3)
    return SelfTest(corrected, damaged, hidden, planted, good, share)


def _impulses(values: Array, model: NoiseModel, random: np.random.Generator) -> Floats:
    """Impulses in place of `values`, of each kind as often as the image has it."""
    own = (values - np.float64(model.scaling.offset)) / model.scaling.scale
    jump = 0.1 * 40 ** random.random(own.shape)
    kinds = [
        (model.impulses.salt, model.scaling.white),
        (model.impulses.pepper, model.scaling.black),
        (model.impulses.random, random.uniform(model.scaling.black, model.scaling.white, own.shape)),
        (model.impulses.hot + 1e-9, own + jump),
        (model.impulses.dead, np.maximum(own - jump, model.scaling.black)),
    ]
    odds, choices = zip(*kinds, strict=True)
    chosen = np.choose(random.choice(len(kinds), own.shape, p=np.divide(odds, sum(odds))), choices)
    return chosen * model.scaling.scale + model.scaling.offset
