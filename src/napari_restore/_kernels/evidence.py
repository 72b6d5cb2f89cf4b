"""The evidence that a peak is a defect, read from a window round it.

Planes are flat and padded. `offsets` lead from a peak's place to its window's pixels. A tail is a
`Tail.table`.
"""

from typing import NamedTuple

import numpy as np

from .._core.types import GAUSSIAN_SCALE, Floats, Mask
from .constants import HALF, VAST, ZERO, f32
from .elementwise import Value, each, elementwise, for_any, maximum, minimum, part, scratch, where
from .peaks import scale_at
from .ranks import Eight, median_of_four, median_of_sixteen, sort_eight

#: A window's radius. It holds a cluster of 3 x 3 and its rim, from any of its pixels.
RADIUS = 3
SIDE = 2 * RADIUS + 1
AREA = SIDE**2
CENTRE = AREA // 2
#: How many steps there are between the neighbours of a window, along its rows and its columns.
_STEPS = 2 * SIDE * (SIDE - 1)
_DISTANCE = np.abs(np.indices((SIDE, SIDE)) - RADIUS).max(axis=0).ravel()
NEIGHBOURS, _RING = np.flatnonzero(_DISTANCE == 1), np.flatnonzero(_DISTANCE == 2)
#: A set of a window's pixels is a whole number with a bit for each.
_ONLY_CENTRE, _BORDER = 1 << CENTRE, sum(1 << k for k in range(AREA) if _DISTANCE[k] == RADIUS)
_GAUSSIAN = f32(GAUSSIAN_SCALE)
#: Detail raises the scale to this multiple of the neighbours' spread. Pure noise gives 0.8 of its own scale.
_BY_SPREAD = f32(0.3)
#: It raises it to this multiple of the steps in the window too, with the same margin.
_BY_STEPS = f32(0.35)
#: Of the window's steps, this many may be the edges of defects. The next largest counts.
_LARGE_STEPS = 24
#: A cluster is what joins a peak above this share of its height. A spot's skirt never drops that steeply.
_CLUSTER_LEVEL = f32(0.3)
#: More pixels than this are no cluster.
_LARGEST_CLUSTER = 9
#: A real spot lifts what lies round it. This multiple of that lift is taken off the height of a peak.
_LIFT = f32(1.5)
#: This multiple is taken off the height of a cluster, which a small spot resembles more.
_CLUSTER_LIFT = f32(3.0)
#: A pixel is on an edge if its neighbours across it differ by this many scales.
_EDGE = f32(12)
#: The steps of at most this many windows are held at once.
_AT_ONCE = 2**13


class Evidence(NamedTuple):
    """What speaks for each peak being a defect."""

    #: Its gap over the highest neighbour, in local scales.
    gap: Floats
    #: Its height over the neighbours' median, as the Gaussian deviate that is as unlikely.
    deviate: Floats
    #: The gap of its cluster over the rim, in local scales.
    cliff: Floats
    #: The median of the pixels two away.
    background: Floats
    #: By how much the four side neighbours stand over the pixels beyond them, in all.
    skirt: Floats
    highest_neighbour: Floats
    #: The cluster's pixels in the window, with a bit for each.
    members: Floats


#: The rows of what the kernels find. The first are those of `Evidence`.
_GAP, _DEVIATE, _CLIFF, _BACKGROUND, _SKIRT, _HIGHEST, _SCALE, _SKEW, _EXCESS, _SPREAD = _ROWS = range(10)


@part
def _sorted(window: Floats, at: Floats) -> Eight:
    """The first eight pixels that `at` names, lowest first."""
    a, b, c, d = window[at[0]], window[at[1]], window[at[2]], window[at[3]]
    return sort_eight((a, b, c, d, window[at[4]], window[at[5]], window[at[6]], window[at[7]]))


@part
def _window(flat: Floats, place: Value, offsets: Floats, window: Floats) -> Floats:
    for k in range(AREA):
        window[k] = flat[place + offsets[k]]
    return window


@part
def _over_edge(window: Floats, along: int, over: int) -> tuple[Value, Value]:
    """The height of a pixel on an edge over its neighbours `along` it, and how rough that edge is."""
    height, lift, roughness = ZERO, ZERO, ZERO
    for line in range(-1, 2):
        for place in range(-2, 3, 2):
            at = CENTRE + line * over + place * along
            bump = window[at] - HALF * (window[at - along] + window[at + along])
            if place:
                roughness = roughness + abs(bump) / f32(6)
            elif line:
                lift = lift + HALF * bump
            else:
                height = bump
    return height - _LIFT * maximum(lift, ZERO), roughness


@part
def _deviate_on_edge(window: Floats, noise: Value, skew: Value) -> Value:
    """How unlikely noise is to raise the centre so far over the edge that it lies on, or 0 if on none."""
    fall = abs(window[CENTRE + SIDE] - window[CENTRE - SIDE])
    run = abs(window[CENTRE + 1] - window[CENTRE - 1])
    if not for_any(maximum(fall, run) > _EDGE * noise):
        return ZERO
    in_row, in_column = _over_edge(window, 1, SIDE), _over_edge(window, SIDE, 1)
    bump, roughness = where(fall > run, in_row[0], in_column[0]), where(fall > run, in_row[1], in_column[1])
    # A difference from two neighbours has 1.22 times the noise, and a mean size of 0.8 times that.
    deviate = bump / maximum(f32(1.22) * noise / _GAUSSIAN + skew, f32(2) * roughness)
    on_edge = (maximum(fall, run) > maximum(bump, _EDGE * noise)) & (bump > minimum(fall, run))
    return where(on_edge, deviate, ZERO)


@elementwise
def _screen(
    flat: Floats,
    places: Floats,
    offsets: Floats,
    tails: tuple[Floats, Floats],
    on_flat: float,
    plain: float,
    lifts: Floats,
    found: Floats,
    undecided: Mask,
    work: Floats,
) -> None:
    """Fill in `found`, but for the peaks that are left `undecided`."""
    for n in each(len(places)):
        window = _window(flat, places[n], offsets, scratch(work, n))
        near, top, bottom = _sorted(window, NEIGHBOURS), _sorted(window, _RING), _sorted(window, _RING[8:])
        background, level = median_of_sixteen(top, bottom), HALF * (near[3] + near[4])
        noise, equal, skirt = scale_at(tails[0], level), 0, ZERO
        skew = maximum(noise - scale_at(tails[1], level), ZERO)
        for k in range(AREA):
            equal = equal + (window[k] == background)
        noise = where(equal > AREA // 2, maximum(noise, on_flat), noise)
        for side in (-SIDE, -1, 1, SIDE):
            skirt = skirt + (window[CENTRE + side] - window[CENTRE + 2 * side])
        # Most defects are so high that the worst that a closer look could take off leaves them plain.
        high = maximum(near[7], maximum(top[7], bottom[7]))
        span = high - minimum(near[0], minimum(top[0], bottom[0]))
        least = (window[CENTRE] - high - _LIFT * maximum(span, lifts[n])) / maximum(noise, HALF * span)
        found[_GAP, n] = where(least > plain, least, ZERO)
        found[_DEVIATE, n] = where(least > plain, ZERO, _deviate_on_edge(window, noise, skew))
        found[_BACKGROUND, n], found[_SKIRT, n], found[_HIGHEST, n] = background, skirt, near[7]
        found[_SCALE, n], found[_SKEW, n] = noise, skew
        undecided[n] = (least <= plain) & (window[CENTRE] >= near[7])


@part
def _rise(window: Floats, at: int, step: int) -> Value:
    return window[at + 2 * step] - window[at - 2 * step]


@part
def _level_out(window: Floats, step: int, other: int) -> None:
    """Take away the slope along `step`. It is the median of the seven lines, so that no defect tilts it."""
    a, b = _rise(window, CENTRE - 3 * other, step), _rise(window, CENTRE + 3 * other, step)
    c, d = _rise(window, CENTRE - 2 * other, step), _rise(window, CENTRE + 2 * other, step)
    e, f = _rise(window, CENTRE - other, step), _rise(window, CENTRE + other, step)
    slope = sort_eight((a, b, c, d, e, f, _rise(window, CENTRE, step), VAST))[3] / f32(4)
    for i in range(SIDE):
        for j in range(SIDE):
            window[i * step + j * other] -= slope * f32(i - RADIUS)


@part
def _holds(pixels: Value, k: int) -> Value:
    return ((pixels >> k) & 1) == 1


@part
def _dilated(pixels: Value) -> Value:
    """A set of pixels with all their neighbours. Rows run into each other, but only from the border."""
    wide = pixels | pixels << 1 | pixels >> 1
    return wide | wide << SIDE | wide >> SIDE


@part
def _cluster(window: Floats, background: Value) -> Value:
    """The set of the pixels that join the peak. If they run on, it has only the peak."""
    level, high = background + _CLUSTER_LEVEL * (window[CENTRE] - background), np.int64(_ONLY_CENTRE)
    for k in range(AREA):
        high = high | np.int64(window[k] > level) << k
    members, size = _dilated(_ONLY_CENTRE) & high, 0
    if not for_any(members != _ONLY_CENTRE):
        return members
    for _ in range(_LARGEST_CLUSTER - 1):
        members = _dilated(members) & high
    for k in range(AREA):
        size = size + _holds(members, k)
    return where((size > _LARGEST_CLUSTER) | ((members & _BORDER) != 0), _ONLY_CENTRE, members)


@part
def _cliff(window: Floats, background: Value, members: Value) -> Value:
    """The gap from a cluster's `members` down to their rim. A lone peak has none."""
    if not for_any(members != _ONLY_CENTRE):
        return ZERO
    rim, least, most, total, count = _dilated(members) & ~members, VAST, -VAST, ZERO, ZERO
    for k in range(AREA):
        on_rim = _holds(rim, k)
        least = minimum(least, where(_holds(members, k), window[k], VAST))
        most = maximum(most, where(on_rim, window[k], -VAST))
        total, count = total + where(on_rim, window[k], ZERO), count + f32(on_rim)
    skirt = maximum(total / count + most - background - background, ZERO)
    return where(members != _ONLY_CENTRE, least - most - _CLUSTER_LIFT * skirt, ZERO)


@elementwise
def _measure(
    flat: Floats,
    places: Floats,
    offsets: Floats,
    chosen: Floats,
    lifts: Floats,
    found: Floats,
    members: Floats,
    steps: Floats,
    work: Floats,
) -> None:
    """The heights of the `chosen` peaks once the slope is taken away, and the `steps` in their windows."""
    is_mosaic = offsets[CENTRE + 1] > 1
    for k in each(len(chosen)):
        n = chosen[k]
        window = _window(flat, places[n], offsets, scratch(work, k))
        _level_out(window, SIDE, 1)
        _level_out(window, 1, SIDE)
        near = _sorted(window, NEIGHBOURS)
        background = median_of_sixteen(_sorted(window, _RING), _sorted(window, _RING[8:]))
        sides = window[CENTRE - SIDE], window[CENTRE - 1], window[CENTRE + 1], window[CENTRE + SIDE]
        lift = _LIFT * maximum(
            maximum(median_of_four(*sides) - background, lifts[n]) - found[_SCALE, n], ZERO
        )
        members[n] = _cluster(window, background)
        found[_CLIFF, n] = _cliff(window, background, members[n]) - (lift if is_mosaic else ZERO)
        found[_GAP, n], found[_SPREAD, n] = window[CENTRE] - near[7] - lift, near[6] - near[1]
        found[_EXCESS, n] = maximum(window[CENTRE] - HALF * (near[3] + near[4]) - lift, ZERO)
        for i in range(SIDE):
            for j in range(SIDE - 1):
                steps[k, i * (SIDE - 1) + j] = abs(window[i * SIDE + j + 1] - window[i * SIDE + j])
        for at in range(AREA - SIDE):
            steps[k, _STEPS // 2 + at] = abs(window[at + SIDE] - window[at])


@elementwise
def _put_in_scales(chosen: Floats, sorted_steps: Floats, found: Floats) -> None:
    """Divide the heights by the scale of the noise, which is raised where a window has texture."""
    for k in each(len(chosen)):
        n = chosen[k]
        scale = maximum(found[_SCALE, n], _BY_STEPS * sorted_steps[k, _STEPS - 1 - _LARGE_STEPS])
        found[_CLIFF, n] /= scale
        scale = maximum(scale, _BY_SPREAD * found[_SPREAD, n])
        found[_GAP, n] /= scale
        # The root of ``excess = spread * z + skew * z**2 / 2``, which bounds the tail of photon noise.
        excess, spread, skew = found[_EXCESS, n], scale / _GAUSSIAN, found[_SKEW, n]
        deviate = f32(2) * excess / (spread + np.sqrt(spread * spread + f32(2) * skew * excess))
        found[_DEVIATE, n] = maximum(found[_DEVIATE, n], deviate)


def gather(
    flat: Floats,
    places: Floats,
    offsets: Floats,
    tails: tuple[Floats, Floats],
    on_flat: float | None,
    plain: float,
    lifts: Floats,
) -> Evidence:
    """`tails` are the peaks' own and the opposite one, and `lifts` are those seen in other colours.

    Of a gap that is over `plain`, only a lower bound is worked out.
    """
    found, members = np.zeros((len(_ROWS), len(places)), np.float32), np.zeros(len(places), np.int64)
    undecided, work = np.empty(len(places), bool), np.empty(AREA, np.float32)
    _screen(flat, places, offsets, tails, f32(on_flat or VAST), f32(plain), lifts, found, undecided, work)
    remaining = np.flatnonzero(undecided)
    for start in range(0, len(remaining), _AT_ONCE):
        chosen = remaining[start : start + _AT_ONCE]
        steps = np.empty((len(chosen), _STEPS), np.float32)
        _measure(flat, places, offsets, chosen, lifts, found, members, steps, work)
        steps.sort()
        _put_in_scales(chosen, steps, found)
    return Evidence._make([*found[:_SCALE], members])
