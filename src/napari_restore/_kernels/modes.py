"""The local mode: a first guess for images in which most pixels are random, and a median would be gray."""

import math

import numpy as np

from .._core.types import Floats, Mask
from .compiling import kernel
from .constants import ONE, f32
from .windows import gaussian

_LEVELS, _CELL = 32, 2
#: How far good pixels stray from their level, as a share of the range.
_SPREAD = 0.045
#: The window's standard deviation in pixels if there were no impulses. It grows with their share.
_WINDOW = 1.45


@kernel
def _evidence(image: Floats, bad: Mask, table: Floats, low: float, high: float, out: Floats) -> None:
    """Add to each cell and level the log odds that its pixels show that level, and are not merely random."""
    factor = f32((len(table) - ONE) / (high - low))
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            if not bad[i, j]:
                place = min(max(round((image[i, j] - low) * factor), 0), len(table) - 1)
                odds, cell = table[place], out[i // _CELL, j // _CELL]
                for level in range(_LEVELS):
                    cell[level] += odds[level]


def local_mode(image: Floats, bad: Mask, random: float, low: float, high: float) -> Floats:
    """The expected level round each pixel, if the share `random` of those not `bad` is uniform noise."""
    levels = np.linspace(0, 1, _LEVELS)
    bell = np.exp(-0.5 * (np.subtract.outer(np.linspace(0, 1, 256), levels) / _SPREAD) ** 2)
    table = np.log1p((1 - random) / random * bell / bell.mean(axis=0)).astype(np.float32)
    evidence = np.zeros((*(math.ceil(n / _CELL) for n in image.shape), _LEVELS), np.float32)
    _evidence(image, bad, table, low, high, evidence)
    # The fewer good pixels there are, the wider the window must be to hold enough of them.
    sigma = min(_WINDOW / math.sqrt((1 - random) * max(1 - bad.mean(), 0.05)), 12) / _CELL
    odds = np.array([gaussian(np.ascontiguousarray(evidence[..., k]), sigma) for k in range(_LEVELS)])
    odds = np.exp((odds - odds.max(axis=0)) * np.float32(2 * math.pi * sigma**2))
    expected = (odds * levels.astype(np.float32)[:, None, None]).sum(axis=0) / odds.sum(axis=0)
    mode = (low + (high - low) * expected).repeat(_CELL, 0).repeat(_CELL, 1)
    return gaussian(np.ascontiguousarray(mode[: image.shape[0], : image.shape[1]], np.float32), 1)
