"""Our own method: find the bad pixels in the way that suits the damage, and mend only those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from .._settings import Settings, setting, settings_class
from . import dense, detect, jsm, l0tv
from .base import ChannelSteps, Damage, Problem, Solution, Solver, Steps, each_channel, portion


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


def _find(problem: Problem) -> Steps:
    """The bad pixels, and a first estimate of them."""
    settings, damage = problem.settings, problem.damage
    if damage.has_random_values and damage.blurred:
        return (yield from l0tv.with_defaults(problem))
    if damage.has_random_values:
        return (
            yield from dense.solve(
                problem, settings.sensitivity, max(round(dense.STEPS * settings.effort), 1)
            )
        )
    if damage.noise != "hot_pixels":
        bad = detect.known_bad(problem)
        return Solution(detect.first_guess(problem, bad), bad)
    found = detect.sparse_defects(problem, settings.sensitivity, _SIGNS[settings.polarity])
    if not problem.unknown.any():
        return Solution(detect.mend_sparse(problem, found), found)
    bad = found | problem.unknown
    return Solution(detect.first_guess(problem, bad), bad)


def _needs_prior(problem: Problem) -> bool:
    damage = problem.damage
    if damage.changes_every_pixel:
        return True
    return damage.noise == "salt_pepper" or bool((problem.unknown & ~problem.void).any())


def _prior(damage: Damage, effort: float) -> jsm.JSM:
    usual = jsm.resolve(jsm.JSM(), damage)
    return replace(usual, steps=max(round((usual.steps or 1) * effort), 1))


def solve(problems: Sequence[Problem]) -> ChannelSteps:
    chosen = [channel for channel, problem in enumerate(problems) if _needs_prior(problem)]
    slow = any(problem.damage.has_random_values for problem in problems)
    split = 0.5 * slow if chosen else 1.0
    solutions = yield from portion(each_channel(_find)(problems), 0, split)
    if not chosen:
        return solutions
    steps = jsm.reconstruct(
        [
            replace(problems[c], settings=_prior(problems[c].damage, problems[c].settings.effort))
            for c in chosen
        ],
        [np.ascontiguousarray(solutions[c].image) for c in chosen],
        [solutions[c].defects for c in chosen],
    )
    while True:
        try:
            images, fraction = next(steps)
        except StopIteration as stop:
            mended = dict(zip(chosen, stop.value, strict=True))
            return [mended.get(channel, solution) for channel, solution in enumerate(solutions)]
        shown = dict(zip(chosen, images, strict=True))
        yield [shown.get(c, first.image) for c, first in enumerate(solutions)], split + fraction * (1 - split)


SOLVER = Solver("auto", "Auto", Auto, solve, halo=24, accepts=("sigma", "psf"))
