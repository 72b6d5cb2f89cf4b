"""Bringing the scenes of a series to one grid, one unit and one nodata value."""

import re
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.words import counted, some_of
from . import derived
from .gdal import regrid
from .gdal.regrid import Grid
from .lazy import Reordered
from .picture import Picture
from .views import Converted

Pictures = dict[Path, Picture]
#: Scenes whose common grid would be this many times the largest of them are of different places.
_FAR_APART = 16
#: A scene that covers less than this share of the grid says little about the rest.
_PARTLY = 0.5
_PATCHY = (
    "Some scenes cover less than half of the common grid. A fill far beyond a scene's own edge is a guess, "
    "and can be far off. To fill only what was seen, stack each path or tile apart."
)
#: Sentinel-2 stores 10,000 times the reflectance. From this baseline on it adds 1000 to that, and only the
#: product's name and its XML say so.
_BASELINE, _FIRST_WITH_OFFSET = re.compile(r"S2[A-D]_MSIL\w\w_\w{15}_N(\d{4})_\w+\.SAFE"), 400


def _common_grid(grids: dict[Path, Grid]) -> Grid:
    """Return a grid that covers all, with the commonest coordinate system and pixel. The finer wins a tie."""
    by_size = sorted(grids.values(), key=regrid.pixel_size)
    kinds = [(each["crs"].to_wkt(), round(regrid.pixel_size(each), 9)) for each in by_size]
    model = by_size[kinds.index(statistics.mode(kinds))]
    boxes = np.array([regrid.box_in(model, each) for each in grids.values()])
    start, size = boxes[:, 0].min(axis=0), np.ptp(boxes, axis=(0, 1))
    if not size.prod() <= _FAR_APART * np.diff(boxes, axis=1).prod(axis=2).max():
        apart = [path.name for path, each in grids.items() if not regrid.overlap(model, each)]
        raise ValueError(
            f"The scenes are of different places: {some_of(apart or list(map(str, grids)))}. Stack each "
            "place apart."
        )
    shift = type(model["transform"]).translation(*start)
    return model | {"transform": model["transform"] * shift, "width": int(size[0]), "height": int(size[1])}


def _resampling(grid: Grid, own: Grid) -> str:
    """Pixels that lie on the grid are copied, finer ones are averaged, and others are interpolated."""
    low, high = regrid.box_in(grid, own)
    ratio = (high - low).prod() / (own["width"] * own["height"])
    return "nearest" if ratio == 1 and grid["crs"] == own["crs"] else "average" if ratio < 0.5 else "bilinear"


def on_grid(picture: Picture, grid: Grid, path: Path, how: str | None = None) -> Picture:
    """Return a `picture` on a `grid`. It is masked beyond its own edge, and may have become floats."""
    if (own := regrid.grid_of(picture)) is None or regrid.are_one(grid, own):
        return picture
    bands = regrid.warped(picture, grid, path, how or _resampling(grid, own), picture.metadata.nodata)
    return replace(
        picture, pixels=Reordered(bands, [max("SYX".find(axis), 0) for axis in picture.metadata.axes])
    )


def _as_documented(path: Path, picture: Picture, nodata: int | None) -> Picture:
    """Return a `picture` with the `nodata` and the scale that its maker documents, if the file has none."""
    metadata = picture.metadata
    if metadata.nodata is None and picture.pixels.dtype.kind == "u":
        metadata = replace(metadata, nodata=nodata)
    if (baseline := _BASELINE.search(path.absolute().as_posix())) and not metadata.packing:
        metadata = replace(metadata, packing=(1e-4, -0.1 * (int(baseline[1]) >= _FIRST_WITH_OFFSET)))
    return replace(picture, metadata=metadata)


def _packing(picture: Picture) -> list[Any]:
    """Return the scales and the offsets, in a shape that fits the pixels."""
    if picture.metadata.packing or picture.channel_axis is None:
        return list(picture.metadata.packing or (1, 0))
    by_band = derived.facts_of(picture.metadata, picture.channels).by_band
    shape = [-1 if axis in "CS" else 1 for axis in picture.metadata.axes]
    return [np.reshape(by_band.get(*each), shape).tolist() for each in (("scales", 1), ("offsets", 0))]


def _spare_value(dtype: np.dtype) -> float:
    """Return a value that can stand for nodata."""
    if dtype.kind == "f":
        return np.nan
    return np.iinfo(dtype).min if dtype.kind == "i" else np.iinfo(dtype).max


def _grid_for(pictures: Pictures) -> tuple[Grid | None, list[str]]:
    """Return the common grid and a note on it, unless all lie on one already."""
    if not (grids := {path: grid for path, each in pictures.items() if (grid := regrid.grid_of(each))}):
        return None, []
    grid = _common_grid(grids)
    if not (moved := sum(not regrid.are_one(grid, each) for each in grids.values())):
        return None, []
    boxes = np.array([regrid.box_in(grid, each) for each in grids.values()])
    is_patchy = np.diff(boxes, axis=1).prod(axis=2).min() < _PARTLY * grid["width"] * grid["height"]
    return grid, [_PATCHY] * int(is_patchy) + [
        f"{counted(moved, 'file')} had to be put on the common grid, which is {grid['crs'].to_string()[:40]} "
        f"with {grid['width']} x {grid['height']} pixels of {regrid.pixel_size(grid):.6g}."
    ]


def _has_collar(picture: Picture) -> bool:
    """Whether it names no nodata value, though all its corners are 0."""
    if picture.metadata.nodata is not None or picture.metadata.masked or picture.pixels.dtype.kind != "u":
        return False
    index = [slice(None, None, max(n - 1, 1)) for n in picture.pixels.shape]
    return not np.any(picture.pixels[tuple(index)])


def unified(pictures: Pictures, usual_nodata: int | None, has_holes: bool) -> tuple[Pictures, list[str]]:
    """Return the `pictures` so that they can be stacked, and notes on what that took.

    Unsigned ones that name no nodata value have the `usual_nodata`. If the stack `has_holes`, it needs one.
    """
    pictures = {path: _as_documented(path, each, usual_nodata) for path, each in pictures.items()}
    grid, notes = _grid_for(pictures)
    if grid and _has_collar(next(iter(pictures.values()))):  # Warping would blend it into the scenes' edges.
        pictures = {path: _as_documented(path, each, 0) for path, each in pictures.items()}
        notes.append("The zeros round the scenes are taken for nodata.")
    first = next(iter(pictures.values()))
    dtype = np.result_type(*(each.pixels.dtype for each in pictures.values()))
    if is_unpacked := any(_packing(each) != _packing(first) for each in pictures.values()):
        dtype = np.promote_types(dtype, np.float32)
        notes.append(
            f"The files' scales and offsets differ, so each was applied, and the values are {dtype}."
        )
    is_alike = len({(each.pixels.dtype.name, repr(each.metadata.nodata)) for each in pictures.values()}) == 1
    if is_alike and not (is_unpacked or grid or has_holes):
        return pictures, []
    if (nodata := first.metadata.nodata) is None or is_unpacked or not is_alike:
        nodata = _spare_value(dtype)
        notes.append(f"The nodata value is now {nodata}.")
    metadata = derived.regridded(
        replace(first.metadata, nodata=nodata, masked=False), first.channels, grid, is_unpacked
    )
    found = {}
    for path, each in pictures.items():
        pixels = on_grid(each, grid, path).pixels if grid else each.pixels
        pixels = Converted(
            pixels, dtype, each.metadata.nodata, nodata, _packing(each) if is_unpacked else None
        )
        found[path] = replace(each, pixels=pixels, metadata=replace(metadata, axes=each.metadata.axes))
    return found, notes
