"""From a bounded sample of one plane to the `Damage` that every tile of it is solved with."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._methods import detect
from .._methods.base import Damage
from .._types import Floats, Mask, Noise, Window
from . import estimates

_PATCHES, _PATCH = 6, 64
#: Below these shares, impulses are treated as sparse defects.
_LEAST_EXTREMES, _LEAST_RANDOM = 0.002, 0.007
#: A clean image has about this share of pixels that look like sparse defects.
NATURAL = 5e-4
#: Heights, in local scales, from which a sparse defect counts as faint and as plain.
_FAINT, _PLAIN = 5, 7


def sample_windows(height: int, width: int) -> list[Window]:
    """Patches of one shape, spread evenly over a plane."""

    def spread(size: int, edge: int) -> list[slice]:
        if size <= _PATCHES * edge:
            return [slice(0, size)]
        return [
            slice(start, start + edge) for start in np.linspace(0, size - edge, _PATCHES, dtype=int).tolist()
        ]

    return list(itertools.product(spread(height, _PATCH), spread(width, _PATCH if height > 1 else _PATCH**2)))


class Finding(NamedTuple):
    damage: Damage
    #: The grain's typical standard deviation, in the units of `damage`.
    grain: float
    #: The extremes of the sample, in the image's units.
    value_range: tuple[float, float]
    #: The share of the sample that is nodata.
    absent: float = 0.0


def assess(
    values: Floats, valid: Mask, noise: Noise, value_range: tuple[float, float] | None, signal: bool
) -> Finding:
    """What the `valid` pixels of the patches `values` show. The user's word on `noise` is taken."""
    data = values[valid] if not valid.all() else values.ravel()
    low, high = (float(data.min()), float(data.max())) if len(data) else (0.0, 0.0)
    black, white = value_range or (low, high)
    if not len(data) or white == black:
        kind: Noise = "hot_pixels" if noise == "auto" else noise
        return Finding(Damage(kind, black, max(abs(black), 1.0), -1e6, 1e6, signal=signal), 0.0, (low, high))
    span = white - black
    sample = ((np.where(valid, values, data[0]).astype(np.float64) - black) / span).clip(-1e6, 1e6)
    sample = sample.astype(np.float32)
    between = valid & (sample > 0) & (sample < 1)
    quantum = estimates.quantum(sample[between])
    levels, variances = estimates.grain(sample, between)
    if (
        not np.median(variances) and min(sample.shape[1:]) > 2
    ):  # An enlarged image is constant within its cells.
        levels, variances = estimates.grain(sample[:, 1:, 1:], between[:, 1:, 1:])

    if signal:
        noise, salt, pepper, random = "random_valued" if noise == "auto" else noise, 0.0, 0.0, 0.0
    else:
        noise, salt, pepper, random = _impulses(
            sample, valid, between, noise, quantum, math.sqrt(variances.min())
        )
    hidden = random / max(1 - salt - pepper, 1e-3)
    if random:
        levels, variances = estimates.grain(sample, between, min(hidden, 0.95))
    sound = between if salt + pepper and between.any() else valid
    start, stop = estimates.signal_span(sample[sound], min(hidden, 0.95))
    scale = min(1.5 * (stop - start), 1.0) or 1.0
    texture = estimates.texture(sample, sound, hidden)
    if hidden > 0.55:  # Too few cells are intact to show the grain, but it cannot exceed the texture.
        variances = np.minimum(variances, texture**2)
    gain = _gain(levels - start, variances)
    damage = Damage(
        noise,
        offset=black + start * span,
        scale=scale * span,
        bounded=value_range is not None,
        salt=salt,
        pepper=pepper,
        random=random,
        grain=math.sqrt(max(np.median(variances - gain * np.maximum(levels - start, 0)), variances.min() / 2))
        / scale,
        gain=gain / scale,
        quantum=quantum / scale,
        texture=texture / scale,
        signal=signal,
    )
    # Computed just as pixels are normalised, so that salt compares equal to white.
    black, white = ((end - damage.offset) * (1 / damage.scale) for end in (black, white))
    damage = replace(damage, black=max(black, -1e6), white=min(white, 1e6))
    typical = math.sqrt(np.median(variances)) / scale
    if noise == "hot_pixels" and not signal:
        if not pepper:
            damage = replace(damage, quantum=max(quantum, estimates.photon_step(sample, valid)) / scale)
        damage = _count_sparse(damage, (sample - np.float32(start)) / np.float32(scale), valid)
        if damage.texture > 1.8 * typical:  # Where detail outweighs grain, faint outliers are detail too.
            damage = replace(damage, faint_hot=0.0, faint_dead=0.0)
    return Finding(damage, typical, (low, high))


def _gain(levels: Floats, variances: Floats) -> float:
    """How the variance rises with intensity. Texture can only add to it, so a low slope is the true one."""
    rise = levels[1:] - levels[0]
    far = rise > 0.25 * rise.max(initial=0)
    return max(float(np.min((variances[1:] - variances[0])[far] / rise[far])), 0.0) if far.any() else 0.0


def _impulses(
    sample: Floats, valid: Mask, between: Mask, told: Noise, quantum: float, grain: float
) -> tuple[Noise, float, float, float]:
    """The kind of impulses, and the shares of salt, pepper and random values."""
    if told in ("none", "hot_pixels"):
        return told, 0.0, 0.0, 0.0
    hidden = estimates.random_share(sample, between) if told != "salt_pepper" else 0.0
    if told == "random_valued":
        return told, 0.0, 0.0, max(hidden, 0.002)
    margin = min(max(grain, quantum), 0.01 if hidden > 0.1 else 0.05)
    salt, pepper = (estimates.extreme_share(sample, valid, between, end, margin) for end in (1, 0))
    if told != "auto":
        if not salt + pepper:  # Too small or too odd an image to measure: take the user's word.
            salt, pepper = (
                min(max(float(np.mean(end[valid])), 1e-4), 0.45) for end in (sample >= 1, sample <= 0)
            )
        return told, salt, pepper, max(hidden * (1 - salt - pepper), 0.002) if told == "mixed" else 0.0
    if pepper > 0.5 and not salt:  # That is a dim image, with lone photons on a black ground.
        pepper = 0.0
    by_chance = 3 * hidden * quantum
    salt, pepper = (share if share > max(by_chance, _LEAST_EXTREMES / 4) else 0.0 for share in (salt, pepper))
    extremes = salt + pepper >= _LEAST_EXTREMES
    if hidden >= (_LEAST_RANDOM / 2 if salt and pepper else _LEAST_RANDOM):
        return "mixed" if extremes else "random_valued", salt, pepper, hidden * (1 - salt - pepper)
    if not extremes:
        return "hot_pixels", 0.0, 0.0, 0.0
    pure = salt + pepper > 0.03 or (
        salt and pepper and not _has_other_outliers(sample, between, salt + pepper, margin)
    )
    return "salt_pepper" if pure else "hot_pixels", salt, pepper, 0.0


def _has_other_outliers(sample: Floats, between: Mask, extremes: float, grain: float) -> bool:
    """Whether the extremes are only the saturated part of a population of hot pixels."""
    found = kernels.outliers.find(sample.reshape(-1, sample.shape[-1]), grain**2, 0.0, 8.0, 8.0)
    return (
        np.count_nonzero(found[between.reshape(found.shape)]) > max(0.15 * extremes, NATURAL) * between.sum()
    )


def _count_sparse(damage: Damage, sample: Floats, valid: Mask) -> Damage:
    mosaic, valid = sample.reshape(-1, sample.shape[-1]), valid.reshape(-1, sample.shape[-1])
    if not valid.all():
        mosaic = kernels.interpolate.interpolate(mosaic, ~valid)
    found = kernels.outliers.find(mosaic, detect.grain_floor(damage), damage.gain, _FAINT, _FAINT)[valid]
    hot, dead = (_even_share(sign * found > _PLAIN) for sign in (1, -1))
    faint_hot, faint_dead = (
        _even_share((sign * found > 0) & (sign * found < 2 * _FAINT)) for sign in (1, -1)
    )
    hot, dead = max(hot, damage.salt), max(dead, damage.pepper)
    return replace(damage, hot=hot, dead=dead, faint_hot=faint_hot, faint_dead=faint_dead)


def _even_share(marked: Mask) -> float:
    parts = min(max(len(marked) // _PATCH**2, 1), _PATCHES**2)
    hits = np.count_nonzero(marked[: len(marked) // parts * parts].reshape(parts, -1), axis=1)
    return estimates.even_rate(hits, np.full(parts, len(marked) // parts), parts)
