"""Trying recipes on a part of an image, and scoring them with or without a clean reference."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._api.dry_run import dry_run
from .._api.run import Run
from .._core.layout import Tile
from .._core.types import Array, Mask
from .._engine.inputs import Marks, Reading
from .._recipe.recipe import Recipe
from .._solvers.auto import Auto
from .._tiling import schedule
from .._tiling.graph import Graph
from .._tiling.schedule import Running
from . import risk
from .excerpts import Excerpt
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
        given: Mapping[str, Any],
        region: Tile | None,
        reference: Array | None,
        fit: bool | None = None,
    ) -> None:
        self._whole, self._base = Run(image, recipe, given), recipe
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

    def _run(self, recipe: Recipe) -> Run:
        return Run(self._whole.image, recipe, self._whole.arrays)

    def _tiles(self, run: Run) -> list[Tile]:
        return run.layout.tiles_meeting(self.box, run.tile_shape)

    def resolve(self, recipe: Recipe) -> Running[Recipe]:
        run = self._run(recipe)
        return run.plan(list(dict.fromkeys(tile.plane for tile in self._tiles(run))))

    def _solve(self, run: Run) -> Running[tuple[Array, Mask]]:
        image, defects = (Excerpt(np.zeros(self._image.shape, kind), self.box) for kind in (run.dtype, bool))
        yield from run.write(image, defects, self._tiles(run))
        return image.values, defects.values

    def _again(self, run: Run, values: Array, hidden: Mask | None = None) -> Running[Array]:
        """The excerpt's result with these `values` in it, these pixels `hidden`, and the same estimates."""
        recipe, more = run.request, {}
        if hidden is not None:
            more["hidden"] = Marks(
                Excerpt(hidden, self.box, np.broadcast_to(False, run.layout.shape)), run.layout
            )
        recipe = recipe._with(dtype=recipe.dtype and np.result_type(recipe.dtype, values).name)
        other = Run(Excerpt(values, self.box, run.image), recipe, run.arrays, more=more)
        other.plans |= run.plans
        return (yield from self._solve(other))[0]

    def attempt(self, recipe: Recipe) -> Running[Outcome]:
        run = self._run(recipe)
        yield from schedule.scaled(dry_run(run), 0, 0)  # It keeps compiling out of the time.
        start = time.perf_counter()
        restored, _ = yield from schedule.scaled(self._solve(run), 0, 0.5)
        seconds = time.perf_counter() - start
        if self._reference is None:
            figures = {"score": (yield from schedule.scaled(self._score(run), 0.5, 1))}
        else:
            clean, axes = np.asarray(self._reference[self.box]), recipe.plane_axes
            work = measure(clean, restored, None, recipe.nodata, recipe.channel_axis, axes, fit=self._fit)
            figures = yield from schedule.scaled(work, 0.5, 1)
        changed = np.count_nonzero((restored != self._image) & ~np.isnan(restored))
        resolved = yield from run.plan(list(dict.fromkeys(tile.plane for tile in self._tiles(run))))
        return Outcome(restored, resolved, figures | {"seconds": seconds, "changed": int(changed)})

    def _make_test(self) -> Running[SelfTest | risk.Probe]:
        """Make the self-test, which serves every recipe.

        Our own method says which pixels are good, and how much noise they have.
        """
        base = self._base._with(method=Auto(), dtype="float64" if self._base.changes_every_pixel else None)
        filters = [step._declared.switch or "" for step in base._asked if step._declared.removes_noise]
        plain = self._run(base._with(noise=self._whole.setup.noise, **dict.fromkeys(filters)))
        corrected, defects = yield from self._solve(plain)
        corrected = corrected if plain.request.changes_every_pixel else self._image
        if base.sigma and not base.psf:
            noisy = yield from self.resolve(base._with(method=Auto(use_frames=False)))
            if probe := risk.probe(self._image, corrected, defects, noisy):
                return probe
        marked, diagnosed = (yield from self._marked(plain)), (yield from self.resolve(plain.request))
        return plant(self._image, corrected, marked, defects, diagnosed, bool(filters))

    def _marked(self, run: Run) -> Running[Mask]:
        """The pixels of the excerpt that the inputs mark to be filled."""
        marked, layout = Excerpt(np.zeros(self._image.shape, bool), self.box), run.layout

        def receive(tile: Tile, readings: Sequence[Reading]) -> None:
            if (gaps := readings[0].extras.gaps) is not None:
                marked[layout.at(tile)] = layout.pack(np.broadcast_to(gaps, (layout.channels, *tile.shape)))

        def build(graph: Graph, tile: Tile) -> Any:
            return graph.add("marked", list, run.inputs.read(graph, tile.plane, tile.window))

        yield from schedule.gather(self._tiles(run), build, receive)
        return marked.values

    def _score(self, run: Run) -> Running[float]:
        self._test = test = self._test or (yield from schedule.scaled(self._make_test(), 0, 0))
        if isinstance(test, SelfTest):
            return test.score((yield from self._again(run, test.image, test.hidden)), run.request)
        return test.score(
            (yield from self._again(run, test.image)), (yield from self._again(run, test.nudged))
        )
