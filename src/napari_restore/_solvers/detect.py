"""Finding the pixels that can be seen to be bad, before any solver runs."""

import math

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats, Mask
from .._noise import rays
from .._noise.model import NoiseModel, Sensor
from .._noise.search import find_sparse, lattices
from .base import Problem, Solution

_EVIDENCE = 18  # Salt and pepper pass for a saturated region once in exp(18) windows.


def known_bad(problem: Problem) -> Mask:
    """Missing pixels, with salt and pepper or sparse defects if the image has those."""
    if problem.model.impulses.has_extremes:
        return problem.unknown | extremes(problem)
    if problem.model.impulses.noise == "hot_pixels":
        return problem.found.defects if problem.found else problem.unknown | sparse_defects(problem)
    if problem.model.impulses.noise == "cosmic_rays":
        return problem.unknown | rays.find(problem.patched, problem.model.sensor)
    return problem.unknown


def rough_solution(problem: Problem) -> Solution:
    """The `first_guess` at the pixels that are `known_bad`, and at the random values that a median finds."""
    bad = known_bad(problem)
    if problem.model.impulses.has_random_values:
        tolerance = 0.08 if _medians_fail(problem.model) else 0
        bad = bad | (np.abs(first_guess(problem, bad) - problem.observed) > tolerance)
    return Solution(first_guess(problem, bad), bad)


def _medians_fail(model: NoiseModel) -> bool:
    """They fail sooner if the signal takes a small part of the range, as impulses then fall to one side."""
    return model.impulses.hidden_share > (0.27 if model.scaling.white - model.scaling.black > 1.6 else 0.58)


def first_guess(problem: Problem, bad: Mask) -> Floats:
    """A quick restoration to start from: `bad` pixels interpolated, and random values median filtered."""
    observed, model = problem.observed, problem.model
    if not model.impulses.has_random_values:
        return np.clip(kernels.interpolate.interpolate(observed, bad, stiffness=2), *problem.bounds)
    if _medians_fail(model):
        return kernels.modes.local_mode(
            observed, bad, model.impulses.hidden_share, model.scaling.black, model.scaling.white
        )
    guess = kernels.interpolate.interpolate(observed, bad)
    guess = kernels.medians.centre_weighted_median(guess, passes=1 + round(6 * model.impulses.hidden_share))
    return kernels.interpolate.interpolate(guess, bad)


def extremes(problem: Problem, signs: tuple[int, ...] = (1, -1)) -> Mask:
    """Salt and pepper: the black and the white pixels, except in regions that truly are so."""
    model, known = problem.model, ~problem.unknown
    if not (model.impulses.salt or model.impulses.pepper):
        return np.zeros_like(known)
    white = known & (problem.observed >= np.float32(model.scaling.white))
    black = known & (problem.observed <= np.float32(model.scaling.black))
    between = known & ~white & ~black
    ends = {
        1: (white, model.impulses.salt, model.impulses.pepper),
        -1: (black, model.impulses.pepper, model.impulses.salt),
    }
    found = np.zeros_like(known)
    for sign in signs:
        pixels, share, opposite = ends[sign]
        if share > 0:
            found |= pixels & ~_saturated(pixels, ends[-sign][0], between, share, opposite, model)
    return found


def _saturated(
    pixels: Mask, others: Mask, between: Mask, share: float, opposite: float, model: NoiseModel
) -> Mask:
    """The windows that are far likelier to be saturated than to be struck so often by impulses."""
    hit = math.log(max((1 - opposite - model.impulses.random) / share, 1.1))
    miss = min(math.log(max(model.impulses.hidden_share, 1e-3)), -0.1)
    radius = min(max(math.ceil((math.sqrt(1.5 * _EVIDENCE / (hit * (1 - opposite))) - 1) / 2), 1), 7)
    sure = kernels.windows.box_sum(np.float32(hit) * pixels + np.float32(miss) * between, radius) > _EVIDENCE
    if not sure.any():
        return sure
    # Pepper on a white area has no ordinary neighbours either, but it is outnumbered.
    sure &= kernels.windows.box_sum(pixels.astype(np.float32) - others, radius + 2) > 0
    return kernels.windows.dilate(sure, radius)


def sparse_defects(problem: Problem) -> Mask:
    """Hot and dead pixels, small clusters, and bad rows and columns."""
    return find_sparse(problem.patched[np.newaxis], problem.model, 1.0, (1, -1))[0] | extremes(problem)


def repair_sparse(image: Floats, bad: Mask, sensor: Sensor) -> Floats:
    """A copy of the `image` in which a few small holes are filled from their surroundings."""
    image = image.copy()
    for lattice in lattices(sensor) if bad.any() else ():
        part = np.ascontiguousarray(image[lattice])
        kernels.small_holes.fill(part, np.ascontiguousarray(bad[lattice]), sensor.floor, sensor.gain)
        if not np.may_share_memory(part, image):
            image[lattice] = part
    return image
