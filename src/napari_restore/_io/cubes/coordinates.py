"""What the coordinates of an `xarray.DataArray` say of its axes, its place and its dates, and the reverse."""

import contextlib
from typing import Any

import numpy as np

from ..._core.axes import axes_named
from ..._core.dates import counted_from_first, dates_of
from ..._core.labelled import days_of
from .. import derived, units
from ..picture import Metadata, library

#: The attributes by which CF tells an axis, with the start of their values.
_TELLING = {
    "x": {
        "units": "degrees_e degree_e degreee degreese",
        "standard_name": "longitude projection_x grid_lon",
        "axis": "x",
    },
    "y": {
        "units": "degrees_n degree_n degreen degreesn",
        "standard_name": "latitude projection_y grid_lat",
        "axis": "y",
    },
    "time": {"standard_name": "time", "axis": "t"},
    "z": {"axis": "z", "positive": "up down"},
    "band": {"standard_name": "radiation_wavelength sensor_band"},
}
_DIMENSIONS = {"X": "x", "Y": "y", "Z": "z", "T": "time", "C": "band", "S": "band", "R": "position"}
#: Coordinates are evenly spaced if none is further off than this share of a step. They may be float32.
_EVEN = 0.05


def _told(variable: Any, dimension: Any) -> str:
    """Return the usual name of a `dimension`, if its attributes tell, or else ""."""
    attributes = variable.coords[dimension].attrs if dimension in variable.coords else {}
    for name, keys in _TELLING.items():
        if any(
            str(attributes.get(key, "")).lower().startswith(tuple(starts.split()))
            for key, starts in keys.items()
        ):
            return name
    return "time" if " since " in str(attributes.get("units", "")) else ""


def axes_of(variable: Any) -> str:
    return axes_named([_told(variable, each) or each for each in variable.dims], variable.shape)


def spacing(variable: Any, dimension: Any) -> tuple[float, float] | None:
    """Return the first coordinate along a `dimension` and the step, if they are evenly spaced numbers."""
    if (
        dimension not in variable.coords
        or (values := variable.coords[dimension].values).dtype.kind not in "iuf"
    ):
        return None
    step = (float(values[-1]) - float(values[0])) / max(len(values) - 1, 1)
    is_even = step and np.allclose(
        values, np.linspace(values[0], values[-1], len(values)), 0, _EVEN * abs(step)
    )
    return (float(values[0]), step) if is_even else None


def place_of(variable: Any, y: Any, x: Any) -> dict[str, Any]:
    """Return the ``crs`` and the ``transform`` of a variable, as rasterio names them. Either may be None."""
    library("rioxarray", "geo")
    from rasterio import Affine

    crs, rows, columns = variable.rio.crs, spacing(variable, y), spacing(variable, x)
    attributes = variable.coords[x].attrs if x in variable.coords else {}
    is_on_map = (
        crs or str(x).lower() in ("lon", "longitude") or (_told(variable, x) and attributes.keys() - {"axis"})
    )
    if rows and columns and is_on_map:
        scale = Affine.scale(
            1000 if attributes.get("units") == "km" and crs and crs.linear_units == "metre" else 1
        )
        corner = Affine.translation(columns[0] - columns[1] / 2, rows[0] - rows[1] / 2)
        return {"crs": crs, "transform": scale * corner * Affine.scale(columns[1], rows[1])}
    is_turned = (
        crs and x not in variable.coords and "GeoTransform" in variable[variable.rio.grid_mapping].attrs
    )
    return {"crs": crs, "transform": variable.rio.transform() if is_turned else None}


def times_of(variable: Any, dimension: Any) -> dict[str, Any]:
    """Return the ``times`` along a `dimension`, and their ``start`` if they are dates of our calendar."""
    if dimension not in variable.coords:
        return {}
    xarray, times = library("xarray", "geo"), variable.coords[dimension].variable
    with contextlib.suppress(ValueError, OverflowError):  # Months and years have no fixed length.
        times = xarray.decode_cf(
            xarray.Dataset({"times": ("t", times.values, times.attrs)}), decode_timedelta=True
        )["times"]
    values = np.asarray(times.values)
    if values.dtype.kind == "M" and not np.isnat(values).any():
        return dict(zip(("start", "times"), counted_from_first(values.astype("M8[s]").tolist()), strict=True))
    return {"times": days_of((values - values[0]).astype("m8[s]") if values.dtype == object else values)}


def lone_date(variable: Any) -> dict[str, str]:
    """Return the attribute that the ACDD gives the date of an image which has only one, if it has."""
    for name, each in variable.coords.items():
        if each.size == 1 and _told(variable, name) == "time":
            flat = library("xarray", "geo").Dataset(coords={name: (name, each.values.ravel(), each.attrs)})
            if start := times_of(flat, name).get("start"):
                return {"time_coverage_start": start}
    return {}


def dimensions_for(axes: str) -> list[str]:
    return [_DIMENSIONS.get(axis, f"plane_{k}") for k, axis in enumerate(axes)]


def as_dataset(shape: tuple[int, ...], metadata: Metadata) -> Any:
    """Return a `Dataset` that holds only the coordinates of an image."""
    library("rioxarray", "geo")
    sizes, coordinates = dict(zip(metadata.axes, shape, strict=True)), dict[str, Any]()
    for axis in sizes.keys() & metadata.steps.keys() & _DIMENSIONS.keys():
        step, unit = metadata.steps[axis]
        values = metadata.origin.get(axis, 0) + step * np.arange(sizes[axis])
        coordinates[_DIMENSIONS[axis]] = (
            _DIMENSIONS[axis],
            values,
            {"units": units.UNITS[unit][0]} if unit in units.UNITS else {},
        )
    if metadata.dates:
        dates = np.array(dates_of(metadata.start, metadata.times), "M8[ns]")
        coordinates["time"] = "time", dates, {"standard_name": "time", "axis": "T"}
    elif metadata.times and "T" in sizes and "time" not in coordinates:
        coordinates["time"] = "time", list(metadata.times), {"axis": "T"}
    place = derived.facts_of(metadata, 1).place if metadata.geo else {}
    if (grid := place.get("transform")) and grid.is_rectilinear:
        coordinates["x"] = grid.c + grid.a * (np.arange(sizes["X"]) + 0.5)
        coordinates["y"] = grid.f + grid.e * (np.arange(sizes["Y"]) + 0.5)
    dataset = library("xarray", "geo").Dataset(coords=coordinates)
    if place.get("crs") and grid:
        dataset = dataset.rio.write_crs(place["crs"]).rio.write_transform(grid)
    if grid and grid.is_rectilinear:
        dataset = dataset.rio.write_coordinate_system()
        if not place["crs"]:  # Nothing says whether they are metres or degrees.
            for name in "xy":
                dataset[name].attrs["long_name"] = f"{name} coordinate"
    for each in dataset.coords.values():
        each.encoding["_FillValue"] = None  # CF allows no coordinate to be missing.
    return dataset
