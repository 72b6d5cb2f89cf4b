"""Running a published solver. Our own method hands JSM the noise and blur that its own stages cannot take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..._core import references
from ..._core.references import cited
from ..._core.settings import Settings, is_number
from ..._core.words import listing, span
from ..._engine.operation import Node
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, StageSteps
from ..._engine.tile_data import Plan, TileData
from ..._noise.model import NoiseModel
from ..._solvers import jsm, l0tv
from ..._solvers.base import Solver
from ..._solvers.registry import solver_for
from .. import shared
from ..deconvolve.steps import is_photograph

#: Under a blur, no image counts as having less noise than this share of its span.
_LEAST_NOISE = 2e-4
#: Up to this share of impulses, it is better to repair them first and then to denoise.
_MOST_IMPULSES = 0.25
_MISFITS = " Any single pixels that no blurred scene could have given were treated as defects."
_REFINEMENT = (
    " The result was refined with the principal components of groups of similar blocks "
    f"{cited(references.GSR)}."
)


@dataclass(frozen=True)
class SolverChoice:
    #: The Gaussian noise to remove, in the units of the noise model, or 0.
    sigma: float = 0.0
    blurred: bool = False
    #: A published solver's, with no None left.
    settings: Settings | None = None
    #: Whether our own method has JSM refine its result. Recipes of releases 0.1 and 0.2 did not.
    refined: bool = False
    #: Whether JSM takes pixels that no blurred scene could have given for defects. Nor did those recipes.
    rejects_misfits: bool = False


class Solve(shared.WithBlurs):
    name, record = "solver", SolverChoice

    @cached_property
    def _solver(self) -> Solver[Any]:
        return solver_for(self.recipe.method)

    @property
    def _smooths(self) -> bool:
        return bool(self.recipe.sigma or self.recipe.psf)

    @property
    def is_requested(self) -> bool:
        return not self._solver.is_automatic or (self._smooths and not self.blurs.is_volume)

    def _is_needed(self, sample: Sample) -> bool:
        """Many impulses hide the noise from the model, and a photograph has no dark background."""
        impulses, is_known = sample.model.impulses, isinstance(self.recipe.sigma, float)
        hidden = impulses.salt + impulses.pepper + impulses.random > _MOST_IMPULSES
        if hidden or (impulses.is_dense and is_known) or (impulses.has_random_values and self.blurs.is_flat):
            return True
        return self.blurs.is_flat and not self.blurs.optics and is_photograph(sample)

    def _choose(self, sample: Sample) -> SolverChoice | None:
        if self._solver.is_automatic and not self._is_needed(sample):
            return None
        model, asked, sigma = sample.model, self.recipe.sigma, 0.0
        blurred = self.blurs.is_flat
        if self._smooths:
            sigma = asked / model.scaling.scale if isinstance(asked, float) else model.sensor.typical_noise
        if blurred:
            sigma = max(sigma, model.sensor.quantisation / math.sqrt(12), _LEAST_NOISE)
        choice = SolverChoice(sigma, blurred, rejects_misfits=blurred and self._rejects_misfits(sample))
        if self._solver.is_automatic:
            return replace(choice, refined=blurred) if sigma else None
        model = replace(model, sigma=sigma, blurred=blurred)
        return replace(choice, settings=self._solver.resolve(self.recipe.method, model))

    def _rejects_misfits(self, sample: Sample) -> bool:
        """Lone photons on a dark background fit no blur either, but they are light."""
        if self.recipe.noise == "none" or not (self._solver.is_automatic or self._solver is jsm.SOLVER):
            return False
        return not sample.model.sensor.photon or is_photograph(sample)

    def estimate(self, reader: Reader) -> Node:
        return reader.on_sample(self._choose)

    def notes_on_model(self, model: NoiseModel) -> list[str]:
        if self._solver is not l0tv.SOLVER or not self.recipe.psf or model.impulses.is_dense:
            return []
        return [
            "l0TV deblurs images with dense impulses, and this one shows none. It takes small bright objects "
            "for impulses, so they can lose most of their light. To measure them, choose 'auto'."
        ]

    def _applies(self, plan: Plan, gaps: bool) -> bool:
        if (choice := plan.estimate(self.name)) is None:
            return False
        return bool(gaps or choice.sigma or choice.blurred or plan.model.impulses.noise != "none")

    def _solve(self, tiles: Sequence[TileData]) -> StageSteps:
        problems = [shared.for_solver(tile, self.blurs) for tile in tiles]
        if self._solver.solve:
            return self._solver.solve(problems)
        return jsm.with_defaults(problems, self.recipe.method.effort, tiles[0].estimate(self.name).refined)

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        solver, found = solver_for(recipe.method), cls.records_in(plans)
        is_refined = any(each.refined or getattr(each.settings, "refinement_steps", 0) for each in found)
        additions = _MISFITS * any(each.rejects_misfits for each in found) + _REFINEMENT * is_refined
        if solver.is_automatic:
            what = "Noise and blur were" if recipe.psf else "Noise was"
            return (
                f"{what} removed by joint statistical modelling {cited(references.JSM)}.{additions}"
                if found
                else ""
            )
        values = []
        for name, given in vars(recipe.method).items():
            used = [getattr(each.settings, name) for each in found] or [given]
            if None not in used:
                text = span(used, 4) if all(map(is_number, used)) else listing(map(str, used))
                values.append(f"{name.replace('_', ' ')} {text}")
        blur = ", and deblurred with the given PSF," if recipe.psf else ""
        paper = cited(getattr(references, solver.name.upper()))
        settings = f", with {listing(values)}" if values else ""
        return f"The image was restored{blur} by {solver.title} {paper}{settings}.{additions}"

    def stages(self) -> list[Stage]:
        automatic = self._solver.is_automatic
        halo = jsm.HALO if automatic else self._solver.halo(self.recipe.method, self.layout.is_signal)
        return [
            Stage(
                self._solve,
                halo + self.blurs.solver_reach,
                self._applies,
                "channels" if automatic else "all channels",
                alters=self._smooths,
                smooths=self._smooths and not self.blurs.is_flat,
            )
        ]


OPERATION = Solve
