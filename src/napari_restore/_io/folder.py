"""The images in a folder, as one stack."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.words import some_of
from . import derived, registry, scenes, views
from .gdal import geo, regrid
from .names import order as names
from .picture import Metadata, Picture, Series
from .scenes import Pictures

#: A Sentinel-2 product keeps its bands five folders deep.
_DEEPEST = 6


def is_folder(path: Path) -> bool:
    """Whether it is one of files, and no zarr store."""
    return path.is_dir() and not registry.format_of(path)


def holding(paths: Sequence[Path]) -> Path:
    """Return the deepest folder that holds all `paths`."""
    shared = Path(os.path.commonpath([path.absolute().parent for path in paths]))
    return shared.relative_to(Path.cwd()) if Path.cwd() in shared.parents else shared


def _images_under(folder: Path, depth: int) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name[0] != "." and path.suffix.lower() not in (".ome", ".partial"):
            if registry.format_of(path):
                yield path
            elif depth and path.is_dir():
                yield from _images_under(path, depth - 1)


def images_in(folder: Path) -> list[Path]:
    """Return its images in the order of their names, or if it has none, those in its folders.

    Recipes, journals and unfinished outputs are none.
    """
    if not (found := [*_images_under(folder, 0)] or [*_images_under(folder, _DEEPEST)]):
        raise ValueError(f"{folder} holds no image that we can read. Choose another folder.")
    return names.in_order(found)


def files_of(paths: Sequence[Path], without: Collection[Path] = ()) -> list[Path]:
    """The files, and those in the folders, in the order of their dates or numbers."""
    files = [file for path in paths for file in (images_in(path) if is_folder(path) else [path])]
    left_out = {path.resolve() for path in without}
    return names.in_order([file for file in files if file.resolve() not in left_out])


def read_all(paths: Sequence[Path], series: Series = None, complex_too: bool = False) -> Pictures:
    """Lazily, and without the files that are a part of an earlier one."""
    pictures, seen = {}, set[Path]()
    for path in paths:
        if path.resolve() not in seen:
            pictures[path] = registry.read(path, series, lazy=True, complex_too=complex_too)
            seen.update(pictures[path].members)
    return pictures


def _refuse_differences(pictures: Pictures) -> None:
    def facts(picture: Picture) -> dict[str, Any]:
        metadata = picture.metadata
        place = [tag for tag in metadata.geo if tag[0] in geo.PLACING]
        return {
            "shape": (picture.pixels.shape, metadata.axes),
            "grid": bool(regrid.grid_of(picture)) or place,
            "type": picture.pixels.dtype.name,
            "nodata value": metadata.nodata,
            "pixel size": metadata.steps,
        }

    (first, usual), *others = ((path, facts(picture)) for path, picture in pictures.items())
    for what, value in usual.items():
        if odd := [path.name for path, own in others if repr(own[what]) != repr(value)]:
            raise ValueError(
                f"The {what} of {some_of(odd)} differs from that of {first.name}. Only files that are alike "
                "make one image. Resample, convert or move those."
            )


def _of_stack(pictures: Pictures, order: names.Order) -> Metadata:
    """Return what the first file says, as far as that holds for all."""
    facts = next(iter(pictures.values())).metadata
    if facts.geo and facts.channel_axis is None:  # The files of one date are the bands of one scene.
        are_alike = len({picture.metadata.geo for picture in pictures.values()}) == 1
        count = order.shape[order.axes.index("C")] if "C" in order.axes else 1
        facts = derived.with_channels(facts, 1, [0 if are_alike else None] * count)
        facts = replace(
            facts, channel_names=(), extras=facts.extras + ("tags of each file",) * (not are_alike)
        )
    own = (
        {"times": facts.times, "start": facts.start} if "T" in facts.axes else {"times": None, "start": None}
    )
    return derived.reshaped(facts, axes=order.axes + facts.axes, pyramid=False, **own | order.facts)


def _stacked(pictures: Pictures, order: names.Order, notes: Sequence[str] = ()) -> Picture:
    _refuse_differences(pictures)
    metadata, first = _of_stack(pictures, order), next(iter(pictures.values())).pixels
    blank = (
        np.broadcast_to(np.array(metadata.nodata or 0, first.dtype), first.shape)
        if None in order.paths
        else None
    )
    pixels = views.nested([pictures[path].pixels if path else blank for path in order.paths], order.shape)
    members = (*pictures, *(member for picture in pictures.values() for member in picture.members))
    notes = (*order.notes, *notes, *metadata.notes)
    return Picture(pixels, replace(metadata, masked=pixels.is_masked, notes=notes), members)


def stacked_plainly(paths: Sequence[Path]) -> Picture:
    """Return files that are alike as one stack, whatever their names say."""
    return _stacked(pictures := read_all(paths), names.plain(list(pictures)))


def _chosen(paths: Sequence[Path], series: Series, complex_too: bool) -> tuple[Pictures, list[str]]:
    """Return the pictures without thumbnails and quality bands, and the names of those."""
    paths = [path for path in paths if "_thumb" not in path.name.lower()] or paths
    quality = names.quality_bands(paths)
    aside = {path for each in quality.values() for path in each}
    pictures = read_all(names.finest([path for path in paths if path not in aside]), series, complex_too)
    if not (placed := {path: each for path, each in pictures.items() if geo.is_placed(each.metadata.geo)}):
        return pictures if len(pictures) == len(paths) else read_all(paths, series, complex_too), []
    # An archive's previews have no georeference.
    previews = [
        path for path in pictures if path not in placed and path.suffix.lower() in (".jpg", ".jpeg", ".png")
    ]
    return {k: v for k, v in pictures.items() if k not in previews}, [
        *quality,
        *(each.name for each in previews),
    ]


def stack_of(
    paths: Sequence[Path],
    series: Series = None,
    pattern: str | None = None,
    complex_too: bool = False,
    are_words_channels: bool = True,
    nodata: float | None = None,
) -> Picture:
    """Return the files as one image, whose new axes their names give. Its notes say how they were read.

    A `nodata` value outranks each file's own.
    """
    notes, given = list[str](), paths
    if pattern:
        paths = names.fitting(paths, pattern)
        if others := [path.name for path in given if path not in paths]:
            notes.append(f"The pattern leaves out {some_of(others)}.")
    else:
        paths, notes = names.without_extras(
            [path for path in paths if "_thumb" not in path.name.lower()] or paths
        )
    pictures, aside = _chosen(paths, series, complex_too)
    if nodata is not None:
        pictures = {path: registry.as_told(each, nodata, None) for path, each in pictures.items()}
    if aside:
        notes.append(f"Quality bands and previews are left out: {some_of(aside)}.")
    own = next(iter(pictures.values())).metadata
    is_placed = geo.is_placed(own.geo)
    order = names.order_of(list(pictures), own.axes, is_placed, pattern, are_words_channels)
    pictures = {path: pictures[path] for path in order.paths if path}
    if own.geo and geo.has_rasterio():
        pictures, more = scenes.unified(pictures, order.nodata, has_holes=None in order.paths)
        notes += more
    stack = _stacked(pictures, order, notes)
    return replace(stack, members=(*given, *stack.members))


def quality_of(stack: Picture, paths: Sequence[Path]) -> dict[str, Picture]:
    """Return by their names the quality bands among the `paths` that each date of their `stack` has."""
    if (grid := regrid.grid_of(stack)) is None:
        return {}
    found, count = {}, stack.pixels.shape[0] if stack.metadata.axes[0] == "T" else 1
    for name, own in names.quality_bands(paths).items():
        pictures = read_all(own) if len(own := names.finest(own)) == count else {}
        if pictures and all(each.channels == 1 and regrid.grid_of(each) for each in pictures.values()):
            planes = [scenes.on_grid(each, grid, path, "nearest").pixels for path, each in pictures.items()]
            axes = "TYX" if count > 1 else "YX"
            metadata = replace(stack.metadata.for_mask(), axes=axes, channel_names=(), shrink="nearest")
            found[name] = Picture(views.nested(planes, [count] * (count > 1)), metadata, tuple(own))
    return found
