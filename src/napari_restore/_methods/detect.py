"""Finding the pixels that can be seen to be bad, before any solver runs."""

import math

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats, Mask
from .base import Damage, Problem, Solution

_EVIDENCE = 18  # Salt and pepper pass for a saturated region once in exp(18) windows.


def known_bad(problem: Problem) -> Mask:
    """Missing pixels, with salt and pepper or sparse defects if the image has those."""
    if problem.damage.has_extremes:
        return problem.unknown | _extremes(problem)
    if problem.damage.noise == "hot_pixels":
        return problem.unknown | sparse_defects(problem)
    return problem.unknown


def rough_solution(problem: Problem) -> Solution:
    """The `first_guess` at the pixels that are `known_bad`, and at the random values that a median finds."""
    bad = known_bad(problem)
    if problem.damage.has_random_values:
        tolerance = 0.08 if _medians_fail(problem.damage) else 0
        bad = bad | (np.abs(first_guess(problem, bad) - problem.observed) > tolerance)
    return Solution(first_guess(problem, bad), bad)


def _medians_fail(damage: Damage) -> bool:
    """They fail sooner if the signal takes a small part of the range, as impulses then fall to one side."""
    return damage.hidden_share > (0.27 if damage.white - damage.black > 1.6 else 0.58)


def first_guess(problem: Problem, bad: Mask) -> Floats:
    """A quick restoration to start from: `bad` pixels interpolated, and random values median filtered."""
    observed, damage = problem.observed, problem.damage
    if not damage.has_random_values:
        return np.clip(kernels.interpolate.interpolate(observed, bad, stiffness=2), *problem.bounds)
    if _medians_fail(damage):
        return kernels.modes.local_mode(observed, bad, damage.hidden_share, damage.black, damage.white)
    guess = kernels.interpolate.interpolate(observed, bad)
    guess = kernels.medians.centre_weighted_median(guess, passes=1 + round(6 * damage.hidden_share))
    return kernels.interpolate.interpolate(guess, bad)


def _extremes(problem: Problem, signs: tuple[int, ...] = (1, -1)) -> Mask:
    """Salt and pepper: the black and the white pixels, except in regions that truly are so."""
    damage, known = problem.damage, ~problem.unknown
    white = known & (problem.observed >= np.float32(damage.white))
    black = known & (problem.observed <= np.float32(damage.black))
    between = known & ~white & ~black
    ends = {1: (white, damage.salt, damage.pepper), -1: (black, damage.pepper, damage.salt)}
    found = np.zeros_like(known)
    for sign in signs:
        pixels, share, opposite = ends[sign]
        if share > 0:
            found |= pixels & ~_saturated(pixels, ends[-sign][0], between, share, opposite, damage)
    return found


def _saturated(
    pixels: Mask, others: Mask, between: Mask, share: float, opposite: float, damage: Damage
) -> Mask:
    """The windows that are far likelier to be saturated than to be struck so often by impulses."""
    hit = math.log(max((1 - opposite - damage.random) / share, 1.1))
    miss = min(math.log(max(damage.hidden_share, 1e-3)), -0.1)
    radius = min(max(math.ceil((math.sqrt(1.5 * _EVIDENCE / (hit * (1 - opposite))) - 1) / 2), 1), 7)
    sure = kernels.windows.box_sum(np.float32(hit) * pixels + np.float32(miss) * between, radius) > _EVIDENCE
    if not sure.any():
        return sure
    # Pepper on a white area has no ordinary neighbours either, but it is outnumbered.
    sure &= kernels.windows.box_sum(pixels.astype(np.float32) - others, radius + 2) > 0
    return kernels.windows.dilate(sure, radius)


def grain_floor(damage: Damage) -> float:
    """The variance of the grain in the dark. Whole-numbered data is never smoother than its steps."""
    return max(damage.grain, 0.7 * damage.quantum, 1e-4) ** 2


def _clearance(share: float, faint: float) -> float:
    """How many local scales clear a defect must stand. The rarer they are, the more proof it takes."""
    usual = np.interp(math.log10(share + 1e-9), (-3.5, -2.7), (8.0, 4.7))
    return float(usual + np.interp(math.log10(faint + 1e-9), (-3.3, -2.3), (0, -2.2)))


def sparse_defects(problem: Problem, sensitivity: float = 1.0, signs: tuple[int, ...] = (1, -1)) -> Mask:
    """Hot (sign 1) and dead (-1) pixels, small clusters, tracks, and bad rows and columns."""
    image, damage = problem.patched, problem.damage
    floor = grain_floor(damage)
    limits = [
        _clearance(*shares) / sensitivity if sign in signs else 1e12
        for sign, shares in ((1, (damage.hot, damage.faint_hot)), (-1, (damage.dead, damage.faint_dead)))
    ]
    found = kernels.outliers.find(image, floor, damage.gain, *limits) != 0
    for line in kernels.lines.find(image, math.sqrt(floor) / sensitivity, signs):
        found[line] = True
    if damage.salt or damage.pepper:  # Those that hit the end of the range need no other proof.
        found |= _extremes(problem, signs)
    if len(problem.frames) > 1:
        found |= _across_frames(problem, limits, sensitivity)
    return found


def _across_frames(problem: Problem, limits: list[float], sensitivity: float) -> Mask:
    """What stays from frame to frame has less grain, and what does not has no texture."""
    image, floor, gain = problem.patched, grain_floor(problem.damage), problem.damage.gain
    nearest = (problem.frames[step] for step in sorted(problem.frames, key=abs)[:2])
    a, b = (np.where(f.unknown, image, problem.converted(f.observed, f)) for f in nearest)
    steady = np.clip(image, np.minimum(a, b), np.maximum(a, b))
    fixed = kernels.outliers.find(steady, 0.45 * floor, 0.45 * gain, *limits)
    change = (image - steady) / np.sqrt(np.float32(floor) + np.float32(gain) * np.maximum(steady, 0))
    flicker = 1.5 * float(np.median(np.abs(change[change != 0]))) if change.any() else 1.0
    passing = kernels.outliers.find(change, flicker**2, 0.0, *np.maximum(limits, 7 / sensitivity))
    return (fixed != 0) | (passing != 0)


def mend_sparse(problem: Problem, bad: Mask) -> Floats:
    """Fill a few small holes from their surroundings."""
    image = problem.patched.copy()
    kernels.interpolate.fill_small(image, bad, grain_floor(problem.damage), problem.damage.gain)
    return image
