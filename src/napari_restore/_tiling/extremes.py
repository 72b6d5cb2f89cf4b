"""The range of a whole array, read tile by tile."""

import math
from typing import Any

import numpy as np

from .._core.layout import Layout, Tile
from .._core.types import Array
from .._core.values import absent, likely_range
from . import schedule
from .graph import Graph


def _extremes(block: Array, nodata: float | None) -> tuple[float, float, bool]:
    """The least and the greatest value, and whether all are whole numbers."""
    values = np.ma.getdata(block)[~absent(block, nodata)]
    if not values.size:
        return math.inf, -math.inf, True
    return float(values.min()), float(values.max()), values.dtype.kind != "f" or not np.modf(values)[0].any()


def sensor_range(
    image: Array, layout: Layout, nodata: float | None, any_dtype: bool = False
) -> schedule.Running[tuple[float, float]]:
    """The black and white that `image` most likely has. With `any_dtype`, the values alone decide."""

    def build(graph: Graph, tile: Tile) -> Any:
        return graph.add("range", _extremes, graph.read(image, layout.at(tile)), nodata)

    lows, highs, whole = zip(*(yield from schedule.gather(layout.tiles(), build)), strict=True)
    if min(lows) > max(highs):
        raise ValueError("The image holds nothing but nodata. Check the nodata value.")
    return likely_range(min(lows), max(highs), np.dtype("u8") if any_dtype and all(whole) else image.dtype)
