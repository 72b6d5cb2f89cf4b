"""ENVI: raw bands, and a header beside them that holds the wavelengths and the bad-band list."""

import gzip
import math
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._core.types import Array
from ..lazy import Reordered, bands
from ..picture import Metadata, Picture, Series, Unreadable
from . import gdal_read, gdal_write
from .gdal_metadata import gdal

ENDINGS = ".img .dat .bsq .bil .bip .raw"
_DTYPES = "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"
#: These keys of the header say how the old file was stored, or have a place of their own.
_REWRITTEN = "samples lines bands header_offset file_type data_type interleave byte_order band_names map_info"
_REWRITTEN += " coordinate_system_string projection_info data_ignore_value description file_compression"
_REWRITTEN += " major_frame_offsets minor_frame_offsets read_procedures data_gain_values data_offset_values"
#: For each interleave, the order in which the axes (band, row, column) are stored.
_ORDERS = {"bsq": [0, 1, 2], "bil": [1, 0, 2], "bip": [1, 2, 0]}


def has_header(path: Path) -> bool:
    for ending in ".hdr", ".HDR":
        for header in path.with_suffix(ending), path.with_name(path.name + ending):
            if header != path and header.is_file():
                with header.open("rb") as file:
                    return file.read(4) == b"ENVI"
    return False


def read(path: Path, series: Series, in_memory: int) -> Picture:
    """`path` may be that of the header."""
    if path.suffix.lower() == ".hdr":
        bare = path.with_suffix("")
        endings = ["", *ENDINGS.split(), *ENDINGS.upper().split()]
        choices = (bare.with_name(bare.name + ending) for ending in endings)
        path = next((each for each in choices if each.is_file()), path)
    if not has_header(path):
        raise Unreadable("ENVI needs both its header and its data file. Put them side by side.")
    picture = gdal_read.read(path, "ENVI", in_memory)
    facts = picture.metadata.native
    header = {key.lower(): value for key, value in facts.tags[0, "ENVI"].items()}
    _check_length(path, picture, header)
    # GDAL adds each band's wavelength to its name.
    names = tuple(each.strip() for each in header.get("band_names", "").strip("{} ").split(","))
    names = names if len(names) == picture.channels and any(names) else ()
    by_band = {name: each for name, each in facts.by_band.items() if name != "descriptions"}
    facts = replace(facts, tags=facts.tags | {(0, "ENVI"): header}, by_band=by_band)
    return replace(picture, metadata=replace(picture.metadata, channel_names=names, native=facts))


def _check_length(path: Path, picture: Picture, header: dict[str, str]) -> None:
    """Refuse a data file that is shorter than its header says, which GDAL would pad with zeros."""
    pixels = picture.pixels
    needed = int(header.get("header_offset", 0)) + math.prod(pixels.shape) * pixels.dtype.itemsize
    with path.open("rb") as file:
        is_compressed = header.get("file_compression") == "1"
        length = (gzip.GzipFile(fileobj=file) if is_compressed else file).seek(0, os.SEEK_END)
    if length < needed:
        raise Unreadable(
            f"it is truncated: its header describes {needed:,} bytes, and it holds {length:,}. Copy it again."
        )


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    with gdal():
        if not gdal_write.is_one_plane(shape, metadata) or dtype.str[1:] not in _DTYPES:
            raise ValueError(f"ENVI cannot hold {dtype.name} of shape {shape}. Write to .tif or .zarr.")


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    """The header's name is the image's whole name and ``.hdr``, so it can replace no other image's."""
    planes, facts = gdal_write.as_bands(pixels, metadata)
    header, (count, height, width) = facts.tags.get((0, "ENVI"), {}), planes.shape
    size = {"count": count, "height": height, "width": width, "dtype": planes.dtype.name}
    interleave = header.get("interleave", "bsq").lower()
    options = {"interleave": interleave, "suffix": "ADD", "nodata": metadata.nodata}
    with (
        gdal(GDAL_PAM_ENABLED="NO") as rasterio,
        rasterio.open(path, "w", driver="ENVI", **size, **facts.place, **options) as dataset,
    ):
        kept = {key: value for key, value in header.items() if key not in _REWRITTEN.split()}
        # The header lists the names in braces, with commas between.
        names = tuple(
            (name or "").translate(str.maketrans(",{}", ";()"))
            for name in facts.by_band.get("descriptions", ())
        )
        by_band = facts.by_band | ({"descriptions": names} if names else {})
        replace(facts, tags={(0, "ENVI"): kept}, by_band=by_band).give_to(dataset)
    # GDAL does not report a write that fails, so it makes only the header.
    with path.open("wb") as file:
        stored = Reordered(planes, _ORDERS[interleave])
        file.writelines(part.astype(planes.dtype.name).tobytes() for part in bands(stored))
    # GDAL describes a file by its path, which is only where it was built.
    written = path.with_name(path.name + ".hdr")
    description = header.get("description", "{}").encode()
    written.write_bytes(
        re.sub(
            rb"description = \{[^}]*\}",
            lambda _: b"description = " + description,
            written.read_bytes(),
            count=1,
        )
    )
