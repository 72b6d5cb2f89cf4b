"""A result that fills in a new layer while it is computed, in memory or on disk."""

import contextlib
import importlib
import itertools
import math
import re
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
import zarr
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

from ..._batch.staging import Output, Stage, partial_path, recipe_path
from ..._core.types import Array
from ..._core.values import absent
from ..._io import views
from ..._io.picture import Metadata
from ..._recipe.recipe import Recipe
from ..._tiling.schedule import Running
from ..forms.controls import UNFINISHED
from . import origin as origins
from . import results
from .canvas import Canvas, Inlet
from .origin import Origin
from .sources import Source

#: Defects are shown in the first of these that no channel has.
_MARKS = "magenta", "yellow", "cyan"
#: New contrast limits come from at most this many values.
_MOST_FOR_CONTRAST = 2**22
#: They lie at these quantiles of the values.
_BLACK_QUANTILE, _WHITE_QUANTILE = 0.001, 0.99999
_QUICK_COPY, _MOST_IN_MEMORY = 2**25, 2**30


def needs_disk(size: int) -> bool:
    return bool(size > min(_MOST_IN_MEMORY, psutil.virtual_memory().available / 4))


def _free_paths(folder: Path, name: str) -> list[Path]:
    stem = re.sub(r"[^\w-]+", "_", name)[:80]
    for number in itertools.count(1):
        paths = [folder / f"{stem}{f'-{number}' * (number > 1)}{end}.zarr" for end in ("", "-mask")]
        if not any(path.exists() for path in (*paths, partial_path(paths[0]), recipe_path(paths[0]))):
            break
    return paths


class _Channel:
    """The image and the mask that are made of one layer."""

    def __init__(
        self,
        source: Source,
        name: str,
        box: tuple[slice, ...],
        dtype: np.dtype,
        chunks: tuple[int, ...],
        folder: Path | None,
    ) -> None:
        self.source, self.name, self.box = source, name, box
        shape, ndim = tuple(part.stop - part.start for part in box), source.layer.ndim
        self.is_whole, layout = shape == source.layout.shape, replace(source.layout, shape=shape)
        self.stage: Stage | None = None
        if folder is None:
            arrays = [np.zeros(shape, dtype), np.zeros(shape[:ndim], "u1")]
            if isinstance(source.pixels, np.ndarray) and arrays[0].nbytes <= _QUICK_COPY:
                arrays[0][...] = source.pixels[box]
        else:
            image = replace(source.current_origin(box).metadata, native=None, masked=False)
            facts: list[Metadata] = [image, replace(image.for_mask(), axes=image.axes[:ndim])]
            outputs = list(
                map(Output, _free_paths(folder, name), [shape, shape[:ndim]], [dtype, "u1"], facts)
            )
            self.stage = Stage(outputs, [], overwrite=False, with_recipe=True)
            arrays = self.stage.open(chunks)
        self.image = Canvas(arrays[0], layout, chunks)
        self.defects = Canvas(arrays[1], layout, chunks, np.any if source.layer.rgb else None)
        self.layer: Any = None
        self.origin: Origin | None = None
        #: The contrast limits, if those of the source do not suit the result.
        self.limits: tuple[float, float] | None = None

    def find_limits(self, keeps_black: bool) -> None:
        """From the source's black or the darkest parts to the brightest spots, which a job can raise."""
        pixels, black = self.image.levels[0], float(self.source.layer.contrast_limits[0])
        step = math.ceil((math.prod(pixels.shape) / _MOST_FOR_CONTRAST) ** (1 / len(pixels.shape)))
        values = np.asarray(pixels[(slice(None, None, step),) * len(pixels.shape)])
        values = values[~absent(values, self.source.nodata)]
        if len(values) and not keeps_black:
            black = float(np.quantile(values, _BLACK_QUANTILE))
        if len(values) and (white := float(np.quantile(values, _WHITE_QUANTILE))) > black:
            self.limits = black, white

    def image_layer(self, name: str, pyramid: bool, metadata: dict[str, Any], covering: bool) -> Any:
        looks = (
            self.source.placing(self.box)
            | self.source.look(covering)
            | {"visible": self.source.layer.visible}
        )
        return Image(**self.image.layer_data(pyramid), name=name, metadata=metadata, **looks)

    def mask_layer(self, name: str, metadata: dict[str, Any], colour: str) -> Any:
        # With a DirectLabelColormap, napari would hold the window for seconds to compile code of its own.
        looks = {"colormap": CyclicLabelColormap(colors=["transparent", colour]), "visible": False}
        data = self.defects.layer_data(self.stage is not None)
        return Labels(**data, name=name, metadata=metadata, **looks, **self.source.placing(self.box))

    def removed_layer(self, name: str, size: float) -> Any:
        """The source less the result, which is worked out as it is shown."""
        pixels, layer = self.source.layer.data, self.source.layer
        before = _lazy(pixels[0] if layer.multiscale else pixels, self.source)[self.box].astype("f4")
        removed = before - _lazy(self.image.levels[0], self.source).astype("f4")
        removed, axes = removed.mean(axis=-1) if layer.rgb else removed, self.source.layout.plane_axes
        levels = [
            removed[tuple(slice(None, None, 2**power if k in axes else 1) for k in range(layer.ndim))]
            for power in range(len(self.image.levels))
        ]
        looks = {
            "contrast_limits": (-size, size),
            "visible": False,
            "rgb": False,
            "multiscale": len(levels) > 1,
        }
        return Image(levels if levels[1:] else removed, name=name, **looks, **self.source.placing(self.box))


def _lazy(pixels: Array, source: Source) -> Array:
    if isinstance(pixels, da.Array):
        return pixels
    return da.from_array(
        pixels, source.layout.chunks((1024, 1024)), name=False, meta=np.empty(0, pixels.dtype)
    )


class ResultLayers:
    """The image and the mask of one run, in a `box` of the source. Its layers are marked until `complete`."""

    def __init__(
        self,
        viewer: Any,
        source: Source,
        suffix: str,
        chunks: tuple[int, ...],
        folder: Path | None,
        dtype: Any = None,
        box: tuple[slice, ...] | None = None,
    ) -> None:
        self._viewer, self._source, box = viewer, source, box or source.box(None)
        self._channels = [
            _Channel(
                part,
                f"{part.layer.name} {suffix}",
                source.of_part(box),
                np.dtype(dtype or part.pixels.dtype),
                source.of_part(chunks),
                folder,
            )
            for part in source.parts
        ]
        self.image = Inlet([each.image for each in self._channels], box, source.joining_axis)
        self.defects = Inlet(
            [each.defects for each in self._channels], box, source.joining_axis, counted=True
        )
        self._next_refresh, self._sealing = 0.0, threading.Event()
        with results.arranging():
            for each in self._channels:
                each.layer = each.image_layer(
                    f"{each.name} (running)", True, {UNFINISHED: True}, each is self._channels[0]
                )
                viewer.add_layer(each.layer)

    @property
    def layers(self) -> list[Any]:
        return [each.layer for each in self._channels]

    def readable(self, kind: str) -> Array:
        """The ``"image"`` or the ``"defects"`` of all layers, with the axes of the source."""
        parts = [getattr(each, kind).levels[0] for each in self._channels]
        if len(parts[0].shape) < len(self._source.parts[0].layout.shape):  # Colours share one mask.
            shape = self._source.layout.shape
            return views.Stacked(parts * shape[-1], len(shape) - 1)
        return parts[0] if (axis := self._source.joining_axis) is None else views.Stacked(parts, axis)

    @property
    def path(self) -> Path | None:
        return stage.outputs[0].path if (stage := self._channels[0].stage) else None

    @property
    def whereabouts(self) -> str:
        return f" Saved as {self.path}{' and beside it' * (len(self._channels) > 1)}." if self.path else ""

    def refresh(self) -> None:
        """Show new tiles, but leave most of the time to the solver."""
        start, changed = time.monotonic(), [each for each in self._channels if each.image.changed]
        if changed and start > self._next_refresh and not self._sealing.is_set():
            for each in changed:
                each.image.changed = False
                each.layer.refresh(thumbnail=False, highlight=False, extent=False)
            pause = 0.5 if changed[0].layer.multiscale else 0.1
            self._next_refresh = start + max(5 * (time.monotonic() - start), pause)

    def filled_by(self, work: Running[Any]) -> Running[Any]:
        """Run `work`, and move a result on disk into its place. A recipe that it returns is stored too."""
        try:
            result = yield from work
            recipe = result if isinstance(result, Recipe) else None
            with contextlib.suppress(ImportError):
                importlib.import_module("pandas")  # Or the first Labels layer does, and holds the window.
            for each in self._channels:
                each.origin = each.source.current_origin(each.box)
                asked = recipe._asked if recipe and not each.source.layer.rgb else []
                rescales = any(step.options.light in ("rescaled", "shifted") for step in asked)
                if rescales or any(step._declared.sharpens for step in asked):
                    each.find_limits(keeps_black=not rescales)
                if each.stage:
                    self._sealing.set()
                    for _ in each.stage.commit(recipe):
                        yield 1.0
                    for canvas, output in zip((each.image, each.defects), each.stage.outputs, strict=True):
                        canvas.levels[0] = zarr.open_array(output.path, mode="r+")
            return result
        finally:
            for stage in filter(None, (each.stage for each in self._channels)):
                stage.discard()

    def complete(self, mask_suffix: str, removed: float = 0.0, **facts: Any) -> results.Lineage:
        """Finish the layers, and add the masks that mark anything. `removed` scales the difference layer."""
        layers, run = self._viewer.layers, results.Lineage(self._source.layers, self._channels[0].is_whole)
        taken = {layer.colormap.name.partition(",")[0] for layer in self._source.layers}
        colour = next((each for each in _MARKS if each not in taken), "white")
        with results.arranging():
            for each, count in zip(self._channels, self.defects.totals, strict=True):
                assert each.origin is not None
                metadata = each.source.heritage(each.origin, each.image.levels[0], **facts)
                self._finish(each, metadata)
                run.results.append(each.layer)
                sides = [each.removed_layer(f"{each.layer.name} removed", removed)] if removed else []
                if count:
                    run.defects.append(
                        each.mask_layer(
                            f"{each.layer.name} {mask_suffix}",
                            {origins.KEY: metadata[origins.KEY], "nodata": None},
                            colour,
                        )
                    )
                for layer in sides + run.defects[-1:] * bool(count):
                    layers.insert(layers.index(each.layer) + 1, layer)
                    run.add_side(layer)
            run.mark()
            results.show(self._viewer, run)
            layers.selection = run.results
        return run

    def _finish(self, each: _Channel, metadata: dict[str, Any]) -> None:
        layers, running, pyramid = (
            self._viewer.layers,
            each.layer,
            each.stage is not None or each.source.layer.multiscale,
        )
        look = each.source.look(covering=not each.is_whole and each is self._channels[0])
        if each.stage or (running.multiscale and not pyramid):
            each.layer = each.image_layer(each.name, pyramid, metadata, False)
            each.layer.contrast_limits = running.contrast_limits
            layers.insert(layers.index(running), each.layer)
            results.remove(self._viewer, running)
        else:
            running.metadata, running.name = metadata, each.name
            running.refresh()
        if each.limits:
            each.layer.contrast_limits_range = each.layer.contrast_limits = each.limits
        each.layer.blending, each.layer.opacity = look["blending"], look["opacity"]

    def withdraw(self) -> None:
        with results.arranging():
            for layer in self.layers:
                if layer in self._viewer.layers:
                    results.remove(self._viewer, layer)
            # Save goes by the selection, of which napari would leave one channel.
            self._viewer.layers.selection = [x for x in self._source.layers if x in self._viewer.layers]
