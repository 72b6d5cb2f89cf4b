"""The range of a whole array, read tile by tile."""

import math
from typing import Any

import numpy as np

from .._core.layout import Layout, Tile
from .._core.types import Array
from .._core.values import absent, likely_range
from . import schedule
from .graph import Graph


def _extremes(block: Array, nodata: float | None) -> tuple[float, float]:
    values = np.ma.getdata(block)[~absent(block, nodata)]
    return (float(values.min()), float(values.max())) if values.size else (math.inf, -math.inf)


def sensor_range(image: Array, layout: Layout, nodata: float | None) -> schedule.Running[tuple[float, float]]:
    """The black and white that `image` most likely has."""

    def build(graph: Graph, tile: Tile) -> Any:
        return graph.add("range", _extremes, graph.read(image, layout.at(tile)), nodata)

    found = yield from schedule.gather(layout.tiles(), build)
    low, high = min(low for low, _ in found), max(high for _, high in found)
    if low > high:
        raise ValueError("The image holds nothing but nodata. Check the nodata value.")
    return likely_range(low, high, image.dtype)
