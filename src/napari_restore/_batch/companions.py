"""The files that go with an image: its mask, its flat and dark frames and its guide."""

from pathlib import Path
from typing import NamedTuple

from .._api import darks
from .._core.types import Array, Mask
from .._io import folder, registry
from .._io.gdal import regrid
from .._io.lazy import Reordered
from .._io.picture import Picture
from .._operations.illumination.frames import Frames
from .._recipe.recipe import Recipe
from .._tiling.schedule import Running


def bad_pixels_in(path: Path, picture: Picture | None = None) -> Running[Mask]:
    picture = picture or registry.read(path)
    return darks.finding(picture.pixels, picture.layout)


def frames_in(path: Path | None, name: str) -> Frames | None:
    """The flat or dark frames of a file, or of a folder of them."""
    if path is None:
        return None
    if path.is_dir() and not registry.format_of(path):
        if (picture := folder.stacked(folder.read_all(folder.images_in(path)))) is None:
            raise ValueError(f"The {name} frames in {path} differ in shape or type. Keep one kind there.")
    else:
        picture = registry.read(path)
    return Frames(picture.pixels, name, picture.layout)


class Found(NamedTuple):
    mask: Array | None
    guide: Array | None
    #: Every file that they were read from.
    files: list[Path]
    notes: list[str]


def _in_order_of(picture: Picture, mask: Picture) -> Array:
    """The mask's pixels, in the picture's order of axes if both name the same ones."""
    ours, theirs = (each.metadata.axes.replace("S", "C") for each in (picture, mask))
    pixels = mask.pixels
    if len(set(theirs)) == len(theirs) and set(theirs) <= set(ours) and len(set(ours)) == len(ours):
        order = [theirs.index(axis) for axis in ours if axis in theirs]
        pixels = pixels if order == sorted(order) else Reordered(pixels, order)
    return pixels


def gather(
    picture: Picture, recipe: Recipe, mask: Path | None, bad: Mask | None, guide: Path | None
) -> Found:
    """The arrays for one `picture`. A georeferenced file on another grid is resampled."""
    files, notes, marks, lender = [], [], None, None
    if mask:
        found = registry.read(mask, lazy=bool(picture.metadata.geo))
        if (marks := regrid.onto(picture, found, mask, exact=True)) is None:
            marks = _in_order_of(picture, found)
        elif marks.shape[0] == 1:
            marks = Reordered(marks, [1, 2])
            notes.append(f"{mask.name} was resampled to the image's grid.")
        else:
            raise ValueError(f"{mask} has several bands, on another grid than the image. Pass one band.")
        files += [mask, *found.members]
    if guide:
        found = registry.read(guide, lazy=True)
        if (lender := regrid.onto(picture, found, guide, exact=False)) is None:
            lender = regrid.WithoutNodata(found.pixels, found.metadata.nodata)
        else:
            notes.append(f"{guide.name} was resampled to the image's grid.")
        files += [guide, *found.members]
    if bad is not None:
        marks = darks.with_bad_pixels(marks, bad, recipe, picture.layout)
    return Found(marks, lender, files, notes)
