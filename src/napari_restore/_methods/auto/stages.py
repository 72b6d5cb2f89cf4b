"""Our own method: find the bad pixels in the way that suits the damage, and mend only those."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeVar

from ..._core.settings import Settings, setting, settings_class
from .. import detect, jsm
from ..base import ChannelSteps, Problem, Solution, Solver, Steps, each_channel, portion
from . import dense

T = TypeVar("T")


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
    if damage.has_random_values and not damage.blurred:
        return (yield from dense.solve(problem, settings.sensitivity, settings.effort))
    if damage.noise != "hot_pixels":
        return (yield from jsm.find(problem))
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


def _for_jsm(problem: Problem) -> Problem:
    usual = jsm.resolve(jsm.JSM(), problem.damage)
    steps = max(round((usual.steps or 1) * problem.settings.effort), 1)
    return replace(problem, settings=replace(usual, steps=steps))


def solve(problems: Sequence[Problem]) -> ChannelSteps:
    chosen = [channel for channel, problem in enumerate(problems) if _needs_prior(problem)]
    slow = any(problem.damage.has_random_values for problem in problems)
    split = 0.5 * slow if chosen else 1.0
    found = yield from portion(each_channel(_find)(problems), 0, split)
    if not chosen:
        return found

    def among(others: list[T], better: list[T]) -> list[T]:
        return [better[chosen.index(c)] if c in chosen else other for c, other in enumerate(others)]

    steps = jsm.reconstruct([_for_jsm(problems[c]) for c in chosen], [found[c] for c in chosen])
    mended = yield from portion(steps, split, 1, partial(among, [image for image, _ in found]))
    return among(found, mended)


SOLVER = Solver("auto", "Auto", Auto, solve, halo=24, accepts=("sigma", "psf"))
