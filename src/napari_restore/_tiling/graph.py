"""Building dask graphs that read windows of NumPy, zarr or dask arrays."""

import bisect
import copy
import itertools
import operator
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef

from .._core.layout import Index, Layout, Tile
from .._core.types import Array
from . import rereads


def is_dask(array: Array) -> bool:
    return hasattr(array, "__dask_graph__")


def _nested(argument: Any) -> Any:
    return List(*map(_nested, argument)) if type(argument) is list else argument


def _named(names: Sequence[Hashable], values: Sequence[Any]) -> dict[Any, Any]:
    return dict(zip(names, values, strict=True))


def by_name(nodes: dict[Any, Any]) -> Any:
    """A node for a dict of the values of the `nodes`."""
    return Task(None, _named, tuple(nodes), List(*nodes.values())) if nodes else None


class Graph:
    """Tasks, and the dask arrays that they read. Arguments that are nodes arrive as their values."""

    def __init__(self) -> None:
        self.tasks: dict[Hashable, Any] = {}
        #: Nodes that several tasks share, under names of the caller's choosing.
        self.named: dict[Any, Any] = {}
        self._sources: dict[str, Array] = {}
        self._edges: dict[str, list[list[int]]] = {}
        self._token = uuid.uuid4().hex
        self._gates: dict[frozenset[Hashable], str] = {}
        self._gate: str | None = None
        #: The chunks of each source that are read after each gate.
        self._rereads: dict[str, dict[str, set[Hashable]]] = {}

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = f"{name}-{self._token}", len(self.tasks)
        self.tasks[key] = Task(key, function, *map(_nested, arguments))
        return TaskRef(key)

    def value(self, value: Any) -> Any:
        """A node for a `value` that is known already."""
        return DataNode(None, value)

    def after(self, nodes: list[Any], apart: bool = False) -> "Graph":
        """A view of this graph, whose reads of dask arrays start afresh once the `nodes` are known.

        Views that wait for the same nodes share their chunks, unless they are `apart`.
        """
        if not (awaited := frozenset(List(*nodes).dependencies)):
            return self
        if apart:
            awaited = frozenset([self.add("apart", _open, *map(TaskRef, awaited)).key])
        view = copy.copy(self)
        view._gate = self._gates.setdefault(awaited, f"gate-{len(self._gates)}x{self._token}")
        return view

    def _chunk_of(self, array: Array, place: Sequence[int]) -> TaskRef:
        key = array.name, *place
        if self._gate is None:
            return TaskRef(key)
        self._rereads.setdefault(array.name, {}).setdefault(self._gate, set()).add(key)
        return TaskRef(rereads.key_after(self._gate, key))

    def read(self, array: Array, index: Index) -> Any:
        """A node for ``array[index]`` in memory. Slices must have a start and a stop."""
        if isinstance(array, np.ndarray):
            return DataNode(None, array[index])
        if not is_dask(array):
            return Task(None, _fetch, array, index)
        if array.name not in self._sources:
            self._sources[array.name] = array
            self._edges[array.name] = [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
        axes = [list(_crossings(*pair)) for pair in zip(self._edges[array.name], index, strict=True)]
        parts = []
        for crossing in itertools.product(*axes):
            chunk, local = zip(*crossing, strict=True)
            parts.append(self.add("crop", _crop, self._chunk_of(array, chunk), local))
        counts = tuple(len(axis) for axis, part in zip(axes, index, strict=True) if isinstance(part, slice))
        return Task(None, _join, List(*parts), counts)

    def _layered(self, name: str) -> Any:
        from dask.highlevelgraph import HighLevelGraph

        tasks = self.tasks | {
            gate: Task(gate, _open, *map(TaskRef, keys)) for keys, gate in self._gates.items()
        }
        for source, wanted in self._rereads.items():
            tasks |= rereads.tasks_after(self._sources[source], wanted)
        return HighLevelGraph.from_collections(name, tasks, dependencies=list(self._sources.values()))

    def needed_for(self, keys: Sequence[Hashable]) -> dict[Hashable, Any]:
        return dict(self._layered(self._token).cull(set(keys))) if self._sources else self.tasks

    def to_arrays(self, layout: Layout, results: dict[Tile, TaskRef], like: Array) -> list[Array]:
        """A lazy image `like` another, and its mask, from a task for each tile that gives a block of each."""
        import dask.array as da
        from dask.highlevelgraph import HighLevelGraph

        sizes = layout.chunks(next(iter(results)).shape)
        chunks, shared, arrays = da.core.normalize_chunks(sizes, layout.shape), self._layered(self._token), []
        for position, template in enumerate([like, np.empty((0,) * like.ndim, bool)]):
            name, layer = f"restored-{position}-{self._token}", {}
            for tile, result in results.items():
                starts = (getattr(part, "start", part) for part in layout.at(tile))
                key = name, *map(operator.floordiv, starts, sizes)
                layer[key] = Task(key, _chunk, result, position, layout.stack_axes)
            layers, needs = {**shared.layers, name: layer}, {**shared.dependencies, name: {self._token}}
            arrays.append(da.Array(HighLevelGraph(layers, needs), name, chunks, meta=template))
        return arrays


def _crossings(edges: list[int], part: int | slice) -> Iterator[tuple[int, int | slice]]:
    """The chunks of one axis that `part` touches, and what it takes from each."""
    if not isinstance(part, slice):
        chunk = bisect.bisect_right(edges, part) - 1
        yield chunk, part - edges[chunk]
        return
    step = part.step or 1
    for chunk in range(bisect.bisect_right(edges, part.start) - 1, bisect.bisect_left(edges, part.stop)):
        first = max(part.start - edges[chunk], (part.start - edges[chunk]) % step)
        stop = min(part.stop, edges[chunk + 1]) - edges[chunk]
        if first < stop:
            yield chunk, slice(first, stop, step)


def _open(*_awaited: Any) -> None:
    """A gate holds nothing, so that a cluster has nothing to send."""


def _fetch(array: Array, index: Index) -> Array:
    return np.asanyarray(array[index])


def _crop(chunk: Array, index: Index) -> Array:
    return _fetch(chunk, index).copy()  # A view would keep the whole chunk alive.


def _join(parts: list[Array], counts: tuple[int, ...]) -> Array:
    concatenate = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
    for axis, count in reversed(list(enumerate(counts))):
        if count > 1:
            parts = [concatenate(parts[k : k + count], axis) for k in range(0, len(parts), count)]
    return parts[0]


def _chunk(blocks: Sequence[Array], position: int, stack_axes: tuple[int, ...]) -> Array:
    return np.expand_dims(blocks[position], stack_axes)
