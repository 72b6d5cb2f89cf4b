"""Writing TIFF piece by piece, like the file that the image came from."""

import io
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._core.types import Array
from ..gdal import gdal_write, geo
from ..lazy import Reordered, bands
from ..picture import RGB, Metadata
from . import ome, ome_files
from .tiff_tags import TiffDetails

_CLASSIC, _STRIP = 2**32 - 2**26, 2**18
#: ImageJ opens only strips. A new file with planes of more pixels than this is tiled, for other viewers.
_LARGEST_IN_STRIPS = 2**28
#: The shape of its tiles.
_TILE = (256, 256)
_IMAGEJ_TYPES = "u1", "u2", "i2", "f4"


def _is_named_ome(path: Path) -> bool:
    return any(path.name.lower().endswith(f".ome.{ending}") for ending in ("tif", "tiff", "btf", "tf8"))


def _details_for(metadata: Metadata, dtype: np.dtype) -> TiffDetails:
    """The TIFF details of the file that was read, unless its kind cannot hold the `dtype`."""
    details = metadata.native if isinstance(metadata.native, TiffDetails) else TiffDetails()
    allowed = {"imagej": _IMAGEJ_TYPES, "ome": ome_files.TYPES}.get(details.kind)
    if allowed and dtype.str[1:] not in allowed:
        return replace(details, kind="other", descriptions=(), tags=())
    if dtype.kind != "f" and dtype.itemsize > 4:  # TIFF has no predictor for those.
        return replace(details, options=details.options | {"predictor": False})
    return details


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    details = _details_for(metadata, pixels.dtype)
    if details.kind == "ome" or not (_is_named_ome(path) or details.kind == "other"):
        return _write_alike(path, pixels, metadata, details)
    if not _is_named_ome(path) and gdal_write.suits(tuple(pixels.shape), pixels.dtype, metadata):
        return gdal_write.write(path, pixels, metadata)
    pixels, metadata, options, is_ome = _new(path, pixels, metadata, details)
    page = pixels.shape[-2 - ("S" in metadata.axes) :]
    with _writer(path, pixels, details, options, is_ome) as writer:
        _write_pages(writer, _Stream(pixels), pixels.shape, page, options | _tags(metadata, details))
    if is_ome and metadata.optics:  # tifffile writes no instrument.
        tifffile.tiffcomment(path, ome.with_optics(tifffile.tiffcomment(path), metadata.optics))
    return None


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    if len(shape) - ("S" in metadata.axes) < 2 or "Y" not in metadata.axes:
        raise ValueError("TIFF cannot hold a 1-D signal. Write to .npy or .wav.")
    if _details_for(metadata, dtype).kind == "ome" or not _is_named_ome(path):
        return
    pixels, metadata, *_ = _new(path, np.broadcast_to(dtype.type(0), shape), metadata, TiffDetails())
    if not _fits_ome(pixels, metadata):
        raise ValueError(
            f"OME-TIFF cannot hold {dtype} with the axes {metadata.axes}. Write to a plain .tif or .zarr."
        )


def _fits_ome(pixels: Array, metadata: Metadata) -> bool:
    sizes = dict(zip(metadata.axes, pixels.shape, strict=True))
    samples, planar = sizes.get("S", 1), not metadata.axes.endswith("S")
    pages = math.prod(pixels.shape) // (sizes["Y"] * sizes["X"] * samples)
    stored = pages, samples if planar else 1, 1, sizes["Y"], sizes["X"], 1 if planar else samples
    try:
        tifffile.OmeXml().addimage(pixels.dtype, pixels.shape, stored, axes=metadata.axes)
    except (ValueError, tifffile.OmeXmlError):
        return False
    return True


def _tags(metadata: Metadata, details: TiffDetails) -> dict[str, Any]:
    tags = metadata.geo if metadata.nodata is None else geo.with_nodata(metadata.geo, metadata.nodata)
    return {"extratags": [*details.tags, *geo.as_extratags(tags)]}


def _writer(path: Path, pixels: Array, details: TiffDetails, options: dict[str, Any], is_ome: bool) -> Any:
    packed = options["compression"] not in (None, tifffile.COMPRESSION.NONE)
    most_bytes = (
        math.prod(pixels.shape) * pixels.dtype.itemsize * (1.5 if packed or options.get("tile") else 1)
    )
    return tifffile.TiffWriter(
        path, bigtiff=details.bigtiff or most_bytes > _CLASSIC, byteorder=details.byteorder, ome=is_ome
    )


def _write_alike(path: Path, pixels: Array, metadata: Metadata, details: TiffDetails) -> None:
    first, *second = details.descriptions or [b""]
    first = ome_files.with_type(first, pixels.dtype) if details.kind == "ome" else first
    options = details.options | _tags(metadata, details)
    # tifffile writes a second description only for its own metadata, which is replaced below.
    options |= {"description": first or None, "metadata": {} if second else None}
    if "colormap" in options and (
        pixels.dtype.kind != "u" or len(options["colormap"][0]) != 256**pixels.dtype.itemsize
    ):
        options |= {"colormap": None, "photometric": "minisblack"}
    page, stream = details.page_shape, _Stream(pixels)
    count = math.prod(pixels.shape) // math.prod(page)
    if details.kind == "imagej":
        options |= {"compression": None, "predictor": False, "tile": None}
        if math.prod(pixels.shape) * pixels.dtype.itemsize > _CLASSIC and count > 1 and not details.bigtiff:
            # ImageJ reads no BigTIFF. Its own large files have one page, and the other planes right after it.
            with tifffile.TiffWriter(path, byteorder=details.byteorder, ome=False) as writer:
                _write_pages(writer, stream, page, page, options)
            with path.open("ab") as file:
                file.writelines(stream.plain(math.prod(page) * (count - 1), details.byteorder))
            return
    with _writer(path, pixels, details, options, False) as writer:
        together = (count,) if count > 1 and not details.later_descriptions else ()
        _write_pages(writer, stream, (*together, *page), page, options)
        if second:
            writer.overwrite_description(second[0].decode())
        for text in details.later_descriptions:
            _write_pages(
                writer, stream, page, page, details.options | {"description": text or None, "metadata": None}
            )


def _new(
    path: Path, pixels: Array, metadata: Metadata, details: TiffDetails
) -> tuple[Array, Metadata, dict[str, Any], bool]:
    """The image with its axes in TIFF's order, the keywords to write it with, and whether it is OME-TIFF."""
    axes, shape = metadata.axes, tuple(pixels.shape)
    others = [k for k, axis in enumerate(axes) if axis not in "YX" and (shape[k] > 1 or axis != "S")]
    if metadata.geo and len(others) == 1 and "S" not in axes:  # GDAL takes further pages for other images.
        axes = axes[: others[0]] + "S" + axes[others[0] + 1 :]
    samples = [k for k in others if axes[k] == "S"]
    plane, stack = [axes.index("Y"), axes.index("X")], [k for k in others if k not in samples]
    order = stack + (plane + samples if axes.endswith("S") else samples + plane)
    pixels, axes = Reordered(pixels, order), "".join(axes[k] for k in order)

    count = shape[samples[0]] if samples else 1
    roles = metadata.roles if len(metadata.roles) == count else ()
    colour = roles[:3] == RGB if roles else count == 3 and axes.endswith("S")
    options: dict[str, Any] = {"photometric": "rgb" if colour else "minisblack", "compression": "zlib"}
    if count > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
        options["extrasamples"] = [
            2 * (role == "alpha") for role in (roles or [""] * count)[3 if colour else 1 :]
        ] or None
    options["tile"] = _TILE if math.prod(shape[k] for k in plane) > _LARGEST_IN_STRIPS else None
    options |= {key: value for key, value in details.options.items() if key.startswith("resolution")}

    as_ome, plain = replace(metadata, axes=ome.name_unknown(axes, metadata.steps)), pixels
    if not _fits_ome(pixels, as_ome):
        order = ome.hosted(as_ome.axes)
        pixels, as_ome = (
            Reordered(pixels, order),
            replace(as_ome, axes="".join(as_ome.axes[k] for k in order)),
        )
    calibrated = bool(metadata.steps or metadata.channel_names) and not metadata.geo
    if not (_is_named_ome(path) or (calibrated and pixels is plain)):
        return plain, replace(metadata, axes=axes), options | {"metadata": {"axes": axes}}, False
    fields = ome.for_tifffile(as_ome, pixels.shape)
    if details.descriptions:
        fields["Description"] = details.descriptions[0].decode(errors="replace")
    return pixels, as_ome, options | {"metadata": fields}, True


class _Stream:
    """The values of an array in C order, to be taken in runs of any length."""

    def __init__(self, pixels: Array) -> None:
        self.dtype, self._bands, self._rest = pixels.dtype, bands(pixels), np.zeros(0, pixels.dtype)

    def take(self, count: int) -> Array:
        parts = [self._rest]
        while sum(map(len, parts)) < count:
            parts.append(next(self._bands).ravel())
        values = np.concatenate(parts) if len(parts) > 1 else parts[0]
        self._rest = values[count:]
        return values[:count]

    def plain(self, count: int, byteorder: str) -> Iterator[bytes]:
        for start in range(0, count, 16 * _STRIP):
            yield (
                self.take(min(16 * _STRIP, count - start))
                .astype(self.dtype.newbyteorder(byteorder))
                .tobytes()
            )


def _write_pages(
    writer: Any, stream: _Stream, shape: tuple[int, ...], page: tuple[int, ...], options: dict[str, Any]
) -> None:
    byteorder, tile = writer.tiff.byteorder, options.get("tile")
    dtype = stream.dtype.newbyteorder(byteorder)
    interleaved = len(page) == 3 and options.get("planarconfig") in ("contig", tifffile.PLANARCONFIG.CONTIG)
    height, *row = page[-3:] if interleaved else page[-2:]

    def runs(rows: int) -> Iterator[Array]:
        for _, top in itertools.product(
            range(math.prod(shape) // (height * math.prod(row))), range(0, height, rows)
        ):
            yield stream.take(min(rows, height - top) * math.prod(row)).astype(dtype).reshape(-1, *row)

    data: Iterator[Any]
    if tile:
        data = (run[:, left : left + tile[1]] for run in runs(tile[0]) for left in range(0, row[0], tile[1]))
    elif options["compression"] in (None, tifffile.COMPRESSION.NONE):
        data = stream.plain(math.prod(shape), byteorder)
    else:
        options = options | {"rowsperstrip": min(max(_STRIP // (math.prod(row) * dtype.itemsize), 1), height)}
        data = (_encoded(run, options, byteorder) for run in runs(options["rowsperstrip"]))
    writer.write(data, shape=shape, dtype=dtype, buffersize=2**25, **options)


def _encoded(strip: Array, options: dict[str, Any], byteorder: str) -> bytes:
    """tifffile takes strips only whole pages at a time, or ready encoded. So it encodes each as a page."""
    coding = {name: options.get(name) for name in ("compression", "predictor")}
    layout = {
        "photometric": "minisblack",
        "planarconfig": "contig" if strip.ndim == 3 else None,
        "rowsperstrip": len(strip),
    }
    tifffile.imwrite(buffer := io.BytesIO(), strip, byteorder=byteorder, metadata=None, **coding, **layout)
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as tiff:
        (start,), (length,) = tiff.pages.first.dataoffsets, tiff.pages.first.databytecounts
    return buffer.getvalue()[start : start + length]
