"""Reading GeoTIFF and JPEG 2000 through GDAL, which defines what their masks and side files mean."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.bands import tints_of
from ..._core.types import Array
from ..lazy import Box, Masked, Opened
from ..picture import Metadata, Picture, Series, Unreadable, check_size
from . import geo
from .gdal_metadata import as_tags, facts_of, files_of, gdal

_SPECTRAL = {"wavelength": "wavelengths", "bbl": "bad-band list"}
_PLAIN_ROLES = "gray", "undefined"


class GdalPixels(Opened):
    """The bands, or with `of_mask` the mask band. The driver is named, so that no file can pose as a link."""

    def __init__(
        self,
        path: Path,
        name: str,
        driver: str,
        axes: str,
        shape: Any,
        dtype: Any,
        of_mask: bool = False,
        config: dict[str, str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(path, shape, dtype)
        self.name, self.driver, self.axes, self.of_mask, self.options = name, driver, axes, of_mask, options
        self.config = config or {}

    def open(self) -> Any:
        with gdal(**self.config) as rasterio:
            return rasterio.open(self.name, driver=self.driver, **self.options)

    def fetch(self, file: Any, box: Box) -> Array:
        parts = {"S": slice(0, 1)} | dict(zip(self.axes, box, strict=True))
        bands = list(range(parts["S"].start + 1, parts["S"].stop + 1))
        window = tuple((parts[axis].start, parts[axis].stop) for axis in "YX")
        with gdal():
            block = (file.read_masks if self.of_mask else file.read)(bands, window=window)
        return block[0] if self.axes == "YX" else np.moveaxis(block, 0, self.axes.index("S"))


def _record(dataset: Any, axes: str) -> Metadata:
    facts = facts_of(dataset)
    roles = tuple("" if role.name in _PLAIN_ROLES else role.name for role in dataset.colorinterp)
    roles = ("white is zero",) if dataset.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") else roles
    nodata, notes = (
        dataset.nodata,
        (["The palette's indices are treated as intensities."] if "palette" in roles else []),
    )
    if len({repr(value) for value in dataset.nodatavals}) > 1:
        raise Unreadable(
            "its bands have different nodata values. Give them one, as with gdalwarp -dstnodata."
        )
    if nodata is not None and "int" in dataset.dtypes[0] and math.isfinite(nodata):
        nodata = int(nodata) if nodata == int(nodata) else nodata
    packings = set(zip(dataset.scales, dataset.offsets, strict=True))
    domains = [name for name in dataset.tag_namespaces() if name.startswith("xml:") and "gml" not in name]
    return Metadata(
        axes,
        channel_names=tuple(name or "" for name in facts.by_band.get("descriptions", ())),
        roles=roles,
        tints=tints_of([name or "" for name in dataset.descriptions]),
        packing=packings.pop() if len(packings) == 1 and packings != {(1, 0)} else None,
        nodata=nodata,
        masked=any({flag.name for flag in flags} <= {"per_dataset"} for flags in dataset.mask_flag_enums),
        geo=as_tags(facts, dataset.count),
        pyramid=bool(facts.overviews),
        shrink="nearest" if "palette" in roles else "mean",
        extras=(
            *(f"{name} metadata" for name in domains),
            *(words for key, words in _SPECTRAL.items() if key in facts.tags.get((0, "ENVI"), ())),
            *(["class names"] if facts.classes else []),
            *(["geolocation arrays"] if dataset.tags(ns="GEOLOCATION") else []),
        ),
        native=facts,
        notes=tuple(notes),
    )


def read(path: Path, driver: str, in_memory: int, name: str | None = None, **config: str) -> Picture:
    name = name or str(path)
    with gdal(**config) as rasterio, rasterio.open(name, driver=driver) as dataset:
        if len(set(dataset.dtypes)) != 1:
            raise Unreadable("its bands are of several types. Convert them to one.")
        # As tifffile has it, which is what reads the same file without GDAL.
        by_pixel = (
            driver not in ("netCDF", "VRT") and getattr(dataset.interleaving, "name", "pixel") == "pixel"
        )
        axes = "YX" if dataset.count == 1 else "YXS" if by_pixel else "SYX"
        sizes = {"S": dataset.count, "Y": dataset.height, "X": dataset.width}
        shape, dtype = [sizes[axis] for axis in axes], np.dtype(dataset.dtypes[0].replace("_int16", "64"))
        check_size(shape, math.prod(dataset.block_shapes[0]) * dtype.itemsize)
        metadata, members = _record(dataset, axes), tuple(map(Path, files_of(dataset)))
        shared, coarser = all(dataset.mask_flag_enums), []
        for level in range(len(dataset.overviews(1))):
            with rasterio.open(name, driver=driver, overview_level=level) as small:
                lengths = [(sizes | {"Y": small.height, "X": small.width})[axis] for axis in axes]
            coarser.append(GdalPixels(path, name, driver, axes, lengths, dtype, overview_level=level))
    pixels: Array = GdalPixels(path, name, driver, axes, shape, dtype, config=config)
    if metadata.masked:
        sizes["S"] = 1 if shared else sizes["S"]
        pixels = Masked(
            pixels, GdalPixels(path, name, driver, axes, [sizes[axis] for axis in axes], "u1", True)
        )
    return Picture(
        pixels[...] if math.prod(shape) * dtype.itemsize <= in_memory else pixels,
        metadata,
        members,
        coarser=tuple(coarser),
    )


def read_jpeg_2000(path: Path, series: Series, in_memory: int) -> Picture:
    return read(path, "JP2OpenJPEG", in_memory)


def with_side_files(picture: Picture, path: Path, driver: str) -> Picture:
    """A PNG or JPEG, with the georeference and the nodata value that lie beside it."""
    metadata = picture.metadata
    if not (beside := geo.side_files(path)):
        return picture
    if not geo.has_rasterio():
        return replace(picture, metadata=replace(metadata, notes=metadata.notes + geo.without_gdal(path, ())))
    with gdal() as rasterio, rasterio.open(path, driver=driver) as dataset:
        found = _record(dataset, metadata.axes)
        valid = dataset.read_masks(1) if found.masked else None
        tags = as_tags(replace(found.native, tags={}), dataset.count)
    pixels = picture.pixels
    if valid is not None:
        pixels = Masked(pixels, valid.reshape(valid.shape + (1,) * (pixels.ndim - 2)))[...]
    nodata = None if "palette" in found.roles else found.nodata
    return Picture(pixels, replace(metadata, geo=tags, nodata=nodata, masked=found.masked), tuple(beside))
