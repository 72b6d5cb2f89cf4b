"""Zarr arrays and OME-Zarr images, in versions 2 and 3."""

import copy
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._core.layout import Layout, Tile
from .._core.types import Array
from .._core.values import absent, cast
from .._tiling import schedule, store
from .._tiling.graph import Graph
from . import geo, ome
from .picture import Metadata, Picture, Unreadable, check_size, choose_series, guess_axes, name_unknown

#: The attribute that holds what zarr has no place for, and the version of its contents.
_KEY, _VERSION = "napari_restore", 1
_LETTERS = {"x": "X", "y": "Y", "z": "Z", "t": "T", "time": "T", "c": "C", "channel": "C", "band": "C"}
_TYPES = {"T": "time", "C": "channel"}
_SMALLEST_LEVEL, _LEVEL_TILE = 256, 512


@dataclass(frozen=True)
class ZarrDetails:
    zarr_format: Any
    attributes: dict[str, Any]
    dimension_names: tuple[str | None, ...] | None
    is_ome: bool


def _ngff(attributes: dict[str, Any]) -> dict[str, Any]:
    """Version 0.5 nests what 0.4 has at the top."""
    return attributes.get("ome", attributes)


def _is_image(node: Any) -> bool:
    return isinstance(node, zarr.Array) or "multiscales" in _ngff(dict(node.attrs))


def _choose_image(node: Any, series: int | None) -> Any:
    members = {"": node} if _is_image(node) else dict(node.members())
    names = sorted(name for name, member in members.items() if _is_image(member))
    return members[names[choose_series(names, series)]]


def _plain_axes(array: Any, attributes: dict[str, Any]) -> str:
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS", ())
    letters = "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)
    return letters if {"X", "Y"} <= set(letters) else guess_axes(array.shape)


def read(path: Path, series: int | None, in_memory: int) -> Picture:
    node = _choose_image(zarr.open(path, mode="r"), series)
    attributes = dict(node.attrs)
    ours = attributes.pop(_KEY, {})
    if ours.get("version", _VERSION) > _VERSION:
        raise Unreadable("a later release wrote it. Upgrade napari-restore.")
    if is_ome := not isinstance(node, zarr.Array):
        pyramid = _ngff(attributes)["multiscales"][0]
        array = node[pyramid["datasets"][0]["path"]]
        axes, steps = _ome_axes(pyramid, array.ndim)
        names = [c.get("label", "") for c in _ngff(attributes).get("omero", {}).get("channels", ())]
    else:
        array, axes = node, ours.get("axes") or _plain_axes(node, attributes)
        steps = {axis: (step, unit) for axis, (step, unit) in ours.get("steps", {}).items()}
        names = ours.get("channel_names", ())
    check_size(array.shape, math.prod(array.chunks) * array.dtype.itemsize)
    dimensions = getattr(array.metadata, "dimension_names", None)
    metadata = Metadata(
        axes,
        steps,
        tuple(names),
        nodata=ours.get("nodata", attributes.get("nodata")),
        alpha=ours.get("alpha", False),
        geo=tuple(tuple(tag) for tag in ours.get("geotiff_tags", ())),
        native=ZarrDetails(array.metadata.zarr_format, attributes, dimensions, is_ome),
        notes=("Its label images are not copied.",) * (is_ome and "labels" in node),
    )
    return Picture(array, metadata)


def _ome_axes(pyramid: dict[str, Any], ndim: int) -> tuple[str, dict[str, tuple[float, str | None]]]:
    listed = [
        axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx"[-ndim:])
    ]
    kinds = {kind: letter for letter, kind in _TYPES.items()}
    axes = "".join(
        kinds.get(axis.get("type", ""), _LETTERS.get(axis["name"].lower(), "Q")) for axis in listed
    )
    scale = np.ones(ndim)
    for level in pyramid["datasets"][0], pyramid:
        scale *= _transform(level, "scale", 1)
    steps = zip(axes, scale.tolist(), (ome.symbol(axis.get("unit")) for axis in listed), strict=True)
    return axes, {letter: (step, unit) for letter, step, unit in steps if unit or step != 1}


def _transform(level: dict[str, Any], kind: str, default: float) -> Any:
    return next((t[kind] for t in level.get("coordinateTransformations", ()) if kind in t), default)


class Writer:
    """Makes a zarr output whose `target` takes the image, in the image's own order of axes."""

    def __init__(self, path: Path, shape: tuple[int, ...], metadata: Metadata) -> None:
        self.path, self.shape, self.metadata = path, shape, metadata
        native = metadata.native
        self.details = native if isinstance(native, ZarrDetails) else ZarrDetails(3, {}, None, False)
        self.is_ome = self.details.is_ome or path.name.lower().endswith(".ome.zarr")
        self.axes, self.order = metadata.axes, list(range(len(shape)))
        if self.is_ome and not self.details.is_ome:
            self.axes = name_unknown(re.sub("[^TCZYX]", "Q", self.axes.replace("S", "C")))
            if len(set(self.axes) & set("TCZYX")) < len(shape) or "Y" not in self.axes:
                raise ValueError(f"OME-Zarr cannot hold the axes {metadata.axes}. Write to a plain .zarr.")
            self.order.sort(key=lambda axis: "TCZYX".index(self.axes[axis]))
            self.axes = "".join(self.axes[axis] for axis in self.order)

    def _ours(self) -> dict[str, Any]:
        metadata = self.metadata
        finite = metadata.nodata is not None and math.isfinite(metadata.nodata)
        facts = {
            "version": _VERSION,
            "axes": self.axes,
            "steps": metadata.steps,
            "alpha": metadata.alpha,
            "channel_names": metadata.channel_names,
            "nodata": metadata.nodata if finite else None,
            "geotiff_tags": metadata.geo,
        }
        return {_KEY: facts | geo.in_words(metadata.geo)}

    def _create(self, path: Path, shape: Any, dtype: Any, chunks: Any, **options: Any) -> Array:
        version, names = self.details.zarr_format, self.details.dimension_names
        if version == 3:
            options["dimension_names"] = names or (list(self.axes.lower()) if self.is_ome else None)
        elif self.is_ome:
            options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        return store.create_zarr(path, shape, dtype, chunks, zarr_format=version, overwrite=True, **options)

    def target(self, dtype: np.dtype, chunks: tuple[int, ...], resume: bool) -> Array:
        path = self.path / "0" if self.is_ome else self.path
        if resume:
            array = zarr.open_array(path, mode="r+")
        else:
            shape, sizes = ([values[axis] for axis in self.order] for values in (self.shape, chunks))
            attributes = None if self.is_ome else self.details.attributes | self._ours()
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
            work = _halve(finer, levels[-1], layout, self.metadata.nodata)
            yield from schedule.scaled(work, done, 0.75 + done / 4)
        group = zarr.open_group(self.path, mode="a", zarr_format=self.details.zarr_format)
        group.update_attributes(self._attributes(len(levels), levels[0]) | self._ours())

    def _attributes(self, levels: int, array: Array) -> dict[str, Any]:
        attributes = copy.deepcopy(self.details.attributes)
        if not self.details.is_ome:
            fresh = self._new_ngff(array)
            attributes |= {"ome": fresh} if self.details.zarr_format == 3 else fresh
        pyramid = _ngff(attributes)["multiscales"][0]
        _ngff(attributes)["multiscales"] = [pyramid]
        scale = np.ones(array.ndim) * _transform(pyramid["datasets"][0], "scale", 1)
        origin = np.zeros(array.ndim) + _transform(pyramid["datasets"][0], "translation", 0)
        pyramid.pop("metadata", None)
        pyramid["type"], pyramid["datasets"] = "mean", []
        for level in range(levels):
            coarse = scale * [*[1] * (array.ndim - 2), 2**level, 2**level]
            moves = {"scale": coarse, "translation": origin + (coarse - scale) / 2}
            transforms = [{"type": kind, kind: values.tolist()} for kind, values in moves.items()]
            pyramid["datasets"].append({"path": str(level), "coordinateTransformations": transforms})
        return attributes

    def _new_ngff(self, array: Array) -> dict[str, Any]:
        steps = [self.metadata.steps.get(letter, (1.0, None)) for letter in self.axes]
        axes = [
            {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
            | ({"unit": ome.UNITS[unit]} if unit in ome.UNITS else {})
            for letter, (_, unit) in zip(self.axes, steps, strict=True)
        ]
        first = {"coordinateTransformations": [{"scale": [step for step, _ in steps]}]}
        pyramid: dict[str, Any] = {"axes": axes, "datasets": [first]}
        fresh: dict[str, Any] = {"multiscales": [pyramid]}
        if self.details.zarr_format == 3:
            fresh["version"] = "0.5"
        else:
            pyramid["version"] = "0.4"
        if self.metadata.channel_names:
            top = 1 if array.dtype.kind == "f" else int(np.iinfo(array.dtype).max)
            look = {"color": "FFFFFF", "window": {"min": 0, "max": top, "start": 0, "end": top}}
            fresh["omero"] = {"channels": [{"label": name} | look for name in self.metadata.channel_names]}
        return fresh


class _Transposed:
    """Writes to a zarr array whose axes are the image's in another `order`."""

    def __init__(self, array: Array, order: list[int]) -> None:
        self._array, self._order, self.store, self.attrs = array, order, array.store, array.attrs
        self.shape = tuple(array.shape[k] for k in np.argsort(order))
        self.chunks = tuple(array.chunks[k] for k in np.argsort(order))

    def __setitem__(self, index: tuple[Any, ...], block: Array) -> None:
        kept = [axis for axis in self._order if isinstance(index[axis], slice)]
        ranks = np.argsort(np.argsort(kept))
        self._array[tuple(index[axis] for axis in self._order)] = block.transpose(ranks)


def _mean_of_four(block: Array, nodata: float | None) -> list[Array]:
    block = np.pad(block, [(0, n % 2) for n in block.shape], "edge")
    cells = np.stack([block[i::2, j::2] for i in (0, 1) for j in (0, 1)])
    valid = ~absent(cells, nodata)
    mean = np.sum(cells, axis=0, dtype=np.float64, where=valid) / np.maximum(valid.sum(axis=0), 1)
    return [np.where(valid.any(axis=0), cast(mean, block.dtype, nodata), cells[0])]


def _halve(finer: Array, coarser: Array, layout: Layout, nodata: float | None) -> schedule.Running[Any]:
    def build(graph: Graph, tile: Tile) -> Any:
        window = slice(2 * tile.top, 2 * tile.bottom), slice(2 * tile.left, 2 * tile.right)
        return graph.add("halve", _mean_of_four, graph.read(finer, layout.index(tile.plane, window)), nodata)

    return store.fill([coarser], layout, layout.tile_shape(_LEVEL_TILE), build)
