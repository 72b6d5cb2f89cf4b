"""The evidence that a peak is a defect, read from a window round it.

Planes are flat and padded. `across` and `down` are the steps to a pixel's neighbours. A tail is a
`Tail.table`. These are plain loops, which compile quickly.
"""

import numpy as np

from .._core.types import GAUSSIAN_SCALE, Floats, Mask
from .compiling import HALF, ZERO, bare_kernel, f32, helper

#: A window's radius. It holds a cluster of 3 x 3 and its rim, from any of its pixels.
RADIUS = 3
SIDE = 2 * RADIUS + 1
CENTRE = SIDE**2 // 2
_GAUSSIAN = f32(GAUSSIAN_SCALE)
_DISTANCE = np.abs(np.indices((SIDE, SIDE)) - RADIUS).reshape(2, -1)
NEIGHBOURS, _RING = (np.flatnonzero(_DISTANCE.max(axis=0) == k) for k in (1, 2))
_RAMP = np.arange(-RADIUS, RADIUS + 1, dtype=np.float32)
_NEAR = np.r_[NEIGHBOURS, _RING]
_SIDES, _BORDER = np.flatnonzero(_DISTANCE.sum(axis=0) == 1), _DISTANCE.max(axis=0) == RADIUS
#: Where there is detail, the scale is raised to these multiples of the neighbours' spread and of the steps in
#: the window. In pure noise, each comes to about 0.8 of the noise's own scale.
_BY_SPREAD, _BY_STEPS = f32(0.3), f32(0.35)
#: Of the window's 84 steps, this many may be the edges of defects. The next largest counts.
_LARGE_STEPS = 24
#: A cluster is what joins a peak above this share of its height. A spot's skirt never drops that steeply.
_CLUSTER_LEVEL, _LARGEST_CLUSTER = f32(0.3), 9
#: A real spot lifts what lies round it. This multiple of that lift is taken off the height of a peak.
_LIFT, _CLUSTER_LIFT = f32(1.5), f32(3.0)
#: A pixel is on an edge if its neighbours across it differ by this many scales.
_EDGE = f32(12)
#: The rows of what `examine` returns.
GAP, DEVIATE, CLIFF, GROUND, SKIRT = range(5)


@helper
def _scale_at(tail: Floats, level: float) -> float:
    last = tail.shape[1] - 1
    level = min(max(level, tail[0, 0]), tail[0, last])
    k = 1
    while k < last and tail[0, k] < level:
        k += 1
    share = (level - tail[0, k - 1]) / (tail[0, k] - tail[0, k - 1])
    return tail[1, k - 1] + share * (tail[1, k] - tail[1, k - 1])


@helper
def _rank(values: Floats, count: int, ranked: Floats) -> float:
    """Sort the first `count` values into `ranked`, without a branch to mispredict. Returns their median."""
    for i in range(count):
        carried = values[i]
        for k in range(i):
            other = ranked[k]
            ranked[k] = other if other < carried else carried
            carried = carried if other < carried else other
        ranked[i] = carried
    return HALF * (ranked[(count - 1) >> 1] + ranked[count >> 1])


@helper
def _median(window: Floats, part: Floats, scratch: Floats) -> float:
    """Leaves the values of that `part` sorted in `scratch`."""
    for k in range(len(part)):
        scratch[k] = window[part[k]]
    return _rank(scratch, len(part), scratch)


@bare_kernel
def scan(rows: Floats, across: int, down: int, bar: float, on_slopes: bool, marks: Mask) -> None:
    """Mark the local maxima that stand `bar` over something two pixels away.

    With `on_slopes`, also what stands that far over both its neighbours along an edge. The first mark is for
    the pixel two steps down and two across in `rows`.
    """
    first = 2 * down + 2 * across
    here, left, right = rows[first:], rows[first - across :], rows[first + across :]
    up, up_left, up_right = rows[first - down :], rows[first - down - across :], rows[first - down + across :]
    low, low_left, low_right = (
        rows[first + down :],
        rows[first + down - across :],
        rows[first + down + across :],
    )
    far_up, far_left, far_right = rows[2 * across :], rows[2 * down :], rows[first + 2 * across :]
    far_low = rows[first + 2 * down :]
    for k in range(len(marks)):
        beside, over = max(left[k], right[k]), max(up[k], low[k])
        corners = max(max(up_left[k], up_right[k]), max(low_left[k], low_right[k]))
        far = min(min(far_up[k], far_low[k]), min(far_left[k], far_right[k]))
        peak = here[k] >= max(max(beside, over), max(corners, far + bar))
        fall, run = abs(up[k] - low[k]), abs(left[k] - right[k])
        edge = (here[k] > min(beside, over) + bar) & (max(fall, run) > f32(4) * bar)
        marks[k] = peak | (edge & on_slopes)


@bare_kernel
def steep(
    flat: Floats, places: Floats, across: int, down: int, tail: Floats, least: float, kept: Mask
) -> None:
    """Keep the `places` from which three of the four ways have a step down of nearly `least` scales."""
    for n in range(len(places)):
        at, ways = places[n], 0
        lowest = min(
            min(flat[at - 2 * across], flat[at + 2 * across]), min(flat[at - 2 * down], flat[at + 2 * down])
        )
        bar = f32(0.7) * least * _scale_at(tail, lowest)
        for step in (across, -across, down, -down):
            first, second = flat[at + step], flat[at + 2 * step]
            ways += max(flat[at] - first, max(first - second, second - flat[at + 3 * step])) > bar
        kept[n] = ways >= 3


@helper
def _level_out(window: Floats, scratch: Floats) -> None:
    """Take the slope away. It is read two pixels to either side, as a median, so that no defect tilts it."""
    for step, other in ((SIDE, 1), (1, SIDE)):
        for k in range(SIDE):
            at = CENTRE + (k - RADIUS) * other
            scratch[k] = window[at + 2 * step] - window[at - 2 * step]
        slope = _rank(scratch, len(_RAMP), scratch) / f32(4)
        for i in range(SIDE):
            for j in range(SIDE):
                window[i * step + j * other] -= slope * _RAMP[i]


@helper
def _among_steps(window: Floats, noise: float, scratch: Floats) -> float:
    """The scale of the `noise`, raised where the window has texture."""
    count, small = 0, noise / _BY_STEPS
    for i in range(SIDE):
        for j in range(SIDE - 1):
            for at, step in ((i * SIDE + j, 1), (j * SIDE + i, SIDE)):
                scratch[count] = abs(window[at + step] - window[at])
                count += scratch[count] > small
    if count <= _LARGE_STEPS:
        return noise
    _rank(scratch, count, scratch)
    return _BY_STEPS * scratch[count - 1 - _LARGE_STEPS]


@helper
def _cluster(window: Floats, background: float, members: Mask, queue: Floats) -> float:
    """Mark the pixels that join the peak, and return the gap from them down to their rim.

    A lone peak has none, and nor has a cluster that runs on.
    """
    high = background + _CLUSTER_LEVEL * (window[CENTRE] - background)
    members[CENTRE], queue[0] = True, CENTRE
    size, done, least, most, rim, total = 1, 0, window[CENTRE], f32(-1e30), 0, ZERO
    seen = 1 << CENTRE
    while done < size:
        for neighbour in NEIGHBOURS:
            at = queue[done] + neighbour - CENTRE
            if seen >> at & 1:
                continue
            seen |= 1 << at
            if window[at] <= high:
                most, rim, total = max(most, window[at]), rim + 1, total + window[at]
            elif _BORDER[at] or size == _LARGEST_CLUSTER:
                return ZERO
            else:
                members[at], queue[size], least = True, at, min(least, window[at])
                size += 1
        done += 1
    skirt = max(total / f32(rim) + most - background - background, ZERO)
    return least - most - _CLUSTER_LIFT * skirt if size > 1 else ZERO


@helper
def _over_edge(window: Floats, along: int, over: int) -> tuple[float, float]:
    """The height of a pixel on an edge over its neighbours `along` it, and how rough that edge is."""
    height, lift, roughness = ZERO, ZERO, ZERO
    for line in range(-1, 2):
        for place in range(-2, 3, 2):
            at = CENTRE + line * over + place * along
            bump = window[at] - HALF * (window[at - along] + window[at + along])
            if place:
                roughness += abs(bump) / f32(6)
            elif line:
                lift += HALF * bump
            else:
                height = bump
    return height - _LIFT * max(lift, ZERO), roughness


@bare_kernel
def examine(
    flat: Floats,
    places: Floats,
    offsets: Floats,
    tail: Floats,
    opposite: Floats,
    on_flat: float,
    plain: float,
    lifts: Floats,
    found: Floats,
    members: Mask,
    work: Floats,
    queue: Floats,
) -> None:
    """Fill in the rows of `found`, and each peak's `members`. `lifts` are those seen in other colours.

    Of a gap that is over `plain`, only a lower bound is worked out.
    """
    window, scratch = work[0], work[1]
    for n in range(len(places)):
        for k in range(len(offsets)):
            window[k] = flat[places[n] + offsets[k]]
        found[GROUND, n] = background = _median(window, _RING, scratch)
        level = _median(window, NEIGHBOURS, scratch)
        is_peak, noise = window[CENTRE] >= scratch[7], _scale_at(tail, level)
        skew, equal = max(noise - _scale_at(opposite, level), ZERO), 0
        for k in range(len(offsets)):
            equal += window[k] == background
        if equal > CENTRE:
            noise = max(noise, on_flat)
        for side in _SIDES:
            found[SKIRT, n] += window[side] - window[2 * side - CENTRE]
        # Most defects are so high that the worst that the rest of this could take off leaves them plain.
        low = high = background
        for k in _NEAR:
            low, high = min(low, window[k]), max(high, window[k])
        least = (window[CENTRE] - high - _LIFT * max(high - low, lifts[n])) / max(noise, HALF * (high - low))
        if least > plain:
            found[GAP, n] = least
            continue
        fall, run = (
            abs(window[CENTRE + SIDE] - window[CENTRE - SIDE]),
            abs(window[CENTRE + 1] - window[CENTRE - 1]),
        )
        along = 1 if fall > run else SIDE
        bump, roughness = _over_edge(window, along, SIDE + 1 - along)
        # A difference from two neighbours has 1.22 times the noise, and a mean size of 0.8 times that.
        by_edge = bump / max(f32(1.22) * noise / _GAUSSIAN + skew, f32(2) * roughness)
        on_edge = max(fall, run) > max(bump, _EDGE * noise) and bump > min(fall, run)
        found[DEVIATE, n] = by_edge if on_edge else ZERO
        if not is_peak:
            continue

        _level_out(window, scratch)
        background, scale = _median(window, _RING, scratch), _among_steps(window, noise, scratch)
        cliff = _cluster(window, background, members[n], queue)
        lift = max(_median(window, _SIDES, scratch) - background, lifts[n])
        lift = _LIFT * max(lift - noise, ZERO)
        found[CLIFF, n] = (cliff - (lift if offsets[CENTRE + 1] > 1 else ZERO)) / scale
        excess = max(window[CENTRE] - _median(window, NEIGHBOURS, scratch) - lift, ZERO)
        scale = max(scale, _BY_SPREAD * (scratch[6] - scratch[1]))
        found[GAP, n], spread = (window[CENTRE] - scratch[7] - lift) / scale, scale / _GAUSSIAN
        # The root of ``excess = spread * z + skew * z**2 / 2``, which bounds the tail of photon noise.
        deviate = f32(2) * excess / (spread + np.sqrt(spread * spread + f32(2) * skew * excess))
        found[DEVIATE, n] = max(found[DEVIATE, n], deviate)
