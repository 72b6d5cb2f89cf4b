"""Trying recipes on a part of an image, and scoring them with or without a clean reference."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._api.dry_run import dry_run
from .._api.job import Job
from .._core.layout import Tile
from .._core.types import Array, Mask
from .._engine.companions import Companions
from .._recipe.recipe import Recipe
from .._solvers.auto import Auto
from .._tiling import schedule
from .._tiling.schedule import Running
from . import risk
from .excerpts import Excerpt, MaskWith
from .metrics import measure
from .selftest import SelfTest, plant

_LARGEST_EXCERPT = 2**26


@dataclass(frozen=True)
class Outcome:
    image: Array
    #: With the estimates for the planes that were tried.
    recipe: Recipe
    #: The metrics or the self-test's ``score``, then ``seconds`` and ``changed``.
    figures: dict[str, float]


class Trial:
    """One region of one plane, or a whole array.

    It is restored as a part of the whole image, as Run would.
    """

    def __init__(
        self,
        image: Array,
        recipe: Recipe,
        companions: Companions,
        region: Tile | None,
        reference: Array | None,
        fit: bool | None = None,
    ) -> None:
        self._whole, self._base = Job(image, recipe, companions), recipe
        layout = replace(self._whole.layout, is_cube=False)
        whole = [slice(0, n) for n in layout.shape]
        parts = layout.box(region) if region else whole
        self.box = tuple(whole[k] if k == layout.channel_axis else part for k, part in enumerate(parts))
        if math.prod(part.stop - part.start for part in self.box) > _LARGEST_EXCERPT:
            raise ValueError(
                "That is too much to try several times over. Draw a smaller region in a Shapes layer."
            )
        if reference is not None and tuple(reference.shape) != layout.shape:
            raise ValueError(
                f"The reference's shape is {reference.shape}. Choose one of shape {layout.shape}."
            )
        if reference is None and self._whole.setup.is_volume and recipe.psf:
            raise ValueError("A deconvolution in depth cannot be scored without a reference. Choose one.")
        self._reference, self._fit = reference, fit
        self._test: SelfTest | risk.Probe | None = None

    @cached_property
    def _image(self) -> Array:
        return np.asarray(self._whole.image[self.box])

    def _job(self, recipe: Recipe) -> Job:
        return Job(self._whole.image, recipe, self._whole.inputs.companions)

    def _tiles(self, job: Job) -> list[Tile]:
        return job.layout.tiles_meeting(self.box, job.tile_shape)

    def resolve(self, recipe: Recipe) -> Running[Recipe]:
        job = self._job(recipe)
        return job.plan(list(dict.fromkeys(tile.plane for tile in self._tiles(job))))

    def _solve(self, job: Job) -> Running[tuple[Array, Mask]]:
        image, defects = (Excerpt(np.zeros(self._image.shape, kind), self.box) for kind in (job.dtype, bool))
        yield from job.run(image, defects, self._tiles(job))
        return image.values, defects.values

    def _again(self, job: Job, values: Array, marks: Mask | None = None) -> Running[Array]:
        """With these `values` in the excerpt, these `marks` added to its mask, and the same estimates."""
        recipe, companions = job.request, job.inputs.companions
        if marks is not None:
            companions = replace(
                companions, mask=MaskWith(job.inputs, job.setup.selection, Excerpt(marks, self.box))
            )
            recipe = recipe._with(mask_values=None, mask_bits=None, mask_grow=0)
        image = Excerpt(values, self.box, job.image)
        other = Job(
            image, recipe._with(dtype=recipe.dtype and np.result_type(recipe.dtype, values).name), companions
        )
        other.plans |= job.plans
        return (yield from self._solve(other))[0]

    def run(self, recipe: Recipe) -> Running[Outcome]:
        job = self._job(recipe)
        yield from schedule.scaled(dry_run(job), 0, 0)  # It keeps compiling out of the time.
        start = time.perf_counter()
        restored, _ = yield from schedule.scaled(self._solve(job), 0, 0.5)
        seconds = time.perf_counter() - start
        if self._reference is None:
            figures = {"score": (yield from schedule.scaled(self._score(job), 0.5, 1))}
        else:
            clean, axes = np.asarray(self._reference[self.box]), recipe.plane_axes
            work = measure(clean, restored, None, recipe.nodata, recipe.channel_axis, axes, fit=self._fit)
            figures = yield from schedule.scaled(work, 0.5, 1)
        changed = np.count_nonzero((restored != self._image) & ~np.isnan(restored))
        resolved = yield from job.plan(list(dict.fromkeys(tile.plane for tile in self._tiles(job))))
        return Outcome(restored, resolved, figures | {"seconds": seconds, "changed": int(changed)})

    def _make_test(self) -> Running[SelfTest | risk.Probe]:
        """One serves every recipe.

        Our own method says which pixels are good, and how much noise they have.
        """
        base = self._base._with(method=Auto(), dtype="float64" if self._base.changes_every_pixel else None)
        plain = self._job(base._with(sigma=None, psf=None, speckle=None, noise=self._whole.setup.noise))
        corrected, defects = yield from self._solve(plain)
        corrected = corrected if plain.request.changes_every_pixel else self._image
        if base.sigma and not base.psf:
            noisy = yield from self.resolve(base._with(method=Auto(use_frames=False)))
            if probe := risk.probe(self._image, corrected, defects, noisy):
                return probe
        mask = MaskWith(plain.inputs, plain.setup.selection, None)[self.box] if plain.request.masked else None
        smooths = bool(base.sigma or base.psf or base.speckle)
        return plant(self._image, corrected, mask, defects, (yield from self.resolve(plain.request)), smooths)

    def _score(self, job: Job) -> Running[float]:
        self._test = test = self._test or (yield from schedule.scaled(self._make_test(), 0, 0))
        if isinstance(test, SelfTest):
            return test.score((yield from self._again(job, test.image, test.mask)), job.request)
        return test.score(
            (yield from self._again(job, test.image)), (yield from self._again(job, test.nudged))
        )
