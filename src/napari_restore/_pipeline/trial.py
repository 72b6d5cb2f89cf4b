"""Trying a recipe on an excerpt, and scoring it with or without a clean reference."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._methods.auto import Auto
from .._metrics import measure
from .._tiling import schedule
from .._tiling.layout import Tile
from .._tiling.schedule import Running
from .._types import Array, Mask
from .._values import absent, cast
from .job import Job
from .recipe import Recipe

LARGEST_EXCERPT = 2**26
_PLANTED = 0.04


@dataclass(frozen=True)
class Outcome:
    image: Array
    recipe: Recipe
    #: The metrics or the self-test's ``score``, then ``seconds`` and ``changed``.
    figures: dict[str, float]


@dataclass(frozen=True)
class _SelfTest:
    """The excerpt with more damage of its own kind, in pixels whose values are known."""

    image: Array
    mask: Mask | None
    planted: Mask
    sound: Mask
    #: The share of pixels that the planted ones stand for.
    share: float


class Trial:
    """One region of one plane, or a whole array, held in memory. Estimates come from whole planes."""

    def __init__(
        self, image: Array, recipe: Recipe, mask: Array | None, region: Tile | None, reference: Array | None
    ) -> None:
        self._whole, self._base, self._region = Job(image, recipe, mask), recipe, region
        layout = self._whole.layout
        self.box = layout.box(region) if region else tuple(slice(0, n) for n in layout.shape)
        if math.prod(part.stop - part.start for part in self.box) > LARGEST_EXCERPT:
            raise ValueError(
                "That is too much to try several times over. Draw a smaller region in a Shapes layer."
            )
        if reference is not None and tuple(reference.shape) != layout.shape:
            raise ValueError(
                f"The reference's shape is {reference.shape}. Choose one of shape {layout.shape}."
            )
        self._reference = reference
        self._test: _SelfTest | None = None

    @cached_property
    def _image(self) -> Array:
        return np.asarray(self._whole.image[self.box])

    @cached_property
    def _mask(self) -> Mask | None:
        """The mask, with the excerpt's shape."""
        job = self._whole
        if job.mask is None:
            return None
        marks = np.asarray(job.mask[job.mask_index(self.box)]) != 0
        kept = job.mask_index(tuple(range(len(self.box))))
        return np.broadcast_to(
            np.expand_dims(marks, [a for a in range(len(self.box)) if a not in kept]), self._image.shape
        )

    def resolve(self, recipe: Recipe) -> Running[Recipe]:
        job = Job(self._whole.image, recipe, self._whole.mask)
        return job.plan([self._region.plane] if self._region else list(job.layout.planes()))

    @staticmethod
    def _solve(image: Array, recipe: Recipe, mask: Mask | None) -> Running[tuple[Array, Mask]]:
        restored, defects = np.empty_like(image), np.zeros(image.shape, bool)
        yield from Job(image, recipe, mask).run(restored, defects)
        return restored, defects

    def run(self, recipe: Recipe) -> Running[Outcome]:
        recipe = yield from schedule.scaled(self.resolve(recipe), 0, 0)
        # A first, tiny run keeps compiling out of the time.
        corner = tuple(
            slice(16 if a in self._whole.layout.plane_axes else None) for a in range(len(self.box))
        )
        small = None if self._mask is None else np.zeros_like(self._mask[corner])
        yield from schedule.scaled(self._solve(self._image[corner], recipe, small), 0, 0)
        start = time.perf_counter()
        restored, _ = yield from schedule.scaled(self._solve(self._image, recipe, self._mask), 0, 0.5)
        seconds = time.perf_counter() - start
        if self._reference is None:
            figures = {"score": (yield from schedule.scaled(self._score(recipe), 0.5, 1))}
        else:
            work = measure(
                np.asarray(self._reference[self.box]), restored, None, recipe.nodata, recipe.channel_axis
            )
            figures = yield from schedule.scaled(work, 0.5, 1)
        changed = np.count_nonzero((restored != self._image) & ~np.isnan(restored))
        return Outcome(restored, recipe, figures | {"seconds": seconds, "changed": int(changed)})

    def _plant(self) -> Running[_SelfTest]:
        image, base, random = self._image, self._base, np.random.default_rng(0)
        recipe = yield from self.resolve(replace(base, method=Auto(), sigma=None, psf=None))
        _, defects = yield from self._solve(image, recipe, self._mask)
        data = ~absent(image, base.nodata)
        if base.alpha:
            np.moveaxis(data, base.channel_axis or 0, 0)[-1] = False
        sound, layout = data & ~defects, Job(image, recipe, self._mask).layout
        holes = defects & (~data if self._mask is None else ~data | self._mask)
        struck = sound & (random.random(image.shape) < _PLANTED)
        damaged, hidden = image.copy(), np.zeros(image.shape, bool)
        if base.sigma or base.psf or not (defects & ~holes).any() or holes.sum() > defects.sum() / 2:
            # Hide pixels instead: in the pattern of the holes, if there are any.
            moved = np.roll(
                holes, [n // 7 + 3 for n in layout.plane_shape][-len(layout.plane_axes) :], layout.plane_axes
            )
            hidden = struck = sound & moved if 0 < holes.mean() < 0.35 else struck
        else:
            for plane, plans in zip(layout.planes(), recipe.resolved or (), strict=True):
                index = layout.index(plane, layout.whole(plane).window)
                for values, marks, (damage, _) in zip(
                    layout.unpack(damaged[index]), layout.unpack(struck[index]), plans, strict=False
                ):
                    own = (values[marks] - np.float64(damage.offset)) / damage.scale
                    jump = 0.1 * 40 ** random.random(own.shape)
                    anything = random.uniform(damage.black, damage.white, own.shape)
                    kinds = [
                        damage.white,
                        damage.black,
                        anything,
                        own + jump,
                        np.maximum(own - jump, damage.black),
                    ]
                    odds = np.array(
                        [damage.salt, damage.pepper, damage.random, damage.hot + 1e-9, damage.dead]
                    )
                    planted = np.choose(random.choice(5, own.shape, p=odds / odds.sum()), kinds)
                    values[marks] = cast(planted * damage.scale + damage.offset, image.dtype, base.nodata)
        if not struck.any():
            raise ValueError("There are too few sound pixels for a self-test. Choose a larger region.")
        mask = hidden | (False if self._mask is None else self._mask) if hidden.any() else self._mask
        share = 1.0 if base.sigma or base.psf else max(float(defects.sum() / (defects | sound).sum()), 1e-3)
        return _SelfTest(damaged, mask, struck, sound, share)

    def _score(self, recipe: Recipe) -> Running[float]:
        """An estimate of the PSNR: the error in planted defects, and the harm to sound pixels, by their shares."""
        test = self._test = self._test or (yield from schedule.scaled(self._plant(), 0, 0))
        restored, _ = yield from self._solve(test.image, recipe, test.mask)
        values = np.where(
            absent(restored, recipe.nodata), np.median(self._image[test.sound]), restored
        ).astype(float)
        if recipe.psf:
            from scipy import ndimage

            kernel = np.array(recipe.psf)
            values = ndimage.convolve(values, kernel / kernel.sum(), axes=self._whole.layout.plane_axes)
        rest = test.sound & ~test.planted
        mended, harmed = (
            np.square(values[at] - self._image[at]).sum() / max(at.sum(), 1) for at in (test.planted, rest)
        )
        error = test.share * mended + (1 - test.share) * harmed
        span = float(np.ptp(self._image[test.sound].astype(float))) or 1.0
        return 10 * math.log10(span**2 / error) if error else math.inf
