"""A series as a folder, with a file for each date."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._core.types import Array
from . import derived, views
from .picture import Metadata
from .tiff import tiff_write

_OURS = re.compile(r"(\d{4}-\d\d-\d\d(T\d{6}|_\d+)?|t\d+)\.tif(\.aux\.xml)?")


def _time_axis(metadata: Metadata) -> int:
    return max(metadata.axes.find("T"), 0)


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    if metadata.axes[_time_axis(metadata)] not in "TQ":
        raise ValueError(
            f"{path} would be a folder with a file for each date, but the image has no dates. Name a file."
        )


def holds_only_ours(folder: Path) -> bool:
    return all(_OURS.fullmatch(path.name) and path.is_file() for path in folder.iterdir())


def write(folder: Path, pixels: Array, metadata: Metadata) -> None:
    axis = _time_axis(metadata)
    names = metadata.dates or [f"t{k:0{len(str(pixels.shape[axis]))}}" for k in range(pixels.shape[axis])]
    own = replace(derived.without_axis(metadata, axis), times=None, start=None)
    folder.mkdir()
    for number, name in enumerate(names):
        tiff_write.write(folder / f"{name}.tif", views.channel(pixels, axis, number), own)
