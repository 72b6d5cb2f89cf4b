"""Which kind of impulses a sample shows, and how many."""

import math

import numpy as np

from .._core.types import Floats, Mask, Noise
from . import derived, estimates, sparse, tails
from .model import Impulses, Sensor

#: Below this share, salt and pepper are treated as sparse defects.
_LEAST_EXTREMES = 0.002
#: Below this share, so are random values.
_LEAST_RANDOM = 0.007
#: Above this share, extremes are salt and pepper whatever else is there.
_MANY_EXTREMES = 0.03
#: Pepper alone lies this many times further from the scene than its neighbours do from each other.
_CLEAR_OF_SCENE = 4.0
#: Neighbours that typically differ by this share of the range show noise, and no scene.
_ALL_NOISE = 0.11
#: Extremes are the saturated part of a population of hot pixels if that has this many others for each.
_OTHER_OUTLIERS = 0.15


def classify(sample: Floats, valid: Mask, between: Mask, asked_for: Noise, quantisation: float) -> Impulses:
    """Return the kind and share of impulses. `between` marks the valid pixels that are not black or white."""
    if asked_for in ("none", "hot_pixels", "cosmic_rays"):
        return Impulses(asked_for, named=True)
    if asked_for == "auto" and derived.wraps_round(sample, between):
        return Impulses(suspected="random_valued")
    hidden = (
        0.0 if asked_for == "salt_pepper" else estimates.random_share(sample, between, asked_for != "auto")
    )
    if hidden and asked_for == "auto" and estimates.is_clipped_noise(sample, valid, between, hidden):
        hidden = 0.0
    if asked_for == "random_valued":
        return Impulses(asked_for, named=True, random=max(hidden, _LEAST_EXTREMES))
    salt, pepper = _extreme_shares(sample, valid, between, hidden, quantisation)
    if asked_for == "auto":
        by_chance = max(3 * hidden * quantisation, sparse.COMMON)
        salt, pepper = (share if share > by_chance else 0.0 for share in (salt, pepper))
        if salt + pepper and _are_measured(sample, between, salt, pepper, hidden):
            salt = pepper = 0.0
        noise = _kind(sample, between, salt, pepper, hidden, quantisation)
    else:
        noise, hidden = asked_for, max(hidden, _LEAST_EXTREMES)
        if not salt + pepper:  # The image is too small or too odd to measure, so count them all.
            shares = np.mean(sample[valid] >= 1), np.mean(sample[valid] <= 0)
            salt, pepper = np.clip(shares, 1e-4, 0.45).tolist()
    if noise == "hot_pixels" and salt + pepper < _LEAST_EXTREMES:
        return Impulses(noise)
    random = hidden * (1 - salt - pepper) if noise in ("random_valued", "mixed") else 0.0
    found = Impulses(noise, asked_for != "auto", salt, pepper, random)
    if asked_for == "auto" and found.is_dense and not derived.spared_form_an_image(sample, between, found):
        return Impulses(suspected=noise)
    return found


def _extreme_shares(
    sample: Floats, valid: Mask, between: Mask, hidden: float, quantisation: float
) -> tuple[float, float]:
    """The shares of salt and of pepper."""
    if max(np.count_nonzero(valid & end) for end in (sample >= 1, sample <= 0)) < estimates.LEAST_HITS:
        return 0.0, 0.0
    sigma = math.sqrt(estimates.variance_by_level(sample[::3], between[::3])[1].min())
    sigma = max(min(sigma, 0.01 if hidden > 0.1 else 0.05), quantisation)
    salt, pepper = (
        estimates.extreme_share(sample, valid, between, end, sigma, quantisation, hidden) for end in (1, 0)
    )
    return salt, pepper


def _are_measured(sample: Floats, between: Mask, salt: float, pepper: float, hidden: float) -> bool:
    """Whether the extremes are the ends of wide noise, or one is the background under lone photons."""
    share, texture = salt + pepper, estimates.texture(sample, between, 0.0)
    if not hidden and texture > _ALL_NOISE:
        return True
    if (salt and pepper) or share <= _MANY_EXTREMES:
        return False
    distance = abs(float(np.median(sample[between])) - (1.0 if salt else 0.0))
    return share > 0.5 or distance < _CLEAR_OF_SCENE * texture


def _kind(
    sample: Floats, between: Mask, salt: float, pepper: float, hidden: float, quantisation: float
) -> Noise:
    extremes = salt + pepper
    if hidden >= (_LEAST_RANDOM / 2 if salt and pepper else _LEAST_RANDOM):
        return "mixed" if extremes >= _LEAST_EXTREMES else "random_valued"
    if extremes > _MANY_EXTREMES:
        return "salt_pepper"
    if extremes < _LEAST_EXTREMES or not (salt and pepper):
        return "hot_pixels"
    bright, dark = (tails.tail_of(tails.peaks_of(sample, between, sign), quantisation) for sign in (1, -1))
    sensor = Sensor(bright=bright, dark=dark)
    others = sum(sparse.find_outliers(sample, between, sensor, sign, False).found.mean() for sign in (1, -1))
    return "hot_pixels" if others > max(_OTHER_OUTLIERS * extremes, sparse.COMMON) else "salt_pepper"
