"""Writing arrays, and what the jobs found beside the image, to files of their own."""

import csv
import datetime
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._api.run import Run
from .._core.dates import dates_of
from .._core.layout import Layout
from .._core.types import Array
from .._core.words import as_cell
from .._io import derived, units
from .._io.picture import Metadata, Picture
from .._jobs.base import Curves
from .._recipe.recipe import Recipe
from .._tiling import schedule, store
from .._tiling.schedule import Running
from .staging import Output, Stage


def saving_array(
    path: Path,
    pixels: Array,
    metadata: Metadata,
    recipe: Recipe | None,
    read: list[Path],
    overwrite: bool = True,
    file_layout: str | None = None,
) -> Running[list[str]]:
    """Write an array, in place of whatever is at `path` unless that is one that was `read`. Returns notes."""
    layout = Layout(pixels.shape, metadata.channel_axis, Picture(pixels, metadata).plane_axes)
    output = Output(path, pixels.shape, pixels.dtype, metadata, file_layout)
    stage = Stage([output], read, overwrite=overwrite, with_recipe=recipe is not None)
    (array,) = stage.open(layout.chunks(layout.tile_shape()))
    try:
        yield from schedule.scaled(store.copy(pixels, array, layout), 0, 0.5)
        yield from schedule.scaled(stage.commit(recipe), 0.5, 1)
    finally:
        stage.discard()
    return stage.notes


def saving_planes(
    path: Path, planes: Array, run: Run, read: list[Path], overwrite: bool
) -> Running[list[str]]:
    axes = "YX" if planes.ndim == 2 else "CYX" if planes.shape[1:] == run.layout.plane_shape else "YXC"
    return saving_array(path, planes, Metadata(axes), None, read, overwrite)


def _as_text(value: float | datetime.datetime) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if math.isnan(value) else f"{value:.9g}"


def clock_of(metadata: Metadata, count: int) -> tuple[str, Sequence[Any]]:
    """Return the name of the time axis and its `count` values: dates, seconds, or else frames."""
    if len(dates := dates_of(metadata.start, metadata.times)) == count:
        return "Date", dates
    step, unit = metadata.steps.get("T", (1.0, None))
    if units.known("T", unit):
        return "Time (s)", [units.in_base(step, unit) * k for k in range(count)]
    return "Frame", range(count)


def save_curves(path: Path, curves: Curves, overwrite: bool = True) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass --overwrite.")
    columns: Sequence[Any] = curves.x, *curves.columns.values()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = (map(_as_text, row) for row in zip(*columns, strict=True))
        csv.writer(file).writerows([map(as_cell, [curves.x_label, *curves.columns]), *rows])


def saving(run: Run, metadata: Metadata, stem: Path, read: list[Path], overwrite: bool) -> Running[None]:
    """Write each product of a finished `run` as STEM.NAME.tif or STEM.NAME.csv."""
    for product, value in (yield from run.products("planes", "curves", "image", "mask")).items():
        if product.kind == "mask":
            placing = derived.without_axis(
                replace(metadata.for_mask(), channel_names=()), run.layout.channel_axis
            )
            yield from saving_array(Path(f"{stem}.{product.name}.tif"), value, placing, None, read, overwrite)
        elif product.kind == "image":
            placing = replace(metadata.for_mask(), shrink="mean", nodata=metadata.nodata)
            yield from saving_array(Path(f"{stem}.{product.name}.tif"), value, placing, None, read, overwrite)
        elif product.kind == "planes":
            yield from saving_planes(Path(f"{stem}.{product.name}.tif"), value, run, read, overwrite)
        else:
            save_curves(
                Path(f"{stem}.{product.name}.csv"), value.on_dates(metadata.start, metadata.times), overwrite
            )
