"""Which kind of impulses a sample shows, and how many."""

import math
from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats, Mask, Noise
from . import estimates

#: Below these shares, impulses are treated as sparse defects.
_LEAST_EXTREMES, _LEAST_RANDOM = 0.002, 0.007
#: Above this share, extremes are salt and pepper whatever else is there.
_MANY_EXTREMES = 0.03
#: A clean image has up to this share of pixels that look like sparse defects.
NATURAL = 5e-4


class Impulses(NamedTuple):
    noise: Noise
    salt: float = 0.0
    pepper: float = 0.0
    #: The share of random values among the pixels that are neither salt nor pepper.
    hidden: float = 0.0


def classify(sample: Floats, valid: Mask, between: Mask, told: Noise, quantum: float) -> Impulses:
    """`between` marks the valid pixels that are neither black nor white. What is `told` is believed."""
    if told in ("none", "hot_pixels"):
        return Impulses(told)
    hidden = 0.0 if told == "salt_pepper" else estimates.random_share(sample, between)
    if told == "random_valued":
        return Impulses(told, hidden=max(hidden, 0.002))
    grain = math.sqrt(estimates.grain(sample[::3], between[::3])[1].min())
    grain = min(max(grain, quantum), 0.01 if hidden > 0.1 else 0.05)
    salt, pepper = (estimates.extreme_share(sample, valid, between, end, grain) for end in (1, 0))
    if told == "auto":
        return _decide(sample, between, Impulses(told, salt, pepper, hidden), quantum, grain)
    if not salt + pepper:  # The image is too small or too odd to measure, so count them all.
        shares = np.mean(sample[valid] >= 1), np.mean(sample[valid] <= 0)
        salt, pepper = np.clip(shares, 1e-4, 0.45).tolist()
    return Impulses(told, salt, pepper, max(hidden, 0.002) if told == "mixed" else 0.0)


def _decide(sample: Floats, between: Mask, found: Impulses, quantum: float, grain: float) -> Impulses:
    _, salt, pepper, hidden = found
    if pepper > 0.5 and not salt:  # That is a dim image, with lone photons on a black ground.
        pepper = 0.0
    by_chance = max(3 * hidden * quantum, NATURAL)
    salt, pepper = (share if share > by_chance else 0.0 for share in (salt, pepper))
    extremes = salt + pepper
    if hidden >= (_LEAST_RANDOM / 2 if salt and pepper else _LEAST_RANDOM):
        return Impulses("mixed" if extremes >= _LEAST_EXTREMES else "random_valued", salt, pepper, hidden)
    if extremes < _LEAST_EXTREMES:
        return Impulses("hot_pixels")
    if extremes > _MANY_EXTREMES:
        return Impulses("salt_pepper", salt, pepper)
    sparse = not (salt and pepper) or _has_other_outliers(sample, between, extremes, grain)
    return Impulses("hot_pixels" if sparse else "salt_pepper", salt, pepper)


def _has_other_outliers(sample: Floats, between: Mask, extremes: float, grain: float) -> bool:
    """Whether the extremes are only the saturated part of a population of hot and dead pixels."""
    found = kernels.outliers.find(sample.reshape(-1, sample.shape[-1]), grain**2, 0.0, 8.0, 8.0)
    return bool(np.mean(found[between.reshape(found.shape)] != 0) > max(0.15 * extremes, NATURAL))
