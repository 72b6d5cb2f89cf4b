"""Telling impulses from the noise of images that were worked out from others, such as phases and ratios.

That noise can fill the whole range, as impulses do. But under impulses, the pixels that are spared form an
image. A sample has the axes (patch, row, column), with black at 0 and white at 1.
"""

import numpy as np

from .._core.types import Floats, Mask
from .model import Impulses

#: Neighbours agree if they differ by less than this share of the range.
_CLOSE = 0.06
#: The peak of agreeing pairs holds at least this share of the spared ones. The busiest photographs have 0.2.
_SHARP = 0.07
#: It is also this many standard errors high.
_SURE = 3.5
#: In an image, neighbours have at least this correlation.
_ALIKE = 0.2
#: A featureless field has all but this share of its pixels within `_COMPACT`.
_STRAYS = 0.01
#: That is a share of the range.
_COMPACT = 0.1
#: The ends of a range that wraps round are this wide.
_END = 0.1
#: Pixels at opposite ends then touch this many times as often as one at an end touches one in the middle.
_WRAPPING = 2.0
#: That is believed from this many pairs.
_FEWEST_PAIRS = 30
#: Along a row, along a column, and along both diagonals.
_TOUCHING = (
    (np.s_[:, 1:], np.s_[:, :-1]),
    (np.s_[1:, :], np.s_[:-1, :]),
    (np.s_[1:, 1:], np.s_[:-1, :-1]),
    (np.s_[1:, :-1], np.s_[:-1, 1:]),
)
#: With more random values than this, the rows alone hold too few pairs that are spared.
_SELDOM_SPARED = 0.8


def _pairs(sample: Floats, between: Mask, ways: int) -> Floats:
    """The two values of each pair of pixels that touch, in so many of the `_TOUCHING` ways."""
    found = []
    for one, other in _TOUCHING[:ways]:
        both = between[:, *one] & between[:, *other]
        found.append([sample[:, *one][both], sample[:, *other][both]])
    return np.concatenate(found, axis=1)


def wraps_round(sample: Floats, between: Mask) -> bool:
    """Whether white continues into black, as in a phase or an angle."""
    low, high = between & (sample < _END), between & (sample > 1 - _END)
    across = np.count_nonzero((low[..., 1:] & high[..., :-1]) | (high[..., 1:] & low[..., :-1]))
    if across < _FEWEST_PAIRS:
        return False
    middle = between & (np.abs(sample - np.float32(0.5)) < _END / 2)
    counts = [np.count_nonzero(marks) for marks in (low, middle, high)]
    if min(counts) < max(counts) / 4:  # A phase spends about as long at each value.
        return False
    ends = low | high
    halfway = np.count_nonzero((ends[..., 1:] & middle[..., :-1]) | (middle[..., 1:] & ends[..., :-1]))
    return bool(
        across / (counts[0] * counts[2]) > _WRAPPING * halfway / ((counts[0] + counts[2]) * counts[1])
    )


def spared_form_an_image(sample: Floats, between: Mask, impulses: Impulses) -> bool:
    first, second = _pairs(sample, between, len(_TOUCHING) if impulses.hidden_share > _SELDOM_SPARED else 1)
    if len(first) < _FEWEST_PAIRS**2:
        return True
    if impulses.has_random_values:
        steps, intact = np.abs(first - second), (1 - impulses.hidden_share) ** 2
        within = [np.mean(steps < k * _CLOSE) for k in (1, 2, 3)]
        # The bend in the histogram of the steps. Pairs that hold a random value add only a straight slope.
        peak, error = 3 * within[0] - 3 * within[1] + within[2], np.sqrt(2 * within[2] / len(steps))
        return bool(peak > max(_SHARP * intact, _SURE * error))
    if first.std() and second.std() and np.corrcoef(first, second)[0, 1] > _ALIKE:
        return True
    away = np.abs(first - np.median(first))
    return bool(np.mean(away > _COMPACT) < _STRAYS)
