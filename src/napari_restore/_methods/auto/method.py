"""Our own method: find the bad pixels in the way that suits the damage, and mend only those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ..._core.damage import Damage
from ..._core.settings import Settings, setting, settings_class
from .. import detect, jsm, rays
from ..base import ChannelSteps, Problem, Solution, Steps, each_channel
from ..stages import Request, Solver, Stage
from . import classes, dense
from .mosaic import by_colour


@settings_class
class Auto(Settings):
    """Mend what `diagnose` finds, and nothing else.

    Sparse defects are found by their sharpness and filled from their neighbours. Salt, pepper and gaps are
    filled with the prior of `JSM`, which also removes grain and blur. Random values are told from sound
    pixels by how well similar blocks predict them.
    """

    sensitivity: float = setting(
        1.0, "Sensitivity", "Higher values mend fainter defects, at more risk to detail.", 0.1, 5, basic=True
    )
    polarity: Literal["both", "bright", "dark"] = setting(
        "both", "Look for", "Which sparse defects to mend: hot ones, dead ones, or both.", basic=True
    )
    use_frames: bool = setting(
        False, "Use nearby frames", "In a stack, also judge sparse defects by the frames before and after."
    )
    effort: float = setting(1.0, "Effort", "A factor on the number of iterations.", 0.1, 20)


_SIGNS = {"both": (1, -1), "bright": (1,), "dark": (-1,)}


#: Sparse defects need only their own surroundings. Block matching looks further.
_SPARSE_HALO, _MATCHING_HALO = 12, 24


def _sparse(problem: Problem) -> Steps:
    yield problem.observed, 0.0
    settings = problem.settings
    found = detect.sparse_defects(problem, settings.sensitivity, _SIGNS[settings.polarity])
    return Solution(detect.mend_sparse(problem, found & ~problem.unknown), found | problem.unknown)


def _rays(problem: Problem) -> Steps:
    yield problem.observed, 0.0
    found, ground = rays.find(problem.patched, problem.damage.sensor, problem.settings.sensitivity)
    return Solution(np.where(found, ground, problem.patched), found | problem.unknown)


def _impulses(problem: Problem) -> Steps:
    if problem.damage.impulses.has_random_values and not problem.damage.blurred:
        return dense.solve(problem, problem.settings.sensitivity, problem.settings.effort)
    return jsm.find(problem)


def _for_jsm(problem: Problem) -> Problem:
    usual = jsm.resolve(jsm.JSM(), problem.damage)
    steps = max(round((usual.steps or 1) * problem.settings.effort), 1)
    return replace(problem, settings=replace(usual, steps=steps))


def _start(problem: Problem) -> Solution:
    if problem.found and (problem.damage.impulses.is_dense or not problem.has_gaps):
        return problem.found
    return Solution(detect.first_guess(problem, problem.solution.defects), problem.solution.defects)


def _fill(problems: Sequence[Problem]) -> ChannelSteps:
    found = list(map(_start, problems))
    return jsm.reconstruct(list(map(_for_jsm, problems)), found)


def _needs_prior(damage: Damage, gaps: bool) -> bool:
    return damage.changes_every_pixel or (_has_holes(damage, gaps) and damage.sensor.kind != "classes")


def _has_holes(damage: Damage, gaps: bool) -> bool:
    return gaps or damage.impulses.noise == "salt_pepper"


def _needs_classes(damage: Damage, gaps: bool) -> bool:
    wanted = gaps or damage.impulses.noise != "none"
    return wanted and damage.sensor.kind == "classes" and not damage.changes_every_pixel


def stages(request: Request) -> list[Stage]:
    halo = _MATCHING_HALO + request.blur_reach
    return [
        Stage(
            "find sparse defects",
            each_channel(_sparse),
            _SPARSE_HALO,
            lambda damage, _: damage.impulses.noise == "hot_pixels",
            planes=2 * request.settings.use_frames,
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


SOLVER = Solver("auto", "Auto", Auto, stages, accepts=("sigma", "psf"), for_signals="idt", large_tile=1024)
