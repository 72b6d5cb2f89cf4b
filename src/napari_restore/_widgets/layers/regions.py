"""The shapes or the labels of a layer, as regions of an image's plane."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.types import Array, Window
from ..._evaluate import traces
from ..._tiling.schedule import Running
from . import shapes, world
from .sources import Source


def of_shapes(drawn: Sequence[shapes.Outline], shape: tuple[int, int]) -> Running[traces.Regions]:
    """Number them from 1. They may overlap, and each holds for all frames."""
    masks = [shapes.ShapesMask(shape, [replace(each, axes=(0, 1), place={})]) for each in drawn]

    def members(window: Window) -> Sequence[Array]:
        places = [np.argwhere(mask[window]) for mask in masks]
        return np.repeat(np.arange(len(masks)) + 1, list(map(len, places))), *np.concatenate(places).T

    return traces.regions_of(shape, members)


def of_labels(layer: Any, source: Source, viewer: Any) -> Running[traces.Regions]:
    """Each label holds for all frames, as it is in the first that has it. Of a lazy layer, one is read."""
    labels, layout = world.mask_on(source, layer, viewer), source.layout
    if len(labels.shape) == 2:
        return traces.of_labels(labels, layout.plane_shape)
    shown = layout.at(source.whole_plane(viewer))

    def work() -> Running[traces.Regions]:
        yield 0.0
        if not isinstance(labels, np.ndarray):
            return (
                yield from traces.of_labels(
                    np.asarray(labels[shown[: len(labels.shape)]]), layout.plane_shape
                )
            )
        planes = np.moveaxis(labels, layout.plane_axes, (-2, -1))
        painted = np.zeros(layout.plane_shape, labels.dtype)
        for place in np.ndindex(planes.shape[:-2]):
            if (plane := planes[place]).any():
                np.copyto(painted, plane, where=(painted == 0) & ~np.isin(plane, painted))
            yield 0.0
        return (yield from traces.of_labels(painted, layout.plane_shape))

    return work()
