"""Trying a recipe on an excerpt, and scoring it with or without a clean reference."""

import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._api.job import Job
from .._core.layout import Tile
from .._core.types import Array, Mask
from .._engine.companions import Companions
from .._engine.masks import chosen
from .._recipe.recipe import Recipe
from .._solvers.auto import Auto
from .._tiling import schedule
from .._tiling.schedule import Running
from .metrics import measure
from .selftest import SelfTest, plant

_LARGEST_EXCERPT = 2**26


@dataclass(frozen=True)
class Outcome:
    image: Array
    recipe: Recipe
    #: The metrics or the self-test's ``score``, then ``seconds`` and ``changed``.
    figures: dict[str, float]


class Trial:
    """One region of one plane, or a whole array, held in memory. Estimates come from whole planes."""

    def __init__(
        self, image: Array, recipe: Recipe, mask: Array | None, region: Tile | None, reference: Array | None
    ) -> None:
        self._whole, self._base, self._region = Job(image, recipe, Companions(mask)), recipe, region
        layout = self._whole.layout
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
        self._reference = reference
        self._test: SelfTest | None = None

    @cached_property
    def _image(self) -> Array:
        return np.asarray(self._whole.image[self.box])

    @cached_property
    def _mask(self) -> Mask | None:
        """The mask, with the excerpt's shape."""
        inputs = self._whole.inputs
        if inputs.mask is None:
            return None
        kept = inputs.mask_axes
        marks = chosen(
            np.asanyarray(inputs.mask[tuple(self.box[axis] for axis in kept)]), self._whole.setup.selection
        )
        lacking = [axis for axis in range(len(self.box)) if axis not in kept]
        return np.broadcast_to(np.expand_dims(marks, lacking), self._image.shape)

    def resolve(self, recipe: Recipe) -> Running[Recipe]:
        job = Job(self._whole.image, recipe, self._whole.inputs.companions)
        layout, region = job.layout, self._region
        ours = [k for k in range(len(layout.stack_axes)) if k != layout.channel_place]
        return job.plan(
            [p for p in layout.planes() if not region or all(p[k] == region.plane[k] for k in ours)]
        )

    @staticmethod
    def _solve(image: Array, recipe: Recipe, mask: Mask | None) -> Running[tuple[Array, Mask]]:
        job = Job(image, recipe._with(mask_values=None, mask_bits=None), Companions(mask))
        restored, defects = np.empty(image.shape, job.dtype), np.zeros(image.shape, bool)
        yield from job.run(restored, defects)
        return restored, defects

    def run(self, recipe: Recipe) -> Running[Outcome]:
        recipe = yield from schedule.scaled(self.resolve(recipe), 0, 0)
        # A first, tiny run keeps compiling out of the time.
        plane_axes = self._whole.layout.plane_axes
        corner = tuple(slice(16 if axis in plane_axes else None) for axis in range(len(self.box)))
        small = None if self._mask is None else np.zeros_like(self._mask[corner])
        yield from schedule.scaled(self._solve(self._image[corner], recipe, small), 0, 0)
        start = time.perf_counter()
        restored, _ = yield from schedule.scaled(self._solve(self._image, recipe, self._mask), 0, 0.5)
        seconds = time.perf_counter() - start
        if self._reference is None:
            figures = {"score": (yield from schedule.scaled(self._score(recipe), 0.5, 1))}
        else:
            clean = np.asarray(self._reference[self.box])
            work = measure(clean, restored, None, recipe.nodata, recipe.channel_axis, recipe.plane_axes)
            figures = yield from schedule.scaled(work, 0.5, 1)
        changed = np.count_nonzero((restored != self._image) & ~np.isnan(restored))
        return Outcome(restored, recipe, figures | {"seconds": seconds, "changed": int(changed)})

    def _score(self, recipe: Recipe) -> Running[float]:
        if self._test is None:  # One test serves every recipe. Auto says which pixels are good.
            plain = self._base._with(method=Auto(), sigma=None, psf=None)
            diagnosed = yield from schedule.scaled(self.resolve(plain), 0, 0)
            _, defects = yield from schedule.scaled(self._solve(self._image, diagnosed, self._mask), 0, 0)
            self._test = plant(self._image, self._mask, defects, diagnosed, bool(recipe.sigma or recipe.psf))
        restored, _ = yield from self._solve(self._test.image, recipe, self._test.mask)
        return self._test.score(restored, recipe)
