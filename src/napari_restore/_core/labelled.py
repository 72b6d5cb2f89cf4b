"""What an `xarray.DataArray` or `Dataset` says of itself. xarray is never imported here."""

import numbers
import statistics
from typing import Any

import numpy as np

from .axes import axes_named, channel_axis_of, plane_axes_of, telling
from .bands import quality_words
from .choices import Subject
from .notes import warn
from .types import Array

#: The attributes that turn stored values into physical ones, with what they are if absent.
_PACKING = {"scale_factor": 1, "add_offset": 0}


def is_labelled(array: Any) -> bool:
    return all(hasattr(array, name) for name in ("dims", "coords", "attrs", "data"))


def _letters(array: Any) -> str:
    """Return the letter of each axis. A dimension of dates is time, whatever its name."""
    dated = [name for name in array.dims if name in array.coords and array.coords[name].dtype.kind == "M"]
    return axes_named(["time" if [name] == dated[:1] else name for name in array.dims], array.shape)


def keywords_of(array: Any, nodata: float | None, channel_axis: int | None) -> dict[str, Any]:
    """`nodata`, `channel_axis` and `plane_axes`: as the user gave them, or else as the array has them."""
    plane_axes = None
    if is_labelled(array):
        axes = _letters(array)
        if channel_axis is None and len(axes) > 1:
            channel_axis = channel_axis_of(axes)
        if channel_axis is None or isinstance(channel_axis, numbers.Integral):
            plane_axes = plane_axes_of(axes, channel_axis and channel_axis % len(axes))
        # Once xarray has decoded a file, its fill is NaN, and these attributes are gone.
        given = (array.attrs.get(name) for name in ("_FillValue", "missing_value", "nodata"))
        nodata = next((value for value in (nodata, *given) if value is not None), None)
    return {"nodata": nodata, "channel_axis": channel_axis, "plane_axes": plane_axes}


def axes_of(array: Any) -> str | None:
    return telling(_letters(array))


def days_of(values: Any) -> tuple[float, ...] | None:
    """Dates, spans or numbers, counted from the first. None if they are not all times."""
    times = np.asarray(values)
    if times.ndim != 1 or times.dtype.kind not in "iufmM":
        return None
    days = (
        (times - times[0]) / np.timedelta64(1, "D") if times.dtype.kind in "mM" else times - float(times[0])
    )
    return tuple(days.tolist()) if np.isfinite(days).all() else None


def _times_of(array: Any) -> dict[str, Any]:
    """Return the `times` of the frames, and their `start` if they are dates."""
    axes = _letters(array)
    if "T" not in axes or (name := array.dims[axes.index("T")]) not in array.coords:
        return {"times": None, "start": None}
    times = np.array(array.coords[name].values)
    if times.dtype.kind != "M" or not len(known := np.flatnonzero(~np.isnat(times))) > 0:
        return {"times": days_of(times), "start": None}
    if len(known) < len(times):
        warn(
            f"Some of the dates along {name} are unknown. Each is taken to lie evenly between its neighbours."
        )
        times = (
            np.interp(range(len(times)), known, times[known].astype(float)).astype(int).astype(times.dtype)
        )
    return {"times": days_of(times), "start": str(times[0].astype("datetime64[s]"))}


def facts_of(array: Any) -> dict[str, Any]:
    """Return what a recipe notes of the image itself."""
    packing = tuple(float(np.ravel(array.attrs.get(name, usual))[0]) for name, usual in _PACKING.items())
    return {
        "axes": axes_of(array),
        "z_step": _z_step_of(array),
        "packing": None if packing == (1, 0) else packing,
        **_times_of(array),
    }


def is_dataset(array: Any) -> bool:
    return hasattr(array, "data_vars") and hasattr(array, "to_dataarray")


def _bands_of(dataset: Any) -> list[Any]:
    """Return the names of the variables that are bands: the images with the commonest dimensions."""
    images = [name for name, each in dataset.data_vars.items() if each.ndim > 1 and each.dtype.kind in "iuf"]
    if not (images := [name for name in images if not quality_words(str(name))] or images):
        raise ValueError("The Dataset has no variable with rows and columns. Pass one that has.")
    usual = statistics.mode(dataset[name].dims for name in images)
    return [name for name in images if dataset[name].dims == usual]


def as_one_array(image: Any) -> Any:
    """Return a `Dataset` as a `DataArray` with an axis of bands, and anything else as it is."""
    if not is_dataset(image):
        return image
    first = image[(names := _bands_of(image))[0]]
    if len(names) == 1:
        return first
    if len({repr(keywords_of(image[name], None, None)["nodata"]) for name in names}) > 1:
        raise ValueError("The Dataset's variables have different nodata values. Mask them with NaN first.")
    if "C" in _letters(first):
        raise ValueError("The Dataset's variables each have bands of their own. Pass one of them.")
    bands = image[names].to_dataarray("band").transpose(*first.dims[:-2], "band", *first.dims[-2:])
    return bands.assign_attrs(first.attrs)


def like(source: Any, values: Array) -> Any:
    """Return the `source`, a `DataArray` or a `Dataset`, with other `values` in its image."""
    image = as_one_array(source).copy(deep=False, data=values)
    if not is_dataset(source):
        return image
    parts = {
        name: image.sel(band=name) if image.ndim > source[name].ndim else image for name in _bands_of(source)
    }
    return source.assign(
        {name: source[name].copy(deep=False, data=part.data) for name, part in parts.items()}
    )


def subject_of(array: Any) -> Subject | None:
    """Return "earth" if a `DataArray` has a georeference, as rioxarray and the CF conventions write it."""
    names = {*array.coords, *array.attrs} if is_labelled(array) else set()
    return "earth" if names & {"spatial_ref", "crs", "grid_mapping", "lat", "latitude"} else None


def _z_step_of(array: Any) -> float | None:
    """Return the distance between the planes of a z-stack in pixels, if z and x have coordinates."""
    names = dict(zip(_letters(array), array.dims, strict=True))
    places = [days_of(array.coords[names[axis]].values) for axis in "ZX" if names.get(axis) in array.coords]
    steps = [abs(each[1]) for each in places if each and len(each) > 1]
    return steps[0] / steps[1] if len(steps) == 2 and all(steps) else None
