"""Where two images differ, and how well two masks agree, tile by tile."""

import math
from typing import Any, Literal

import numpy as np

from .._core.layout import Layout, Tile
from .._core.types import Array
from .._core.values import absent
from .._tiling import schedule, store
from .._tiling.graph import Graph
from .metrics import SSIM_RADIUS, ssim_map


def difference_map(
    kind: Literal["residual", "ssim"],
    reference: Array,
    image: Array,
    out: Array,
    layout: Layout,
    nodata: float | None,
    data_range: float,
) -> schedule.Running[float]:
    """Fill `out` with ``image - reference`` or with SSIM, and NaN at nodata. Returns a high typical size."""

    def compute(tile: Tile, outer: Tile, *blocks: Array) -> tuple[Array, float]:
        missing = layout.unpack(absent(blocks[0], nodata) | absent(blocks[1], nodata))
        x, y = (np.where(missing, 0, layout.unpack(np.ma.getdata(block))).astype(float) for block in blocks)
        if kind == "residual":
            values = y - x
        else:
            values = np.array([ssim_map(*pair, data_range) for pair in zip(x, y, strict=True)])
        size = float(np.quantile(np.abs(values[values != 0]), 0.99)) if values.any() else 0.0
        return layout.pack(np.where(missing, np.nan, values)[:, *tile.within(outer)].astype(np.float32)), size

    def build(graph: Graph, tile: Tile) -> Any:
        outer = layout.grow(tile, SSIM_RADIUS)
        blocks = (graph.read(array, layout.at(outer)) for array in (reference, image))
        return graph.add(kind, compute, tile, outer, *blocks)

    return max((yield from store.fill([out], layout, layout.tile_shape(), build)))


def _add_up(truth: Array, found: Array) -> list[int]:
    return [int(np.count_nonzero(marks)) for marks in (truth, found, np.logical_and(truth, found))]


def precision_recall(truth: Array, found: Array) -> schedule.Running[tuple[float, float]]:
    """The share of the `found` pixels that are true defects, and the share of those that were found."""
    if tuple(truth.shape) != tuple(found.shape):
        raise ValueError(
            f"The masks' shapes differ: {truth.shape} and {found.shape}. Choose two of one image."
        )
    layout = Layout(truth.shape)

    def build(graph: Graph, tile: Tile) -> Any:
        return graph.add("tally", _add_up, *(graph.read(marks, layout.at(tile)) for marks in (truth, found)))

    tallies = yield from schedule.gather(layout.tiles(), build)
    true, claimed, both = np.sum(tallies, axis=0).tolist()
    return both / claimed if claimed else math.nan, both / true if true else math.nan
