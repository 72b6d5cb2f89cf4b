"""Our own method: find the bad pixels in the way that suits the model, and repair only those."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np

from .._core.settings import Settings, setting, settings_class
from .._core.values import solid
from .._noise import rays
from .._noise.model import NoiseModel
from .._operations.deconvolve import richardson_lucy as deconvolve
from .._operations.defects import dense, repeats
from .._operations.denoise import filtering
from .._operations.gaps import classes
from .._operations.gaps import guided_fill as borrow
from .._operations.stripes import stage as destriping
from . import detect, jsm
from .base import ChannelSteps, Problem, Solution, Steps, each_channel
from .mosaic import by_colour
from .stages import Request, Solver, Stage


@settings_class
class Auto(Settings):
    """Repair what `diagnose` finds, and nothing else.

    Sparse defects are those that stand out further than a model of the sensor's noise allows. Salt, pepper
    and gaps are filled with the prior of `JSM`, and with the structure of other planes, bands and dates.
    Random values are told from good pixels by how well similar blocks predict them. If asked, it then
    denoises and deconvolves by the same model, or with `JSM` if given one level of noise. Stripes go first.

    Thresholds are multiples of the noise that the image itself shows, so no setting has a unit. The manual's
    page "How auto decides" has the rules and their sources.
    """

    sensitivity: float = setting(
        1.0,
        "Sensitivity",
        "Higher values repair fainter defects, at more risk to detail.",
        0.1,
        5,
        basic=True,
    )
    polarity: Literal["both", "bright", "dark"] = setting(
        "both", "Look for", "Which sparse defects to repair: hot ones, dead ones, or both.", basic=True
    )
    use_frames: bool | None = setting(
        None,
        "Use other frames",
        "In a stack, learn from the other planes. If true, also judge each defect by those before and after.",
    )
    effort: float = setting(1.0, "Effort", "A factor on the number of iterations.", 0.1, 20)
    strength: float = setting(
        1.0, "Strength", "The share of the noise to remove. Less leaves some noise.", 0, 1
    )
    denoiser: Literal["network", "blocks"] = setting(
        "network",
        "Denoiser",
        "A small trained network, or a classical filter of similar blocks in one plane.",
    )

    @property
    def _signs(self) -> tuple[int, ...]:
        return {"both": (1, -1), "bright": (1,), "dark": (-1,)}[self.polarity]


#: Sparse defects need only their own surroundings. Block matching looks further.
_SPARSE_HALO, _MATCHING_HALO = 12, 24
#: Gaps are specks up to this share of a plane. It is all noise if neighbours differ by less than the second
#: number of times the noise at the third's share of the signal's span.
_FEW_SPECKS, _NOISY, _USUAL_LEVEL = 0.02, 1.1, 0.1
#: Fewer planes than this are no stack to learn from.
_FEWEST_FRAMES = 3
#: A deconvolution in depth already reads many planes, so the denoising before it adds only these.
_DENOISING_REACH_IN_DEPTH = 3


def _sparse(problems: Sequence[Problem]) -> ChannelSteps:
    yield [problem.observed for problem in problems], 0.0
    settings = problems[0].settings
    found = detect.sparse_defects_in(problems, settings.sensitivity, settings._signs)
    return [
        Solution(detect.repair_sparse(problem, marks & ~problem.unknown), marks | problem.unknown)
        for problem, marks in zip(problems, found, strict=True)
    ]


def _rays(problem: Problem) -> Steps:
    yield problem.observed, 0.0
    found, background = rays.find(problem.patched, problem.model.sensor, problem.settings.sensitivity)
    return Solution(np.where(found, background, problem.patched), found | problem.unknown)


def _impulses(problem: Problem) -> Steps:
    if problem.model.impulses.has_random_values and not problem.model.blurred:
        return dense.solve(problem, problem.settings.sensitivity, problem.settings.effort)
    return jsm.find(problem)


def _repeats(problem: Problem) -> Steps:
    return repeats.solve(problem, problem.settings.sensitivity, problem.settings._signs)


def _for_jsm(problem: Problem) -> Problem:
    if problem.model.light:  # Later stages remove the noise and the blur.
        problem = replace(problem, model=replace(problem.model, sigma=0.0, blurred=False), psf=None)
    usual = jsm.resolve(jsm.JSM(), problem.model)
    steps = max(round((usual.steps or 1) * problem.settings.effort), 1)
    return replace(problem, settings=replace(usual, steps=steps))


def _start(problem: Problem) -> Solution:
    if problem.found and (problem.model.impulses.is_dense or not problem.has_gaps):
        return problem.found
    return Solution(detect.first_guess(problem, problem.solution.defects), problem.solution.defects)


def _has_specks_in_noise(problem: Problem) -> bool:
    """Whether the gaps are a few bad pixels, among noise that leaves similar blocks nothing to go by."""
    model, sensor, holes = problem.model, problem.model.sensor, problem.unknown
    if (
        model.missing > _FEW_SPECKS
        or model.impulses.is_dense
        or not _is_only_repaired(model)
        or problem.void.any()
    ):
        return False
    noise = math.sqrt(sensor.floor + sensor.gain * _USUAL_LEVEL)
    return model.texture < _NOISY * noise and not solid(holes, 3).any() and not sensor.is_drawn


def _fill(problems: Sequence[Problem]) -> ChannelSteps:
    if all(map(_has_specks_in_noise, problems)):
        return [
            Solution(detect.repair_sparse(each, each.solution.defects), each.solution.defects)
            for each in problems
        ]
    found = list(map(_start, problems))
    return (yield from jsm.reconstruct(list(map(_for_jsm, problems)), found))


def _is_only_repaired(model: NoiseModel) -> bool:
    """Whether any noise and blur stay, or are left to later stages."""
    return bool(model.light) or not model.is_smoothed


def _needs_prior(model: NoiseModel, gaps: bool) -> bool:
    return not _is_only_repaired(model) or (_has_holes(model, gaps) and model.sensor.kind != "classes")


def _has_holes(model: NoiseModel, gaps: bool) -> bool:
    return gaps or model.impulses.noise == "salt_pepper"


def _needs_classes(model: NoiseModel, gaps: bool) -> bool:
    wanted = gaps or model.impulses.noise != "none"
    return wanted and model.sensor.kind == "classes" and not model.is_smoothed


def _finding(request: Request, stacked: bool) -> list[Stage]:
    halo = _MATCHING_HALO + (0 if request.is_volume else request.blur_reach)
    return [
        Stage(
            "find sparse defects",
            _sparse,
            _SPARSE_HALO,
            lambda model, _: model.impulses.noise == "hot_pixels",
            planes=2 * bool(request.settings.use_frames),
            alike=True,
            fixed=stacked,
            cost=0.05,
        ),
        Stage(
            "find cosmic rays",
            by_colour(each_channel(_rays)),
            2 * rays.REACH,
            lambda model, _: model.impulses.noise == "cosmic_rays",
        ),
        Stage(
            "find impulses",
            by_colour(each_channel(_impulses)),
            halo,
            lambda model, _: model.impulses.is_dense,
        ),
        Stage("fill classes", each_channel(classes.solve), classes.REACH, _needs_classes),
        Stage("fill", by_colour(_fill), halo, _needs_prior, bands=True),
    ]


def _has_light(model: NoiseModel, _: bool) -> bool:
    return model.light is not None


def stages(request: Request) -> list[Stage]:
    stacked = request.frames >= _FEWEST_FRAMES and request.settings.use_frames is not False
    found = _finding(request, stacked)
    if request.destripes:
        solve = each_channel(destriping.solve)
        found.insert(
            0, Stage("destripe", solve, 0, lambda model, _: bool(model.stripes), corrects=True, cost=0.05)
        )
    if request.repeats:
        found.append(
            Stage("compare repeats", each_channel(_repeats), repeats.HALO, planes=repeats.REACH, cost=0.2)
        )
    if request.fills and (stacked or request.guided):
        planes = borrow.REACH * stacked
        found.append(
            Stage("borrow", borrow.solve, borrow.HALO, lambda _, gaps: gaps, planes, bands=True, guides=True)
        )
    if request.is_volume or (
        not isinstance(request.sigma, float) and (request.sigma or request.psf is not None)
    ):
        planes = 0 if request.settings.denoiser == "blocks" or not stacked else filtering.REACH
        planes = min(planes, _DENOISING_REACH_IN_DEPTH) if request.is_volume else planes
        found.append(
            Stage("denoise", by_colour(each_channel(filtering.solve)), filtering.HALO, _has_light, planes)
        )
    if request.psf is not None:
        planes, halo = deconvolve.reach(request.psf)
        found.append(
            Stage("deconvolve", deconvolve.solve, halo, _has_light, planes, volume=request.is_volume)
        )
    return found


def _resolve(settings: Auto, _: NoiseModel) -> Auto:
    return _decided(settings)


@cache
def _decided(settings: Auto) -> Auto:
    """What the data make of other frames lies in the model.

    This setting then says only if they were named.
    """
    return replace(settings, use_frames=bool(settings.use_frames))


SOLVER = Solver(
    "auto",
    "Auto",
    Auto,
    stages,
    _resolve,
    accepts=("sigma", "psf", "photons", "repeats", "guide", "stripes"),
    for_signals="idt",
    large_tile=1024,
)
