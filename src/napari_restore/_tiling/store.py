"""Arrays that take results tile by tile."""

import contextlib
import math
import shutil
import tempfile
import threading
import uuid
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from .._types import Array
from .graph import Graph
from .layout import Index, Layout
from .schedule import active_client

#: The most bytes that a result is given in memory when it could go to disk.
IN_MEMORY = 2**27


def create_zarr(path: Path, shape: Sequence[int], dtype: Any, chunks: Sequence[int], **options: Any) -> Array:
    import zarr

    native = np.dtype(dtype).newbyteorder("=")
    return zarr.create_array(path, shape=tuple(shape), dtype=native, chunks=tuple(chunks), **options)


def allocate_like(image: Array) -> Array:
    blank = np.empty(image.shape, image.dtype)
    if np.ma.isMaskedArray(image):
        return np.ma.masked_array(blank, np.zeros(image.shape, bool), fill_value=image.fill_value)
    return blank


def scratch(shape: Sequence[int], dtype: Any, chunks: Sequence[int]) -> Array:
    """Zeros. Many of them are a zarr array in a temporary folder, which goes when the array does."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= IN_MEMORY:
        return np.zeros(shape, dtype)
    folder = tempfile.mkdtemp(prefix="napari-restore-")
    array = create_zarr(Path(folder), shape, dtype, chunks, attributes={"temporary": True})
    weakref.finalize(array, shutil.rmtree, folder, ignore_errors=True)
    return array


class Sink:
    """Writes blocks to an array, one at a time if two tiles could share one of its chunks."""

    def __init__(self, array: Array, tile_chunks: tuple[int, ...]) -> None:
        self.array = array
        store, client = getattr(array, "store", None), active_client()
        # Other processes cannot reach memory, nor other machines a temporary folder.
        shared = store is not None and "Memory" not in type(store).__name__ and "temporary" not in array.attrs
        #: Whether tasks do the writing. If not, their blocks come back to the caller.
        self.in_tasks = client is None or shared
        unit = getattr(array, "shards", None) or getattr(array, "chunks", None)
        aligned = unit is None or all(
            size % chunk == 0 or size >= n
            for size, chunk, n in zip(tile_chunks, unit, array.shape, strict=True)
        )
        self._lock: Any = contextlib.nullcontext()
        if self.in_tasks and not aligned:
            self._lock = _cluster_lock() if client else threading.Lock()

    def write(self, index: Index, block: Array) -> None:
        with self._lock:
            self.array[index] = block


def _cluster_lock() -> Any:
    from distributed import Lock

    return Lock(f"napari-restore-{uuid.uuid4().hex}")


def sinks_for(arrays: Sequence[Array | None], layout: Layout, shape: tuple[int, int]) -> list[Sink | None]:
    return [None if array is None else Sink(array, layout.chunks(shape)) for array in arrays]


def deliver(graph: Graph, blocks: Any, sinks: Sequence[Sink | None], index: Index) -> TaskRef:
    """A task that stores the `blocks` of a tile. Pass its value to `receive`.

    Anything in `blocks` beyond one for each sink is handed on.
    """
    remote = tuple(sink if sink is None or sink.in_tasks else True for sink in sinks)
    return graph.add("store", _write, blocks, remote, index)


def _write(blocks: Sequence[Any], sinks: tuple[Any, ...], index: Index) -> list[Any]:
    for sink, block in zip(sinks, blocks, strict=False):
        if isinstance(sink, Sink):
            sink.write(index, block)
    left = [block if sink is True else None for sink, block in zip(sinks, blocks, strict=False)]
    return [*left, *blocks[len(sinks) :]]


def receive(value: Sequence[Any], sinks: Sequence[Sink | None], index: Index) -> Sequence[Any]:
    """Store what the task could not, and return what it handed on."""
    for sink, block in zip(sinks, value, strict=False):
        if sink and block is not None:
            sink.write(index, block)
    return value[len(sinks) :]


def overlaps(out: Array, source: Array | None) -> bool:
    """Whether writing to `out` would change `source`, as far as can be told."""
    if hasattr(source, "__dask_graph__"):
        layers = source.dask.layers  # type: ignore[union-attr]
        wrapped = (item for name in layers if name.startswith("original-") for item in layers[name].values())
        return any(overlaps(out, getattr(item, "value", item)) for item in wrapped)
    if isinstance(out, np.ndarray) and isinstance(source, np.ndarray):
        return bool(np.shares_memory(out, source))
    places = [str(getattr(array, "store_path", id(array))) for array in (out, source)]
    return places[0] == places[1]
