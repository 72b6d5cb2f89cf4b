"""A result that fills in a new layer while it is computed, in memory or on disk."""

import contextlib
import importlib
import itertools
import math
import re
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zarr
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

from .._batch.staging import Output, Stage, partial_path, recipe_path
from .._core.layout import Index, Layout
from .._core.types import Array
from .._tiling import store
from .._tiling.schedule import Running
from .controls import UNFINISHED
from .sources import Source

#: A larger plane is shown through a pyramid while it fills, since napari redraws a plain layer whole.
_QUICK_PLANE, _TOP_LEVEL = 2048**2, 1024
_QUICK_COPY, _MOST_IN_MEMORY = 2**25, 2**30


def needs_disk(pixels: Array) -> bool:
    size = math.prod(pixels.shape) * pixels.dtype.itemsize
    return bool(size > min(_MOST_IN_MEMORY, psutil.virtual_memory().available / 4))


def _shrunk(lengths: Sequence[int], steps: Sequence[int]) -> list[int]:
    return [math.ceil(n / step) for n, step in zip(lengths, steps, strict=False)]


class Canvas:
    """Takes blocks of the source's shape, and keeps them with coarser copies for the screen.

    With `merge`, the last axis is colour, and one value is kept for each pixel.
    """

    def __init__(self, array: Array, layout: Layout, chunks: tuple[int, ...], merge: Any = None) -> None:
        self._axes, self._merge, self._lock = layout.plane_axes, merge, threading.Lock()
        self.levels, self.changed = [array], False
        edge = max(layout.plane_shape) if math.prod(layout.plane_shape) > _QUICK_PLANE else 0
        while edge / 2 ** (len(self.levels) - 1) > _TOP_LEVEL:
            steps = [2 ** len(self.levels) if axis in self._axes else 1 for axis in range(array.ndim)]
            if isinstance(array, np.ndarray):
                self.levels.append(array[tuple(slice(None, None, step) for step in steps)])
            else:
                shape, sizes = _shrunk(array.shape, steps), _shrunk(chunks, steps)
                self.levels.append(store.scratch(shape, array.dtype, sizes))

    def __setitem__(self, index: Index, block: Array) -> None:
        if self._merge:
            index, block = index[:-1], self._merge(block, axis=-1)
        self.levels[0][index] = block
        for power, level in enumerate(() if isinstance(self.levels[0], np.ndarray) else self.levels[1:], 1):
            into, taken = list(index), []
            for axis, part in enumerate(index):
                if isinstance(part, slice):
                    step = 2**power if axis in self._axes else 1
                    into[axis] = slice(math.ceil(part.start / step), math.ceil(part.stop / step))
                    taken.append(slice(-part.start % step, None, step))
            with self._lock:
                level[tuple(into)] = block[tuple(taken)]
        self.changed = True

    def layer_data(self, pyramid: bool) -> dict[str, Any]:
        pyramid = pyramid and len(self.levels) > 1
        return {"data": self.levels if pyramid else self.levels[0], "multiscale": pyramid, "cache": False}


def _free_paths(folder: Path, name: str) -> list[Path]:
    stem = re.sub(r"[^\w-]+", "_", name)[:80]
    for number in itertools.count(1):
        paths = [folder / f"{stem}{f'-{number}' * (number > 1)}{end}.zarr" for end in ("", "-mask")]
        if not any(path.exists() for path in (*paths, partial_path(paths[0]), recipe_path(paths[0]))):
            break
    return paths


class Delivery:
    """The image and the mask of one run. Its layer is marked as running until `complete`."""

    def __init__(
        self, viewer: Any, source: Source, name: str, chunks: tuple[int, ...], folder: Path | None
    ) -> None:
        self._viewer, self._source, self._name = viewer, source, name
        pixels, layer = source.pixels, source.layer
        shapes, dtypes = [pixels.shape, pixels.shape[: layer.ndim]], [pixels.dtype, np.dtype("u1")]
        self._stage: Stage | None = None
        if folder is None:
            arrays = [np.zeros(shape, dtype) for shape, dtype in zip(shapes, dtypes, strict=True)]
            if isinstance(pixels, np.ndarray) and pixels.nbytes <= _QUICK_COPY:
                arrays[0][...] = pixels
        else:
            image = replace(source.metadata, native=None)
            facts = image, replace(image.for_mask(), axes=image.axes[: layer.ndim])
            outputs = list(map(Output, _free_paths(folder, name), shapes, dtypes, facts))
            self._stage = Stage(outputs, [], overwrite=False, with_recipe=True)
            arrays = self._stage.open(chunks)
        self.image = Canvas(arrays[0], source.layout, chunks)
        self.defects = Canvas(arrays[1], source.layout, chunks, np.any if layer.rgb else None)
        self.layer = self._image_layer(f"{name} (running)", True, {UNFINISHED: True})
        self._next_refresh, self._sealing = 0.0, threading.Event()
        viewer.add_layer(self.layer)

    @property
    def path(self) -> Path | None:
        return self._stage.outputs[0].path if self._stage else None

    @property
    def whereabouts(self) -> str:
        return f" Saved as {self.path}." if self.path else ""

    def _image_layer(self, name: str, pyramid: bool, metadata: dict[str, Any]) -> Any:
        looks = self._source.placing() | self._source.look()
        return Image(**self.image.layer_data(pyramid), name=name, metadata=metadata, **looks)

    def refresh(self) -> None:
        """Show new tiles, but leave most of the time to the solver."""
        start = time.monotonic()
        if self.image.changed and start > self._next_refresh and not self._sealing.is_set():
            self.image.changed = False
            self.layer.refresh(thumbnail=False, highlight=False, extent=False)
            pause = 0.5 if self.layer.multiscale else 0.1
            self._next_refresh = start + max(5 * (time.monotonic() - start), pause)

    def filled_by(self, work: Running[Any]) -> Running[Any]:
        """Run `work`, and move a result on disk into its place. A recipe that it returns is stored too."""
        try:
            result = yield from work
            with contextlib.suppress(ImportError):
                importlib.import_module("pandas")  # Or the first Labels layer does, and holds the window.
            if self._stage:
                self._sealing.set()
                for _ in self._stage.commit(result.to_json() if hasattr(result, "to_json") else None):
                    yield 1.0
                for canvas, output in zip((self.image, self.defects), self._stage.outputs, strict=True):
                    canvas.levels[0] = zarr.open_array(output.path, mode="r+")
            return result
        finally:
            if self._stage:
                self._stage.discard()

    def complete(self, metadata: dict[str, Any], mask_name: str) -> Any:
        """Make the layer a finished one, and add the mask, hidden, above it. Returns the layer."""
        layers, pyramid = self._viewer.layers, self._stage is not None or self._source.layer.multiscale
        running, place = self.layer, layers.index(self.layer)
        if self._stage or (running.multiscale and not pyramid):
            self.layer = self._image_layer(self._name, pyramid, metadata)
            self.layer.contrast_limits = running.contrast_limits
            layers.insert(place, self.layer)
            layers.remove(running)
        else:
            running.metadata, running.name = metadata, self._name
            running.refresh()
        # With a DirectLabelColormap, napari would hold the window for seconds to compile code of its own.
        colours = CyclicLabelColormap(colors=["transparent", "magenta"])
        data, metadata = self.defects.layer_data(self._stage is not None), self._source.heritage(nodata=None)
        looks = {"colormap": colours, "visible": False} | self._source.placing()
        layers.insert(place + 1, Labels(**data, name=mask_name, metadata=metadata, **looks))
        layers.selection.active = self.layer
        return self.layer

    def withdraw(self) -> None:
        if self.layer in self._viewer.layers:
            self._viewer.layers.remove(self.layer)
