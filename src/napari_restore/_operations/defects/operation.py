"""Finding the wrong pixels, in the way that suits the kind which the noise model shows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core import references
from ..._core.references import cited
from ..._engine.operation import Node
from ..._engine.reader import Reader
from ..._engine.stages import Stage, StageSteps, at_once
from ..._engine.tile_data import Plan, TileData
from ..._noise import rays
from ..._solvers import detect, jsm
from ..._solvers.auto import Auto
from ..._solvers.base import Solution, Steps, each_channel
from .. import shared
from . import dense, repeats, sparse

#: Sparse defects need only their own surroundings.
_SPARSE_HALO = 12
#: With two exposures there is no telling which of them is wrong.
_FEWEST_REPEATS = 3
_DENSE = f"were replaced from similar blocks, by joint statistical modelling {cited(references.JSM)}."
_SENTENCES = {
    "hot_pixels": (
        "Hot and dead pixels, if any, were detected against a model of the sensor's noise that was fitted "
        "to the image (sensitivity {sensitivity}), and interpolated from their neighbours."
    ),
    "cosmic_rays": (
        f"Cosmic rays were detected by their sharp edges {cited(references.VAN_DOKKUM)} (sensitivity "
        f"{{sensitivity}}), and replaced by the background."
    ),
    "salt_pepper": f"Pixels hit by salt-and-pepper noise {_DENSE}",
    "random_valued": (
        f"Random-valued impulses were detected starting from l0TV {cited(references.L0TV)}, and {_DENSE}"
    ),
    "mixed": f"Salt, pepper and random-valued impulses {_DENSE}",
}


def _has_sparse(plan: Plan, _: bool) -> bool:
    return plan.model.impulses.noise == "hot_pixels"


def _has_dense(plan: Plan, _: bool) -> bool:
    return plan.model.impulses.is_dense


def _without_impulses(tile: TileData) -> TileData:
    """A rough test takes some detail too, which does no harm to an estimate."""
    bad = detect.rough_solution(tile).defects if tile.step == 1 else tile.unknown | detect.extremes(tile)
    return replace(tile, unknown=bad)


class Defects(shared.WithBlurs):
    name, record = "defects", repeats.Exposure

    @cached_property
    def _settings(self) -> Auto:
        return self.recipe.method if shared.is_automatic(self.recipe) else Auto()

    @property
    def _search(self) -> tuple[float, tuple[int, ...]]:
        return self._settings.sensitivity, self._settings._signs

    @property
    def needs_stack(self) -> bool:
        return self.recipe.repeats or shared.uses_frames(self.recipe, self.layout)

    def check(self) -> None:
        if self.recipe.repeats and self.layout.frames < _FEWEST_REPEATS:
            raise ValueError(
                f"repeats needs at least {_FEWEST_REPEATS} exposures, but the shape {self.layout.shape} is a "
                f'stack of {self.layout.frames}. For a single frame, try noise="cosmic_rays".'
            )

    def estimate_stack(self, reader: Reader) -> Node:
        return reader.on_sample(repeats.median_scene) if self.recipe.repeats else None

    def estimate(self, reader: Reader) -> Node:
        return reader.on_sample(repeats.exposure, reader.shared) if self.recipe.repeats else None

    def _sparse(self, tiles: Sequence[TileData]) -> StageSteps:
        yield [tile.observed for tile in tiles], 0.0
        return sparse.solve(tiles, *self._search)

    def _rays(self, tile: TileData) -> Solution:
        found = rays.find(tile.patched, tile.model.sensor, self._settings.sensitivity)
        return Solution(np.minimum(detect.repair_sparse(tile, found), tile.patched), found | tile.unknown)

    def _impulses(self, tile: TileData) -> Steps:
        problem = shared.for_solver(tile, self.blurs)
        if problem.model.impulses.has_random_values and not problem.model.blurred:
            return dense.solve(problem, self._settings.sensitivity, self._settings.effort)
        return jsm.find(problem)

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        if not shared.is_automatic(recipe) or (recipe.speckle and recipe.noise == "auto"):
            return ""
        kinds = {plan.model.impulses.noise for plan in plans} or {recipe.noise.replace("auto", "hot_pixels")}
        sentences = [text for kind, text in _SENTENCES.items() if kind in kinds]
        if recipe.repeats:
            sentences.append("Pixels that stood out from the median of repeated exposures were replaced.")
        return " ".join(sentences).replace("{sensitivity}", f"{recipe.method.sensitivity:g}")

    def stages(self) -> list[Stage]:
        search = Stage(self._sparse, _SPARSE_HALO, _has_sparse, "alike", mosaic=True, cost=0.05)
        if not shared.is_automatic(self.recipe):
            # A published solver searches by itself, but it is shown only one colour of a mosaic.
            return [replace(search, applies=lambda plan, gaps: plan.is_mosaic and _has_sparse(plan, gaps))]
        finds_fixed = shared.uses_frames(self.recipe, self.layout) and self.recipe.noise in (
            "auto",
            "hot_pixels",
        )
        found = [
            replace(
                search,
                planes=2 if self._settings.use_frames else 0,
                fixed=self._search if finds_fixed else None,
            ),
            Stage(
                at_once(self._rays),
                2 * rays.REACH,
                lambda plan, _: plan.model.impulses.noise == "cosmic_rays",
            ),
            Stage(
                each_channel(self._impulses),
                jsm.HALO + self.blurs.solver_reach,
                _has_dense,
            ),
        ]
        if self.recipe.repeats:
            compare = at_once(partial(repeats.solve, sensitivity=self._search[0], signs=self._search[1]))
            found.append(Stage(compare, repeats.HALO, planes=repeats.REACH, cost=0.2))
        return found

    def _preview_sparse(self, tile: TileData) -> Solution | TileData:
        return sparse.quickly(tile, *self._search) if tile.step == 1 else tile

    def previews(self) -> list[Stage]:
        return [
            Stage(at_once(self._preview_sparse), 0, _has_sparse, mosaic=True),
            Stage(at_once(_without_impulses), 0, _has_dense),
        ]


OPERATION = Defects
