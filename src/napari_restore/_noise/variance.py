"""The noise's variance against brightness, from the finest detail of a sample's flat blocks."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Mask
from .estimates import block_counts, blocks

_BLOCK = 8
_CUTS = 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 0.95, 0.98
_LEAST_IN_BIN = 12
#: In noise, a block varies as much at two pixels as at one. It is textured beyond this ratio.
_TEXTURED = 2.5
#: This share of each bin, the flattest, is used even so.
_FLATTEST = 0.3
#: One block's variance is uncertain by this share.
_BLOCK_ERROR = 0.35
#: A line never fits a real sensor better than this.
_MODEL_ERROR = 0.03
#: Two planes have one camera's noise if their variances agree to this factor. On real z-stacks, one plane's
#: estimate scatters by 15% round the stack's.
_SAME_CAMERA = 4 / 3


class Line(NamedTuple):
    """The variance is `typical` at the median `level`, and rises by `gain` for each unit of brightness."""

    level: float
    typical: float
    gain: float

    def at(self, level: float) -> float:
        return self.typical + self.gain * (level - self.level)


def is_same_camera(measured: float, predicted: float) -> bool:
    """Whether the variance that was `measured` in a plane is what its channel's line has `predicted`."""
    return predicted / _SAME_CAMERA < measured < predicted * _SAME_CAMERA


def finest_detail(sample: Floats) -> Floats:
    """The second difference along both axes, scaled to keep white noise's variance. Optics leave it empty."""
    return np.diff(np.diff(sample, 2, axis=1), 2, axis=2) / np.float32(6)


def whole_windows(good: Mask) -> Mask:
    """The inner pixels whose 3 x 3 windows are `good`."""
    tall = good[:, :-2] & good[:, 1:-1] & good[:, 2:]
    return tall[..., :-2] & tall[..., 1:-1] & tall[..., 2:]


def variance_line(sample: Floats, good: Mask, least: int = _BLOCK**2 // 2) -> Line | None:
    """Fit the variance against brightness. It is None if too few blocks have at `least` so many good windows.

    Squares are averaged, so lone photons count in full.
    """
    if min(sample.shape[1:]) < _BLOCK + 2:
        return None
    whole = whole_windows(good)
    usable, values = blocks(whole, _BLOCK), blocks(sample[:, 1:-1, 1:-1], _BLOCK)
    counts = block_counts(whole, _BLOCK)
    kept = counts >= least
    if np.count_nonzero(kept) < 4:
        return None
    usable, values, counts = usable[kept], values[kept], counts[kept]
    fine = np.square(blocks(finest_detail(sample), _BLOCK)[kept] * usable).sum(axis=(1, 2)) / counts
    levels = (values * usable).sum(axis=(1, 2)) / counts
    centred = (values - levels[:, None, None].astype(np.float32)) * usable
    cells = centred[:, ::2, ::2] + centred[:, 1::2, ::2] + centred[:, ::2, 1::2] + centred[:, 1::2, 1::2]
    coarse = np.square(cells).sum(axis=(1, 2)) / counts

    order, edges = np.argsort(levels, kind="stable"), [0]
    for edge in (int(cut * len(order)) for cut in _CUTS):
        if min(edge - edges[-1], len(order) - edge) >= _LEAST_IN_BIN:
            edges.append(edge)
    points = []
    for group in np.split(order, edges[1:]):
        flattest = np.sort(coarse[group])[int(_FLATTEST * len(group))]
        flat = group[coarse[group] <= np.maximum(flattest, _TEXTURED * fine[group])]
        points.append((levels[flat].mean(), fine[flat].mean(), len(flat)))
    return _fit(np.transpose(points), float(levels[order[len(order) // 2]]))


def _fit(points: Floats, middle: float) -> Line:
    """Weighted least squares in relative error. Texture only adds, so bins far over the line count less."""
    levels, variances, counts = points
    mean = float(np.average(variances, weights=counts))
    if len(levels) < 3 or mean == 0 or np.ptp(levels) == 0:
        return Line(middle, mean, 0.0)
    error = np.sqrt(_BLOCK_ERROR**2 / counts + _MODEL_ERROR**2)
    expected, trust = np.maximum(variances, 0.1 * mean), np.ones(len(levels))
    least = 0.1 * min(mean, variances[variances > 0].min())
    for _ in range(8):
        weights = trust / (error * expected) ** 2
        level, variance = (points[:2] * weights).sum(axis=1) / weights.sum()
        leverage = (weights * (levels - level) ** 2).sum()
        gain = (weights * (levels - level) * variances).sum() / leverage
        gain *= gain * np.sqrt(leverage) > 3  # A slope within three errors of none is none.
        expected = np.maximum(variance + gain * (levels - level), least)
        trust = 1 / (1 + (np.maximum(variances / expected - 1, 0) / (2 * error)) ** 2)
    return Line(middle, float(max(variance + gain * (middle - level), expected.min())), float(gain))
