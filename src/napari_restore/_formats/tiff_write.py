"""Writing TIFF piece by piece, like the file that the image came from."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._core.types import Array
from . import geo, ome
from .picture import Metadata, bands, name_unknown
from .tiff_read import TiffDetails

_TILE, _READ_AHEAD, _CLASSIC = (256, 256), 4096, 2**32 - 2**26
_NO_DETAILS = TiffDetails("other", "<", False, b"", {}, ())


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    shape = tuple(pixels.shape)
    details = metadata.native if isinstance(metadata.native, TiffDetails) else _NO_DETAILS
    named_ome = path.name.lower().endswith((".ome.tif", ".ome.tiff"))
    options: dict[str, Any]
    if details.kind == "ome" or not (named_ome or details.kind == "other"):
        options = details.options | {"description": details.description or None, "metadata": None}
        is_ome = False  # Any XML is in the description already.
    else:
        is_ome = named_ome or (bool(metadata.steps or metadata.channel_names) and not metadata.geo)
        options = _new_options(metadata, shape, is_ome)
        options |= {key: value for key, value in details.options.items() if key.startswith("resolution")}
        if is_ome:
            options["metadata"]["Description"] = details.description.decode(errors="replace")
    if details.kind == "imagej" and not is_ome:  # ImageJ reads only strips.
        options |= {"compression": None, "predictor": False, "tile": None}
    elif options["compression"] not in (None, tifffile.COMPRESSION.NONE):
        options["tile"] = options.get("tile") or _TILE
    tags = metadata.geo if metadata.nodata is None else geo.with_nodata(metadata.geo, metadata.nodata)
    dtype = pixels.dtype.newbyteorder(details.byteorder)
    if options.get("tile"):
        data: Iterator[Any] = _tiles(pixels, metadata.axes, options["tile"], dtype)
    else:
        data = (band.astype(dtype).tobytes() for band in bands(pixels))
    most_bytes = math.prod(shape) * dtype.itemsize * (1.5 if options.get("tile") else 1)
    large = details.bigtiff or most_bytes > _CLASSIC
    with tifffile.TiffWriter(path, bigtiff=large, byteorder=details.byteorder, ome=is_ome) as writer:
        extratags = [*details.tags, *geo.as_extratags(tags)]
        writer.write(data, shape=shape, dtype=dtype, extratags=extratags, buffersize=2**25, **options)


def _new_options(metadata: Metadata, shape: tuple[int, ...], is_ome: bool) -> dict[str, Any]:
    axes = metadata.axes
    if metadata.geo and axes == "CYX":  # GDAL takes further pages for other images, not for bands.
        axes = "SYX"
    samples = shape[axes.index("S")] if "S" in axes else 1
    colour = samples - metadata.alpha == 3 and axes.endswith("S")
    options: dict[str, Any] = {"photometric": "rgb" if colour else "minisblack", "compression": "zlib"}
    if samples > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
        options["extrasamples"] = [2 * metadata.alpha] * (samples - (3 if colour else 1)) or None
    axes = name_unknown(axes) if is_ome else axes
    options["metadata"] = ome.for_tifffile(replace(metadata, axes=axes), shape) if is_ome else {"axes": axes}
    return options


def _tiles(pixels: Array, axes: str, tile: tuple[int, int], dtype: np.dtype) -> Iterator[Array]:
    rows = len(axes) - (3 if axes.endswith("S") else 2)
    height, width = pixels.shape[rows : rows + 2]
    ahead = math.ceil(_READ_AHEAD / tile[1]) * tile[1]
    for plane in np.ndindex(tuple(pixels.shape[:rows])):
        for top in range(0, height, tile[0]):
            for left in range(0, width, ahead):
                run = np.asarray(pixels[*plane, top : top + tile[0], left : left + ahead], dtype)
                yield from (run[:, start : start + tile[1]] for start in range(0, run.shape[1], tile[1]))
