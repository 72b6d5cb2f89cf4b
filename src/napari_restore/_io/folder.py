"""The images in a folder, as one stack if they are alike."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import derived, naming, registry
from .gdal import geo
from .picture import Picture, Series
from .views import Stacked

_MOST_NAMED = 5


def images_in(folder: Path) -> list[Path]:
    """In the order of the dates or numbers in their names.

    Recipes, journals and unfinished outputs are none.
    """
    paths = (path for path in folder.iterdir() if path.name[0] != "." and path.suffix.lower() != ".ome")
    if not (found := sorted(filter(registry.format_of, paths), key=naming.sort_key)):
        raise ValueError(f"{folder} holds no image that we can read. Choose another folder.")
    return found


def read_all(paths: Sequence[Path], series: Series = None, complex_too: bool = False) -> dict[Path, Picture]:
    """Lazily, and without the files that are a part of an earlier one."""
    pictures, seen = {}, set[Path]()
    for path in paths:
        if path.resolve() not in seen:
            pictures[path] = registry.read(path, series, lazy=True, complex_too=complex_too)
            seen.update(pictures[path].members)
    return pictures


def _differences(pictures: dict[Path, Picture]) -> str | None:
    def facts(picture: Picture) -> dict[str, Any]:
        metadata = picture.metadata
        place = [tag for tag in metadata.geo if tag[0] in geo.PLACING]
        return {
            "grid" if place else "shape": (picture.pixels.shape, metadata.axes, place),
            "type": picture.pixels.dtype.name,
            "nodata value": metadata.nodata,
            "pixel size": metadata.steps,
        }

    (first, usual), *others = ((path, facts(picture)) for path, picture in pictures.items())
    for what, value in usual.items():
        if names := [path.name for path, own in others if repr(own.get(what)) != repr(value)]:
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            return f"The {what} of {', '.join(names[:_MOST_NAMED])}{more} differs from that of {first.name}."
    return None


def stacked(pictures: dict[Path, Picture], by_names: bool = True) -> Picture:
    """Stack the `pictures` into one. With `by_names` their names give the new axes, or else there is one."""
    if cause := _differences(pictures):
        raise ValueError(
            f"{cause} Only files that are alike make one image. Resample, convert or move those."
        )
    first = next(iter(pictures.values()))
    facts, is_placed = first.metadata, geo.is_placed(first.metadata.geo)
    order = (
        naming.order_of(list(pictures), facts.axes, is_placed) if by_names else naming.plain(list(pictures))
    )
    parts: list[Any] = [pictures[path].pixels for path in order.paths]
    for size in reversed(order.shape):
        parts = [Stacked(parts[k : k + size], 0) for k in range(0, len(parts), size)]
    if is_placed and facts.channel_axis is None:  # GDAL will take the planes for bands.
        are_alike = len({picture.metadata.geo for picture in pictures.values()}) == 1
        facts = derived.with_channels(facts, 1, [0 if are_alike else None] * len(pictures))
        facts = replace(
            facts, channel_names=(), extras=facts.extras + (("tags of each file",) if not are_alike else ())
        )
    metadata = derived.reshaped(
        facts,
        axes=order.axes + first.metadata.axes,
        pyramid=False,
        masked=parts[0].is_masked,
        times=order.times,
        channel_names=order.channel_names or facts.channel_names,
    )
    members = (*pictures, *(member for picture in pictures.values() for member in picture.members))
    return Picture(parts[0], metadata, members)


def files_of(paths: Sequence[Path], without: Collection[Path] = ()) -> list[Path]:
    """The files, and those in the folders, in the order of their dates or numbers."""
    files = [file for path in paths for file in (images_in(path) if is_folder(path) else [path])]
    left_out = {path.resolve() for path in without}
    return sorted((file for file in files if file.resolve() not in left_out), key=naming.sort_key)


def is_folder(path: Path) -> bool:
    """Whether it is one of files, and no zarr store."""
    return path.is_dir() and not registry.format_of(path)
