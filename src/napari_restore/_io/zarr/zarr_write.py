"""Writing zarr arrays and OME-Zarr images. They take their tiles directly."""

import base64
import copy
import math
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..._core.layout import Layout, Tile
from ..._core.types import Array
from ..._core.values import absent, cast
from ..._tiling import schedule, store
from ..._tiling.graph import Graph
from .. import units
from ..gdal import gdal_metadata as gdal_facts
from ..lazy import extremes
from ..picture import Metadata
from ..tiff import ome
from .zarr_read import KEY, TYPES, VERSION, ZarrDetails, ngff, transform

_SMALLEST_LEVEL, _LEVEL_TILE = 256, 512


class Writer:
    """Makes a zarr output whose `target` takes the image, in the image's own order of axes."""

    def __init__(self, path: Path, shape: tuple[int, ...], metadata: Metadata) -> None:
        self.path, self.shape, self.metadata = path, shape, metadata
        native = metadata.native
        self.details = native if isinstance(native, ZarrDetails) else ZarrDetails()
        self.is_ome = self.details.is_ome or path.name.lower().endswith(".ome.zarr")
        self.axes, self.order = metadata.axes, list(range(len(shape)))
        if self.is_ome and not self.details.is_ome:
            self.axes = ome.name_unknown(self.axes.replace("S", "C"), metadata.steps)
            if len(set(self.axes) & set("TCZYX")) < len(shape) or "Y" not in self.axes:
                raise ValueError(f"OME-Zarr cannot hold the axes {metadata.axes}. Write to a plain .zarr.")
            self.order.sort(key=lambda axis: "TCZYX".index(self.axes[axis]))
            self.axes = "".join(self.axes[axis] for axis in self.order)

    def _ours(self) -> dict[str, Any]:
        metadata = self.metadata
        finite = metadata.nodata is not None and math.isfinite(metadata.nodata)
        facts = {
            "version": VERSION,
            "axes": self.axes,
            "steps": metadata.steps,
            "origin": metadata.origin,
            "alpha": metadata.alpha,
            "roles": metadata.roles,
            "tints": metadata.tints,
            "channel_names": metadata.channel_names,
            "nodata": metadata.nodata if finite else None,
            "geotiff_tags": metadata.geo,
            "times": metadata.times,
            "start": metadata.start,
            "packing": metadata.packing,
        }
        facts |= metadata.optics.stored() if metadata.optics else {}
        return {KEY: facts | gdal_facts.in_words(metadata.geo)}

    def _create(self, path: Path, shape: Any, dtype: Any, chunks: Any, **options: Any) -> Array:
        version, names = self.details.zarr_format, self.details.dimension_names
        options["fill_value"] = self._fill_value(np.dtype(dtype))
        if version == 3:
            options["dimension_names"] = self._axis_names() if self.is_ome else names
        elif self.is_ome:
            options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        return store.create_zarr(path, shape, dtype, chunks, zarr_format=version, overwrite=True, **options)

    def _fill_value(self, dtype: np.dtype) -> Any:
        """In version 2 xarray takes it for the nodata value, so it must follow that."""
        nodata, details = self.metadata.nodata, self.details
        if details.zarr_format == 2 and "_ARRAY_DIMENSIONS" in details.attributes:
            return (
                nodata
                if nodata is None or dtype.kind == "f" or np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max
                else None
            )
        return None if details.fill_value is None else dtype.type(details.fill_value)

    def _for_type(self, dtype: np.dtype) -> dict[str, Any]:
        """The input's attributes. In version 3, xarray wants a float's fill value in base64."""
        attributes, nodata = dict(self.details.attributes), self.metadata.nodata
        attributes.pop("actual_range", None)  # It is that of the damaged pixels.
        if "_FillValue" in attributes and nodata is not None and self.details.zarr_format == 3:
            as_text = base64.b64encode(np.array(nodata, "<f8").tobytes()).decode()
            attributes["_FillValue"] = as_text if dtype.kind == "f" else nodata
        return attributes

    def _axis_names(self) -> list[str]:
        if not self.details.is_ome:
            return list(self.axes.lower())
        listed = ngff(self.details.attributes)["multiscales"][0].get("axes", self.axes.lower())
        return [axis["name"] if isinstance(axis, dict) else axis for axis in listed]

    def target(self, dtype: np.dtype, chunks: tuple[int, ...], resume: bool) -> Array:
        path = self.path / "0" if self.is_ome else self.path
        if resume:
            array = store.reopen_zarr(path)
        else:
            shape, sizes = ([values[axis] for axis in self.order] for values in (self.shape, chunks))
            attributes = None if self.is_ome else self._for_type(np.dtype(dtype)) | self._ours()
            array = self._create(path, shape, dtype, sizes, attributes=attributes)
        return array if self.order == sorted(self.order) else _Transposed(array, self.order)

    def finish(self) -> schedule.Running[None]:
        """Add the pyramid, and last of all the attributes that make the group an image."""
        if not self.is_ome:
            return
        levels = [zarr.open_array(self.path / "0", mode="r")]
        while len(levels) == 1 or max(levels[-1].shape[-2:]) > _SMALLEST_LEVEL:
            finer, done = levels[-1], 1 - 4.0 ** (1 - len(levels))
            layout = Layout((*finer.shape[:-2], *(math.ceil(n / 2) for n in finer.shape[-2:])))
            chunks = layout.chunks(layout.tile_shape(_LEVEL_TILE))
            levels.append(self._create(self.path / str(len(levels)), layout.shape, finer.dtype, chunks))
            work = _halve(finer, levels[-1], layout, self.metadata)
            yield from schedule.scaled(work, done, 0.75 + done / 4)
        group = zarr.open_group(self.path, mode="a", zarr_format=self.details.zarr_format)
        group.update_attributes(self._attributes(len(levels), levels[-1]) | self._ours())

    def _attributes(self, levels: int, array: Array) -> dict[str, Any]:
        attributes = copy.deepcopy(self.details.attributes)
        if not self.details.is_ome:
            fresh = self._new_ngff(array)
            attributes |= {"ome": fresh} if self.details.zarr_format == 3 else fresh
        pyramid = ngff(attributes)["multiscales"][0]
        ngff(attributes)["multiscales"] = [pyramid]
        scale = np.ones(array.ndim) * transform(pyramid["datasets"][0], "scale", 1)
        origin = np.zeros(array.ndim) + transform(pyramid["datasets"][0], "translation", 0)
        pyramid.pop("metadata", None)
        pyramid["type"], pyramid["datasets"] = self.metadata.shrink, []
        for level in range(levels):
            coarse = scale * [*[1] * (array.ndim - 2), 2**level, 2**level]
            moves = {
                "scale": coarse,
                "translation": origin + (coarse - scale) / 2 * (self.metadata.shrink != "nearest"),
            }
            transforms = [{"type": kind, kind: values.tolist()} for kind, values in moves.items()]
            pyramid["datasets"].append({"path": str(level), "coordinateTransformations": transforms})
        return attributes

    def _window(self, coarsest: Array, channel: int) -> dict[str, float]:
        """Return the contrast limits of a `channel`, from the planes in the middle of the stack."""
        index = (
            channel if axis == "C" else n // 2
            for axis, n in zip(self.axes[:-2], coarsest.shape, strict=False)
        )
        start, end = extremes(coarsest[*index, ...], self.metadata.nodata).tolist()
        low, high = (
            (start, end)
            if coarsest.dtype.kind == "f"
            else (np.iinfo(coarsest.dtype).min, np.iinfo(coarsest.dtype).max)
        )
        return {"min": min(low, 0), "max": high, "start": start, "end": end if end > start else start + 1}

    def _new_ngff(self, array: Array) -> dict[str, Any]:
        steps = [self.metadata.steps.get(letter, (1.0, None)) for letter in self.axes]
        axes = [
            {"name": letter.lower(), "type": TYPES.get(letter, "space")}
            | ({"unit": units.UNITS[unit][0]} if unit and units.known(letter, unit) else {})
            for letter, (_, unit) in zip(self.axes, steps, strict=True)
        ]
        first = {
            "coordinateTransformations": [
                {"scale": [abs(step) or 1.0 for step, _ in steps]},
                {"translation": [self.metadata.origin.get(letter, 0) for letter in self.axes]},
            ]
        }
        pyramid: dict[str, Any] = {"axes": axes, "datasets": [first]}
        fresh: dict[str, Any] = {"multiscales": [pyramid]}
        if self.details.zarr_format == 3:
            fresh["version"] = "0.5"
        else:
            pyramid["version"] = "0.4"
        count = array.shape[self.axes.index("C")] if "C" in self.axes else 1
        names, tints = (
            items if len(items) == count else ("",) * count
            for items in (self.metadata.channel_names, self.metadata.tints)
        )
        if any(names) or any(tints):
            channels = [
                {"label": name, "color": tint or "FFFFFF", "window": self._window(array, number)}
                for number, (name, tint) in enumerate(zip(names, tints, strict=True))
            ]
            fresh["omero"] = {"channels": channels}
        return fresh


class _Transposed:
    """A zarr array whose axes are the image's in another `order`."""

    def __init__(self, array: Array, order: list[int]) -> None:
        self._array, self._order, self.store, self.attrs = array, order, array.store, array.attrs
        self.shape = tuple(array.shape[k] for k in np.argsort(order))
        self.chunks = tuple(array.chunks[k] for k in np.argsort(order))

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        kept = [axis for axis in self._order if isinstance(index[axis], slice)]
        return self._array[tuple(index[axis] for axis in self._order)].transpose(np.argsort(kept))

    def __setitem__(self, index: tuple[Any, ...], block: Array) -> None:
        kept = [axis for axis in self._order if isinstance(index[axis], slice)]
        ranks = np.argsort(np.argsort(kept))
        self._array[tuple(index[axis] for axis in self._order)] = block.transpose(ranks)


def _shrunk(block: Array, nodata: float | None, how: str) -> list[Array]:
    """Half the size. Labels are picked, since their mean is another label, and a mask keeps every mark."""
    block = np.pad(block, [(0, n % 2) for n in block.shape], "edge")
    cells = np.stack([block[i::2, j::2] for i in (0, 1) for j in (0, 1)])
    if how != "mean":
        return [cells.max(axis=0) if how == "max" else cells[0]]
    valid = ~absent(cells, nodata)
    mean = np.sum(cells, axis=0, dtype=np.float64, where=valid) / np.maximum(valid.sum(axis=0), 1)
    return [np.where(valid.any(axis=0), cast(mean, block.dtype, nodata), cells[0])]


def _halve(finer: Array, coarser: Array, layout: Layout, metadata: Metadata) -> schedule.Running[Any]:
    def build(graph: Graph, tile: Tile) -> Any:
        window = slice(2 * tile.top, 2 * tile.bottom), slice(2 * tile.left, 2 * tile.right)
        return graph.add(
            "halve",
            _shrunk,
            graph.read(finer, layout.index(tile.plane, window)),
            metadata.nodata,
            metadata.shrink,
        )

    return store.fill([coarser], layout, layout.tile_shape(_LEVEL_TILE), build)
