"""Our own method: find the bad pixels in the way that suits the damage, and mend only those."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np

from ..._core.damage import Damage
from ..._core.settings import Settings, setting, settings_class
from ..._core.values import solid
from .. import borrow, deconvolve, detect, jsm, rays, repeats
from ..base import ChannelSteps, Problem, Solution, Steps, each_channel
from ..denoise import filtering
from ..stages import Request, Solver, Stage
from ..stripes import stage as destriping
from . import classes, dense
from .mosaic import by_colour


@settings_class
class Auto(Settings):
    """Mend what `diagnose` finds, and nothing else.

    Sparse defects are those that stand out further than a model of the sensor's noise allows. Salt, pepper
    and gaps are filled with the prior of `JSM`, and with the structure of other planes, bands and dates.
    Random values are told from sound pixels by how well similar blocks predict them. If asked, it then
    denoises and deconvolves by the same model, or with `JSM` if given one level of noise. Stripes go first.

    Thresholds are multiples of the noise that the image itself shows, so no setting has a unit. The manual's
    page "How auto decides" has the rules and their sources.
    """

    sensitivity: float = setting(
        1.0, "Sensitivity", "Higher values mend fainter defects, at more risk to detail.", 0.1, 5, basic=True
    )
    polarity: Literal["both", "bright", "dark"] = setting(
        "both", "Look for", "Which sparse defects to mend: hot ones, dead ones, or both.", basic=True
    )
    use_frames: bool | None = setting(
        None,
        "Use other frames",
        "In a stack, learn from the other planes. If true, also judge each defect by those before and after.",
    )
    effort: float = setting(1.0, "Effort", "A factor on the number of iterations.", 0.1, 20)
    strength: float = setting(
        1.0, "Strength", "The share of the noise to remove. Less leaves some grain.", 0, 1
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
#: Gaps are specks up to this share of a plane. It is all grain if neighbours differ by less than the second
#: number of times the noise at the third's share of the signal's span.
_FEW_SPECKS, _GRAINY, _USUAL_LEVEL = 0.02, 1.1, 0.1
#: Fewer planes than this are no stack to learn from.
_FEWEST_FRAMES = 3
#: A deconvolution in depth already reads many planes, so the denoising before it adds only these.
_DENOISING_REACH_IN_DEPTH = 3


def _sparse(problems: Sequence[Problem]) -> ChannelSteps:
    yield [problem.observed for problem in problems], 0.0
    settings = problems[0].settings
    found = detect.sparse_defects_in(problems, settings.sensitivity, settings._signs)
    return [
        Solution(detect.mend_sparse(problem, marks & ~problem.unknown), marks | problem.unknown)
        for problem, marks in zip(problems, found, strict=True)
    ]


def _rays(problem: Problem) -> Steps:
    yield problem.observed, 0.0
    found, ground = rays.find(problem.patched, problem.damage.sensor, problem.settings.sensitivity)
    return Solution(np.where(found, ground, problem.patched), found | problem.unknown)


def _impulses(problem: Problem) -> Steps:
    if problem.damage.impulses.has_random_values and not problem.damage.blurred:
        return dense.solve(problem, problem.settings.sensitivity, problem.settings.effort)
    return jsm.find(problem)


def _repeats(problem: Problem) -> Steps:
    return repeats.solve(problem, problem.settings.sensitivity, problem.settings._signs)


def _for_jsm(problem: Problem) -> Problem:
    if problem.damage.light:  # Later stages remove the noise and the blur.
        problem = replace(problem, damage=replace(problem.damage, sigma=0.0, blurred=False), psf=None)
    usual = jsm.resolve(jsm.JSM(), problem.damage)
    steps = max(round((usual.steps or 1) * problem.settings.effort), 1)
    return replace(problem, settings=replace(usual, steps=steps))


def _start(problem: Problem) -> Solution:
    if problem.found and (problem.damage.impulses.is_dense or not problem.has_gaps):
        return problem.found
    return Solution(detect.first_guess(problem, problem.solution.defects), problem.solution.defects)


def _has_specks_in_grain(problem: Problem) -> bool:
    """Whether the gaps are a few bad pixels, among noise that leaves similar blocks nothing to go by."""
    damage, sensor, holes = problem.damage, problem.damage.sensor, problem.unknown
    if (
        damage.missing > _FEW_SPECKS
        or damage.impulses.is_dense
        or not _is_only_mended(damage)
        or problem.void.any()
    ):
        return False
    noise = math.sqrt(sensor.floor + sensor.gain * _USUAL_LEVEL)
    return damage.texture < _GRAINY * noise and not solid(holes, 3).any() and not sensor.is_drawn


def _fill(problems: Sequence[Problem]) -> ChannelSteps:
    if all(map(_has_specks_in_grain, problems)):
        return [
            Solution(detect.mend_sparse(each, each.solution.defects), each.solution.defects)
            for each in problems
        ]
    found = list(map(_start, problems))
    return (yield from jsm.reconstruct(list(map(_for_jsm, problems)), found))


def _is_only_mended(damage: Damage) -> bool:
    """Whether any noise and blur stay, or are left to later stages."""
    return bool(damage.light) or not damage.is_smoothed


def _needs_prior(damage: Damage, gaps: bool) -> bool:
    return not _is_only_mended(damage) or (_has_holes(damage, gaps) and damage.sensor.kind != "classes")


def _has_holes(damage: Damage, gaps: bool) -> bool:
    return gaps or damage.impulses.noise == "salt_pepper"


def _needs_classes(damage: Damage, gaps: bool) -> bool:
    wanted = gaps or damage.impulses.noise != "none"
    return wanted and damage.sensor.kind == "classes" and not damage.is_smoothed


def _finding(request: Request, stacked: bool) -> list[Stage]:
    halo = _MATCHING_HALO + (0 if request.is_volume else request.blur_reach)
    return [
        Stage(
            "find sparse defects",
            _sparse,
            _SPARSE_HALO,
            lambda damage, _: damage.impulses.noise == "hot_pixels",
            planes=2 * bool(request.settings.use_frames),
            alike=True,
            fixed=stacked,
            cost=0.05,
        ),
        Stage(
            "find cosmic rays",
            by_colour(each_channel(_rays)),
            2 * rays.REACH,
            lambda damage, _: damage.impulses.noise == "cosmic_rays",
        ),
        Stage(
            "find impulses",
            by_colour(each_channel(_impulses)),
            halo,
            lambda damage, _: damage.impulses.is_dense,
        ),
        Stage("fill classes", each_channel(classes.solve), classes.REACH, _needs_classes),
        Stage("fill", by_colour(_fill), halo, _needs_prior, bands=True),
    ]


def _has_light(damage: Damage, _: bool) -> bool:
    return damage.light is not None


def stages(request: Request) -> list[Stage]:
    stacked = request.frames >= _FEWEST_FRAMES and request.settings.use_frames is not False
    found = _finding(request, stacked)
    if request.destripes:
        solve = each_channel(destriping.solve)
        found.insert(
            0, Stage("destripe", solve, 0, lambda damage, _: bool(damage.stripes), corrects=True, cost=0.05)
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


def _resolve(settings: Auto, _: Damage) -> Auto:
    return _decided(settings)


@cache
def _decided(settings: Auto) -> Auto:
    """What the data make of other frames lies in the damage.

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
