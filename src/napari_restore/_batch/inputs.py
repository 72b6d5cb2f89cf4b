"""The files that come with an image: masks, guides, and frames from the same camera."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._core.dates import dates_of
from .._core.types import Array
from .._core.words import some_of
from .._io import derived, folder, quality, registry, views
from .._io.gdal import regrid
from .._io.lazy import Reordered
from .._io.names import order as names
from .._io.picture import Picture
from .._io.views import Joined, Stacked
from .._jobs.common.frames import Frames, FrameSets
from .._jobs.registry import INPUTS


def frames_in(path: Path, name: str) -> Frames:
    """The frames of a file, or of a folder of them."""
    is_folder = folder.is_folder(path)
    picture = (
        folder.stack_of(folder.images_in(path), are_words_channels=False)
        if is_folder
        else registry.read(path)
    )
    return Frames(picture.pixels, name, picture.layout)


def sets_in(paths: Sequence[Path], name: str) -> FrameSets:
    """The frames of each of the `paths`."""
    return FrameSets(frames_in(path, name) for path in paths)


class Found(NamedTuple):
    #: By the name of the input.
    arrays: dict[str, Any]
    #: Every file that they were read from.
    files: list[Path]
    notes: list[str]
    #: The names of those that lay on another grid.
    resampled: list[str]


def _in_order_of(picture: Picture, mask: Picture) -> Array:
    """The mask's pixels, in the picture's order of axes if both name the same ones."""
    ours, theirs = (each.metadata.axes.replace("S", "C") for each in (picture, mask))
    pixels = mask.pixels
    if len(set(theirs)) == len(theirs) and set(theirs) <= set(ours) and len(set(ours)) == len(ours):
        order = [theirs.index(axis) for axis in ours if axis in theirs]
        pixels = pixels if order == sorted(order) else Reordered(pixels, order)
    return pixels


def _band_of(path: Path, band: str | None, is_lazy: bool) -> tuple[Picture, int | None]:
    """Return a file's picture and the place of a `band` in it. In a cube, that may be another variable."""
    if band and registry.format_of(path) in registry.WITH_VARIABLES and not band.isdecimal():
        with contextlib.suppress(ValueError):
            return registry.read(path, band, lazy=is_lazy), None
    picture = registry.read(path, lazy=is_lazy)
    if band and quality.band_in(picture, band) is None:
        own = some_of([*filter(None, picture.metadata.channel_names)] or [f"1 to {picture.channels}"], 20)
        raise ValueError(f"There is no file or band called {band}. The bands of {path.name} are {own}.")
    return picture, quality.band_in(picture, band) if band else None


def _mask_for(picture: Picture, path: Path, band: str | None, found: Found) -> Array:
    mask, number = _band_of(path, band, is_lazy=bool(picture.metadata.geo))
    found.files.extend([path, *mask.members])
    if (marks := regrid.onto(picture, mask, path, exact=True)) is None:
        if number is not None and (axis := mask.channel_axis) is not None:
            mask = Picture(
                views.channel(mask.pixels, axis, number), derived.without_axis(mask.metadata, axis)
            )
        return _in_order_of(picture, mask)
    if marks.shape[0] > 1 and number is None:
        raise ValueError(
            f"{path} has several bands, on another grid than the image. Name one with --mask-band."
        )
    found.resampled.append(path.name)
    return views.channel(marks, 0, number or 0)


def _masks_for(picture: Picture, paths: Sequence[Path], band: str | None, found: Found) -> Array:
    """One mask for all planes, or one for each date."""
    if len(paths := folder.files_of(paths)) == 1:
        return _mask_for(picture, paths[0], band, found)
    if band:  # A band that is not there is the likelier mistake.
        _band_of(paths[0], band, is_lazy=True)
    layout, dates = picture.layout, names.dates_of(paths)
    own = [each.date() for each in dates_of(picture.metadata.start, picture.metadata.times)]
    if own and all(theirs := [each and each.date() for each in dates]):
        if strays := [path.name for path, date in zip(paths, theirs, strict=True) if date not in own]:
            raise ValueError(f"The image has no date for {some_of(strays)}. Give the masks of its own dates.")
        if lacking := [str(date) for date in own if theirs.count(date) < own.count(date)]:
            raise ValueError(
                f"There is no mask for {some_of(lacking)}. Give one for each date, or one for all."
            )
    if len(paths) != layout.frames:
        raise ValueError(
            f"There are {len(paths)} masks for {layout.frames} date(s). Give one for each, or one for all."
        )
    masks = [_mask_for(picture, path, band, found) for path in paths]
    if odd := [
        path.name for path, mask in zip(paths, masks, strict=True) if tuple(mask.shape) != layout.plane_shape
    ]:
        raise ValueError(
            f"{some_of(odd)} must be one plane of {layout.plane_shape}. Resample it, or give --mask-band."
        )
    return Stacked(masks, 0)


def own_band(
    picture: Picture, sources: Sequence[Path], masks: Sequence[Path], band: str | None
) -> int | None:
    """Return the place of the `band` that is the mask, if the `masks` are the `sources` of the picture."""
    if (
        not masks
        or picture.channels == 1
        or not {each.resolve() for each in folder.files_of(masks)} >= {each.resolve() for each in sources}
    ):
        return None
    if band is None:
        raise ValueError(
            "The image is its own mask, so each band would mask itself. Name the band that holds the "
            f"classes, as in --mask-band {picture.channels}."
        )
    return quality.band_in(picture, band)


def _guide_for(picture: Picture, path: Path, found: Found) -> Array:
    """The guide as (band, row, column)."""
    guide = registry.read(path, lazy=True)
    found.files.extend([path, *guide.members])
    if (bands := regrid.onto(picture, guide, path, exact=False)) is not None:
        found.resampled.append(path.name)
        return bands
    bands, layout = regrid.WithoutNodata(guide.pixels, guide.metadata.nodata), guide.layout
    if layout.plane_shape != picture.layout.plane_shape or len(layout.shape) > 3:
        raise ValueError(
            f"The guide {path.name} has the shape {layout.shape}. Resample it to "
            f"{picture.layout.plane_shape}, with any number of bands."
        )
    return Reordered(
        bands,
        [next((k for k in range(len(layout.shape)) if k not in layout.plane_axes), None), *layout.plane_axes],
    )


def gather(
    picture: Picture, files: Mapping[str, Sequence[Path]], arrays: Mapping[str, Any], mask_band: str | None
) -> Found:
    """The inputs of one `picture`: the `arrays`, and the `files`, resampled onto its grid."""
    found = Found(dict(arrays), [], [], [])
    for name, paths in files.items():
        if name in arrays:
            found.files.extend(paths)
        elif INPUTS[name].kind == "mask":
            found.arrays[name] = _masks_for(picture, paths, mask_band, found)
        else:
            found.arrays[name] = Joined([_guide_for(picture, path, found) for path in paths])
    if others := found.resampled:
        which = f"{others[0]} and {len(others) - 1} more were" if others[1:] else f"{others[0]} was"
        found.notes.append(f"{which} resampled to the image's grid.")
    return found
