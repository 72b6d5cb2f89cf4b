"""Sparse defects: pixels, small clusters and thin tracks that are sharper than the optics allow.

A cheap test runs on every pixel, and an exact one on the few that pass. Dark defects are found as bright
ones with the sign flipped.
"""

import math

import numpy as np

from .._core.types import Floats, Mask
from .compiling import HALF, ONE, ZERO, f32, inline, kernel
from .differences import clip
from .medians import Eight, sort_eight, sorted_neighbours

#: A cluster is followed this far from its seed, and a plane is mirrored one pixel further.
REACH = 4
MARGIN = REACH + 1
_LARGEST_CLUSTER = 24
_DIRECTIONS = (1, 0), (0, 1), (1, 1), (1, -1)
#: Pairs are rarer than single defects, and look more like roofs and spots.
_PAIR_PROOF = f32(4)

Four = tuple[float, float, float, float]


@inline
def _grain(value: float, noise: Floats) -> float:
    return math.sqrt(noise[0] + noise[1] * max(value, ZERO))


@kernel
def _screen(padded: Floats, noise: Floats, limits: Floats, roughness: Floats, suspects: Mask) -> None:
    """Measure each pixel's distance from its neighbours' median, and mark those that stand clear of it."""
    bright, dark = f32(0.8) * limits[0], f32(0.8) * limits[1]
    floor, gain = noise[0], noise[1]
    for i in range(1, len(padded) - 1):
        above, row, below = padded[i - 1], padded[i], padded[i + 1]
        rough, marks = roughness[i, 1:], suspects[i, 1:]
        for j in range(len(row) - 2):
            _, _, _, d, e, _, _, _ = sorted_neighbours(above, row, below, j)
            excess = row[j + 1] - HALF * (d + e)
            grain = math.sqrt(floor + gain * max(d, ZERO))
            rough[j] = abs(excess)
            marks[j] = (excess > bright * grain) | (-excess > dark * grain)


@inline
def _local_scale(roughness: Floats, i: int, j: int, grain: float) -> float:
    """The spread of grain and texture in a 7 x 7 window. Other defects in it are left out."""
    cap = HALF * roughness[i, j]
    scale = grain
    for _ in range(2):
        total = count = ZERO
        for y in range(i - 3, i + 4):
            for x in range(j - 3, j + 4):
                value = roughness[np.uint64(y), np.uint64(x)]  # Unsigned indices need no check for wrapping.
                inside = f32(value < cap)
                total += inside * value
                count += inside
        if count < 28:  # So many pixels are as rough as this one that it is texture.
            return roughness[i, j]
        scale = max(grain, f32(1.3) * total / count)
        cap = 6 * scale
    return scale


@inline
def _ring(image: Floats, i: int, j: int, step: int) -> Eight:
    """The eight pixels `step` away, lowest first."""
    up, down, left, right = i - step, i + step, j - step, j + step
    above = image[up, left], image[up, j], image[up, right]
    below = image[down, left], image[down, j], image[down, right]
    return sort_eight((*above, image[i, left], image[i, right], *below))


@inline
def _flood(
    image: Floats, i: int, j: int, sign: float, level: float, ceiling: float, members: Floats
) -> tuple[int, float, float, float]:
    """Collect the pixels over `level` that join the seed: their count, least, most, and highest neighbour.

    The count is 0 if they are too many, or if more than three of them climb past `ceiling`.
    """
    members[0, 0], members[0, 1] = i, j
    least = most = sign * image[i, j]
    count, done, rim = 1, 0, f32(-1e30)
    while done < count:
        for y in range(max(members[done, 0] - 1, i - REACH), min(members[done, 0] + 1, i + REACH) + 1):
            for x in range(max(members[done, 1] - 1, j - REACH), min(members[done, 1] + 1, j + REACH) + 1):
                value = sign * image[y, x]
                if value <= level:
                    rim = max(rim, value)
                    continue
                new = True
                for k in range(count):
                    new &= (members[k, 0] != y) | (members[k, 1] != x)
                if new:
                    if count == _LARGEST_CLUSTER or (count >= 3 and max(most, value) > ceiling):
                        return 0, least, most, rim
                    members[count, 0], members[count, 1] = y, x
                    least, most, count = min(least, value), max(most, value), count + 1
        done += 1
    return count, least, most, rim


@inline
def _opposites(image: Floats, i: int, j: int, sign: float) -> Four:
    """The mean of two opposite neighbours along each of `_DIRECTIONS`. That cancels a slope."""
    half = sign * HALF
    return (
        half * (image[i - 1, j] + image[i + 1, j]),
        half * (image[i, j - 1] + image[i, j + 1]),
        half * (image[i - 1, j - 1] + image[i + 1, j + 1]),
        half * (image[i - 1, j + 1] + image[i + 1, j - 1]),
    )


@inline
def _spike_height(value: float, means: Four, background: float, proof: float) -> float:
    """How far a pixel stands above its neighbours. It is 0 unless `proof` times what a spot there could be.

    The four `means` agree on a slope, and differ on an edge, a line or a spot.
    """
    a, b, c, d = means
    highest, lowest = max(max(a, b), max(c, d)), min(min(a, b), min(c, d))
    near, far = HALF * (a + b), HALF * (c + d)
    # These factors spare a Gaussian spot that is two pixels wide at half its height.
    dome = max(f32(2.5) * (near - far) + f32(0.55) * (near - background), ZERO)
    natural = dome + HALF * (highest - lowest)
    return value - HALF * (near + far) if value - highest > proof * natural else ZERO


@inline
def _without(means: Four, k: int) -> Four:
    """`means`, with the highest of the others in place of number `k`."""
    a, b, c, d = means
    other = max(max(b if k == 0 else a, a if k == 1 else b), max(d if k == 2 else c, c if k == 3 else d))
    return other if k == 0 else a, other if k == 1 else b, other if k == 2 else c, other if k == 3 else d


@inline
def _pair_height(
    image: Floats, i: int, j: int, sign: float, means: Four, background: float, members: Floats
) -> float:
    """The lesser height of a pixel and its highest neighbour, if each is a spike but for the other.

    That neighbour goes into ``members[1]``. Unlike a cluster, a pair is found on a slope too.
    """
    k = 0
    for other in range(1, 4):
        k = other if means[other] > means[k] else k
    down, right = _DIRECTIONS[k]
    if sign * image[i - down, j - right] > sign * image[i + down, j + right]:
        down, right = -down, -right
    y, x = members[1, 0], members[1, 1] = i + down, j + right
    mine, theirs = _without(means, k), _without(_opposites(image, y, x, sign), k)
    height = min(
        _spike_height(sign * image[i, j], mine, background, _PAIR_PROOF),
        _spike_height(sign * image[y, x], theirs, background, _PAIR_PROOF),
    )
    beyond = HALF * sign * (image[i - down, j - right] + image[y + down, x + right])
    return height if beyond - HALF * (mine[k] + theirs[k]) < f32(0.15) * height else ZERO  # Else a ridge.


@inline
def _cluster_size(
    image: Floats, i: int, j: int, sign: float, background: float, grain: float, cliff: float, members: Floats
) -> int:
    """How many `members` join a pixel and end in a `cliff` with no skirt, or 0."""
    excess = sign * image[i, j] - background
    level, ceiling = background + f32(0.25) * excess, background + 3 * excess
    count, least, most, rim = _flood(image, i, j, sign, level, ceiling, members)
    drop, skirt = least - rim, rim - background - f32(1.5) * grain
    # A blurred spot has a skirt, and its outer pixels are far dimmer than its peak.
    sheer = drop > cliff and drop > (f32(2.6) if count == 1 else f32(4)) * skirt
    return count if sheer and (count <= 3 or 3 * drop > most - background) else 0


@inline
def _defect_at(
    image: Floats, roughness: Floats, i: int, j: int, noise: Floats, limits: Floats, members: Floats
) -> tuple[int, float, float]:
    """How many `members` the defect at a pixel has, if there is one, its height, and the level around it."""
    ranks, outer = _ring(image, i, j, 1), _ring(image, i, j, 2)
    median, level = HALF * (ranks[3] + ranks[4]), HALF * (outer[3] + outer[4])
    sign = f32(1) if image[i, j] > median else f32(-1)
    grain, background, limit = _grain(level, noise), sign * level, limits[int(sign < 0)]
    excess, third = sign * image[i, j] - background, sign * (ranks[2] if sign > 0 else ranks[5])
    means = _opposites(image, i, j, sign)
    spike = _spike_height(sign * image[i, j], means, background, ONE)
    pair = _pair_height(image, i, j, sign, means, background, members)
    # A pixel on a cluster's rim has at least three neighbours that lie on the ground.
    on_rim = excess > limit * grain and third - background < f32(0.25) * excess + grain
    if max(spike, pair) <= limit * grain and not on_rim:
        return 0, ZERO, level

    scale = _local_scale(roughness, i, j, grain)
    gap, height = limit * scale, sign * clip(roughness[i, j] / scale, 1, 127)
    members[0, 0], members[0, 1] = i, j
    if spike > gap:
        return 1, height, median
    if pair > gap:
        return 2, height, level
    if excess <= gap or not on_rim:
        return 0, height, level
    cliff = max(f32(0.75), limit / 6) * gap
    return _cluster_size(image, i, j, sign, background, grain, cliff, members), height, level


@kernel
def _examine(
    padded: Floats, roughness: Floats, suspects: Floats, noise: Floats, limits: Floats, found: Floats
) -> None:
    """Each defect is levelled in `padded`, and a second look is taken at the suspects that it stood by."""
    members = np.empty((_LARGEST_CLUSTER, 2), np.int64)
    height, width = padded.shape
    again = np.zeros(padded.shape, np.bool_)
    rows = suspects // width
    for look in range(3):
        for n in range(len(suspects)):
            i, j = rows[n], suspects[n] - rows[n] * width
            inside = MARGIN <= i < height - MARGIN and MARGIN <= j < width - MARGIN
            if not inside or found[i, j] or (look and not again[i, j]):
                continue
            again[i, j] = False
            count, score, level = _defect_at(padded, roughness, i, j, noise, limits, members)
            for k in range(count):
                y, x = members[k, 0], members[k, 1]
                found[y, x], padded[y, x], roughness[y, x] = score, level, ZERO
                for near_y in range(max(y - 2, 0), min(y + 3, height)):
                    for near_x in range(max(x - 2, 0), min(x + 3, width)):
                        again[near_y, near_x] = True


def find(image: Floats, floor: float, gain: float, bright: float, dark: float) -> Floats:
    """Each defect's height in local scales, negative for a dark one, and 0 elsewhere, as int8.

    The grain's variance is ``floor + gain * value``. A defect stands `bright` or `dark` local scales clear.
    """
    padded = np.pad(image, MARGIN, "reflect")
    noise, limits = np.array([floor + 1e-12, gain], np.float32), np.array([bright, dark], np.float32)
    roughness, suspects = np.empty_like(padded), np.zeros(padded.shape, bool)
    found = np.zeros(padded.shape, np.int8)
    _screen(padded, noise, limits, roughness, suspects)
    _examine(padded, roughness, np.flatnonzero(suspects), noise, limits, found)
    return found[MARGIN:-MARGIN, MARGIN:-MARGIN]
