"""The work inside tasks: planning a plane, and restoring a run of tiles. All on arrays in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _kernels as kernels
from .._core.layout import Layout, Tile
from .._core.types import Array, Floats, Mask, Window
from .._core.values import absent, cast
from .._diagnose.assess import Finding, assess
from .._methods.base import Damage, Problem
from .._methods.registry import solver_for
from .._methods.stages import Request, Solver, Stage, run
from . import gaps
from .recipe import Plan, Recipe

#: Called from a task at each iterate, with the fraction done and a function that returns the tile so far.
Watcher: TypeAlias = Callable[[Tile, float, Callable[[], Array]], None]


class Excerpt(NamedTuple):
    """A window of one plane, with what is known of the whole plane."""

    plans: Sequence[Plan]
    block: Array
    mask: Array | None
    #: For each channel, a coarse filling of the plane. It is made only under a mask.
    overview: Sequence[Floats] | None


class Restored(NamedTuple):
    image: Array
    defects: Mask
    total: int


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

    def _unknown(self, block: Array, mask: Array | None) -> tuple[Mask, Mask]:
        """The pixels without data, and those of them that stay so. Both are (channel, row, column)."""
        missing = absent(block, self.recipe.nodata)
        void = gaps.too_wide(missing, self.recipe.max_gap, self.layout.is_signal)
        if mask is not None:
            marked = self._unpack_mask(mask)
            missing, void = missing | marked, void & ~marked
        if self.recipe.alpha:  # The colour under a fully transparent pixel means nothing.
            clear = np.ma.getdata(block)[-1] == 0
            missing, void = missing | clear, void | clear
            missing[-1] = void[-1] = False
        return missing, void

    def _unpack_mask(self, mask: Array) -> Mask:
        marked = np.ma.filled(mask, 0) != 0
        has_channels = marked.ndim > len(self.layout.plane_axes)
        return self.layout.unpack(marked) if has_channels else np.atleast_2d(marked)[np.newaxis]

    def examine(self, patches: Sequence[Array], masks: Sequence[Array]) -> list[Finding]:
        """What patches of one plane show of each channel."""
        blocks = [self.layout.unpack(patch) for patch in patches]
        stack = np.ma.stack if np.ma.isMaskedArray(blocks[0]) else np.stack
        sample = stack(blocks, axis=1)
        missing = absent(sample, self.recipe.nodata)
        if self.recipe.alpha:
            missing |= np.ma.getdata(sample)[-1] == 0
        wanted = missing & bool(self.recipe.max_gap)
        if masks:
            wanted |= np.stack([self._unpack_mask(mask) for mask in masks], axis=1)
        found = []
        for c in self.channels:
            values, valid = np.ma.getdata(sample)[c], ~(missing[c] | wanted[c])
            finding = assess(values, valid, self.recipe.noise, self.recipe.value_range, self.layout.is_signal)
            damage = replace(finding.damage, missing=float(wanted[c].mean()))
            found.append(finding._replace(damage=damage, absent=float(missing[c].mean())))
        return found

    def plan(self, patches: Sequence[Array], masks: Sequence[Array]) -> tuple[Plan, ...]:
        plans, sigma, blurred = [], self.recipe.sigma, self.psf is not None
        for damage, grain, *_ in self.examine(patches, masks):
            level = sigma / damage.scale if isinstance(sigma, float) else grain * bool(sigma or blurred)
            if blurred:
                level = max(level, damage.quantum / math.sqrt(12), 2e-4)
            damage = replace(damage, sigma=level, blurred=blurred)
            plans.append(Plan(damage, self.solver.resolve(self.recipe.method, damage)))
        return tuple(plans)

    def overview(self, plans: Sequence[Plan], block: Array, mask: Array) -> list[Floats]:
        """A coarse filling of the whole plane from every n-th pixel, for holes that no tile sees across."""
        block = self.layout.unpack(block)
        unknown = absent(block, self.recipe.nodata) | self._unpack_mask(mask)
        views = []
        for c, (damage, _) in enumerate(plans):
            values = _normalise(block[c], unknown[c], damage)
            if damage.has_extremes:
                unknown[c] |= (values <= np.float32(damage.black)) | (values >= np.float32(damage.white))
            views.append(kernels.interpolate.interpolate(values, unknown[c], sweeps=24))
        return views

    def restore(
        self, tiles: Sequence[Tile], places: Sequence[int], excerpts: Sequence[Excerpt], watch: Watcher | None
    ) -> list[Restored]:
        """Restore `tiles` of one window. They lie at `places` among `excerpts` of consecutive planes."""
        outer = self.layout.grow(tiles[0], self.halo)
        blocks = [self.layout.unpack(excerpt.block) for excerpt in excerpts]
        lacking = [
            self._unknown(block, excerpt.mask) for block, excerpt in zip(blocks, excerpts, strict=True)
        ]
        core = (slice(None), *tiles[0].within(outer))
        free = {place: ~lacking[place][1][core] for place in places}
        defects = {place: lacking[place][0][core] & free[place] for place in places}
        if all(_is_idle(excerpts[place].plans, free[place], defects[place]) for place in places):
            return [self._restored(blocks[place][core], defects[place]) for place in places]

        holed = any(unknown.any() for unknown, _ in lacking)
        damages = [plan.damage for excerpt in excerpts for plan in excerpt.plans]
        active = [stage for stage in self.stages if any(stage.applies(damage, holed) for damage in damages)]
        inner = outer if holed else self.layout.grow(tiles[0], max(stage.halo for stage in active))
        slab = [
            self._problems(excerpt, block, *masks, inner, inner.within(outer))
            for excerpt, block, masks in zip(excerpts, blocks, lacking, strict=True)
        ]
        window = tiles[0].within(inner)

        def merge(place: int, images: Sequence[Floats], changed: Any) -> Array:
            return self._merge(blocks[place][core], excerpts[place].plans, window, images, changed)

        def snapshot(place: int, images: Sequence[Floats]) -> Array:
            return self.layout.pack(merge(place, images, free[place]))

        steps, tile_at = (
            run(active, slab, range(places[0], places[-1] + 1)),
            dict(zip(places, tiles, strict=True)),
        )
        try:
            while True:
                place, images, fraction = next(steps)
                if watch and place in tile_at:
                    watch(tile_at[place], fraction, partial(snapshot, place, images))
        except StopIteration as stop:
            slab = stop.value
        results = []
        for place in places:
            changed = []
            for c, problem in enumerate(slab[place]):
                defects[place][c] |= problem.solution.defects[window] & free[place][c]
                changed.append((free if problem.damage.changes_every_pixel else defects)[place][c])
            image = merge(place, [problem.solution.image for problem in slab[place]], changed)
            results.append(self._restored(image, defects[place]))
        return results

    def _restored(self, image: Array, defects: Mask) -> Restored:
        return Restored(self.layout.pack(image), self.layout.pack(defects), int(np.count_nonzero(defects)))

    def _problems(
        self, excerpt: Excerpt, block: Array, unknown: Mask, void: Mask, tile: Tile, crop: Window
    ) -> list[Problem]:
        """Those of each channel of `tile`, which lies at `crop` in the arrays."""
        problems = []
        for c, (damage, settings) in enumerate(excerpt.plans):
            holes, left = np.ascontiguousarray(unknown[c][crop]), np.ascontiguousarray(void[c][crop])
            observed = _normalise(block[c][crop], holes, damage)
            if excerpt.overview is not None:
                holes = gaps.pin_deep(observed, holes, left, excerpt.overview[c], tile, self.layout)
            problems.append(Problem(observed, holes, left, damage, settings, self.psf))
        return problems

    def _merge(
        self, original: Array, plans: Sequence[Plan], window: Window, images: Sequence[Floats], changed: Any
    ) -> Array:
        """`original` with its `changed` pixels taken from the solver's `images`."""
        result = original.copy()
        for c, ((damage, _), image) in enumerate(zip(plans, images, strict=True)):
            where = np.divmod(np.flatnonzero(changed[c]), result.shape[-1])
            values = image[window][where].astype(np.float64) * damage.scale + damage.offset
            result[(c, *where)] = cast(values, result.dtype, self.recipe.nodata)
        return result


def _is_idle(plans: Sequence[Plan], free: Mask, to_fill: Mask) -> bool:
    """Whether a tile is sure to stay as it is."""
    sought = any(plan.damage.changes_every_pixel or plan.damage.noise != "none" for plan in plans)
    return not to_fill.any() and not (sought and free.any())


def _normalise(values: Array, unknown: Mask, damage: Damage) -> Floats:
    return kernels.scaling.normalise(values, unknown, damage.offset, damage.scale)
