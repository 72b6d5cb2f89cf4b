"""The files that go with an image: its mask, its dark frames and its guide."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._api import darks
from .._core.checks import check_layout
from .._core.layout import Layout
from .._core.types import Array, Mask
from .._io import registry
from .._io.gdal import regrid
from .._io.lazy import Box, Lazy, Reordered
from .._io.picture import Picture
from .._recipe.recipe import Recipe
from .._tiling.schedule import Running


def bad_pixels_in(path: Path, picture: Picture | None = None) -> Running[Mask]:
    picture = picture or registry.read(path)
    return darks.finding(
        picture.pixels, check_layout(picture.pixels.shape, picture.channel_axis, picture.plane_axes)
    )


class _Either(Lazy):
    """Where a `mask` is nonzero, or a plane of `bad` pixels, along its last two axes, is true."""

    def __init__(self, mask: Array, bad: Mask) -> None:
        super().__init__(mask.shape, bool)
        self.mask, self.bad = mask, bad

    def read(self, box: Box) -> Array:
        return (np.ma.filled(self.mask[box], 0) != 0) | self.bad[box[-2:]]


def with_bad_pixels(mask: Array | None, bad: Mask, recipe: Recipe, layout: Layout) -> Array:
    if bad.shape != (plane := layout.plane_shape):
        raise ValueError(
            f"The dark frames are {bad.shape}, and the image's planes {plane}. Take them with the same crop "
            f"and binning."
        )
    if mask is not None and (recipe.mask_values or recipe.mask_bits or tuple(mask.shape[-2:]) != plane):
        raise ValueError(
            "Dark frames combine only with a plain mask of planes. Repair bad pixels in a run of their own."
        )
    return bad if mask is None else _Either(mask, bad)


class Companions(NamedTuple):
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
) -> Companions:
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
        layout = check_layout(picture.pixels.shape, picture.channel_axis, picture.plane_axes)
        marks = with_bad_pixels(marks, bad, recipe, layout)
    return Companions(marks, lender, files, notes)
