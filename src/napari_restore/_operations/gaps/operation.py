"""Filling gaps, and the holes that salt and pepper leave, with the prior of JSM and what guides lend."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..._core import references
from ..._core.references import cited
from ..._core.values import solid
from ..._core.words import listing
from ..._engine.operation import Node, Operation
from ..._engine.reader import Reader
from ..._engine.stages import Stage, StageSteps, at_once
from ..._engine.tile_data import Plan, TileData
from ..._solvers import detect, jsm
from ..._solvers.base import Solution, each_channel
from .. import shared
from . import classes, guided_fill, holes

#: Gaps are mere specks up to this share of a plane.
_FEW_SPECKS = 0.02
#: A plane is all noise if neighbours differ by less than this many times the noise.
_NOISY = 1.1
#: That noise is taken at this share of the signal's span.
_USUAL_LEVEL = 0.1


def _has_specks_in_noise(tile: TileData) -> bool:
    """Whether the gaps are a few bad pixels, among noise that leaves similar blocks nothing to match."""
    model, sensor = tile.model, tile.model.sensor
    if model.missing > _FEW_SPECKS or model.impulses.is_dense or sensor.is_drawn or tile.void.any():
        return False
    noise = math.sqrt(sensor.floor + sensor.gain * _USUAL_LEVEL)
    return model.texture < _NOISY * noise and not solid(tile.unknown, 3).any()


def _needs_classes(plan: Plan, gaps: bool) -> bool:
    wanted = gaps or plan.model.impulses.noise != "none"
    return wanted and plan.model.sensor.kind == "classes" and not shared.goes_to_solver(plan)


class Gaps(Operation):
    name = "gaps"

    @property
    def replays(self) -> bool:
        return not self._may_be_deep

    @property
    def _may_be_deep(self) -> bool:
        return (self.recipe.masked or self.recipe.fill_holes) and not self.layout.is_signal

    @property
    def _has_guides(self) -> bool:
        """Whether there are gaps to fill, and other planes, bands or dates to fill them with."""
        recipe = self.recipe
        others = (
            recipe.guided or self.layout.channel_axis is not None or shared.uses_frames(recipe, self.layout)
        )
        return others and recipe.fill_holes != "all" and recipe._fills

    def check(self) -> None:
        if self.recipe.fill_holes and self.layout.is_signal:
            raise ValueError("fill_holes needs rows and columns. Leave it out for a 1-D signal.")

    def estimate(self, reader: Reader) -> Node:
        return reader.with_guide().on_overview(holes.overview, edge=holes.EDGE) if self._may_be_deep else None

    def _needs_fill(self, plan: Plan, gaps: bool) -> bool:
        if shared.goes_to_solver(plan):  # It fills by itself, but knows nothing of guides.
            return gaps and self._has_guides
        return (gaps or plan.model.impulses.noise == "salt_pepper") and plan.model.sensor.kind != "classes"

    def _fill(self, tiles: Sequence[TileData]) -> StageSteps:
        if all(map(_has_specks_in_noise, tiles)):
            return [Solution(detect.repair_sparse(t, t.solution.defects), t.solution.defects) for t in tiles]
        return (yield from jsm.with_defaults(tiles, self.recipe.method.effort))

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        parts = [f"nodata in gaps up to {recipe.max_gap} pixels wide"] if recipe.max_gap else []
        parts += ["holes of nodata"] if recipe.fill_holes else []
        if recipe.masked:
            chosen = [
                f"{name} {listing(map(str, each))}"
                for name, each in (("values", recipe.mask_values), ("bits", recipe.mask_bits))
                if each
            ]
            chosen += [f"grown by {recipe.mask_grow} pixels"] if recipe.mask_grow else []
            parts.append("the pixels under a mask" + (f" ({'; '.join(chosen)})" if chosen else ""))
        if not parts:
            return ""
        what = listing(parts)
        if not shared.is_automatic(recipe):
            return f"The solver also filled {what}."
        guide = "a guide image and of " if recipe.guided else ""
        how = f"joint statistical modelling {cited(references.JSM)}"
        if recipe.fill_holes == "all":
            return f"What was left of {what} was inpainted by {how}."
        return (
            f"The inpainting of {what} used {how}, with the structure of {guide}any other bands and planes."
        )

    def stages(self) -> list[Stage]:
        found = []
        if self._may_be_deep:
            found.append(Stage(at_once(holes.fill_depths), 0, lambda _, gaps: gaps, cost=0.01))
        if not shared.is_automatic(self.recipe):
            return found
        found.append(Stage(each_channel(classes.solve), classes.REACH, _needs_classes))
        found.append(Stage(self._fill, jsm.HALO, self._needs_fill, "channels"))
        if self._has_guides:
            planes = guided_fill.REACH if shared.uses_frames(self.recipe, self.layout) else 0
            found.append(
                Stage(
                    guided_fill.solve,
                    guided_fill.HALO,
                    lambda _, gaps: gaps,
                    "all channels",
                    planes,
                    guides=True,
                )
            )
            if self._may_be_deep and self.recipe.guided:
                join = partial(holes.joined, shape=self.layout.plane_shape)
                found.append(
                    Stage(
                        at_once(join),
                        holes.HALO,
                        lambda plan, _: bool(plan.estimate(self.name)),
                        guides=True,
                        cost=0.01,
                    )
                )
        return found


OPERATION = Gaps
