"""Saving layers, with what they say of themselves and what their files said."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
from napari.layers import Labels, Layer
from napari.utils.notifications import show_warning

from ..._batch import products
from ..._core.types import Array
from ..._io import views
from ..._tiling import schedule
from .channels import source_of
from .sources import Source


def saving(
    source: Source, path: Path, box: Sequence[slice] | None = None, layout: str | None = None
) -> schedule.Running[list[str]]:
    """Save all of it, or a `box`. Returns what the user should know of the file."""
    yield 0.0
    origin = source.current_origin(box)
    metadata = origin.metadata
    if isinstance(source.layer, Labels):
        metadata = replace(metadata.for_mask(), shrink="nearest")
    pixels = source.pixels if box is None else views.Part(source.pixels, tuple(box))
    lost = yield from products.saving_array(
        path, pixels, metadata, source.history, list(origin.files), file_layout=layout
    )
    return [*origin.metadata.notes, *lost]


def _layer(data: Array, attributes: dict[str, Any], kind: str) -> Any:
    """The layer itself, which also knows its file, or else one like it."""
    viewer = napari.current_viewer()
    alike = (x for x in (viewer.layers if viewer else ()) if x.name == attributes["name"] and x.data is data)
    return next(alike, None) or Layer.create(data, attributes, kind)


def write_layers(path: str, layers: Sequence[tuple[Array, dict[str, Any], str]]) -> list[str]:
    try:
        notes = schedule.finish(saving(source_of([_layer(*each) for each in layers]), Path(path)))
    except ValueError as error:
        # napari takes a ValueError to mean that there is no writer, and drops its words.
        raise OSError(str(error)) from None
    for note in notes:
        show_warning(note)
    return [path]


def write_image(path: str, data: Array, attributes: dict[str, Any]) -> list[str]:
    return write_layers(path, [(data, attributes, "image")])


def write_labels(path: str, data: Array, attributes: dict[str, Any]) -> list[str]:
    return write_layers(path, [(data, attributes, "labels")])
