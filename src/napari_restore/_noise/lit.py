"""The parts of a sample that light has reached. Their noise bounds how tall one photon can be."""

import numpy as np

from .._core.types import Floats, Mask
from .estimates import blocks

#: The median size of a Gaussian deviate.
_MEDIAN_SIZE = 0.6745
#: The edge of the blocks that are judged.
_BLOCK = 8
#: A block is lit if it lies this many times the noise over the dark.
_LIT = 3
#: The dark is measured in this share of the blocks.
_DARKEST = 0.04
#: Fewer lit blocks than this tell nothing.
_LEAST_LIT = 2
#: A lift is surely light from this many times the dark's noise.
_BEYOND_BIAS = 10
#: So it is if the noise, or the spread within a block, is this many times what it would otherwise be.
_NOISIER = 1.5
#: Above this level, clipping hides some of the noise.
NEAR_WHITE = 0.8


def is_light(lift: Floats, noise: Floats, read: float) -> Mask:
    """An uneven bias lifts the background too, but not far, and it brings no noise."""
    return (lift > _BEYOND_BIAS * read) | (noise > _NOISIER * read)


def lit_parts(sample: Floats, valid: Mask, quantisation: float) -> tuple[Mask, float]:
    """The blocks that are lit all over, and the height of the photons that would give them their noise."""
    lit, whole = np.zeros(sample.shape, bool), blocks(valid, _BLOCK).all(axis=(1, 2))
    if min(sample.shape[1:]) < _BLOCK or not whole.any():
        return lit, 0.0
    cut = blocks(sample, _BLOCK)
    ranked = np.sort(cut.reshape(len(cut), -1))
    floors, levels = ranked[:, _BLOCK - 2], ranked[:, _BLOCK**2 // 2]  # A drawn bar leaves a dark row.
    finest = np.diff(np.diff(cut, axis=1), axis=2) / 2
    noise = np.maximum(np.median(np.abs(finest), axis=(1, 2)) / _MEDIAN_SIZE, quantisation / 2)
    dark = whole & (levels <= np.quantile(levels[whole], _DARKEST))
    black, read = np.median(levels[dark]), np.median(noise[dark])
    chosen = whole & (floors - black > _LIT * read) & (levels < NEAR_WHITE)
    if np.count_nonzero(chosen) < _LEAST_LIT:
        return lit, 0.0
    light, noise = levels[chosen] - black, noise[chosen]
    spread = (ranked[chosen, 3 * _BLOCK**2 // 4] - ranked[chosen, _BLOCK**2 // 4]) / (2 * _MEDIAN_SIZE)
    brightest = light >= np.sort(light)[-_LEAST_LIT] / 2
    has_detail = np.median(spread / noise) > _NOISIER
    if not (has_detail or is_light(np.median(light[brightest]), np.median(noise[brightest]), read)):
        return lit, 0.0
    grid = chosen.reshape(len(sample), sample.shape[1] // _BLOCK, -1).repeat(_BLOCK, 1).repeat(_BLOCK, 2)
    lit[:, : grid.shape[1], : grid.shape[2]] = grid
    # Most may be a background that only lies over some shadow, and the brightest may be a drawn colour bar.
    heights = noise**2 / light
    return lit, float(max(np.median(heights), np.median(heights[brightest])))
