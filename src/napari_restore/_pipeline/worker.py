"""The work inside tasks: planning a plane, and restoring a run of tiles. All on arrays in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from .._core.layout import Layout, Tile
from .._core.types import Array, Floats
from .._core.values import absent
from .._diagnose.assess import Finding, assess
from .._methods.registry import solver_for
from .._methods.stages import Request, Solver, Stage, run
from . import gaps
from .piece import Excerpt, Piece, Restored, marks_of, no_data
from .recipe import Plan, Recipe

#: Called from a task at each iterate, with the fraction done and a function that returns the tile so far.
Watcher: TypeAlias = Callable[[Tile, float, Callable[[], Array]], None]


@dataclass(frozen=True)
class Worker:
    """A recipe applied to arrays of one layout. It holds no pixels, so it travels to a cluster cheaply."""

    recipe: Recipe
    layout: Layout

    @cached_property
    def solver(self) -> Solver[Any]:
        return solver_for(self.recipe.method)

    @cached_property
    def psf(self) -> Floats | None:
        if self.recipe.psf is None:
            return None
        kernel = np.array(self.recipe.psf)
        return (kernel / kernel.sum()).astype(np.float32)

    @property
    def channels(self) -> range:
        return range(self.layout.channels - self.recipe.alpha)

    @cached_property
    def stages(self) -> list[Stage]:
        recipe = self.recipe
        return self.solver.stages(Request(recipe.method, recipe.sigma, self.psf, self.layout.is_signal))

    @cached_property
    def halo(self) -> int:
        """How far beyond a tile is read: enough for any stage, and to see across a gap."""
        most = max(stage.halo for stage in self.stages)
        return max(most, self.recipe.max_gap + (most if self.layout.is_signal else most // 2 + 1))

    @cached_property
    def reach(self) -> int:
        """How many planes are read to either side of a tile."""
        return sum(stage.planes for stage in self.stages)

    def examine(self, patches: Sequence[Array], masks: Sequence[Array], hints: bool = True) -> list[Finding]:
        """What patches of one plane show of each channel."""
        blocks = [self.layout.unpack(patch) for patch in patches]
        stack = np.ma.stack if np.ma.isMaskedArray(blocks[0]) else np.stack
        sample = stack(blocks, axis=1)
        missing = no_data(sample, self.recipe)
        wanted = missing & bool(self.recipe.max_gap)
        if masks:
            wanted |= np.stack([marks_of(mask, self.layout) for mask in masks], axis=1)
        found = []
        for c in self.channels:
            values, valid = np.ma.getdata(sample)[c], ~(missing[c] | wanted[c])
            finding = assess(
                values, valid, self.recipe.noise, self.recipe.value_range, self.layout.is_signal, hints
            )
            damage = replace(finding.damage, missing=float(wanted[c].mean()))
            found.append(finding._replace(damage=damage, absent=float(missing[c].mean())))
        return found

    def plan(self, patches: Sequence[Array], masks: Sequence[Array]) -> tuple[Plan, ...]:
        return self.plan_for(self.examine(patches, masks, hints=False))

    def plan_for(self, findings: Sequence[Finding]) -> tuple[Plan, ...]:
        plans, sigma, blurred = [], self.recipe.sigma, self.psf is not None
        for damage, grain, *_ in findings:
            level = (
                sigma / damage.scaling.scale if isinstance(sigma, float) else grain * bool(sigma or blurred)
            )
            if blurred:
                level = max(level, damage.sensor.quantum / math.sqrt(12), 2e-4)
            damage = replace(damage, sigma=level, blurred=blurred)
            plans.append(Plan(damage, self.solver.resolve(self.recipe.method, damage)))
        return tuple(plans)

    def overview(self, plans: Sequence[Plan], block: Array, mask: Array) -> list[Array]:
        """A coarse filling of the whole plane from every n-th pixel, for holes that no tile sees across."""
        block = self.layout.unpack(block)
        unknown = absent(block, self.recipe.nodata) | marks_of(mask, self.layout)
        return [
            gaps.overview(np.ma.getdata(block)[c], unknown[c], plan.damage) for c, plan in enumerate(plans)
        ]

    def _piece(self, excerpt: Excerpt, tile: Tile) -> Piece:
        return Piece(excerpt, tile, self.layout.grow(tile, self.halo), self.recipe, self.layout)

    def restore(
        self, tiles: Sequence[Tile], places: Sequence[int], excerpts: Sequence[Excerpt], watch: Watcher | None
    ) -> list[Restored]:
        """Restore `tiles` of one window. They lie at `places` among `excerpts` of consecutive planes."""
        pieces = [self._piece(excerpt, tiles[0]) for excerpt in excerpts]
        if all(pieces[place].is_idle for place in places):
            return [pieces[place].restored([]) for place in places]
        holed = any(piece.unknown.any() for piece in pieces)
        damages = [plan.damage for piece in pieces for plan in piece.plans]
        active = [stage for stage in self.stages if any(stage.applies(damage, holed) for damage in damages)]
        inner = self.layout.grow(tiles[0], self.halo if holed else max(stage.halo for stage in active))
        slab = [piece.problems(inner, self.psf) for piece in pieces]
        steps = run(active, slab, range(places[0], places[-1] + 1))
        tile_at = dict(zip(places, tiles, strict=True))
        try:
            while True:
                place, images, fraction = next(steps)
                if watch and place in tile_at:
                    watch(tile_at[place], fraction, partial(pieces[place].snapshot, images))
        except StopIteration as stop:
            return [pieces[place].restored(stop.value[place]) for place in places]

    def count(self, tiles: Sequence[Tile], places: Sequence[int], excerpts: Sequence[Excerpt]) -> Floats:
        """For each channel of one tile, the pixels that are nodata and those that `restore` mends.

        The latter are NaN for dense impulses in a plane. Those take long to mend, and a sample tells as much.
        """
        piece = self._piece(excerpts[places[0]], tiles[0])
        mended = np.full(self.layout.channels, np.nan)
        if self.layout.is_signal or not any(plan.damage.impulses.is_dense for plan in piece.plans):
            defects = self.restore(tiles, places, excerpts, None)[0].defects
            mended = np.count_nonzero(self.layout.unpack(defects), axis=(1, 2))
        return np.stack([piece.count_missing(), mended], axis=1)
