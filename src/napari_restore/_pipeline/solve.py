"""The work inside tasks: planning one plane, and restoring one tile of it. All on arrays in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from .. import _kernels as kernels
from .._core.layout import Layout, Tile
from .._core.types import Array, Floats, Mask, Window
from .._core.values import absent, cast
from .._diagnose.assess import Finding, assess
from .._methods.base import Damage, Problem, Solver
from .._methods.registry import solver_for
from . import gaps
from .recipe import Plan, Recipe

#: Called from a task at each iterate, with the fraction done and a function that returns the tile so far.
Watcher: TypeAlias = Callable[[Tile, float, Callable[[], Array]], None]

_CHEAP_HALO = 8  # All that finding and filling sparse defects needs.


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
    def halo(self) -> int:
        if self.layout.is_signal:
            return self.recipe.method.frame + self.recipe.max_gap
        blur = 0 if self.psf is None else 3 * max(self.psf.shape) // 2
        return max(self.solver.halo + blur, self.recipe.max_gap + self.solver.halo // 2 + 1)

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
        self,
        tile: Tile,
        plans: Sequence[Plan],
        block: Array,
        mask: Array | None,
        frames: Sequence[Array],
        overview: Sequence[Floats] | None,
        watch: Watcher | None,
    ) -> tuple[Array, Mask, int]:
        """The restored `tile`, its defects and their number, from arrays that hold it with its halo."""
        outer, block = self.layout.grow(tile, self.halo), self.layout.unpack(block)
        unknown, void = self._unknown(block, mask)
        core = (slice(None), *tile.within(outer))
        original, free = block[core], ~void[core]
        defects = unknown[core] & free
        kinds = {"all" if plan.damage.changes_every_pixel else plan.damage.noise for plan in plans}
        if not defects.any() and (kinds == {"none"} or not free.any()):
            return self.layout.pack(original), self.layout.pack(defects), 0

        cheap = self.solver.name == "auto" and kinds == {"hot_pixels"} and not unknown.any()
        inner = self.layout.grow(tile, _CHEAP_HALO) if cheap else outer
        crop, window, problems = inner.within(outer), tile.within(inner), []
        for c, (damage, settings) in enumerate(plans):
            holes, left = np.ascontiguousarray(unknown[c][crop]), np.ascontiguousarray(void[c][crop])
            observed = _normalise(block[c][crop], holes, damage)
            if overview is not None:
                holes = gaps.pin_deep(observed, holes, left, overview[c], inner, self.layout)
            others = tuple(self._frame(frame, c, crop, observed, damage) for frame in frames)
            problems.append(Problem(observed, holes, left, damage, settings, self.psf, others))

        merge, steps = partial(self._merge, original, plans, window), self.solver.solve(problems)
        try:
            while True:
                images, fraction = next(steps)
                if watch:
                    watch(tile, fraction, partial(merge, images, free))
        except StopIteration as stop:
            solutions = stop.value
        for c, solution in enumerate(solutions):
            defects[c] |= solution.defects[window] & free[c]
        changed = [(free if plan.damage.changes_every_pixel else defects)[c] for c, plan in enumerate(plans)]
        result = merge([solution.image for solution in solutions], changed)
        return result, self.layout.pack(defects), int(np.count_nonzero(defects))

    def _frame(self, frame: Array, channel: int, crop: Window, observed: Floats, damage: Damage) -> Floats:
        values = self.layout.unpack(frame)[channel][crop]
        missing = absent(values, self.recipe.nodata)
        return np.where(missing, observed, _normalise(values, missing, damage))

    def _merge(
        self, original: Array, plans: Sequence[Plan], window: Window, images: Sequence[Floats], changed: Any
    ) -> Array:
        """`original` with its `changed` pixels taken from the solver's `images`."""
        result = original.copy()
        for c, ((damage, _), image) in enumerate(zip(plans, images, strict=True)):
            where = np.divmod(np.flatnonzero(changed[c]), result.shape[-1])
            values = image[window][where].astype(np.float64) * damage.scale + damage.offset
            result[(c, *where)] = cast(values, result.dtype, self.recipe.nodata)
        return self.layout.pack(result)


def _normalise(values: Array, unknown: Mask, damage: Damage) -> Floats:
    return kernels.scaling.normalise(values, unknown, damage.offset, damage.scale)
