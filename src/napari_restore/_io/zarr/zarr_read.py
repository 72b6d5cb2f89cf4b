"""Reading zarr arrays, xarray's among them, and OME-Zarr images, plates and series, in versions 2 and 3."""

import base64
import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..._core.axes import axes_named
from ..._core.checks import if_bands_are_last
from ..._core.labelled import days_of
from ..._core.optics import Optics
from .. import units
from ..cubes import cube_read
from ..picture import Metadata, Picture, Series, Unreadable, check_size, choose_series

#: The attribute that holds what zarr has no place for, and the version of its contents.
KEY, VERSION = "napari_restore", 1
TYPES = {"T": "time", "C": "channel"}
#: A plate's fields lie three groups deep.
_DEEPEST = 3
#: These attributes are in the record.
_ACCOUNTED = "_ARRAY_DIMENSIONS", "_FillValue", "nodata", "ome", "multiscales", "omero", "version"


@dataclass(frozen=True)
class ZarrDetails:
    zarr_format: Any = 3
    attributes: dict[str, Any] = field(default_factory=dict)
    dimension_names: tuple[str | None, ...] | None = None
    is_ome: bool = False
    fill_value: Any = 0


def ngff(attributes: dict[str, Any]) -> dict[str, Any]:
    """Version 0.5 nests what 0.4 has at the top."""
    return attributes.get("ome", attributes)


def transform(level: dict[str, Any], kind: str, default: float) -> Any:
    return next((t[kind] for t in level.get("coordinateTransformations", ()) if kind in t), default)


def _images(node: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield the path and dataset of each image, a group's own members first, in natural order."""
    if isinstance(node, zarr.Array) or "multiscales" in ngff(dict(node.attrs)):
        yield node.path, node
    elif depth < _DEEPEST:
        members = dict(node.members())
        for name in sorted(
            members, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
        ):
            yield from _images(members[name], depth + 1)


def _choose_image(root: Any, series: Series) -> tuple[Any, tuple[str, ...]]:
    """The image, and the names of what lies round it."""
    images = sorted(_images(root), key=lambda image: image[0].count("/"))
    listed = {number: (name, getattr(node, "shape", None)) for number, (name, node) in enumerate(images)}
    planes = {number: item for number, item in listed.items() if item[1] is None or len(item[1]) > 1}
    node = images[choose_series(listed if series is not None else planes or listed, series)][1]
    around = {
        "plate's layout": "plate" in ngff(dict(root.attrs)),
        "OME-XML": node is not root and "OME" in root,
        "group's other arrays": len(planes) < len(listed) > 1,
    }
    return node, tuple(name for name, is_there in around.items() if is_there)


def _nodata(array: Any, attributes: dict[str, Any]) -> float | None:
    """xarray keeps it as the fill value in version 2, and as an attribute, with floats in base64, in 3."""
    named = (attributes[key] for key in ("nodata", "_FillValue", "missing_value") if key in attributes)
    from_xarray = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes
    value = next(named, array.metadata.fill_value if from_xarray else None)
    if isinstance(value, str):
        value = np.frombuffer(base64.b64decode(value), "<f8")[0] if value.endswith("=") else float(value)
    return value.item() if isinstance(value, np.generic) else value


def _times(place: Path, names: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """xarray keeps them in an array beside this one, which is named as their dimension."""
    axes = axes_named(names, shape)
    if "T" not in axes or not (beside := place.parent / str(names[axes.index("T")])).is_dir():
        return {}
    times = zarr.open(beside, mode="r")
    if getattr(times, "shape", None) != (shape[axes.index("T")],):
        return {}
    unit, since, origin = str(times.attrs.get("units", "")).partition(" since ")
    if not (since and units.known("T", symbol := units.symbol(unit))):
        return {"times": days_of(times[:])}
    seconds = times[:] * units.in_base(1, symbol)
    found: dict[str, Any] = {"times": days_of(seconds / units.in_base(1, "d"))}
    with contextlib.suppress(ValueError, OverflowError):  # CF allows dates that are not in ISO form.
        found["start"] = str(np.datetime64(origin, "s") + np.timedelta64(round(seconds[0]), "s"))
    return found


def _ome_facts(attributes: dict[str, Any], ndim: int) -> dict[str, Any]:
    pyramid, channels = attributes["multiscales"][0], attributes.get("omero", {}).get("channels", ())
    listed = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx"[-ndim:])]
    axes = axes_named(
        [a["type"] if a.get("type") in TYPES.values() else a["name"] for a in listed], [0] * ndim
    )
    scale, origin = np.ones(ndim), np.zeros(ndim)
    for level in pyramid["datasets"][0], pyramid:
        scale, origin = scale * transform(level, "scale", 1), origin * transform(level, "scale", 1)
        origin = origin + transform(level, "translation", 0)
    along = list(
        zip(axes, scale.tolist(), origin.tolist(), (units.symbol(a.get("unit")) for a in listed), strict=True)
    )
    tints = tuple(str(channel.get("color", "")).upper().lstrip("#") for channel in channels)
    return {
        "axes": axes,
        "steps": {axis: (step, unit) for axis, step, start, unit in along if unit or step != 1 or start},
        "origin": {axis: start for axis, _, start, _ in along if start},
        "channel_names": tuple(channel.get("label", "") for channel in channels),
        "tints": tuple(tint if re.fullmatch("[0-9A-F]{6}", tint) else "" for tint in tints)
        if set(tints) - {"FFFFFF"}
        else (),
        "pyramid": len(pyramid["datasets"]) > 1,
        "shrink": "nearest" if "image-label" in attributes else "mean",
    }


def read(path: Path, series: Series, in_memory: int) -> Picture:
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Group) and (cube_read.BANDS in root.attrs or "spatial_ref" in root):
        return cube_read.read(path, series, 0)
    node, extras = _choose_image(root, series)
    attributes = dict(node.attrs)
    ours = attributes.pop(KEY, {})
    if ours.get("version", VERSION) > VERSION:
        raise Unreadable("a later release wrote it. Upgrade napari-restore.")
    is_ome = not isinstance(node, zarr.Array)
    array = node[ngff(attributes)["multiscales"][0]["datasets"][0]["path"]] if is_ome else node
    check_size(array.shape, math.prod(array.chunks) * array.dtype.itemsize)
    dimensions = getattr(array.metadata, "dimension_names", None)
    if is_ome:
        facts = _ome_facts(ngff(attributes), array.ndim)
        extras += ("label images",) if "labels" in node else ()
    else:
        names = dimensions or attributes.get("_ARRAY_DIMENSIONS", ())
        facts = {
            "axes": ours.get("axes") or axes_named(names, array.shape),
            "steps": {axis: (step, unit) for axis, (step, unit) in ours.get("steps", {}).items()},
            "origin": ours.get("origin", {}),
            "channel_names": tuple(ours.get("channel_names", ())),
            "tints": tuple(ours.get("tints", ())),
            **_times(path / node.path, names, array.shape),
            "notes": tuple(if_bands_are_last(array.shape)) if not (names or ours) else (),
        }
    if "scale_factor" in attributes:
        facts["packing"] = attributes["scale_factor"], attributes.get("add_offset", 0)
    facts |= {key: tuple(ours[key]) for key in ("times", "packing") if ours.get(key)}
    facts |= {"start": ours["start"]} if ours.get("start") else {}
    metadata = Metadata(
        optics=Optics.unknown(**ours["optics"]) if "optics" in ours else None,
        roles=tuple(ours.get("roles", ())) or _alpha_only(ours, facts["axes"], array.shape),
        nodata=ours["nodata"] if "nodata" in ours else _nodata(array, attributes),
        geo=tuple(tuple(tag) for tag in ours.get("geotiff_tags", ())),
        extras=(
            *extras,
            *(f"attribute {key!r}" for key in attributes | ngff(attributes) if key not in _ACCOUNTED),
        ),
        native=ZarrDetails(
            array.metadata.zarr_format, attributes, dimensions, is_ome, array.metadata.fill_value
        ),
        **facts,
    )
    levels = ngff(attributes)["multiscales"][0]["datasets"][1:] if is_ome else ()
    return Picture(
        array, metadata, coarser=tuple(node[each["path"]] for each in levels if each["path"] in node)
    )


def _alpha_only(ours: dict[str, Any], axes: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """The first release stored no roles but that of the last channel."""
    axis = Metadata(axes).channel_axis
    return ("",) * (shape[axis] - 1) + ("alpha",) if ours.get("alpha") and axis is not None else ()
