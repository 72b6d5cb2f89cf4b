"""Reading a cube through xarray, with its values as they are stored, and north up."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core import bands
from ..._core.types import Array
from .. import units, views
from ..gdal.gdal_metadata import GdalFacts, as_tags
from ..gdal.gdal_read import GdalPixels
from ..lazy import Box, Opened, Reordered
from ..picture import Metadata, Picture, Series, check_size, choose_series, library
from . import coordinates

#: A cube's attribute that lists the variables which are the bands of one image.
BANDS = "band_variables"
#: What stands where nothing was written, by the NetCDF User's Guide. Bytes have no such value.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "f4": 9.969209968386869e36}
#: These attributes are in the record, or are those of the damaged values.
_ACCOUNTED = (
    "_FillValue missing_value nodata scale_factor add_offset units _Unsigned valid_min valid_max "
    f"valid_range actual_range grid_mapping coordinates Conventions _CRS band_name {BANDS}"
).split()
_RAW = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False, "decode_coords": "all"}


def _groups(path: Path) -> dict[str, Any]:
    """Return the `Dataset` of each group, by its path."""
    xarray = library("xarray", "geo")
    if path.is_dir():
        return {"/": xarray.open_dataset(path, engine="zarr", consolidated=False, cache=False, **_RAW)}
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic:
        return {"/": xarray.open_dataset(path, engine="scipy", cache=False, **_RAW)}
    return dict(xarray.open_groups(path, engine="h5netcdf", phony_dims="access", cache=False, **_RAW))


class _Variable(Opened):
    """One variable, with its `nodata` for whatever CF calls missing. An axis may be read backwards."""

    #: The same as GDAL reads it, if that can resample it.
    by_gdal: GdalPixels | None = None

    def __init__(self, path: Path, group: str, variable: Any, backwards: int | None) -> None:
        attributes, stored = variable.attrs, variable.dtype.newbyteorder("=")
        is_unsigned = str(attributes.get("_Unsigned")).lower() == "true"
        super().__init__(path, variable.shape, stored.str.replace("i", "u") if is_unsigned else stored)
        self.group, self.name, self.backwards = group, variable.name, backwards

        def numbers(*keys: str) -> list[Any]:
            given = (np.ravel(attributes[key]) for key in keys if key in attributes)
            return [
                each
                for part in given
                for each in (part.astype(self.dtype) if part.dtype == stored else part).tolist()
            ]

        self.missing = [
            each for each in numbers("_FillValue", "missing_value", "nodata") if not isinstance(each, str)
        ]
        self.valid = numbers("valid_range") or [
            *(numbers("valid_min") or [-math.inf]),
            *(numbers("valid_max") or [math.inf]),
        ]
        # Some files give the range in physical values, against CF. Those are of another type than the stored.
        if (
            "scale_factor" in attributes
            and stored.kind != "f"
            and any(math.isfinite(e) and isinstance(e, float) for e in self.valid)
        ):
            self.valid = [-math.inf, math.inf]
        self.nodata = [
            *self.missing,
            _UNWRITTEN.get(self.dtype.str[1:])
            if stored.kind == "f" or np.isfinite(self.valid).any()
            else None,
        ][0]

    def open(self) -> Any:
        return _groups(self.path)[self.group]

    def fetch(self, file: Any, box: Box) -> Array:
        parts = list(box)
        if (axis := self.backwards) is not None:
            parts[axis] = slice(self.shape[axis] - box[axis].stop, self.shape[axis] - box[axis].start)
        block = file[self.name].variable[*parts].values.astype(self.dtype)
        if self.nodata is not None:
            block[np.isin(block, self.missing) | (block < self.valid[0]) | (block > self.valid[1])] = (
                self.nodata
            )
        return block if axis is None else np.flip(block, axis)


def _chosen(groups: dict[str, Any], series: Series) -> tuple[str, list[Any], bool]:
    """Return a group, those of its variables that are the image, and whether the file has other images."""
    images = [
        (group, each)
        for group, dataset in groups.items()
        for each in dataset.data_vars.values()
        if each.ndim > 1 and each.dtype.kind in "iuf" and not str(each.name).endswith(("_bnds", "_bounds"))
    ]
    measured = [each for group, each in images if group == "/" and not bands.quality_words(each.name)]
    listed = str(groups["/"].attrs.get(BANDS, "")).split()
    if not listed and all(bands.SPECTRAL_BAND.fullmatch(each.name) for each in measured):
        listed = sorted((each.name for each in measured), key=bands.spectral_rank)
    together = [groups["/"][name] for name in listed if name in groups["/"]]
    if series is None and len({(each.dims, each.dtype, _packing(each)) for each in together}) == 1:
        return "/", together, len(images) > len(together)
    names = [(f"{group}/{each.name}".strip("/"), each.shape) for group, each in images]
    group, variable = images[choose_series(names, series)]
    # A group's coordinates may lie in those above it.
    above = (dataset.coords for name, dataset in groups.items() if group.startswith(name))
    inherited = {name: each[name] for each in above for name in variable.dims if name in each}
    mapping = variable.encoding.get("grid_mapping") or variable.attrs.get("grid_mapping")
    if (
        mapping in groups[group].variables and mapping not in variable.coords
    ):  # It has a dimension of its own.
        inherited[mapping] = (), 0, groups[group][mapping].attrs
    return group, [variable.assign_coords(inherited)], len(images) > 1


def _packing(variable: Any) -> tuple[float, float]:
    scale, offset = (
        np.ravel(variable.attrs.get(*each))[0] for each in (("scale_factor", 1), ("add_offset", 0))
    )
    return float(scale), float(offset)


def _facts(variables: Sequence[Any], attributes: dict[str, Any], place: dict[str, Any]) -> GdalFacts:
    """Return what a GeoTIFF can hold of the `variables`, and of their file's `attributes`."""

    def as_texts(attributes: dict[str, Any]) -> dict[str, str]:
        return {key: str(value) for key, value in attributes.items() if key not in _ACCOUNTED}

    tags: dict[tuple[int, str | None], dict[str, str]] = {(0, None): as_texts(attributes)}
    tags |= {
        (k, None): as_texts(each.attrs) | {"NETCDF_VARNAME": each.name} for k, each in enumerate(variables, 1)
    }
    by_band: dict[str, tuple[Any, ...]] = {
        "units": tuple(str(each.attrs.get("units", "")) for each in variables)
    }
    if _packing(variables[0]) != (1, 0):
        by_band |= zip(("scales", "offsets"), zip(*map(_packing, variables), strict=True), strict=True)
    by_band = {name: each for name, each in by_band.items() if name != "units" or any(each)}
    return GdalFacts(place | {"gcps": None, "rpcs": None}, tags=tags, by_band=by_band)


def _along_axes(variable: Any, dimensions: dict[str, Any], is_placed: bool) -> dict[str, Any]:
    """Return the fields of `Metadata` that the coordinates give, beside the georeference."""
    found = coordinates.times_of(variable, dimensions["T"]) if "T" in dimensions else {}
    found |= {"steps": {}, "origin": {}}
    for axis in dimensions.keys() & set("ZT" if is_placed else "ZTYX"):
        unit = units.symbol(variable[dimensions[axis]].attrs.get("units"))
        if units.known(axis, unit) and (even := coordinates.spacing(variable, dimensions[axis])):
            found["origin"][axis], found["steps"][axis] = even[0], (even[1], unit)
    if (
        dimensions.get("C") in variable.coords
        and (names := variable[dimensions["C"]].values).dtype.kind in "OUTS"
    ):
        found["channel_names"] = tuple(
            each.decode() if isinstance(each, bytes) else each for each in names.tolist()
        )
    return found


def _picture(path: Path, groups: dict[str, Any], series: Series) -> Picture:
    group, variables, has_others = _chosen(groups, series)
    axes = coordinates.axes_of(first := variables[0])
    check_size(first.shape)
    dimensions = dict(zip(axes, first.dims, strict=True))
    place = coordinates.place_of(first, y := dimensions["Y"], dimensions["X"])
    if is_upside_down := bool(place["transform"] and place["transform"].e > 0 and y in first.coords):
        place = coordinates.place_of(first.isel({y: slice(None, None, -1)}), y, dimensions["X"])
    parts = [_Variable(path, group, each, axes.index("Y") if is_upside_down else None) for each in variables]
    # An axis of length 1, such as the time of a daily file, is none.
    order = [k for k, axis in enumerate(axes) if axis not in "YX" and first.shape[k] > 1]
    order = [
        *sorted(order, key=lambda k: (axes[k] in "CS", axes[k] != "T")),
        axes.index("Y"),
        axes.index("X"),
    ]
    planes, axes = [Reordered(each, order) for each in parts], "".join(axes[k] for k in order)
    found = _along_axes(first, {axis: dimensions[axis] for axis in axes}, bool(place["transform"]))
    pixels: Any = planes[0]
    if len(planes) > 1:
        pixels, axes = views.Stacked(planes, len(axes) - 2), axes[:-2].replace("C", "Q") + "CYX"
        found["channel_names"] = tuple(each.attrs.get("band_name", each.name) for each in variables)
    elif len(axes) < 4:
        name = f'NETCDF:"{path}":{group.removesuffix("/")}{"/" * (group != "/")}{first.name}'
        pixels.by_gdal = GdalPixels(path, name, "netCDF", "SYX"[-len(axes) :], pixels.shape, pixels.dtype)
    facts = _facts(variables, groups["/"].attrs | coordinates.lone_date(first), place)
    has_own_grid = (
        not place["transform"]
        and "X" not in found["steps"]
        and any(y in c.dims for c in first.coords.values())
    )
    metadata = Metadata(
        axes,
        tints=bands.tints_of(found.get("channel_names", ())),
        packing=None if _packing(first) == (1, 0) else _packing(first),
        nodata=parts[0].nodata,
        geo=as_tags(facts, len(variables)),
        extras=("other variables",) * has_others + ("coordinates",) * has_own_grid,
        native=facts,
        **found,
    )
    return Picture(pixels, metadata)


def read(path: Path, series: Series, in_memory: int) -> Picture:
    with contextlib.ExitStack() as stack:
        groups = {name: stack.enter_context(each) for name, each in _groups(path).items()}
        picture = _picture(path, groups, series)
    is_small = math.prod(picture.pixels.shape) * picture.pixels.dtype.itemsize <= in_memory
    return replace(picture, pixels=picture.pixels[...]) if is_small else picture
