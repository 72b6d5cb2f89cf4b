"""An image on another grid: a guide or a mask on that of its image, or a scene on that of its series."""

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._core.types import Array
from ..._core.values import absent
from ..lazy import Box, Lazy, Masked, Opened
from ..picture import Picture
from . import geo
from .gdal_metadata import GdalFacts, from_tags, gdal
from .gdal_read import GdalPixels

#: Two grids are one if no corner differs by more than this many pixels.
_SAME_GRID = 0.01
#: Its ``crs``, ``transform``, ``height`` and ``width``, as rasterio names them.
Grid: TypeAlias = dict[str, Any]


class _Warped(Opened):
    """The bands of a `source`, first, on another `grid`. They are masked where it has no data."""

    is_masked = True

    def __init__(self, source: GdalPixels, grid: Grid, nodata: float | None, how: str) -> None:
        count, exact = source.shape[source.axes.index("S")] if "S" in source.axes else 1, how == "nearest"
        super().__init__(source.path, (count, grid["height"], grid["width"]), source.dtype if exact else "f4")
        self.source, self.grid, self.nodata, self.how = source, grid, nodata, how

    def open(self) -> Any:
        from rasterio.enums import Resampling
        from rasterio.vrt import WarpedVRT

        how = {"resampling": Resampling[self.how], "tolerance": 1e-6}
        with gdal():  # Doubles hold any class or bits exactly, and NaN for what lies outside.
            return WarpedVRT(
                self.source.open(), **self.grid, **how, dtype="float64", nodata=np.nan, src_nodata=self.nodata
            )

    def fetch(self, file: Any, box: Box) -> Array:
        bands, window = (
            range(box[0].start + 1, box[0].stop + 1),
            tuple((part.start, part.stop) for part in box[1:]),
        )
        with gdal():
            values = file.read(list(bands), window=window)
        return np.ma.masked_array(np.nan_to_num(values).astype(self.dtype), np.isnan(values))


class WithoutNodata(Lazy):
    """`pixels`, masked where they hold their own `nodata`."""

    is_masked = True

    def __init__(self, pixels: Array, nodata: float | None) -> None:
        super().__init__(pixels.shape, pixels.dtype)
        self.pixels, self.nodata = pixels, nodata

    def read(self, box: Box) -> Array:
        block = np.asanyarray(self.pixels[box])
        return np.ma.masked_array(block, absent(block, self.nodata))


def grid_of(picture: Picture) -> Grid | None:
    metadata = picture.metadata
    if not (metadata.geo and geo.has_rasterio() and "Y" in metadata.axes):
        return None
    place = (metadata.native if isinstance(metadata.native, GdalFacts) else from_tags(metadata.geo, 1)).place
    height, width = (picture.pixels.shape[metadata.axes.index(axis)] for axis in "YX")
    known = place.get("crs") and place.get("transform")
    return (
        {"crs": place["crs"], "transform": place["transform"], "height": height, "width": width}
        if known
        else None
    )


def _corners(grid: Grid) -> Array:
    return np.array([grid["transform"] * (x, y) for x in (0, grid["width"]) for y in (0, grid["height"])])


def pixel_size(grid: Grid) -> float:
    return float(abs(grid["transform"].determinant) ** 0.5)


def are_one(ours: Grid, theirs: Grid) -> bool:
    is_alike = all(ours[key] == theirs[key] for key in ("crs", "height", "width"))
    return is_alike and np.allclose(_corners(ours), _corners(theirs), 0, _SAME_GRID * pixel_size(ours))


def box_in(ours: Grid, theirs: Grid) -> Array:
    """Return the least and the greatest (column, row) of one grid that the other reaches."""
    from rasterio.warp import transform_bounds

    corners = _corners(theirs)
    with gdal():
        left, bottom, right, top = transform_bounds(
            theirs["crs"], ours["crs"], *corners.min(axis=0), *corners.max(axis=0)
        )
    places = np.array([~ours["transform"] * (x, y) for x in (left, right) for y in (bottom, top)])
    return np.array([np.floor(places.min(axis=0) + _SAME_GRID), np.ceil(places.max(axis=0) - _SAME_GRID)])


def warped(picture: Picture, grid: Grid, path: Path, how: str, nodata: float | None) -> Array:
    """Return the bands of a lazy `picture` on a `grid`. `how` is a resampling of GDAL's."""
    source = picture.pixels.pixels if isinstance(picture.pixels, Masked) else picture.pixels
    if not isinstance(source := getattr(source, "by_gdal", source), GdalPixels):
        raise ValueError(
            f"{path} lies on another grid than the image. Convert it to GeoTIFF, to have it resampled."
        )
    return _Warped(source, grid, nodata, how)


def overlap(ours: Grid, theirs: Grid) -> bool:
    low, high = box_in(ours, theirs)
    return bool((high > 0).all() and (low < (ours["width"], ours["height"])).all())


def onto(image: Picture, other: Picture, path: Path, exact: bool) -> Array | None:
    """The bands of `other` on the grid of `image`, or None if it lies on that already, or either has none.

    With `exact`, as for a mask, no values are mixed.
    """
    ours, theirs = grid_of(image), grid_of(other)
    if ours is None or theirs is None or are_one(ours, theirs):
        return None
    if not overlap(ours, theirs):
        raise ValueError(f"{path} does not overlap the image. Choose a file of the same place.")
    return warped(other, ours, path, *(("nearest", None) if exact else ("bilinear", other.metadata.nodata)))
