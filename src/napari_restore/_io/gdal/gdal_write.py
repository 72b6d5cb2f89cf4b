"""Writing GeoTIFF through GDAL, with its mask band and overviews, and cloud-optimised if the input was."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.types import Array
from .. import derived
from ..lazy import Reordered, boxes
from ..picture import RGB, Metadata, Picture
from . import dated_bands, geo, side_xml
from .gdal_metadata import GdalFacts, gdal

_NEW = {"compress": "DEFLATE", "tiled": True, "blockxsize": 256, "blockysize": 256, "bigtiff": "IF_SAFER"}
_INKS = "cyan", "magenta", "yellow", "black"
_DTYPES = "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"
#: A disk is full if it has no room for this, which is a whole block on the usual file systems.
_SPARE_BYTES = 2**16


def is_one_plane(shape: tuple[int, ...], metadata: Metadata) -> bool:
    """Whether it has at most one further axis, or dates and bands, to become the bands."""
    others = [n for n, axis in zip(shape, metadata.axes, strict=True) if axis not in "YX" and n > 1]
    return (len(others) < 2 and "Y" in metadata.axes) or dated_bands.is_series(metadata)


def suits(shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> bool:
    """Whether the image has a place or a mask, and is one plane of bands."""
    wanted = isinstance(metadata.native, GdalFacts) or metadata.masked or bool(metadata.geo)
    return wanted and is_one_plane(shape, metadata) and dtype.str[1:] in _DTYPES and geo.has_rasterio()


def _photometric(roles: tuple[str, ...]) -> str:
    if roles[:1] == ("white is zero",):
        return "MINISWHITE"
    return "RGB" if roles[:3] == RGB else "CMYK" if roles[:4] == _INKS else "MINISBLACK"


def as_bands(pixels: Array, metadata: Metadata) -> tuple[Array, GdalFacts]:
    """(band, row, column), and what GDAL is to be told of them."""
    axes, names = metadata.axes, metadata.channel_names
    if dated_bands.is_series(metadata):
        bands, names = dated_bands.as_bands(pixels, metadata)
    else:
        band = next((k for k, axis in enumerate(axes) if axis not in "YX" and pixels.shape[k] > 1), None)
        bands = Reordered(pixels, [band, axes.index("Y"), axes.index("X")])
    count = bands.shape[0]
    facts = derived.facts_of(metadata, Picture(pixels, metadata).channels)
    facts = replace(
        facts, by_band={k: v for k, v in facts.by_band.items() if k != "descriptions" or len(v) == count}
    )
    facts = facts.for_bands(count, metadata.packing)
    if any(names) and len(names) == count:
        facts = replace(facts, by_band=facts.by_band | {"descriptions": names})
    # A cloud-optimised file keeps all bands of a tile together, which suits no long series.
    return bands, replace(facts, cloud_optimised=False) if "T" in axes else facts


@contextlib.contextmanager
def _reporting_a_full_disk(path: Path) -> Iterator[None]:
    """Raise the system's own error if the file cannot grow after the block.

    GDAL drops the blocks that it fails to write on closing, and they would read back as nodata.
    """
    try:
        yield
    finally:
        with path.open("ab") as file:
            length = file.tell()
            file.write(bytes(_SPARE_BYTES))
            file.truncate(length)


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    bands, facts = as_bands(pixels, metadata)
    by_pixel = metadata.axes[-1] not in "YX" and pixels.shape[-1] > 1 and "T" not in metadata.axes
    options: dict[str, Any] = dict(facts.storage or _NEW, interleave="pixel" if by_pixel else "band")
    if bands.dtype.kind != "f" and int(options.get("predictor", 1)) == 3:
        options["predictor"] = 2
    plain = path.with_name(f"plain-{path.name}") if facts.cloud_optimised else path
    with gdal() as rasterio:
        with _reporting_a_full_disk(plain):
            _write_plain(rasterio, plain, bands, metadata, facts, options)
        if facts.cloud_optimised:
            from rasterio.shutil import copy, delete

            layout = {
                "compress": options["compress"],
                "blocksize": options.get("blockxsize", 512),
                "bigtiff": "IF_SAFER",
            }
            predictor = "YES" if int(options.get("predictor", 1)) > 1 else "NO"
            overviews = "FORCE_USE_EXISTING" if facts.overviews else "NONE"
            with _reporting_a_full_disk(path):
                try:
                    copy(plain, path, driver="COG", predictor=predictor, overviews=overviews, **layout)
                except Exception as error:  # GDAL's errors have no public class.
                    raise OSError(
                        f"GDAL could not write the output, perhaps for lack of space: {error}"
                    ) from None
            delete(plain)
    side_xml.add_classes(path, facts.classes)


def _write_plain(
    rasterio: Any, path: Path, bands: Array, metadata: Metadata, facts: GdalFacts, options: dict[str, Any]
) -> None:
    (count, height, width), dtype = bands.shape, bands.dtype.newbyteorder("=")
    roles = metadata.roles if len(metadata.roles) == count else ("",) * count
    if "palette" in roles and not (facts.colour_table and dtype.kind == "u" and dtype.itemsize <= 2):
        facts, roles = replace(facts, colour_table=None), ("",) * count
    size = {"count": count, "height": height, "width": width, "dtype": dtype.name}
    options = options | {
        "photometric": "PALETTE" if "palette" in roles else _photometric(roles),
        "sparse_ok": metadata.nodata is not None,
    }
    nodata = metadata.nodata
    with rasterio.open(path, "w", driver="GTiff", **size, **facts.place, **options) as dataset:
        if nodata is not None and rasterio.dtypes.in_dtype_range(nodata, dtype.name):
            dataset.nodata = nodata
        if any(roles) and options["photometric"] not in ("PALETTE", "MINISWHITE"):
            known = rasterio.enums.ColorInterp
            dataset.colorinterp = [
                getattr(known, role or "-", known.undefined if k else known.gray)
                for k, role in enumerate(roles)
            ]
        facts.give_to(dataset)
        rows, columns = dataset.block_shapes[0]
        tall = (
            rows * math.ceil(256 / rows)
            if math.prod((count, 256, columns)) * dtype.itemsize < 2**26
            else rows
        )
        together = count if metadata.masked or options["interleave"] == "pixel" else 1
        for box in boxes(bands.shape, dtype.itemsize, (together, tall, columns)):
            block, window = bands[box], tuple((part.start, part.stop) for part in box[1:])
            numbers = list(range(box[0].start + 1, box[0].stop + 1))
            dataset.write(np.ma.getdata(block).astype(dtype, copy=False), numbers, window=window)
            if metadata.masked:
                dataset.write_mask(~np.ma.getmaskarray(block).any(axis=0), window=window)
    if facts.overviews:
        with rasterio.open(path, "r+", driver="GTiff") as dataset:
            resampling = rasterio.enums.Resampling["average" if metadata.shrink == "mean" else "nearest"]
            dataset.build_overviews(facts.overviews, resampling)
