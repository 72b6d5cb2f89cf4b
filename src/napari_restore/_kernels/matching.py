"""Block matching: for each reference block, the most similar blocks nearby."""

import math

import numpy as np

from .._types import LIMIT, Floats, Mask
from .blocks import SIDE, get, least, load, put, zeros
from .compiling import f32, inline, kernel

_FAR = f32(1e30)


def references(wanted: Mask, size: int, stride: int, offset: tuple[int, int]) -> Floats:
    """Corners, row by row, of the blocks on a shifted grid that hold a `wanted` pixel."""
    rows, columns = (
        np.unique(np.clip(np.arange(shift % stride - stride, n, stride), 0, n - size))
        for n, shift in zip(wanted.shape, offset, strict=True)
    )
    in_rows = np.logical_or.reduce([wanted[rows + k] for k in range(size)])
    i, j = np.nonzero(np.logical_or.reduce([in_rows[:, columns + k] for k in range(size)]))
    return np.stack([rows[i], columns[j]], axis=1)


def match(guide: Floats, corners: Floats, size: int, stride: int, window: int, count: int) -> Floats:
    """For each corner, those of the `count` nearest blocks, itself first: shape (corners, count, 2)."""
    spans = math.ceil(window / SIDE)
    # So far from any image that a block which leaves the plane is never chosen.
    padded = np.pad(np.clip(np.nan_to_num(guide), -LIMIT, LIMIT), spans * SIDE // 2, constant_values=1e9)
    found = np.empty((len(corners), count, 2), np.int32)
    _match(padded, corners, size, math.gcd(size, stride), spans, _nearest_first(spans), found)
    return found


def _nearest_first(spans: int) -> Floats:
    """The search order of the window's 8 x 8 sections. Good early matches let most others be skipped."""
    i, j = np.indices((spans, spans)) - (spans - 1) / 2
    return np.argsort(np.hypot(i, j), axis=None, kind="stable")


@inline
def _slab_distances(padded: Floats, top: int, left: int, height: int, width: int, out: Floats) -> None:
    """Squared distances from a slab of a block to the slabs at every offset, 64 offsets at a time."""
    spans = round(math.sqrt(len(out)))
    reach = spans * SIDE // 2
    for section in range(len(out)):
        y, x = top + section // spans * SIDE, left + section % spans * SIDE
        distance = zeros()
        for i in range(height):
            for j in range(width):
                difference = load(padded, y + i, x + j) - padded[top + reach + i, left + reach + j]
                distance = distance + difference * difference
        put(out, section, distance)


@kernel
def _match(
    padded: Floats, corners: Floats, size: int, slab: int, spans: int, order: Floats, found: Floats
) -> None:
    # Blocks in a row overlap, so each is cut into slabs whose distances are kept for the next.
    slabs, count, reach = size // slab, found.shape[1], spans * SIDE // 2
    distances = np.empty((slabs, spans * spans, SIDE, SIDE), np.float32)
    held = np.full((slabs, 2), -1)
    summed, best = np.empty(SIDE * SIDE, np.float32), np.empty(count, np.float32)
    for n in range(len(corners)):
        top, left = corners[n, 0], corners[n, 1]
        for start in range(left, left + size, slab):
            slot = start // slab % slabs
            if held[slot, 0] != top or held[slot, 1] != start:
                _slab_distances(padded, top, start, size, slab, distances[slot])
                held[slot, 0], held[slot, 1] = top, start
        for k in range(count):
            best[k], found[n, k, 0], found[n, k, 1] = f32(1e15), top, left
        best[0] = -_FAR
        for section in order:
            distance = zeros()
            for slot in range(slabs):
                distance = distance + get(distances, slot * spans * spans + section)
            if least(distance) >= best[count - 1]:
                continue
            put(summed, 0, distance)
            y, x = top - reach + section // spans * SIDE, left - reach + section % spans * SIDE
            for cell in range(SIDE * SIDE):
                if summed[cell] < best[count - 1]:
                    i, j, k = y + cell // SIDE, x + cell % SIDE, count - 1
                    if i == top and j == left:
                        continue
                    while best[k - 1] > summed[cell]:
                        best[k] = best[k - 1]
                        found[n, k, 0], found[n, k, 1] = found[n, k - 1, 0], found[n, k - 1, 1]
                        k -= 1
                    best[k], found[n, k, 0], found[n, k, 1] = summed[cell], i, j
