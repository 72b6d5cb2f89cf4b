"""Saving a layer with the metadata of the file that it came from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_warning

from .._checks import check_array
from .._io import jobs, ome
from .._io.picture import Metadata
from .._types import Array


def _from_layer(ndim: int, attributes: dict[str, Any]) -> Metadata:
    rgb = bool(attributes.get("rgb"))
    axes = ("Q" * ndim + "YX" + "S" * rgb)[-ndim:]
    units = (ome.symbol(str(unit)) for unit in attributes["units"][::-1])
    spatial = zip("XYZ", attributes["scale"][::-1], units, strict=False)
    steps = {
        a: (float(step), unit if unit in ome.UNITS else None)
        for a, step, unit in spatial
        if step != 1 or unit in ome.UNITS
    }
    return Metadata(axes, steps, nodata=attributes["metadata"].get("nodata"))


def _write(path: str, data: Array, attributes: dict[str, Any], is_mask: bool) -> list[str]:
    pixels = check_array(data[0] if attributes["multiscale"] else data)
    shape, origin = tuple(pixels.shape), attributes["metadata"].get("origin")
    metadata = replace(
        _from_layer(len(shape), attributes), alpha=bool(attributes.get("rgb")) and shape[-1] == 4
    )
    if origin and is_mask and origin.shape[: len(shape)] == shape:
        metadata = replace(origin.metadata.for_mask(), axes=origin.metadata.axes[: len(shape)])
    elif origin and origin.shape == shape:
        metadata = replace(origin.metadata, nodata=attributes["metadata"].get("nodata"))
    elif origin:
        show_warning(
            f"The layer is only a part of {origin.path.name}, so that file's metadata is not saved with it."
        )
    try:
        notes = jobs.save(
            Path(path),
            pixels,
            metadata,
            attributes["metadata"].get("recipe"),
            [origin.path] if origin else [],
        )
    except (
        ValueError
    ) as error:  # napari takes a ValueError to mean that there is no writer, and drops its words.
        raise OSError(str(error)) from None
    for note in notes:
        show_warning(note)
    return [path]


def write_image(path: str, data: Array, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, False)


def write_labels(path: str, data: Array, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, True)
