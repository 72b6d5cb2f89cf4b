"""The work inside tasks that looks at a whole plane or stack, so that all its tiles are solved alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from .._core.layout import Layout, Tile
from .._core.types import Array, Floats, Mask
from .._core.values import absent
from .._noise import light, stack
from .._noise.assess import Finding, assess, sample_windows
from .._noise.model import Light, NoiseModel
from .._noise.stack import Survey
from .._operations.stripes.frame import Field
from .._recipe.recipe import Plan, Recipe
from .._solvers.registry import solver_for
from .._solvers.stages import Request, Solver, Stage
from . import collar, gaps
from .inputs import Reading
from .marks import marks_of, no_data

#: For each patch of a plane's sample, the reading of each frame.
Patches: TypeAlias = Sequence[Sequence[Reading]]


@dataclass(frozen=True)
class Planner:
    """A recipe for arrays of one layout. It holds no pixels, so it travels to a cluster cheaply."""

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
        recipe, layout = self.recipe, self.layout
        fills = bool(recipe.masked or recipe.max_gap or recipe.fill_holes)
        return self.solver.stages(
            Request(
                recipe.method,
                recipe.sigma,
                self.psf,
                layout.is_signal,
                layout.frames,
                fills,
                recipe.repeats,
                recipe.guided or layout.channel_axis is not None,
                recipe.stripes is not None,
            )
        )

    @cached_property
    def is_volume(self) -> bool:
        return any(stage.volume for stage in self.stages)

    @cached_property
    def finds_fixed(self) -> bool:
        return any(stage.fixed for stage in self.stages) and self.recipe.noise in ("auto", "hot_pixels")

    @cached_property
    def surveys(self) -> bool:
        """Whether stacks are looked at as a whole."""
        return self.is_volume or self.recipe.repeats or any(stage.fixed for stage in self.stages)

    def sample(self, readings: Sequence[Reading]) -> tuple[Array, Mask, Mask]:
        """The values (channel, reading, row, column), which are missing, and which are to be filled."""
        recipe, blocks = self.recipe, [self.layout.unpack(reading.block) for reading in readings]
        stacked = np.ma.stack if np.ma.isMaskedArray(blocks[0]) else np.stack
        sample = stacked(blocks, axis=1) if len(blocks) > 1 else blocks[0][:, np.newaxis]
        missing = no_data(sample, recipe)
        wanted = missing & bool(recipe.max_gap or recipe.fill_holes)
        if recipe.masked:
            wanted |= np.stack([marks_of(reading.mask, self.layout, recipe) for reading in readings], axis=1)
        return np.ma.getdata(sample), missing, wanted

    def _assess(self, values: Array, valid: Mask, hints: bool = False) -> Finding:
        recipe = self.recipe
        modelled = not isinstance(recipe.sigma, float) and (recipe.sigma or recipe.psf)
        more = (
            partial(self._with_light, self.psf)
            if "photons" in self.solver.accepts and (modelled or self.is_volume)
            else None
        )
        return assess(
            values, valid, recipe.noise, recipe.value_range, self.layout.is_signal, hints, more=more
        )

    def _with_light(self, psf: Floats | None, damage: NoiseModel, sample: Floats, good: Mask) -> NoiseModel:
        """Dense impulses hide the noise from the model, so one level serves for them."""
        if damage.impulses.is_dense and not self.is_volume:
            return damage
        damage = light.measure(psf, damage, sample, good)
        if isinstance(sigma := self.recipe.sigma, float) and damage.light:
            return replace(
                damage, light=replace(damage.light, floor=(sigma / damage.scaling.scale) ** 2, gain=0.0)
            )
        return damage

    def survey(self, patches: Patches) -> list[Survey]:
        """What the sampled frames of a stack show of each channel."""
        frames = [self.sample(readings) for readings in zip(*patches, strict=True)]
        values, missing, wanted = (np.stack(part, axis=1) for part in zip(*frames, strict=True))
        valid = ~(missing | wanted)
        return [stack.survey(values[c], valid[c], self._assess, self.finds_fixed) for c in self.channels]

    def fixed(self, readings: Sequence[Reading], surveys: Sequence[Survey]) -> list[Array | None]:
        """For each channel, the flat places of the fixed defects in one window of the sampled frames."""
        method, frames, unknown = self.recipe.method, [], []
        for reading in readings:  # One sample of them all would copy every frame.
            values, missing, wanted = self.sample([reading])
            frames.append(values[:, 0])
            unknown.append((missing | wanted)[:, 0])
        channels = zip(surveys, zip(*frames, strict=True), np.stack(unknown, axis=1), strict=False)
        return [
            each.fixed and np.flatnonzero(each.fixed.find(planes, holes, method.sensitivity, method._signs))
            for each, planes, holes in channels
        ]

    def examine(
        self,
        patches: Patches,
        surveys: Sequence[Survey] | None,
        fields: Sequence[Field | None] | None,
        hints: bool = True,
    ) -> list[Finding]:
        """What patches of one plane show of each channel."""
        values, missing, wanted = self.sample([reading for (reading,) in patches])
        found = []
        for c in self.channels:
            valid = ~(missing[c] | wanted[c])
            look = partial(self._in_stack, survey=surveys[c]) if surveys else self._assess
            finding = look(values[c], valid, hints=hints)
            if fields and (field := fields[c]):
                if (self.recipe.sigma or self.recipe.psf) and not finding.model.impulses.is_dense:
                    finding = look(self._destriped(values[c], valid, field), valid, hints=hints)
                finding = finding._replace(model=replace(finding.model, stripes=field.facts))
            if missing[c].any() or wanted[c].any() or finding.model.missing:
                damage = replace(finding.model, missing=float(wanted[c].mean()))
                finding = finding._replace(model=damage, absent=float(missing[c].mean()))
            found.append(finding)
        return found

    def _destriped(self, patches: Array, valid: Mask, field: Field) -> Floats:
        """So that stripes are not taken for noise."""
        patches = np.where(valid, patches, 0).astype(float)
        for patch, (rows, columns) in zip(patches, sample_windows(*self.layout.plane_shape), strict=True):
            patch -= field.share_of(patch, Tile((), rows.start, rows.stop, columns.start, columns.stop))
        return patches

    def _in_stack(self, values: Array, valid: Mask, survey: Survey, hints: bool) -> Finding:
        """The stack's own finding, if the plane is like the rest."""
        valid, whole = survey.without_fixed(valid), survey.finding
        alone = self.recipe.repeats or (self.psf is not None and not self.is_volume)
        if alone or not survey.fits(values, valid):
            finding = self._assess(values, valid, hints)
            damage = finding.model
            if self.recipe.repeats:
                damage = replace(damage, exposure=survey.exposure(values, valid, damage.scaling))
            if self.is_volume:
                damage = replace(damage, light=_on_common_background(damage, whole.model))
            whole = finding._replace(model=damage)
        elif hints:
            whole = self._assess(values, valid, hints)._replace(model=whole.model)
        return whole._replace(fixed=len(survey.places) / valid.size) if hints else whole

    def plan(
        self, patches: Patches, surveys: Sequence[Survey] | None, fields: Sequence[Field | None] | None
    ) -> tuple[Plan, ...]:
        return self.plan_for(self.examine(patches, surveys, fields, hints=False))

    def plan_for(self, findings: Sequence[Finding]) -> tuple[Plan, ...]:
        plans, sigma, blurred = [], self.recipe.sigma, self.psf is not None
        for damage, noise, *_ in findings:
            if sigma or blurred:
                level = sigma / damage.scaling.scale if isinstance(sigma, float) else noise
                level = max(level, damage.sensor.quantum / math.sqrt(12), 2e-4) if blurred else level
                damage = replace(damage, sigma=level, blurred=blurred, light=damage.light if level else None)
            plans.append(Plan(damage, self.solver.resolve(self.recipe.method, damage)))
        return tuple(plans)

    def overview(self, plans: Sequence[Plan], readings: Sequence[Reading]) -> list[Array]:
        """A coarse filling of the whole plane from every n-th pixel, for holes that no tile sees across."""
        ((block, mask),), layout = readings, self.layout
        block = layout.unpack(block)
        unknown = absent(block, self.recipe.nodata)
        if mask is not None:
            unknown |= marks_of(mask, layout, self.recipe, gaps.overview_step(layout))
        return [
            gaps.overview(np.ma.getdata(block)[c], unknown[c], plan.damage) for c, plan in enumerate(plans)
        ]

    def sides(self, tile: Tile, outer: Tile, readings: Sequence[Reading]) -> collar.Sides:
        missing = absent(self.layout.unpack(readings[0].block), self.recipe.nodata)
        wide = gaps.too_wide(missing, self.recipe.max_gap, self.layout.is_signal)
        return collar.sides(wide[(slice(None), *tile.within(outer))])


def _on_common_background(plane: NoiseModel, whole: NoiseModel) -> Light | None:
    """A plane's noise, with the background and the steps of the stack that is deconvolved as one."""
    if whole.light is None:
        return None
    background = (
        whole.light.ground * whole.scaling.scale + whole.scaling.offset - plane.scaling.offset
    ) / plane.scaling.scale
    return replace(plane.light or Light(floor=1e-8), ground=background, steps=whole.light.steps)
