"""The images in a folder, as one stack if they are alike."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from . import derived, registry
from .gdal import geo
from .picture import Picture, Series
from .views import Stacked


def images_in(folder: Path) -> list[Path]:
    """In the order of the numbers in their names. Recipes, journals and unfinished outputs are none."""

    def order(path: Path) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", path.name)]

    paths = (path for path in folder.iterdir() if path.name[0] != "." and path.suffix.lower() != ".ome")
    if not (found := sorted(filter(registry.format_of, paths), key=order)):
        raise ValueError(f"{folder} holds no image that we can read. Choose another folder.")
    return found


def read_all(paths: Sequence[Path], series: Series = None) -> dict[Path, Picture]:
    """Lazily, and without the files that are a part of an earlier one."""
    pictures, seen = {}, set[Path]()
    for path in paths:
        if path.resolve() not in seen:
            pictures[path] = registry.read(path, series, lazy=True)
            seen.update(pictures[path].members)
    return pictures


def stacked(pictures: dict[Path, Picture]) -> Picture | None:
    """None if they differ in shape, type, axes, nodata, calibration or place."""

    def kind(picture: Picture) -> str:
        facts, place = picture.metadata, [tag for tag in picture.metadata.geo if tag[0] in geo.PLACING]
        return repr(
            (picture.pixels.shape, picture.pixels.dtype, facts.axes, facts.nodata, facts.steps, place)
        )

    if len(set(map(kind, pictures.values()))) > 1:
        return None
    first = next(iter(pictures.values()))
    metadata = derived.reshaped(first.metadata, axes="Q" + first.metadata.axes, pyramid=False)
    members = (*pictures, *(member for picture in pictures.values() for member in picture.members))
    pixels = Stacked([picture.pixels for picture in pictures.values()], 0)
    return Picture(pixels, replace(metadata, masked=pixels.is_masked), members)
