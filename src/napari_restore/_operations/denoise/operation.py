"""Taking the noise out of every pixel, also before a deconvolution."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from ..._core import references
from ..._core.references import cited
from ..._core.words import span
from ..._engine.operation import Node
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage
from ..._engine.tile_data import Plan
from ..._solvers.base import each_channel
from .. import shared
from . import filtering, level
from .level import NoiseLevel

#: A deconvolution in depth already reads many planes, so the denoising before it adds only these.
_REACH_IN_DEPTH = 3


class Denoise(shared.WithBlurs):
    name, record = "denoise", NoiseLevel

    @property
    def is_requested(self) -> bool:
        return shared.is_automatic(self.recipe) and bool(self.recipe.sigma or self.recipe.psf)

    @cached_property
    def _reach(self) -> int:
        """How many planes to either side lend their photons."""
        if (
            self.recipe.method.denoiser != "network"
            or self.layout.is_cube
            or not shared.uses_frames(self.recipe, self.layout)
        ):
            return 0
        return min(_REACH_IN_DEPTH if self.blurs.is_volume else filtering.REACH, self.layout.frames - 1)

    def _measure(self, sample: Sample) -> NoiseLevel | None:
        sigma = self.recipe.sigma if isinstance(self.recipe.sigma, float) else None
        return level.measure(
            sample, level.Known(sigma, self.recipe.camera_gain, self.recipe.camera_offset), self._reach
        )

    def _of_plane(
        self, sample: Sample, of_stack: NoiseLevel | None, is_like_stack: bool
    ) -> NoiseLevel | None:
        if shared.goes_to_solver(sample.plan) or sample.plan.estimate("spectra"):
            return None
        return of_stack if is_like_stack else self._measure(sample)

    def estimate_stack(self, reader: Reader) -> Node:
        return reader.on_sample(self._measure)

    def estimate(self, reader: Reader) -> Node:
        return reader.on_sample(self._of_plane, reader.shared, reader.is_like_stack)

    def acted(self, plan: Plan) -> bool:
        return shared.goes_to_solver(plan) or bool(plan.estimate("spectra")) or super().acted(plan)

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        found = [(plan.model, each) for plan in plans for each in plan.estimates.get(cls.name, ()) if each]
        if not (found or (not plans and shared.is_automatic(recipe) and (recipe.sigma or recipe.psf))):
            return ""
        text = f"The image was denoised by {shared.denoiser_in_words(recipe)}"
        if gains := [each.gain * model.scaling.scale for model, each in found if each.gain]:
            text += f", after Anscombe's transform {cited(references.ANSCOMBE)} for a gain of {span(gains)}"
        elif found:
            sigmas = [each.floor**0.5 * model.scaling.scale for model, each in found]
            text += f", for noise with a standard deviation of {span(sigmas)}"
        frames = max((each.frames for _, each in found), default=0)
        return text + "." + (f" It drew on up to {frames} frames to either side." if frames else "")

    def stages(self) -> list[Stage]:
        moves, is_final = not self.blurs.is_volume, not self.recipe.psf
        solve = partial(filtering.solve, settings=self.recipe.method, moves=moves, is_final=is_final)
        return [
            Stage(
                each_channel(solve),
                filtering.HALO,
                lambda plan, _: bool(plan.estimate(self.name)),
                planes=self._reach,
                alters=True,
                smooths=True,
            )
        ]


OPERATION = Denoise
