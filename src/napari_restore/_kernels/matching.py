"""Block matching: for each reference block, the most similar blocks nearby."""

import math

import numpy as np

from .._core.types import LIMIT, Floats, Mask
from .blocks import SIDE, argmin, get, load, minimum, put, zeros
from .compiling import inline, kernel
from .constants import f32

#: The distance of a block that is taken.
_TAKEN = f32(1e30)
#: The least distance of a block that leaves the plane.
_OUTSIDE = f32(1e15)
_CELLS = SIDE * SIDE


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
    _match(padded, corners, size, math.gcd(size, stride), spans, found)
    return found


@inline
def _slab_distances(padded: Floats, top: int, left: int, height: int, width: int, out: Floats) -> None:
    """Squared distances from a slab of a block to the slabs at every offset, 64 offsets at a time."""
    spans = round(math.sqrt(len(out)))
    reach = spans * SIDE // 2
    for section in range(len(out)):
        y, x = top + section // spans * SIDE, left + section % spans * SIDE
        distance = zeros()
        for j in range(width):
            for i in range(height):
                pixel = padded[np.uint64(top + reach + i), np.uint64(left + reach + j)]
                difference = load(padded, y + i, x + j) - pixel
                distance = distance + difference * difference
        put(out, section, distance)


@inline
def _take(distances: Floats, least: Floats, section: int, cell: int) -> None:
    """Strike a block from `distances` (section, cell), and keep `least` the least of each cell."""
    distances[section, cell] = remaining = _TAKEN
    for other in range(len(distances)):
        remaining = min(remaining, distances[other, cell])
    least[cell] = remaining


@kernel
def _match(padded: Floats, corners: Floats, size: int, slab: int, spans: int, found: Floats) -> None:
    """The window is cut into `spans` x `spans` sections, and each section into 8 x 8 cells."""
    # Blocks in a row overlap, so each is cut into slabs whose distances are kept for the next.
    slabs, sections, reach = size // slab, spans * spans, spans * SIDE // 2
    parts, held = np.empty((slabs, sections, _CELLS), np.float32), np.full((slabs, 2), -1)
    distances, least = np.empty((sections, _CELLS), np.float32), np.empty(_CELLS, np.float32)
    for n in range(len(corners)):
        top, left = corners[n, 0], corners[n, 1]
        for start in range(left, left + size, slab):
            slot = start // slab % slabs
            if held[slot, 0] != top or held[slot, 1] != start:
                _slab_distances(padded, top, start, size, slab, parts[slot])
                held[slot, 0], held[slot, 1] = top, start
        lowest = zeros() + _TAKEN
        for section in range(sections):
            distance = zeros()
            for slot in range(slabs):
                distance = distance + get(parts, slot * sections + section)
            put(distances, section, distance)
            lowest = minimum(lowest, distance)
        put(least, 0, lowest)

        section, cell = reach // SIDE * (spans + 1), reach % SIDE * (SIDE + 1)  # The block itself.
        for k in range(found.shape[1]):
            inside = distances[section, cell] < _OUTSIDE
            found[n, k, 0] = top + inside * (section // spans * SIDE + cell // SIDE - reach)
            found[n, k, 1] = left + inside * (section % spans * SIDE + cell % SIDE - reach)
            _take(distances, least, section, cell)
            section, cell = 0, argmin(get(least, 0))
            while distances[section, cell] > least[cell]:
                section += 1
