"""Seeded stripes that run on from tile to tile."""

import math

import numpy as np
from scipy import ndimage

from .._core.layout import Tile
from .._core.types import Floats
from .amounts import Degradation

#: A shadow keeps its depth over about this many pixels.
_SHADOW_LENGTH = 160
#: It is blurred across by this many.
_SHADOW_WIDTH = 0.8
#: Slanted lines were resampled, which blurs them by this many pixels.
_RESAMPLED = 0.7


def _profile(seed: list[int], lines: int, width: float) -> Floats:
    values = np.random.default_rng(seed).normal(size=lines)
    values = ndimage.gaussian_filter1d(values, width) if width else values
    return (values - values.mean()) / values.std()


def striped(values: Floats, tile: Tile, shape: tuple[int, int], amounts: Degradation, black: float) -> Floats:
    """Offsets and gains belong to the detector, so all planes share them. Each plane has its own shadows."""
    if not (amounts.stripe_offsets or amounts.stripe_gains or amounts.stripe_shadows):
        return values
    sine, cosine = (round(f(math.radians(amounts.stripe_angle)), 12) for f in (math.sin, math.cos))
    (rows, columns), (height, width) = np.ogrid[tile.window], shape
    across = rows * cosine + columns * sine + max(-cosine, 0) * (height - 1)
    lines = math.ceil(abs(cosine) * height + sine * width) + 1

    def pattern(blur: float, *stream: int) -> Floats:
        return np.interp(across, np.arange(lines), _profile([amounts.seed, *stream], lines, blur))

    blur = _RESAMPLED * bool(sine and cosine)
    values = black + (values - black) * (1 + amounts.stripe_gains * pattern(blur, 2))
    values += amounts.stripe_offsets * pattern(blur, 3)
    if amounts.stripe_shadows:
        along = (rows * sine - columns * cosine + width) / _SHADOW_LENGTH
        for knot in range(int(along.min()), int(along.max()) + 2):
            # The squares of these weights sum to 1, so the strength is the same all along.
            weight = np.cos(np.pi / 2 * np.clip(along - knot, -1, 1))
            values += amounts.stripe_shadows * weight * pattern(_SHADOW_WIDTH, 4, knot, *tile.plane)
    return values
