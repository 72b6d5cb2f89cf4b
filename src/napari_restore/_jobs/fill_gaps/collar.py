"""Telling holes from the collar: the nodata that is joined to the plane's edge, by however long a way.

Each part of the plane labels its own nodata, and the labels are joined across the parts' sides. The collar is
kept as runs of pixels along the rows, which are few, and which decide any pixel in any window.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.layout import Tile
from ..._core.types import Array, Mask

#: (3, run): the row, the first column and the column after the last, in order of the rows.
Runs: TypeAlias = Array


class Part(NamedTuple):
    """The regions of nodata in one tile that reach its sides. Label 0 is data."""

    tile: Tile
    #: The labels along the top, bottom, left and right side.
    sides: list[Array]
    runs: Runs
    #: The label of each run.
    labels: Array


def part_of(nodata: Mask, tile: Tile) -> Part:
    from scipy import ndimage

    labels = ndimage.label(nodata)[0]
    sides = [side.copy() for side in (labels[0], labels[-1], labels[:, 0], labels[:, -1])]
    rows, edges = np.nonzero(np.diff(nodata, axis=1, prepend=False, append=False))
    of_runs = labels[rows[::2], edges[::2]]
    runs = np.array([rows[::2] + tile.top, edges[::2] + tile.left, edges[1::2] + tile.left], np.int32)
    kept = np.isin(of_runs, np.concatenate(sides))
    return Part(tile, sides, runs[:, kept], of_runs[kept])


def join(parts: Sequence[Part]) -> Runs:
    """The collar of the plane that the `parts` make up."""
    from scipy import sparse

    firsts = np.cumsum([0, *(max(side.max() for side in part.sides) for part in parts)])
    sides_at = {
        (part.tile.top, part.tile.left): [np.where(side, side + first, -1) for side in part.sides]
        for part, first in zip(parts, firsts, strict=False)
    }
    pairs = []  # Label 0 is now the world beyond the plane.
    for tile in (part.tile for part in parts):
        top, bottom, left, right = sides_at[tile.top, tile.left]
        below, beside = sides_at.get((tile.bottom, tile.left)), sides_at.get((tile.top, tile.right))
        facing = [(bottom, below[0] if below else 0), (right, beside[2] if beside else 0)]
        facing += [(side, 0) for side, start in ((top, tile.top), (left, tile.left)) if start == 0]
        for ours, theirs in facing:
            both = np.array(np.broadcast_arrays(ours, theirs)).reshape(2, -1)
            pairs.append(np.unique(both[:, both.min(axis=0) >= 0], axis=1))
    links = np.concatenate(pairs, axis=1)
    graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (firsts[-1] + 1,) * 2)
    region = sparse.csgraph.connected_components(graph, directed=False)[1]
    runs = np.hstack(
        [
            part.runs[:, region[part.labels + first] == region[0]]
            for part, first in zip(parts, firsts, strict=False)
        ]
    )
    return runs[:, np.argsort(runs[0], kind="stable")]


def within(runs: Runs, window: Tile) -> Mask:
    """The pixels of a `window` that lie in any of the `runs`."""
    rows, *ends = runs[:, slice(*np.searchsorted(runs[0], [window.top, window.bottom]))]
    steps = np.zeros((window.shape[0], window.shape[1] + 1), np.int8)
    for columns, step in zip(ends, (1, -1), strict=True):
        np.add.at(steps, (rows - window.top, np.clip(columns - window.left, 0, window.shape[1])), step)
    return np.cumsum(steps[:, :-1], axis=1, dtype=np.int8) > 0
