"""Reading the same window of an image and of the arrays that come with it."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import List, Task

from .._core.layout import Layout, Plane
from .._core.types import Array, Mask, Window
from .._tiling.graph import Graph
from .._tiling.schedule import Running, scaled


class Extras(NamedTuple):
    """What inputs hold in one window of one plane. An axis of length 1 holds for all."""

    #: (channel, row, column): the pixels that are no measurements, and are to be filled.
    gaps: Mask | None = None
    #: (channel, row, column): each channel's block gets its own plane of these.
    by_channel: Mapping[str, Array] = {}
    #: (band, row, column): each channel's block gets the whole of these.
    shared: Mapping[str, Array] = {}


class Reading(NamedTuple):
    """One window of one plane, as it is stored."""

    block: Array
    extras: Extras

    def cut(self, window: Window, layout: Layout) -> "Reading":
        def cut(array: Array) -> Array:
            return array if array is None or array.shape[1:] == (1, 1) else array[:, *window]

        gaps, *named = self.extras
        extras = Extras(cut(gaps), *({name: cut(array) for name, array in each.items()} for each in named))
        return Reading(layout.pack(layout.unpack(self.block)[:, *window]), extras)


class Input:
    """An array that comes with the image. Making one checks it, and reads no pixel."""

    #: Whether every estimate reads it. If not, one must ask for it with `Image.with_input`.
    is_always_read = True

    def prepare(self) -> Running[None]:
        """Do whatever must be done once before it is read."""
        yield from ()

    def read(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        """Return a node for the `Extras` of each of the `frames`, or for one that holds for all."""
        raise NotImplementedError


def read_planes(
    graph: Graph,
    array: Array,
    axes: Sequence[int],
    index: Sequence[Any],
    along: int | None,
    places: range | None,
) -> Any:
    """A node for a list of what the image's `index` takes of an `array` that has only some of its `axes`.

    With `places`, there is one for each of those `along` an axis, unless the array lacks that axis.
    """
    index = list(index)
    if places is not None and along is not None:
        index[along] = slice(places.start, places[-1] + 1, places.step)
    kept = [axis for axis in axes if isinstance(index[axis], slice)]
    block = graph.read(array, tuple(index[axis] for axis in axes))
    return Task(None, _split, block, kept.index(along) if places is not None and along in kept else None)


def _split(block: Array, axis: int | None) -> list[Array]:
    return [block] if axis is None else list(np.moveaxis(block, axis, 0))


class Marks(Input):
    """Pixels that are to be filled: those where an array is nonzero.

    It has the shape of the image, with or without its channels, or of one plane.
    """

    def __init__(self, array: Array, layout: Layout) -> None:
        self.array, self.layout = array, layout
        every = tuple(range(len(layout.shape)))
        others = tuple(axis for axis in every if axis != layout.channel_axis)
        ndim = len(array.shape)
        self.axes = every if ndim == len(every) else others if ndim == len(others) else layout.plane_axes

    def read(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        return Task(None, _nonzero, self.layout, self.blocks(graph, plane, window, frames))

    def blocks(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        layout = self.layout
        return read_planes(
            graph, self.array, self.axes, layout.index(plane, window), layout.frame_axis, frames
        )


def as_channels(marks: Mask, layout: Layout) -> Mask:
    """A block of `Marks` with the axes (channel, row, column)."""
    return layout.unpack(marks) if marks.ndim > len(layout.plane_axes) else np.atleast_2d(marks)[np.newaxis]


def _nonzero(layout: Layout, blocks: Sequence[Array]) -> list[Extras]:
    return [Extras(as_channels(np.ma.filled(block, 0) != 0, layout)) for block in blocks]


class Inputs:
    """The image, and the `others` that come with it, by name."""

    def __init__(self, image: Array, layout: Layout, others: Mapping[str, Input]) -> None:
        self.image, self.layout, self.others = image, layout, others

    def prepare(self) -> Running[None]:
        """Work out whatever all reads share. This must have run before anything is read."""
        for other in self.others.values():
            yield from scaled(other.prepare(), 0, 0)

    def read(
        self,
        graph: Graph,
        plane: Plane,
        window: Window,
        frames: range | None = None,
        also: Sequence[str] = (),
    ) -> Any:
        """A node for a list of `Reading`: of the `plane`, or of those `frames` of its stack.

        `also` names inputs to read beside those that always are.
        """
        layout = self.layout
        index, axes = layout.index(plane, window), range(len(layout.shape))
        others = (each for name, each in self.others.items() if each.is_always_read or name in also)
        extras = List(*(each.read(graph, plane, window, frames) for each in others))
        return Task(
            None, _readings, read_planes(graph, self.image, axes, index, layout.frame_axis, frames), extras
        )


def _merged(extras: Sequence[Extras]) -> Extras:
    gaps = [each.gaps for each in extras if each.gaps is not None]
    return Extras(
        reduce(np.logical_or, gaps) if gaps else None,
        {name: array for each in extras for name, array in each.by_channel.items()},
        {name: array for each in extras for name, array in each.shared.items()},
    )


def _readings(blocks: Sequence[Array], inputs: Sequence[Sequence[Extras]]) -> list[Reading]:
    return [
        Reading(block, _merged([frames[k % len(frames)] for frames in inputs]))
        for k, block in enumerate(blocks)
    ]
