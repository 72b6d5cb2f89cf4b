"""The arrays that a job reads: the image, and its companions.

Checks them, and makes the nodes that read.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.task_spec import Task

from .._core.checks import as_array, check_array
from .._core.layout import Index, Layout, Plane
from .._core.types import Array, Window
from .._core.values import absent
from .._tiling.graph import Graph, by_name
from .._tiling.schedule import Running, scaled
from .companions import Companions
from .masks import Reading
from .setup import Selection, Setup

#: Of more bands than this, the image's nearest and an even spread of the guide's lend their structure.
_MOST_BANDS = 12


class Inputs:
    def __init__(self, image: Array, setup: Setup, companions: Companions) -> None:
        layout, guide = setup.layout, companions.guide
        self.image, self.layout, self.companions, self._nodata = image, layout, companions, setup.nodata
        self.mask = _check_mask(companions.mask, layout, setup.selection)
        self.guide = None if guide is None else check_array(guide, "guide")
        self._guide_layout = _check_guide(self.guide, layout)
        if companions.calibration:
            companions.calibration.check(layout)

    def prepare(self) -> Running[None]:
        """It must have run before anything is read."""
        if self.companions.calibration:
            yield from scaled(self.companions.calibration.prepare(self.layout), 0, 0)

    @property
    def mask_axes(self) -> tuple[int, ...]:
        """The axes of the image that the mask has."""
        assert self.mask is not None
        return _mask_axes(len(self.mask.shape), self.layout)

    def read(self, graph: Graph, plane: Plane, window: Window, along: tuple[int, range] | None = None) -> Any:
        """A node for a list of `Reading`: of the `plane`, or of those at some places `along` a stack axis."""
        index, axis, count = list(self.layout.index(plane, window)), -1, 1
        if along:
            axis, count = self.layout.stack_axes[along[0]], len(along[1])
            index[axis] = slice(along[1].start, along[1][-1] + 1, along[1].step)
        parts = [_read(graph, self.image, tuple(index), range(len(index)), axis), (None, None)]
        if self.mask is not None:
            parts[1] = _read(graph, self.mask, tuple(index), self.mask_axes, axis)
        return Task(
            None, _readings, count, *parts[0], *parts[1], self._read_calibration(graph, plane, window)
        )

    def _read_calibration(self, graph: Graph, plane: Plane, window: Window) -> Any:
        if self.companions.calibration is None:
            return None
        first, nodes = self.layout.channel_of(plane, 0), {}
        for name, planes in self.companions.calibration.planes.items():
            channels = slice(first, first + self.layout.channels) if planes.shape[0] > 1 else slice(0, 1)
            part = window if planes.shape[1:] == self.layout.plane_shape else (slice(0, 1),) * 2
            nodes[name] = graph.read(planes, (channels, *part))
        return by_name(nodes)

    def read_frames(self, graph: Graph, plane: Plane, window: Window, frames: range) -> Any:
        place = self.layout.frame_place
        return self.read(graph, plane, window, None if place is None else (place, frames))

    def read_bands(self, graph: Graph, plane: Plane, window: Window) -> Any:
        """The bands nearest to a plane's own, if a tile holds only that one. It is among them."""
        if (place := self.layout.channel_place) is None:
            return None
        count = self.layout.stack_shape[place]
        first = max(min(plane[place] - _MOST_BANDS // 2, count - _MOST_BANDS), 0)
        return self.read(graph, plane, window, (place, range(first, min(first + _MOST_BANDS, count))))

    def read_guide(self, graph: Graph, window: Window) -> Any:
        """A node for the guide's bands (band, row, column), with NaN where it has no data."""
        if self.guide is None or (layout := self._guide_layout) is None:
            return None
        index, axis = list(layout.index((0,) * len(layout.stack_axes), window)), layout.channel_axis
        if axis is not None:
            index[axis] = slice(0, layout.shape[axis], -(-layout.shape[axis] // _MOST_BANDS))
        return Task(None, _guide_bands, graph.read(self.guide, tuple(index)), axis, self._nodata)


def _read(
    graph: Graph, array: Array, index: Index, axes: Sequence[int], along: int
) -> tuple[Any, int | None]:
    """A node for what `index` takes of an array with only those `axes`, and the place of `along` in it."""
    kept = [axis for axis in axes if isinstance(index[axis], slice)]
    return graph.read(array, tuple(index[axis] for axis in axes)), kept.index(
        along
    ) if along in kept else None


def _readings(
    count: int,
    block: Array,
    axis: int | None,
    mask: Array,
    mask_axis: int | None,
    calibration: dict[str, Array] | None,
) -> list[Reading]:
    blocks, masks = (
        [array] * count if along is None else np.moveaxis(array, along, 0)
        for array, along in ((block, axis), (mask, mask_axis))
    )
    return [Reading(*pair, calibration or {}) for pair in zip(blocks, masks, strict=True)]


def _guide_bands(block: Array, axis: int | None, nodata: float | None) -> Array:
    bands = block[np.newaxis] if axis is None else np.moveaxis(block, axis, 0)
    own = None if np.ma.isMaskedArray(bands) else nodata
    return np.where(absent(bands, own), np.nan, np.ma.getdata(bands))


def _mask_axes(ndim: int, layout: Layout) -> tuple[int, ...]:
    """All of the image's, all but the channels, or those of one plane."""
    every = tuple(range(len(layout.shape)))
    others = tuple(axis for axis in every if axis != layout.channel_axis)
    return every if ndim == len(every) else others if ndim == len(others) else layout.plane_axes


def _check_mask(mask: Array | None, layout: Layout, selection: Selection) -> Array | None:
    chosen = selection.values is not None or selection.bits is not None
    if mask is None:
        if chosen or selection.grow:
            raise ValueError(
                "mask_values, mask_bits and mask_grow say how to read a mask. Pass the mask too."
            )
        return None
    mask = as_array(mask)
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"mask must hold booleans or numbers, not {mask.dtype}. True or nonzero means fill.")
    if selection.bits and (mask.dtype.kind not in "iu" or max(selection.bits) >= 8 * mask.dtype.itemsize):
        raise ValueError(
            f"A mask of {mask.dtype} has no bit {max(selection.bits)}. Pass the quality raster itself."
        )
    others = tuple(n for axis, n in enumerate(layout.shape) if axis != layout.channel_axis)
    plane = tuple(layout.shape[axis] for axis in layout.plane_axes)
    if tuple(mask.shape) not in (layout.shape, others, plane):
        raise ValueError(f"mask has the shape {mask.shape}. Give it the image's {layout.shape}, or {plane}.")
    if isinstance(mask, np.ndarray) and not chosen and mask.flat[0] and mask.all():
        raise ValueError("mask covers every pixel, which leaves nothing to fill from. True means fill.")
    return mask


def _check_guide(guide: Array | None, layout: Layout) -> Layout | None:
    if guide is None:
        return None
    shape, ndim = tuple(guide.shape), len(guide.shape)
    if layout.is_signal:
        raise ValueError("A guide needs rows and columns. Leave it out for a 1-D signal.")
    if shape == layout.plane_shape:
        return Layout(shape)
    like_image = [2 if layout.channel_axis == len(layout.shape) - 1 else 0, 0, 2, 1]
    for axis in like_image if ndim == 3 else ():
        if shape[:axis] + shape[axis + 1 :] == layout.plane_shape:
            return Layout(shape, axis)
    raise ValueError(
        f"The guide has the shape {shape}, and the image {layout.shape}. "
        f"Resample the guide to {layout.plane_shape}, with any number of bands."
    )
