"""Running a published solver, which treats impulses, gaps, noise and blur as one problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..._core import references
from ..._core.references import cited
from ..._core.settings import is_number
from ..._core.words import listing, span
from ..._engine.block import Change, Status
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution, estimates_in, strictest
from ..._engine.samples import Sample
from ..._engine.step import Node, Request, Step, Traits
from ..._noise.model import NoiseModel
from ..._solvers import jsm, l0tv
from ..._solvers.base import ChannelSteps, Solver
from ..._solvers.registry import solver_for
from ..base import Job
from ..common.blurs import Blurs
from ..common.solving import JointModelling, SolverChoice, additions, check_blur, check_coarse
from .declaration import Options


class PublishedSolver(JointModelling):
    @cached_property
    def _solver(self) -> Solver[Any]:
        return solver_for(self.options.method)

    def declare(self) -> Traits:
        return Traits(
            Change.VALUES if self.options.sigma or self.blurs.is_flat else Change.DEFECTS,
            self._halo(self._solver.halo(self.options.method, self.layout.is_signal)),
            takes="all channels",
            marks=Status.REPLACED,
            tiles="usual",
        )

    def _choose(self, sample: Sample) -> SolverChoice:
        choice = self._noise_and_blur(sample, seeks_misfits=self._solver is jsm.SOLVER)
        model = replace(sample.model, sigma=choice.sigma, blurred=choice.blurred)
        return replace(choice, settings=self._solver.resolve(self.options.method, model))

    def _with_l0tv_warning(self, verdict: Verdict | None, model: NoiseModel) -> Verdict | None:
        if self._solver is not l0tv.SOLVER or model.impulses.is_dense:
            return verdict
        warning = (
            "l0TV deblurs images with dense impulses, and this one shows none. It takes small bright objects "
            "for impulses, so they can lose most of their light. To measure them, choose 'auto'."
        )
        return strictest([verdict, caution(warning)])

    def check(self, image: Image, estimate: Node) -> Node:
        if not self.blurs.is_flat:
            return None
        verdict = check_blur(image, self.options.sigma, "To remove them too, choose 'auto'.")
        verdict = image.combine(lambda own, choice: strictest([own, check_coarse(choice)]), verdict, estimate)
        return image.combine(self._with_l0tv_warning, verdict, image.model)

    def _solve(self, requests: Sequence[Request]) -> ChannelSteps:
        assert self._solver.solve
        # It is shown one colour of a mosaic at a time, so hot pixels were looked for in the whole.
        is_searched = (
            requests[0].block.colour is not None and requests[0].block.model.impulses.noise == "hot_pixels"
        )
        return self._solver.solve([self._problem(request, is_searched) for request in requests])


class Solve(Job[Options]):
    kinds = (PublishedSolver,)

    def steps(self) -> list[Step[Any]]:
        if self.options.psf is not None:
            (blurs := Blurs(self.options.psf, self.layout)).check()
            if blurs.optics and blurs.optics.transmitted:
                raise ValueError("Only 'auto' can leave out a channel of transmitted light. Choose that.")
            if blurs.is_volume:
                name = solver_for(self.options.method).name
                raise ValueError(f"{name!r} takes only a psf of one plane. Choose 'auto'.")
        return super().steps()

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        solver, found, values = solver_for(options.method), estimates_in(plans, PublishedSolver.name), []
        for name, given in vars(options.method).items():
            used = [getattr(each.settings, name) for each in found] or [given]
            if None not in used:
                text = span(used, 4) if all(map(is_number, used)) else listing(map(str, used))
                values.append(f"{name.replace('_', ' ')} {text}")
        blur = ", and deblurred with the given PSF," if options.psf else ""
        paper = cited(getattr(references, solver.name.upper()))
        settings = f", with {listing(values)}" if values else ""
        return f"The image was restored{blur} by {solver.title} {paper}{settings}.{additions(found)}"


JOB = Solve
