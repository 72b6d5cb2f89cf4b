"""Steps in which one solver treats impulses, gaps, noise and blur as one problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
import scipy

from ..._core import references
from ..._core.references import cited
from ..._core.settings import ReadByRecipe, Settings
from ..._denoiser import level, spectrum
from ..._engine.block import Change, Status
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution, estimates_in, stricter
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..._noise.model import NoiseModel
from ..._solvers import jsm
from ..._solvers.base import ChannelSteps, Problem, Solution
from ..base import Job
from ..registry import DECLARATIONS, job_named
from . import blocks, compression
from .background import is_photograph
from .blurs import Blurs
from .options import NoiseOptions

#: Under a blur, no image counts as having less noise than this share of its span.
_LEAST_NOISE = 2e-4
#: Up to this share of impulses, it is better to repair them first and then to denoise.
_MOST_IMPULSES = 0.25
#: With noise of over this many times the `sigma` that was given, the error of a deconvolution starts to grow.
_UNDERSTATED = 1.6
#: The search may miss this share of impulses. Without as many of its highest values, Gaussian noise keeps
#: 0.96 of its deviation, so what keeps under the second share was impulses.
_MOST_MISSED, _LEFT_OF_NOISE = 0.01, 0.5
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
    settings: Annotated[Settings, ReadByRecipe] | None = None
    #: Whether our own method has JSM refine its result. Recipes of releases 0.1 and 0.2 did not.
    refined: bool = False
    #: Whether JSM takes pixels that no blurred scene could have given for defects. Nor did those recipes.
    rejects_misfits: bool = False
    #: Whether `sigma` is that of what the PSF cannot have passed, which was far more than the finest noise.
    is_coarse: bool = False


def _check_sigma(given: Any, model: NoiseModel) -> Verdict | None:
    """Warn if a deconvolution is `given` a sigma far under the noise of the `model`."""
    if (
        not isinstance(given, float)
        or model.sensor.typical_noise * model.scaling.scale <= _UNDERSTATED * given
    ):
        return None
    return caution(
        f"The image shows far more noise than the given sigma of {given:g}. Deconvolution magnifies the "
        "rest, so the result can be worse than the input. Leave sigma out, and it is estimated."
    )


def _coarse_noise(sample: Sample, blurs: Blurs) -> float:
    """Return the deviation of what the PSF cannot have passed, if that is far more than the finest noise."""
    model = sample.model
    if model.impulses.is_dense:
        return 0.0
    psf, least = blurs.plane(sample.channel, sample.colour), max(model.sensor.typical_noise, _LEAST_NOISE)
    if (coarse := spectrum.unexplained(sample.patches, psf) ** 0.5) <= _UNDERSTATED * least:
        return 0.0
    # Impulses that the search missed are no noise: JSM rejects them one by one.
    medians = scipy.ndimage.median_filter(sample.patches, (1, 3, 3))
    misfits = np.abs(sample.patches - medians)
    spared = np.where(misfits > np.nanquantile(misfits, 1 - _MOST_MISSED), medians, sample.patches)
    return coarse if spectrum.unexplained(spared, psf) ** 0.5 > _LEFT_OF_NOISE * coarse else 0.0


def check_coarse(choice: SolverChoice | None) -> Verdict | None:
    if not (choice and choice.is_coarse):
        return None
    return caution(
        "The image has detail that this PSF could not have passed, as after compression or a median filter, "
        "or else the PSF is too wide. That was removed as noise, so the result is less sharp. Check the PSF, "
        "and deconvolve the raw image if you have it."
    )


def additions(found: Sequence[SolverChoice]) -> str:
    """The sentences on what was done beyond the JSM paper."""
    is_refined = any(each.refined or getattr(each.settings, "refinement_steps", 0) for each in found)
    return _MISFITS * any(each.rejects_misfits for each in found) + _REFINEMENT * is_refined


class JointModelling(Step[NoiseOptions]):
    """JSM, for the planes whose noise and blur our own steps cannot take."""

    name, record = "solver", SolverChoice

    @cached_property
    def blurs(self) -> Blurs:
        return Blurs(getattr(self.options, "psf", None), self.layout)

    def declare(self) -> Traits:
        return Traits(halo=self._halo(jsm.HALO), takes="channels")

    def _halo(self, own: int) -> int:
        return self.options.across_gaps(own + self.blurs.solver_reach, self.layout.is_signal)

    def _is_needed(self, sample: Sample) -> bool:
        """Many impulses hide the noise from the model, and a photograph has no dark background."""
        impulses, is_known = sample.model.impulses, isinstance(self.options.sigma, float)
        hidden = impulses.salt + impulses.pepper + impulses.random > _MOST_IMPULSES
        if hidden or (impulses.is_dense and is_known) or (impulses.has_random_values and self.blurs.is_flat):
            return True
        if not self.blurs.is_flat or self.blurs.optics or not is_photograph(sample):
            return False
        if compression.is_blocky(sample) or _coarse_noise(sample, self.blurs):
            return False
        noise = level.measure(sample, level.Known(), 0, self.blurs.plane(sample.channel, sample.colour))
        return not (noise and noise.is_correlated)  # JSM takes the noise to be white.

    def _noise_and_blur(self, sample: Sample, seeks_misfits: bool) -> SolverChoice:
        model, asked, blurred, sigma = sample.model, self.options.sigma, self.blurs.is_flat, 0.0
        if asked or blurred:
            sigma = asked / model.scaling.scale if isinstance(asked, float) else model.sensor.typical_noise
        if blurred:
            sigma = max(sigma, model.sensor.quantisation / math.sqrt(12), _LEAST_NOISE)
        coarse = _coarse_noise(sample, self.blurs) if blurred and not isinstance(asked, float) else 0.0
        rejects = blurred and seeks_misfits and self.options.noise != "none"
        # Lone photons on a dark background fit no blur either, but they are light.
        rejects = rejects and (not model.sensor.photon or is_photograph(sample))
        return SolverChoice(max(sigma, coarse), blurred, rejects_misfits=rejects, is_coarse=coarse > sigma)

    def _choose(self, sample: Sample) -> SolverChoice | None:
        if self.blurs.leaves(sample.channel) or not self._is_needed(sample):
            return None
        choice = self._noise_and_blur(sample, seeks_misfits=True)
        return replace(choice, refined=choice.blurred) if choice.sigma else None

    def estimate(self, image: Image) -> Node:
        return image.on_sample(self._choose)

    def check(self, image: Image, estimate: Node) -> Node:
        return estimate and image.combine(check_coarse, estimate)

    def has_work(self, estimate: SolverChoice | None, model: NoiseModel, present: int) -> bool:
        if estimate is None:
            return False
        return bool(
            present & Status.GAP or estimate.sigma or estimate.blurred or model.impulses.noise != "none"
        )

    def refills(self, estimate: SolverChoice | None, model: NoiseModel) -> bool:
        return estimate is not None

    def previews(self, is_overview: bool) -> Sequence[Step[Any]] | None:
        return () if is_overview else None

    def _problem(self, request: Request, is_searched: bool = True) -> Problem:
        block, choice = request.block, request.estimate or SolverChoice()
        psf = self.blurs.plane(block.channel, block.colour) if self.blurs.is_flat else None
        return replace(
            blocks.problem_of(block, is_searched),
            model=replace(block.model, sigma=choice.sigma, blurred=psf is not None),
            psf=psf,
            settings=choice.settings,
            rejects_misfits=choice.rejects_misfits,
        )

    def _solve(self, requests: Sequence[Request]) -> ChannelSteps:
        problems = list(map(self._problem, requests))
        return jsm.with_defaults(problems, self.options.method.effort, requests[0].estimate.refined)

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        results, changes_all = [], self.traits.changes is Change.VALUES
        for request, (values, defects) in zip(requests, (yield from self._solve(requests)), strict=True):
            block = request.block
            if changes_all and not self.blurs.is_flat:
                values = blocks.smoothed(block.marked(defects, Status.REPAIRED), values)
            results.append(
                blocks.with_gaps_filled(blocks.repaired(block, Solution(values, defects), changes_all))
            )
        return results

    @classmethod
    def in_words(cls, plans: Sequence[Plan]) -> str:
        if not (found := estimates_in(plans, cls.name)):
            return ""
        what = "Noise and blur were" if any(each.blurred for each in found) else "Noise was"
        return f"{what} removed by joint statistical modelling {cited(references.JSM)}.{additions(found)}"


def _magnified(job: Job[Any], cure: str, finding: Any) -> Verdict | None:
    if not finding:
        return None
    return caution(
        f"{job.advice(finding)}. Deconvolution magnifies them, so the result can be worse than the input. "
        f"{cure}"
    )


def check_blur(image: Image, sigma: Any, cure: str = "") -> Node:
    """Return the verdict on the noise, and on the faults of other jobs, that a deconvolution would magnify.

    Those jobs look for them as they do for a diagnosis. A stack is judged by its middle plane.
    """
    verdict = image.combine(partial(_check_sigma, sigma), image.model)
    half = image.layout.frames // 2
    plane = image.of_frames(range(half, half + 1)) if image.frames else image
    for name, declared in DECLARATIONS.items():
        if declared.before_deconvolution and not image.is_in_stack:
            job = job_named(name)(declared.options(), image.layout, {})
            found = image.combine(
                partial(_magnified, job, cure or declared.before_deconvolution), job.advise(plane)
            )
            verdict = image.combine(stricter, found, verdict)
    return verdict
