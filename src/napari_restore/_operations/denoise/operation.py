"""Taking the noise out of every pixel, also before a deconvolution."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._engine.operation import Node, Operation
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


class Denoise(Operation):
    name, record = "denoise", NoiseLevel

    @property
    def is_requested(self) -> bool:
        return shared.is_automatic(self.recipe) and bool(self.recipe.sigma or self.recipe.psf)

    def _measure(self, sample: Sample) -> NoiseLevel | None:
        if not (sample.model.sensor.typical_noise or self.recipe.psf or isinstance(self.recipe.sigma, float)):
            return None
        found = level.measure(sample)
        if isinstance(sigma := self.recipe.sigma, float):
            return replace(found, floor=(sigma / sample.model.scaling.scale) ** 2, gain=0.0)
        return found

    def _of_plane(
        self, sample: Sample, of_stack: NoiseLevel | None, is_like_stack: bool
    ) -> NoiseLevel | None:
        if shared.goes_to_solver(sample.plan):
            return None
        return of_stack if is_like_stack else self._measure(sample)

    def estimate_stack(self, reader: Reader) -> Node:
        return reader.on_sample(self._measure)

    def estimate(self, reader: Reader) -> Node:
        return reader.on_sample(self._of_plane, reader.shared, reader.is_like_stack)

    def acted(self, plan: Plan) -> bool:
        return shared.goes_to_solver(plan) or super().acted(plan)

    def stages(self) -> list[Stage]:
        settings, planes = self.recipe.method, 0
        if settings.denoiser == "network" and shared.uses_frames(self.recipe, self.layout):
            planes = _REACH_IN_DEPTH if np.ndim(self.recipe.psf) == 3 else filtering.REACH
        solve = partial(
            filtering.solve, settings=settings, strength=1.0 if self.recipe.psf else settings.strength
        )
        return [
            Stage(
                each_channel(solve),
                filtering.HALO,
                lambda plan, _: bool(plan.estimate(self.name)),
                planes=planes,
                alters=True,
                smooths=True,
            )
        ]


OPERATION = Denoise
