"""Laying a mask or a guide on an image by the names and coordinates that both `DataArray`s have."""

from typing import Any

import numpy as np

from .labelled import as_one_array, is_labelled, keywords_of
from .notes import warn
from .types import Array


def ordered_like(array: Array, image: Array) -> Array:
    """Return `array` with its dimensions in the order that they have in `image`, if both name them."""
    if is_labelled(array) and is_labelled(image) and set(array.dims) <= set(image.dims):
        return array.transpose(*(name for name in image.dims if name in array.dims))
    return array


def _along(array: Any, image: Any, dimension: Any, name: str, kind: str) -> Any:
    """Return the `array` at the image's coordinates of one `dimension`, with no data where it has none."""
    ours, theirs = image.coords[dimension].values, array.coords[dimension].values
    if np.array_equal(ours, theirs) or not array.indexes[dimension].is_unique:
        return array
    if ours.dtype.kind not in "iuf" or theirs.dtype.kind not in "iuf":
        if lacking := [str(each) for each in ours if each not in theirs]:
            raise ValueError(f"The {name} has no {dimension} {lacking[0]}. Give it the image's coordinates.")
        return array.sel({dimension: ours})
    array = array.sortby(dimension)
    reach = 0.5001 * np.diff(array.coords[dimension].values).max(initial=0)
    places = array.indexes[dimension].get_indexer(ours, method="nearest", tolerance=reach)
    if (places < 0).all():
        raise ValueError(
            f"The {name} does not overlap the image: its coordinates in {dimension} run from "
            f"{theirs.min():g} to {theirs.max():g}, and the image's from {ours.min():g} to {ours.max():g}. "
            "Pass one of the same place."
        )
    array = array.isel({dimension: places}).assign_coords({dimension: ours})
    if (places >= 0).all():
        return array
    warn(f"The {name} covers only a part of the image in {dimension}.")
    inside = image.coords[dimension].copy(data=places >= 0)
    return array.where(inside, array.dtype.type(0)) if kind == "mask" else array.where(inside)


def matched(array: Array, image: Array, name: str, kind: str) -> Array:
    """Return an input of this `kind` on the grid of the `image`. Frames from a camera lie on none."""
    array = as_one_array(array)
    if not (is_labelled(array) and is_labelled(image)) or kind not in ("mask", "bands"):
        return ordered_like(array, image)
    lone = [each for each, n in array.sizes.items() if n == 1 and image.sizes.get(each) != 1]
    array = array.squeeze(lone, drop=True)
    if kind == "bands" and (nodata := keywords_of(array, None, None)["nodata"]) is not None:
        array = array.where(array != nodata)
    shared = [each for each in array.dims if each in array.indexes and each in image.indexes]
    for dimension in shared:
        if kind == "mask" or dimension in image.dims[-2:] or str(dimension).lower() in ("x", "y"):
            array = _along(array, image, dimension, name, kind)
    return ordered_like(array, image)
