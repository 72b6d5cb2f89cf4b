"""Giving back what the network took that cannot have been noise. All planes have noise of variance 1.

`broad` is the noise's power at low frequencies, which is 1 if it is white.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from .. import _kernels as kernels
from .._core.types import Floats
from .inputs import mean_of

#: Transients are looked for after blurs of these widths, in pixels. A change from the other frames is real
#: from so many standard errors. A narrow blur needs more, as it gives chance more places to try.
#: Another 0.3 less would keep 7% more of a faint flash, and leave 12% more noise in an empty field.
_REAL = {5.0: 3.2, 2.5: 3.5, 1.5: 3.8}
#: A change is sure at this many standard errors more.
_SURE = 0.5
#: No pixel counts for more than this, so that a noisy one is no transient.
_MOST_CHANGE = 4.0
#: Its shape is blurred by this many pixels, which takes out the noise of the other frames.
_SHAPE_BLUR = 1.0
#: A shape of less power than this is not trusted.
_NO_SHAPE = 0.001
#: At most this multiple of a shape is added.
_MOST_LOST = 3.0
#: Noise alone seems to hold up to this share of a strong change, which would grow by it.
_CHANCE = 0.04
#: What was removed is weighed over a window of this width.
_WINDOW = 3.0
#: Noise gives it more than this power there in fewer than one place in a million.
_MOST_POWER = 2.0
#: One pixel adds at most this much to it, so that a lone photon or a noisy pixel is not given back.
_MOST_OF_ONE = 9.0
#: Where the finest detail has between these multiples of the noise's power, less and less is removed.
_TEXTURED = 2.5, 8.0
#: So it is where the plane differs from a blur of `_STEEP_BLUR` pixels by between these standard deviations.
#: The network's own error grows with the contrast, and beyond them it exceeds the noise.
_STEEP, _STEEP_BLUR = (12.0, 36.0), 1.5


def _ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    return np.clip((values - ends[0]) / np.float32(ends[1] - ends[0]), 0, 1)


class Usual(NamedTuple):
    """The mean of the other frames, their number, and the plane's change from them in standard errors."""

    mean: Floats
    counts: Floats
    change: Floats

    @classmethod
    def of(cls, plane: Floats, rings: Floats) -> "Usual":
        total, counts = rings.sum(axis=0)
        mean = mean_of(plane, total, counts)
        return cls(mean, counts, (plane - mean) / np.sqrt(1 + 1 / np.maximum(counts, 1)))


def without_transients(
    removed: Floats, plane: Floats, usual: Usual, broad: float, bias: Floats | np.float32
) -> Floats:
    """Whatever lasts only a frame or two is partly taken for noise, which would falsify its height.

    The network finds its shape, so that is scaled up until no more of it is in what was removed.
    `bias` is the mean that pure noise has.
    """
    blur, change = kernels.windows.gaussian, np.clip(usual.change, -_MOST_CHANGE, _MOST_CHANGE)
    shape = blur(plane - removed - usual.mean, _SHAPE_BLUR)
    for width, real in _REAL.items():
        deviates = np.abs(blur(change, width)) * np.float32(2 * width * math.sqrt(math.pi / broad))
        if deviates.max() > real:
            sure = scipy.ndimage.maximum_filter(_ramp(deviates, (real, real + _SURE)), 2 * round(width) + 1)
            lost = blur((removed - bias) * shape, width) / (
                blur(np.square(shape), width) + np.float32(_NO_SHAPE)
            )
            removed = (
                removed - blur(sure, width / 3) * np.clip(lost - np.float32(_CHANCE), 0, _MOST_LOST) * shape
            )
    return removed


def within_noise(removed: Floats, broad: float) -> Floats:
    """Where more was removed than the noise holds, only the noise's share of it goes."""
    squares = np.minimum(np.square(removed), np.float32(_MOST_OF_ONE))
    power = kernels.windows.gaussian(squares, _WINDOW * math.sqrt(max(broad, 1)))
    if power.max() <= _MOST_POWER:
        return removed
    whole = kernels.windows.gaussian(np.square(removed), _WINDOW * math.sqrt(max(broad, 1)))
    return removed / (1 + _ramp(power, (_MOST_POWER, 2 * _MOST_POWER)) * np.maximum(whole - 1, 0))


def _swamped(plane: Floats) -> Floats:
    """From 0 to 1: how surely the detail is too strong for any noise to be told from it."""
    blur, finest = kernels.windows.gaussian, np.empty_like(plane)
    kernels.windows.correlate(plane, np.array([1, -2, 1], np.float32) / math.sqrt(6), 1, True, finest)
    texture = blur(np.minimum(np.square(finest), np.float32(2 * _MOST_OF_ONE)), _WINDOW)
    contrast = np.sqrt(blur(np.square(plane - blur(plane, _STEEP_BLUR)), _STEEP_BLUR))
    return np.maximum(_ramp(texture, _TEXTURED), _ramp(contrast, _STEEP))


def sparing_detail(removed: Floats, plane: Floats, usual: Usual | None) -> Floats:
    """Detail that is far above the noise is left raw, unless the other frames have it too."""
    swamped = _swamped(plane)
    if usual and swamped.any():
        swamped = np.where(usual.counts > 0, np.minimum(swamped, _swamped(usual.change)), swamped)
    return removed * (1 - swamped)
