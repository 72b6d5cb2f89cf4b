"""Telling holes from the collar: the nodata that is joined to the plane's edge, by however long a way.

Each tile labels its own nodata, and tells which labels lie on its four sides. Those are joined across tiles.
The sides' verdicts then decide any pixel, since each region of a tile that is collar reaches a side.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._core.layout import Tile
from .._core.types import Array, Mask

#: The labels on a tile's top, bottom, left and right side, each (channel, place). 0 is data.
Sides: TypeAlias = list[Array]
#: The channel, row and column of the first pixel of each stretch of collar along a tile's side.
Seeds: TypeAlias = Array
_IN_PLANE = np.pad([[[0, 1, 0], [1, 1, 1], [0, 1, 0]]], ((1, 1), (0, 0), (0, 0)))


def _labels(missing: Mask) -> Array:
    from scipy import ndimage

    return ndimage.label(missing, _IN_PLANE)[0]


def sides(missing: Mask) -> Sides:
    labels = _labels(missing)
    return [side.copy() for side in (labels[:, 0], labels[:, -1], labels[:, :, 0], labels[:, :, -1])]


def join(tiles: Sequence[Tile], found: Sequence[Sides]) -> Seeds:
    from scipy import sparse

    firsts = np.cumsum([0, *(max(side.max() for side in each) for each in found)])
    named = {
        (tile.top, tile.left): [np.where(side, side + first, -1) for side in each]
        for tile, each, first in zip(tiles, found, firsts, strict=False)
    }
    pairs = []  # Label 0 is the world beyond the plane.
    for tile in tiles:
        top, bottom, left, right = named[tile.top, tile.left]
        below, beside = named.get((tile.bottom, tile.left)), named.get((tile.top, tile.right))
        facing = [(bottom, below[0] if below else 0), (right, beside[2] if beside else 0)]
        facing += [(side, 0) for side, start in ((top, tile.top), (left, tile.left)) if start == 0]
        for ours, theirs in facing:
            both = np.array(np.broadcast_arrays(ours, theirs)).reshape(2, -1)
            pairs.append(np.unique(both[:, both.min(axis=0) >= 0], axis=1))
    links = np.concatenate(pairs, axis=1)
    graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (firsts[-1] + 1,) * 2)
    region = sparse.csgraph.connected_components(graph, directed=False)[1]
    seeds = []
    for tile in tiles:
        starts = (
            (tile.top, tile.left),
            (tile.bottom - 1, tile.left),
            (tile.top, tile.left),
            (tile.top, tile.right - 1),
        )
        for number, (side, (row, column)) in enumerate(zip(named[tile.top, tile.left], starts, strict=True)):
            outside = (side > 0) & (region[side] == region[0])
            channels, places = np.nonzero(np.diff(outside.astype(int), prepend=0) > 0)
            seeds.append([channels, row + places * (number > 1), column + places * (number < 2)])
    return np.concatenate(seeds, axis=1)


def of(missing: Mask, window: Tile, seeds: Seeds) -> Mask:
    """The collar in the `missing` pixels of a `window`.

    It is exact in the tiles that the window holds whole.
    """
    channels, rows, columns = seeds - np.array([[0], [window.top], [window.left]])
    inside = (rows >= 0) & (rows < window.shape[0]) & (columns >= 0) & (columns < window.shape[1])
    labels = _labels(missing)
    return missing & np.isin(labels, labels[channels[inside], rows[inside], columns[inside]])
