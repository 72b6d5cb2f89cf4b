"""Scoring a method with no clean reference: plant more damage where the truth is known, and see it mended."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.damage import Damage
from .._core.layout import Layout
from .._core.types import Array, Floats, Mask
from .._core.values import absent, cast
from .._pipeline.recipe import Recipe

_PLANTED = 0.04


@dataclass(frozen=True)
class SelfTest:
    original: Array
    #: What the method is given.
    image: Array
    mask: Mask | None
    planted: Mask
    sound: Mask
    #: The share of all pixels that the planted ones stand for.
    share: float

    def score(self, restored: Array, recipe: Recipe) -> float:
        """An estimate of the PSNR, from the error in planted pixels and the harm to the other sound ones."""
        known = self.original[self.sound].astype(float)
        values = np.where(absent(restored, recipe.nodata), known.mean(), restored).astype(float)
        if recipe.psf:  # What was hidden was blurred.
            from scipy import ndimage

            layout, kernel = Layout(values.shape, recipe.channel_axis), np.array(recipe.psf)
            others = [axis for axis in range(values.ndim) if axis not in layout.plane_axes]
            values = ndimage.convolve(values, np.expand_dims(kernel / kernel.sum(), others))
        mended, harmed = (
            np.square(values[at] - self.original[at]).sum() / max(at.sum(), 1)
            for at in (self.planted, self.sound & ~self.planted)
        )
        error = self.share * mended + (1 - self.share) * harmed
        return 10 * math.log10((np.ptp(known) or 1.0) ** 2 / error) if error else math.inf


def plant(image: Array, mask: Mask | None, defects: Mask, diagnosed: Recipe, filters_all: bool) -> SelfTest:
    """`defects` are those that the recipe `diagnosed` found. With `filters_all`, grain or blur is to go."""
    layout, random = (
        Layout(image.shape, diagnosed.channel_axis, diagnosed.plane_axes),
        np.random.default_rng(0),
    )
    data = ~absent(image, diagnosed.nodata)
    if diagnosed.alpha:
        np.moveaxis(data, layout.channel_axis or 0, 0)[-1] = False
    sound, holes = data & ~defects, defects & (~data if mask is None else ~data | mask)
    planted, damaged = sound & (random.random(image.shape) < _PLANTED), image.copy()
    if filters_all or holes.sum() >= defects.sum() / 2:
        if 0 < holes.mean() < 0.35:  # Hide pixels in the pattern of the real holes.
            shift = [image.shape[axis] // 7 + 3 for axis in layout.plane_axes]
            planted = sound & np.roll(holes, shift, layout.plane_axes)
        mask = planted if mask is None else planted | mask
    else:
        for plane, plans in zip(layout.planes(), diagnosed.resolved or (), strict=True):
            index = layout.at(layout.whole(plane))
            channels = zip(layout.unpack(damaged[index]), layout.unpack(planted[index]), plans, strict=False)
            for values, marks, (damage, _) in channels:
                values[marks] = cast(_impulses(values[marks], damage, random), image.dtype, diagnosed.nodata)
    if not planted.any():
        raise ValueError("There are too few sound pixels for a self-test. Choose a larger region.")
    share = 1.0 if filters_all else max(float(defects.sum() / (defects | sound).sum()), 1e-3)
    return SelfTest(image, damaged, mask, planted, sound, share)


def _impulses(values: Array, damage: Damage, random: np.random.Generator) -> Floats:
    """Impulses in place of `values`, of each kind as often as the image has it."""
    own = (values - np.float64(damage.scaling.offset)) / damage.scaling.scale
    jump = 0.1 * 40 ** random.random(own.shape)
    kinds = [
        (damage.impulses.salt, damage.scaling.white),
        (damage.impulses.pepper, damage.scaling.black),
        (damage.impulses.random, random.uniform(damage.scaling.black, damage.scaling.white, own.shape)),
        (damage.impulses.hot + 1e-9, own + jump),
        (damage.impulses.dead, np.maximum(own - jump, damage.scaling.black)),
    ]
    odds, choices = zip(*kinds, strict=True)
    chosen = np.choose(random.choice(len(kinds), own.shape, p=np.divide(odds, sum(odds))), choices)
    return chosen * damage.scaling.scale + damage.scaling.offset
