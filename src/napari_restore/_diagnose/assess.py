"""From a bounded sample of one plane to the `Damage` that every tile of it is solved with."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._core.types import LIMIT, Floats, Mask, Noise, Window
from .._methods import detect
from .._methods.base import Damage
from . import estimates
from .classify import classify

_PATCHES, _PATCH = 6, 64
#: Heights, in local scales, from which a sparse defect counts as faint and as plain.
_FAINT, _PLAIN = 5, 7


def sample_windows(height: int, width: int) -> list[Window]:
    """Patches of one shape, spread evenly over a plane."""

    def spread(size: int, edge: int) -> list[slice]:
        if size <= _PATCHES * edge:
            return [slice(0, size)]
        starts = np.linspace(0, size - edge, _PATCHES, dtype=int).tolist()
        return [slice(start, start + edge) for start in starts]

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
    """What the `valid` pixels of the patches `values` show."""
    values = values if valid.all() else np.where(valid, values, values[valid][0] if valid.any() else 0)
    extremes = float(values.min()), float(values.max())
    black, white = value_range or extremes
    if not valid.any() or white == black:
        kind: Noise = "hot_pixels" if noise == "auto" else noise
        return Finding(Damage(kind, black, max(abs(black), 1.0), -LIMIT, LIMIT, signal=signal), 0.0, extremes)

    # Everything is measured with black at 0 and white at 1, and then put in the solvers' units.
    sample = np.clip((values - np.float64(black)) / (white - black), -LIMIT, LIMIT).astype(np.float32)
    between = valid & (sample > 0) & (sample < 1)
    quantum = estimates.quantum(sample[between])
    if signal:
        noise = "random_valued" if noise == "auto" else noise
        salt, pepper, hidden = 0.0, 0.0, estimates.click_share(sample)
    else:
        noise, salt, pepper, hidden = classify(sample, valid, between, noise, quantum)
    if noise == "hot_pixels" and not pepper:
        quantum = max(quantum, estimates.photon_step(sample, valid))
    sound = between if salt + pepper and between.any() else valid
    start, stop = estimates.signal_span(sample[sound], hidden)
    texture = estimates.texture(sample, sound, hidden)
    typical, floor, gain = _grain(sample, between, hidden, start, texture)

    unit = min(1.5 * (stop - start), 1.0) or 1.0
    offset, scale = black + start * (white - black), unit * (white - black)
    damage = Damage(
        noise,
        offset,
        scale,
        # Computed just as pixels are normalised, so that salt compares equal to white.
        black=max((black - offset) * (1 / scale), -LIMIT),
        white=min((white - offset) * (1 / scale), LIMIT),
        bounded=value_range is not None,
        salt=salt,
        pepper=pepper,
        random=hidden * (1 - salt - pepper),
        grain=floor / unit,
        gain=gain / unit,
        quantum=quantum / unit,
        texture=texture / unit,
        signal=signal,
    )
    if noise == "hot_pixels" and not signal:
        damage = _count_sparse(damage, (sample - np.float32(start)) / np.float32(unit), valid)
        if texture > 1.8 * typical:  # Where detail outweighs grain, faint outliers are detail too.
            damage = replace(damage, faint_hot=0.0, faint_dead=0.0)
    return Finding(damage, typical / unit, extremes)


def _grain(sample: Floats, between: Mask, hidden: float, dark: float, texture: float) -> tuple[float, ...]:
    """The grain's typical standard deviation, that at the level `dark`, and its gain."""
    levels, variances = estimates.grain(sample, between, hidden)
    if not np.median(variances) and min(sample.shape[1:]) > 2:
        # An image that was enlarged is constant within 2 x 2 cells, but not between them.
        levels, variances = estimates.grain(sample[:, 1:, 1:], between[:, 1:, 1:], hidden)
    if hidden > 0.55:  # Too few cells are intact to show the grain, but it cannot exceed the texture.
        variances = np.minimum(variances, texture**2)
    gain = _gain(levels, variances)
    floor = max(np.median(variances - gain * np.maximum(levels - dark, 0)), variances.min() / 2)
    return math.sqrt(np.median(variances)), math.sqrt(floor), gain


def _gain(levels: Floats, variances: Floats) -> float:
    """How the variance rises with intensity. Texture can only add to it, so a low slope is the true one."""
    rise = levels[1:] - levels[0]
    far = rise > 0.25 * rise.max(initial=0)
    return max(float(np.min((variances[1:] - variances[0])[far] / rise[far])), 0.0) if far.any() else 0.0


def _count_sparse(damage: Damage, sample: Floats, valid: Mask) -> Damage:
    mosaic, valid = sample.reshape(-1, sample.shape[-1]), valid.reshape(-1, sample.shape[-1])
    if not valid.all():
        mosaic = kernels.interpolate.interpolate(mosaic, ~valid)
    found = kernels.outliers.find(mosaic, detect.grain_floor(damage), damage.gain, _FAINT, _FAINT)[valid]
    hot, dead = (_even_share(height > _PLAIN) for height in (found, -found))
    faint_hot, faint_dead = (_even_share((height > 0) & (height < 2 * _FAINT)) for height in (found, -found))
    hot, dead = max(hot, damage.salt), max(dead, damage.pepper)
    return replace(damage, hot=hot, dead=dead, faint_hot=faint_hot, faint_dead=faint_dead)


def _even_share(marked: Mask) -> float:
    parts = min(max(len(marked) // _PATCH**2, 1), _PATCHES**2)
    hits = np.count_nonzero(marked[: len(marked) // parts * parts].reshape(parts, -1), axis=1)
    return estimates.even_rate(hits, np.full(parts, len(marked) // parts), parts)
