"""Saving a layer with the metadata of the file that it came from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_warning

from .._batch import jobs
from .._core.axes import plain_axes
from .._core.checks import check_array
from .._core.types import Array
from .._formats import units
from .._formats.picture import RGB, Metadata


def _from_layer(shape: tuple[int, ...], attributes: dict[str, Any]) -> Metadata:
    rgb, steps = bool(attributes.get("rgb")), {}
    for axis, step, unit in zip("XYZ", attributes["scale"][::-1], attributes["units"][::-1], strict=False):
        symbol = units.symbol(str(unit))
        if step != 1 or symbol in units.UNITS:
            steps[axis] = float(step), symbol if symbol in units.UNITS else None
    nodata = attributes["metadata"].get("nodata")
    return Metadata(
        plain_axes(len(shape), rgb), steps, nodata=nodata, roles=(*RGB, "alpha")[: shape[-1] * rgb]
    )


def _write(path: str, data: Array, attributes: dict[str, Any], is_mask: bool) -> list[str]:
    pixels = check_array(data[0] if attributes["multiscale"] else data)
    shape, origin = tuple(pixels.shape), attributes["metadata"].get("origin")
    metadata = _from_layer(shape, attributes)
    if origin and is_mask and origin.shape[: len(shape)] == shape:
        metadata = replace(origin.metadata.for_mask(), axes=origin.metadata.axes[: len(shape)])
    elif origin and origin.shape == shape:
        metadata = replace(origin.metadata, nodata=metadata.nodata)
    elif origin:
        show_warning(
            f"The layer is only a part of {origin.path.name}, so that file's metadata is not saved with it."
        )
    metadata = replace(metadata, shrink="nearest") if is_mask else metadata
    recipe, inputs = attributes["metadata"].get("recipe"), [origin.path, *origin.members] if origin else []
    try:
        notes = jobs.save(Path(path), pixels, metadata, recipe, inputs)
    except ValueError as error:
        # napari takes a ValueError to mean that there is no writer, and drops its words.
        raise OSError(str(error)) from None
    for note in notes:
        show_warning(note)
    return [path]


def write_image(path: str, data: Array, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, False)


def write_labels(path: str, data: Array, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, True)
