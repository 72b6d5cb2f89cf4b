"""Arrays that take results tile by tile."""

import contextlib
import math
import shutil
import tempfile
import threading
import uuid
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from .._core.layout import Index, Layout, Tile
from .._core.types import Array
from .graph import Graph, is_dask
from .schedule import Running, active_client, gather

#: The most bytes that a result is given in memory when it could go to disk.
IN_MEMORY = 2**27


def create_zarr(
    path: Path, shape: Sequence[int], dtype: Any, chunks: Sequence[int], durable: bool = True, **options: Any
) -> Array:
    """If it is `durable`, a write returns only when its chunks would survive a power cut."""
    import zarr

    from .durable import DurableStore

    native, place = np.dtype(dtype).newbyteorder("="), DurableStore(path) if durable else path
    return zarr.create_array(place, shape=tuple(shape), dtype=native, chunks=tuple(chunks), **options)


def reopen_zarr(path: Path) -> Array:
    import zarr

    from .durable import DurableStore

    return zarr.open_array(DurableStore(path), mode="r+")


def allocate_like(image: Array, dtype: Any = None) -> Array:
    blank = np.empty(image.shape, image.dtype if dtype is None else dtype)
    if np.ma.isMaskedArray(image):
        return np.ma.masked_array(blank, np.zeros(image.shape, bool), fill_value=image.fill_value)
    return blank


def scratch(shape: Sequence[int], dtype: Any, chunks: Sequence[int]) -> Array:
    """Zeros. Many of them are a zarr array in a temporary folder, which goes when the array does."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= IN_MEMORY:
        return np.zeros(shape, dtype)
    folder = tempfile.mkdtemp(prefix="napari-restore-")
    array = create_zarr(Path(folder), shape, dtype, chunks, durable=False, attributes={"temporary": True})
    weakref.finalize(array, shutil.rmtree, folder, ignore_errors=True)
    return array


class InAnyChannel:
    """Takes masks that have all channels, and gives a `target` without that axis where any is marked."""

    def __init__(self, target: Array, channel_axis: int | None) -> None:
        self._target, self._axis = target, channel_axis

    def __setitem__(self, index: Index, block: Array) -> None:
        if (axis := self._axis) is not None:
            block = block.any(axis=sum(isinstance(part, slice) for part in index[:axis]))
            index = index[:axis] + index[axis + 1 :]
        self._target[index] = block


class _Sink:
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
        takes_masks = np.ma.isMaskedArray(self.array) or getattr(self.array, "is_masked", False)
        with self._lock:
            self.array[index] = block if takes_masks else np.ma.getdata(block)


def _cluster_lock() -> Any:
    from distributed import Lock

    return Lock(f"napari-restore-{uuid.uuid4().hex}")


class Sinks:
    """Where the blocks of each tile go: one to each array, and nowhere for a None."""

    def __init__(self, arrays: Sequence[Array | None], layout: Layout, tile_shape: tuple[int, int]) -> None:
        self._layout, chunks = layout, layout.chunks(tile_shape)
        sinks = {k: _Sink(array, chunks) for k, array in enumerate(arrays) if array is not None}
        self._remote = {k: sink for k, sink in sinks.items() if sink.in_tasks}
        self._local = {k: sink for k, sink in sinks.items() if not sink.in_tasks}
        self._count = len(arrays)

    def deliver(self, graph: Graph, results: Any, tiles: Sequence[Tile]) -> TaskRef:
        """A task that stores what it can of each tile's blocks. Pass each of its values to `receive`."""
        write = partial(_write, self._remote, set(self._local), self._count, [*map(self._layout.at, tiles)])
        return graph.add("store", write, results)

    def receive(self, tile: Tile, value: tuple[dict[int, Array], Any]) -> Any:
        """Store the rest. Returns what followed the blocks, if anything did."""
        blocks, figure = value
        for k, block in blocks.items():
            self._local[k].write(self._layout.at(tile), block)
        return figure


def _write(
    sinks: dict[int, _Sink], returned: set[int], count: int, indices: Sequence[Index], results: Sequence[Any]
) -> list[Any]:
    for index, blocks in zip(indices, results, strict=True):
        for k, sink in sinks.items():
            sink.write(index, blocks[k])
    return [
        ({k: blocks[k] for k in returned}, blocks[count] if len(blocks) > count else None)
        for blocks in results
    ]


def fill(
    arrays: Sequence[Array | None],
    layout: Layout,
    tile_shape: tuple[int, int],
    build: Callable[[Graph, Tile], Any],
) -> Running[list[Any]]:
    """Write every tile. `build` gives a node for its blocks, and perhaps a figure. Returns the figures."""
    sinks = Sinks(arrays, layout, tile_shape)

    def task(graph: Graph, tile: Tile) -> TaskRef:
        return sinks.deliver(graph, [build(graph, tile)], [tile])

    return gather(layout.tiles(tile_shape), task, lambda tile, values: sinks.receive(tile, values[0]))


def copy(source: Array, target: Array, layout: Layout) -> Running[list[Any]]:
    """Write a `source` into the `target`, tile by tile."""
    return fill(
        [target], layout, layout.tile_shape(), lambda graph, tile: [graph.read(source, layout.at(tile))]
    )


def overlaps(out: Array, source: Array) -> bool:
    """Whether writing to `out` would change `source`, as far as can be told."""
    if is_dask(source):
        layers = source.dask.layers
        wrapped = (item for name in layers if name.startswith("original-") for item in layers[name].values())
        return any(overlaps(out, getattr(item, "value", item)) for item in wrapped)
    if isinstance(out, np.ndarray) and isinstance(source, np.ndarray) and np.shares_memory(out, source):
        return True
    return _place_of(out) == _place_of(source)


def _place_of(array: Array) -> Any:
    """The same for one stored array, however its path was spelt."""
    if (root := getattr(getattr(array, "store", None), "root", None)) is not None:
        return (Path(root) / array.path).resolve()
    if isinstance(getattr(array, "filename", None), str | Path):  # A mapped file.
        return Path(array.filename).resolve()
    if hasattr(array, "file") and hasattr(array, "id"):  # An HDF5 dataset.
        return Path(array.file.filename).resolve(), array.name
    return str(getattr(array, "store_path", id(array)))
