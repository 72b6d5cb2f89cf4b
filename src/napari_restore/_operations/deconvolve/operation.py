"""Undoing a known blur, in each plane or through a whole z-stack."""

from functools import cached_property, partial

import numpy as np

from ..._core.types import Floats
from ..._engine.operation import Node, Operation
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage
from ..._engine.tile_data import Plan
from ..._solvers.registry import solver_for
from .. import shared
from . import psf_checks, richardson_lucy, steps
from .steps import Deconvolution


class Deconvolve(Operation):
    name, record = "deconvolve", Deconvolution

    @cached_property
    def _psf(self) -> Floats:
        psf = shared.psf_of(self.recipe)
        assert psf is not None
        return psf

    @property
    def is_requested(self) -> bool:
        return self.recipe.psf is not None

    @property
    def needs_stack(self) -> bool:
        return self._psf.ndim == 3

    def check(self) -> None:
        if self.needs_stack and not shared.is_automatic(self.recipe):
            name = solver_for(self.recipe.method).name
            raise ValueError(f"{name!r} takes only a psf of one plane. Choose 'auto'.")
        if self.needs_stack and len(self._psf) > self.layout.frames:
            raise ValueError(
                f"The psf is {len(self._psf)} planes deep, but the shape {self.layout.shape} is a stack of "
                f"{self.layout.frames}. Crop it round its peak, or pass its middle plane."
            )
        psf_checks.warn_of_mistakes(np.array(self.recipe.psf))

    def _measure(self, sample: Sample, of_stack: Deconvolution | None = None) -> Deconvolution | None:
        if of_stack:
            return of_stack
        if (noise := sample.plan.estimate("denoise")) is None:
            return None
        return steps.measure(sample, shared.psf_of_colour(self._psf, sample.colour), noise.floor, noise.gain)

    def estimate_stack(self, reader: Reader) -> Node:
        return reader.on_sample(self._measure) if self.needs_stack else None

    def estimate(self, reader: Reader) -> Node:
        return reader.on_sample(self._measure, reader.shared) if shared.is_automatic(self.recipe) else None

    def acted(self, plan: Plan) -> bool:
        return shared.goes_to_solver(plan) or super().acted(plan)

    def stages(self) -> list[Stage]:
        if not shared.is_automatic(self.recipe):
            return []
        planes, halo = richardson_lucy.reach(self._psf)
        return [
            Stage(
                partial(richardson_lucy.solve, psf=self._psf, effort=self.recipe.method.effort),
                halo,
                lambda plan, _: bool(plan.estimate(self.name)),
                "volume" if self.needs_stack else "one",
                planes,
                alters=True,
            )
        ]


OPERATION = Deconvolve
