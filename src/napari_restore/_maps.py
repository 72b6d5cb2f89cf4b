"""Where two images differ, and how well two masks agree, tile by tile."""

import math
from typing import Any, Literal

import numpy as np

from ._metrics import SSIM_RADIUS, ssim_map
from ._tiling import schedule, store
from ._tiling.graph import Graph
from ._tiling.layout import Layout, Tile
from ._types import Array
from ._values import absent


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
    shape = layout.tile_shape()
    sinks = store.sinks_for([out], layout, shape)

    def compute(tile: Tile, outer: Tile, *blocks: Array) -> tuple[Array, float]:
        missing = layout.unpack(absent(blocks[0], nodata) | absent(blocks[1], nodata))
        x, y = (np.where(missing, 0, layout.unpack(np.ma.getdata(block))).astype(float) for block in blocks)
        values = (
            y - x
            if kind == "residual"
            else np.array([ssim_map(*p, data_range) for p in zip(x, y, strict=True)])
        )
        size = float(np.quantile(np.abs(values[values != 0]), 0.99)) if values.any() else 0.0
        return layout.pack(np.where(missing, np.nan, values)[:, *tile.within(outer)].astype(np.float32)), size

    def build(graph: Graph, tile: Tile) -> Any:
        outer = layout.grow(tile, SSIM_RADIUS)
        blocks = (graph.read(array, layout.index(outer.plane, outer.window)) for array in (reference, image))
        found = graph.add(kind, compute, tile, outer, *blocks)
        return store.deliver(graph, found, sinks, layout.index(tile.plane, tile.window))

    def receive(tile: Tile, value: Any) -> float:
        return store.receive(value, sinks, layout.index(tile.plane, tile.window))[0]

    return max((yield from schedule.gather(layout.tiles(shape), build, receive)))


def _tally(truth: Array, found: Array) -> list[int]:
    return [int(np.count_nonzero(marks)) for marks in (truth, found, np.logical_and(truth, found))]


def precision_recall(truth: Array, found: Array) -> schedule.Running[tuple[float, float]]:
    """The share of the `found` pixels that are true defects, and the share of those that were found."""
    if tuple(truth.shape) != tuple(found.shape):
        raise ValueError(
            f"The masks' shapes differ: {truth.shape} and {found.shape}. Choose two of one image."
        )
    layout = Layout(truth.shape)

    def build(graph: Graph, tile: Tile) -> Any:
        index = layout.index(tile.plane, tile.window)
        return graph.add("tally", _tally, graph.read(truth, index), graph.read(found, index))

    true, claimed, both = np.sum(
        (yield from schedule.gather(layout.tiles(layout.tile_shape()), build)), 0
    ).tolist()
    return both / claimed if claimed else math.nan, both / true if true else math.nan
