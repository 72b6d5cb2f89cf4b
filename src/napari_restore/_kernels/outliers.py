"""Sparse defects: pixels, small clusters and thin tracks that are sharper than the optics allow.

A cheap test runs on every pixel, and an exact one on the few that pass. Dark defects are found as bright
ones with the sign flipped.
"""

import math

import numpy as np

from .._types import Floats, Mask
from .compiling import HALF, ZERO, f32, inline, kernel
from .medians import sort_eight, sorted_neighbours

#: A cluster is followed this far from its seed, and a plane is mirrored one pixel further.
REACH = 4
MARGIN = REACH + 1
_LARGEST_CLUSTER = 24


@inline
def _grain(value: float, noise: Floats) -> float:
    return math.sqrt(noise[0] + noise[1] * max(value, ZERO))


@kernel
def _screen(padded: Floats, noise: Floats, limits: Floats, roughness: Floats, suspects: Mask) -> None:
    """Measure each pixel's distance from its neighbours' median, and mark those that stand well clear."""
    bright, dark = f32(0.8) * limits[0], f32(0.8) * limits[1]
    floor, gain = noise[0], noise[1]
    for i in range(1, len(padded) - 1):
        above, row, below = padded[i - 1], padded[i], padded[i + 1]
        rough, marks = roughness[i, 1:], suspects[i, 1:]
        for j in range(len(row) - 2):
            a, _, _, d, e, _, _, h = sorted_neighbours(above, row, below, j)
            x = row[j + 1]
            grain = math.sqrt(floor + gain * max(d, ZERO))
            rough[j] = abs(x - HALF * (d + e))
            marks[j] = (x - e > max(bright * grain, d - a)) | (d - x > max(dark * grain, h - e))


@inline
def _local_scale(roughness: Floats, i: int, j: int, grain: float) -> float:
    """The spread of grain and texture in a 7 x 7 window. Other defects in it are left out."""
    cap = HALF * roughness[i, j]
    scale = grain
    for _ in range(2):
        total = count = ZERO
        for y in range(i - 3, i + 4):
            row = roughness[y, j - 3 :]
            for x in range(7):
                inside = f32(row[x] < cap)
                total += inside * row[x]
                count += inside
        if count < 28:  # So many pixels are as rough as this one that it is texture.
            return roughness[i, j]
        scale = max(grain, f32(1.3) * total / count)
        cap = 6 * scale
    return scale


@inline
def _background(image: Floats, i: int, j: int) -> float:
    """The median of eight pixels on a ring two steps away."""
    ring = sort_eight(
        (
            *(image[i - 2, j - 2], image[i - 2, j], image[i - 2, j + 2], image[i, j - 2]),
            *(image[i, j + 2], image[i + 2, j - 2], image[i + 2, j], image[i + 2, j + 2]),
        )
    )
    return HALF * (ring[3] + ring[4])


@inline
def _flood(
    image: Floats, i: int, j: int, sign: float, level: float, members: Floats
) -> tuple[int, float, float, float]:
    """Collect the pixels over `level` that join the seed: their count, least, most, and highest neighbour."""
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
                    if count == _LARGEST_CLUSTER:
                        return 0, least, most, rim
                    members[count, 0], members[count, 1] = y, x
                    least, most, count = min(least, value), max(most, value), count + 1
        done += 1
    return count, least, most, rim


@inline
def _is_spike(image: Floats, i: int, j: int, sign: float, background: float, least_gap: float) -> bool:
    """Whether one pixel stands clear of all its neighbours but one, and has no skirt as a spot would."""
    ranks = sorted_neighbours(image[i - 1], image[i], image[i + 1], j - 1)
    x = sign * image[i, j]
    second, first = (ranks[6], ranks[7]) if sign > 0 else (-ranks[1], -ranks[0])
    sides = sign * f32(0.25) * (image[i - 1, j] + image[i + 1, j] + image[i, j - 1] + image[i, j + 1])
    return x - second > least_gap and x - first > HALF * least_gap and x - sides > 3 * (sides - background)


@kernel
def _examine(
    padded: Floats, roughness: Floats, suspects: Floats, noise: Floats, limits: Floats, found: Floats
) -> None:
    members = np.empty((_LARGEST_CLUSTER, 2), np.int64)
    height, width = found.shape
    for suspect in suspects:
        i, j = divmod(suspect, padded.shape[1])
        if not (0 <= i - MARGIN < height and 0 <= j - MARGIN < width) or found[i - MARGIN, j - MARGIN]:
            continue
        background = _background(padded, i, j)
        sign = f32(1) if padded[i, j] > background else f32(-1)
        least_gap = limits[int(sign < 0)] * _local_scale(roughness, i, j, _grain(background, noise))
        background *= sign
        excess = sign * padded[i, j] - background
        if excess <= least_gap:
            continue
        if _is_spike(padded, i, j, sign, background, least_gap):
            found[i - MARGIN, j - MARGIN] = sign
            continue
        count, least, most, rim = _flood(padded, i, j, sign, background + f32(0.4) * excess, members)
        cliff, skirt = least - rim, rim - background
        # A blurred spot has a skirt, and its outer pixels are far dimmer than its peak.
        if count and cliff > least_gap and cliff > 3 * skirt and (count <= 3 or 3 * cliff > most - background):
            for k in range(count):
                y, x = members[k, 0] - MARGIN, members[k, 1] - MARGIN
                if 0 <= y < height and 0 <= x < width:
                    found[y, x] = sign


def find(image: Floats, floor: float, gain: float, bright: float, dark: float) -> Floats:
    """1 at bright defects, -1 at dark ones, and 0 elsewhere.

    The grain's variance is ``floor + gain * value``. A defect stands `bright` or `dark` local scales clear.
    """
    padded = np.pad(image, MARGIN, "reflect")
    noise, limits = np.array([floor + 1e-12, gain], np.float32), np.array([bright, dark], np.float32)
    roughness, suspects = np.empty_like(padded), np.zeros(padded.shape, bool)
    found = np.zeros(image.shape, np.int8)
    _screen(padded, noise, limits, roughness, suspects)
    _examine(padded, roughness, np.flatnonzero(suspects), noise, limits, found)
    return found
