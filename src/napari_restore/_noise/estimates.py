"""Robust statistics of a sample: patches (patch, row, column), with black at 0 and white at 1."""

import math
from functools import reduce

import numpy as np

from .._core.types import Floats, Mask

_BLOCK, _BINS = 16, 16
#: A near miss comes within this share of the way to an extreme.
_NEAR_MISS = 0.3
#: Impulses need this many hits for each near miss.
_HITS_PER_MISS = 2
#: Fewer hits than this are never taken for impulses.
LEAST_HITS = 4
#: A scene under impulses has fewer near misses than this share of its pixels, however many hits there are.
_MOST_MISSES = 0.05
#: Beyond chance, this share of the hits may have another above them, as they do beside a saturated area.
_MOST_STACKED = 0.05
#: Random values are at least this share as common in the farthest bins as in the other empty ones.
_LEVEL_FLOOR = 0.6
#: Calm neighbours agree to this share of the range.
_CALM = 0.08
#: A value that is this share of the range away is surely none of them.
_FAR = 0.4
#: Values half that far off may be this many times as dense, for noise beneath the impulses.
_MOST_HALFWAY = 2.0
#: Noise is cut off at an extreme if this share of the other pixels is one step from it.
_BESIDE_CLIPPING = 0.02
#: Impulses then need this many hits.
_LEAST_IF_CLIPPED = 40
#: Counts under a root or a logarithm have a first step of under this many times their second.
_FIRST_STEP = 3.0
#: Random values leave under this share of the pixels at white. More may be noise that was clipped there.
_PILE = 0.005
#: It is taken for that if good neighbours would differ by this share of the range.
_CLIPPED_NOISE = 0.075
#: They must differ by this much if black is as common as white, as salt and pepper make it.
_CLIPPED_NOISE_IF_EVEN = 0.11
#: The two count as equally common to within this.
_EVEN = 0.04
#: With more random values than this, there is no sign of a scene beneath them.
_NOTHING_SPARED = 0.97
#: Over this share, too few neighbours are spared to tell.
_NO_SCENE = 0.55
#: It is then taken for noise that overflows if this share is white.
_OVERFLOWING = 0.1
_FEW = 4096  # Enough values for a quantile.


def _thin(values: Floats, most: int = _FEW) -> Floats:
    return values[:: (len(values) // most + 1) | 1]  # An odd step does not keep to a few columns.


def quantisation(values: Floats) -> float:
    """The smallest step between two values."""
    steps = np.diff(np.unique(_thin(values)))
    return float(steps.min()) if len(steps) else 0.0


def blocks(sample: Floats, edge: int) -> Floats:
    """Shape (block, edge, edge), or smaller where the patches are."""
    count, height, width = sample.shape
    tall, wide = min(edge, height), min(edge, width)
    cut = sample[:, : height // tall * tall, : width // wide * wide]
    return cut.reshape(count, height // tall, tall, -1, wide).swapaxes(2, 3).reshape(-1, tall, wide)


def block_counts(marks: Mask, edge: int) -> Floats:
    """How many pixels are marked in each of the `blocks`, whose `edge` is under 256."""
    count, height, width = marks.shape
    tall, wide = min(edge, height), min(edge, width)
    cut = marks[:, : height // tall * tall, : width // wide * wide].view(np.uint8)
    columns = cut.reshape(count, height // tall, tall, -1).sum(axis=2, dtype=np.uint8)
    return columns.reshape(-1, wide).sum(axis=1, dtype=np.int64)


def _core_spread(values: Floats) -> float:
    """The standard deviation of the bell in the middle of zero-mean `values`, whatever lies in the tails."""
    sizes = np.sort(np.abs(values))
    energy = np.cumsum(np.square(sizes, dtype=np.float64))
    spread = float(sizes[len(sizes) // 4] / 0.32 or sizes[len(sizes) * 3 // 4])
    for _ in range(6):
        count = max(int(np.searchsorted(sizes, np.float32(3 * spread), "right")), 1)
        spread = math.sqrt(energy[count - 1] / count) / 0.9866
    return spread


def variance_by_level(sample: Floats, good: Mask, random: float = 0.0) -> tuple[Floats, Floats]:
    """Intensities, lowest first, and the noise's variance at each.

    It is measured in the diagonal Haar band, in the blocks where the other two bands show least texture.
    An impulse shows in those bands too, which is how the `random` share of unmarked ones is left out.
    """
    if min(sample.shape[1:]) < 2:
        steps = np.diff(sample.ravel())[good.ravel()[1:] & good.ravel()[:-1]]
        return np.zeros(1), np.array([_core_spread(steps) ** 2 / 2 if len(steps) else 0.0])
    height, width = (n // 2 * 2 for n in sample.shape[1:])
    corners = [np.s_[:, i:height:2, j:width:2] for i in (0, 1) for j in (0, 1)]
    a, b, c, d = (sample[corner] for corner in corners)
    whole = blocks(np.logical_and.reduce([good[corner] for corner in corners]), _BLOCK // 2)
    diagonal, busy, level = (
        blocks(band, _BLOCK // 2)
        for band in (a - b - c + d, np.abs(a + b - c - d) + np.abs(a - b + c - d), a + d)
    )
    if random and whole.any():
        whole &= busy <= np.quantile(busy[whole], 0.8 * (1 - random) ** 4)
    counts = np.count_nonzero(whole, axis=(1, 2))
    busy, level = ((band * whole).sum(axis=(1, 2)) / np.maximum(counts, 1) for band in (busy, level / 2))
    order = np.flatnonzero(busy > 0)  # A constant block is a label or a saturated area.
    if not len(order):
        return np.zeros(1), np.zeros(1)
    order = order[np.argsort(level[order], kind="stable")]
    cuts = np.array([0.2, 0.4, 0.6, 0.8, 0.95] if counts.sum() > 8000 else []) * len(order)
    levels, variances = [], []
    for group in filter(len, np.split(order, cuts.astype(int))):
        flattest = group[np.argsort(busy[group], kind="stable")[: math.ceil(len(group) / 4)]]
        levels.append(level[flattest].mean())
        variances.append(_core_spread(diagonal[flattest][whole[flattest]] / 2) ** 2)
    return np.array(levels), np.array(variances)


def even_rate(hits: Floats, trials: Floats, parts: int = 16) -> float:
    """The rate of `hits` that holds all over the sample, as that of defects does. Roofs and clouds crowd."""
    starts = np.unique(np.arange(parts) * len(hits) // parts)
    hits, trials = np.add.reduceat(hits, starts), np.add.reduceat(trials, starts)
    if not hits.any():
        return 0.0
    pooled, telling = hits.sum() / trials.sum(), trials > trials.max() / 8
    # The lower quartile of Poisson counts lies about this far under their mean.
    rates = np.sort((hits + 0.67 * np.sqrt(hits) + 0.5)[telling] / trials[telling])
    low = rates[(len(rates) - 1) // 4]
    return float(pooled if low > 0.7 * pooled else low)


def first_step(away: Floats) -> float:
    """The least of these distances from an extreme, if it is just one more of the data's steps. Else 0."""
    first = away.min(initial=np.inf)
    second = away.min(initial=np.inf, where=away > first)
    return float(first) if np.isfinite(second) and first < _FIRST_STEP * (second - first) else 0.0


def extreme_share(
    sample: Floats, valid: Mask, between: Mask, extreme: float, noise: float, step: float, random: float
) -> float:
    """The share of pixels thrown to `extreme`, judged where both side neighbours are far from it.

    Noise that is clipped there also comes close without reaching it. Impulses never do, so near misses beyond
    those that the `random` share explains speak against them. So do hits that touch, as in small clouds.
    """
    hit = valid & (sample >= 1 if extreme else sample <= 0)
    total = np.count_nonzero(hit)
    if total < LEAST_HITS:
        return 0.0
    away = np.abs(sample - np.float32(extreme))
    first = first_step(away[between])
    beside = np.count_nonzero(between & (away < max(1.5 * step, 1.01 * first)))
    clipped = beside > _BESIDE_CLIPPING * np.count_nonzero(between)
    left, right = sample[..., :-2], sample[..., 2:]
    distance = np.abs(np.float32(extreme) - (np.maximum if extreme else np.minimum)(left, right))
    telling = between[..., :-2] & between[..., 2:] & valid[..., 1:-1]
    telling &= distance > 2 * np.abs(left - right) + np.float32(6 * noise)
    struck = telling & hit[..., 1:-1]
    hits = np.count_nonzero(struck)
    good = telling & between[..., 1:-1]
    near = good & (away[..., 1:-1] < np.maximum(_NEAR_MISS * distance, np.float32(1.01 * first)))
    by_chance = 1.3 * random * _NEAR_MISS * distance[good].sum()
    misses = max(np.count_nonzero(near) - by_chance, 0)
    overall = total / np.count_nonzero(valid)
    stacked = np.count_nonzero(struck[:, 1:] & hit[:, :-1, 1:-1])
    if stacked > LEAST_HITS + hits * (2 * hits / (np.count_nonzero(telling) + 1) + _MOST_STACKED):
        return 0.0
    if (
        hits < (_LEAST_IF_CLIPPED if clipped else LEAST_HITS) + _HITS_PER_MISS * misses
        or misses > _MOST_MISSES * np.count_nonzero(good) + LEAST_HITS
    ):
        return 0.0
    # Unless there are truly black or white areas, the plain count says the same with less error.
    rate = even_rate(np.count_nonzero(struck, axis=2).ravel(), np.count_nonzero(telling, axis=2).ravel())
    return float(overall if overall < rate * (1 + 4 / math.sqrt(hits)) else rate)


def random_share(sample: Floats, between: Mask, is_named: bool = False) -> float:
    """The share of the `between` pixels that hold uniformly random values.

    They lay a level floor under each small block's histogram. Half of a block's pixels say which bins the
    signal leaves empty, and the other half measure the floor there. An uneven floor is something else.
    """
    bins = np.where(between, (sample * _BINS).clip(0, _BINS - 1).astype(np.uint8), _BINS)
    bins += (_BINS + 1) * (np.indices(bins.shape[1:], np.uint8).sum(axis=0, dtype=np.uint8) % 2)
    bins = blocks(bins, _BLOCK)
    slots = bins.reshape(len(bins), -1) + 2 * (_BINS + 1) * np.arange(len(bins))[:, np.newaxis]
    counts = np.bincount(slots.ravel(), minlength=len(bins) * 2 * (_BINS + 1)).reshape(-1, 2, _BINS + 1)
    counts = counts[..., :_BINS]
    padded = np.concatenate([counts[..., 1::-1], counts, counts[..., :-3:-1]], axis=2)
    crowd = padded[..., :-4] + 2 * (padded[..., 1:-3] + counts + padded[..., 3:-1]) + padded[..., 4:]
    empty = crowd <= np.sort(crowd)[..., _BINS // 4, np.newaxis]
    # Only the flattest blocks count. In a busy one the signal itself reaches every bin.
    peak = crowd.max(axis=2, keepdims=True) / (counts.sum(axis=2, keepdims=True) + 1)
    empty &= peak >= np.quantile(peak[counts.any(axis=2)], 0.6) if counts.any() else False
    other = counts[:, ::-1]
    trials, hits = empty * other.sum(axis=2, keepdims=True), empty * other
    exposure = trials.sum(axis=(0, 1))
    seen = exposure > max(exposure.max() / 4, 200)
    if seen.sum() < 3:
        return 0.0
    rates = _BINS * hits.sum(axis=(0, 1))[seen] / exposure[seen]
    low, middle, high = np.quantile(rates, [0.25, 0.5, 0.75])
    # Wide noise also reaches the empty bins, but ever less often towards the far end.
    away = np.abs(np.arange(_BINS) - crowd.argmax(axis=2)[..., np.newaxis])
    farthest = empty & (away >= away.max(axis=2, keepdims=True) - 1)
    if _BINS * hits[farthest].sum() < _LEVEL_FLOOR * middle * trials[farthest].sum():
        return 0.0
    if not is_named and (middle > _NOTHING_SPARED or not _strike_calm_places(sample, between, middle)):
        return 0.0
    spread = _BINS * even_rate(hits.sum(axis=(1, 2)), trials.sum(axis=(1, 2)))
    return float(min(middle, 1.2 * spread, 0.95)) if low > 0.4 * high else 0.0


def is_clipped_noise(sample: Floats, valid: Mask, between: Mask, random: float) -> bool:
    """Whether what looks like a share of `random` values is noise that fills the range and overflows it.

    A photomultiplier at high gain does that. Under true impulses, the pixels that are spared still agree.
    """
    white, black = (np.count_nonzero(valid & end) for end in (sample >= 1, sample <= 0))
    if white < _PILE * np.count_nonzero(valid):
        return False
    if abs(white - black) < _EVEN * white:
        return texture(sample, between, random) > _CLIPPED_NOISE_IF_EVEN
    if random > _NO_SCENE and white > _OVERFLOWING * np.count_nonzero(valid):
        return True
    return texture(sample, between, random) > _CLIPPED_NOISE


def _strike_calm_places(sample: Floats, between: Mask, share: float) -> bool:
    """Whether far values are as common as that `share` implies between four neighbours that agree.

    Random values fall anywhere. A scene's own extremes, and its noise, keep to their surroundings: even
    the widest noise gets half as far much more often.
    """
    sides = np.s_[:, :-2, 1:-1], np.s_[:, 2:, 1:-1], np.s_[:, 1:-1, :-2], np.s_[:, 1:-1, 2:]
    low, high = (reduce(extreme, (sample[side] for side in sides)) for extreme in (np.minimum, np.maximum))
    background = between | (sample <= 0)  # A dark background may be clipped, and is the calmest place of all.
    calm = reduce(
        np.logical_and, (background[side] for side in sides), between[:, 1:-1, 1:-1] & (high - low < _CALM)
    )
    level = (low[calm] + high[calm]) / 2
    away = np.abs(sample[:, 1:-1, 1:-1][calm] - level)
    # How many would lie beyond each distance, if all were random.
    room, more = (float(np.sum((level - d).clip(0) + (1 - d - level).clip(0))) for d in (_FAR, _FAR / 2))
    hits, expected = np.count_nonzero(away > _FAR), share * room
    halfway = np.count_nonzero(away > _FAR / 2) - hits
    if (halfway - 2 * math.sqrt(halfway)) * room > _MOST_HALFWAY * hits * (more - room):
        return False
    return bool(hits >= max(_LEVEL_FLOOR * expected - math.sqrt(expected), LEAST_HITS))


def signal_span(values: Floats, random: float) -> tuple[float, float]:
    """The range of nearly all the good values, once the `random` share's level floor is taken away."""
    ranked = np.sort(_thin(values, 4 * _FEW)).clip(0, 1)
    good = (np.linspace(0, 1, len(ranked)) - random * ranked) / (1 - random)
    tail = 0.005 + 0.05 * random
    low, high = ranked[np.argmax(good >= tail)], ranked[np.argmax(good >= min(1 - tail, good.max()))]
    return float(low), float(high)


def texture(sample: Floats, between: Mask, random: float) -> float:
    """The median difference between good neighbours, allowing for the pairs that hold a random value."""
    pairs = between[:, ::4, 1:] & between[:, ::4, :-1]
    steps = np.sort(_thin(np.abs(np.diff(sample[:, ::4]))[pairs], 2 * _FEW))
    if len(steps) < 16:
        return 0.0
    intact = max((1 - random) ** 2, 0.1)
    good = (np.linspace(0, 1, len(steps)) - (1 - intact) * 2 * steps) / intact
    # The mean of the middle half does not jump from one whole number to the next as a median does.
    first, last = np.argmax(good >= 0.25), np.argmax(good >= min(0.75, good.max()))
    return float(steps[min(first, last) : last + 1].mean())


def click_share(sample: Floats) -> float:
    """The share of a 1-D signal's samples at which it bends far more sharply than is usual nearby."""
    bends = np.abs(np.diff(sample, 2))
    if bends.shape[-1] < 3:
        return 0.0
    frames = blocks(bends, 256)
    sharp = frames > 12 * np.median(frames, axis=2, keepdims=True) + 0.005
    return float(np.mean(sharp) / 3)  # A click bends the signal at three samples.
