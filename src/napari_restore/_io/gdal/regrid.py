"""A guide or a mask on the grid of the image that it goes with."""

from pathlib import Path
from typing import Any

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


class _Warped(Opened):
    """The bands of a `source`, first, on another `grid`. They are masked where it has no data."""

    is_masked = True

    def __init__(self, source: GdalPixels, grid: dict[str, Any], nodata: float | None, exact: bool) -> None:
        count = source.shape[source.axes.index("S")] if "S" in source.axes else 1
        super().__init__(source.path, (count, grid["height"], grid["width"]), source.dtype if exact else "f4")
        self.source, self.grid, self.nodata, self.exact = source, grid, nodata, exact

    def open(self) -> Any:
        from rasterio.enums import Resampling
        from rasterio.vrt import WarpedVRT

        how = {"resampling": Resampling.nearest if self.exact else Resampling.bilinear, "tolerance": 1e-6}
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


def _grid(picture: Picture) -> dict[str, Any] | None:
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


def _corners(grid: dict[str, Any]) -> Array:
    return np.array([grid["transform"] * (x, y) for x in (0, grid["width"]) for y in (0, grid["height"])])


def onto(image: Picture, other: Picture, path: Path, exact: bool) -> Array | None:
    """The bands of `other` on the grid of `image`, or None if it lies on that already, or either has none.

    With `exact`, as for a mask, no values are mixed. `other` must have been read lazily.
    """
    ours, theirs = _grid(image), _grid(other)
    if ours is None or theirs is None:
        return None
    from rasterio.warp import transform_bounds

    pixel = abs(ours["transform"].determinant) ** 0.5
    if all(ours[key] == theirs[key] for key in ("crs", "height", "width")) and np.allclose(
        _corners(ours), _corners(theirs), 0, _SAME_GRID * pixel
    ):
        return None
    (low, high), bounds = (
        (corners.min(axis=0), corners.max(axis=0)) for corners in map(_corners, (ours, theirs))
    )
    with gdal():
        left, bottom, right, top = transform_bounds(theirs["crs"], ours["crs"], *bounds[0], *bounds[1])
    if not (left < high[0] and right > low[0] and bottom < high[1] and top > low[1]):
        raise ValueError(f"{path} does not overlap the image. Choose a file of the same place.")
    source = other.pixels.pixels if isinstance(other.pixels, Masked) else other.pixels
    if not isinstance(source, GdalPixels):
        raise ValueError(
            f"{path} lies on another grid than the image. Convert it to GeoTIFF, to have it resampled."
        )
    return _Warped(source, ours, None if exact else other.metadata.nodata, exact)
