"""Reading TIFF, BigTIFF, ImageJ, OME-TIFF and GeoTIFF."""

import contextlib
import logging
import math
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._core.types import Array
from . import geo, ome
from .picture import Metadata, Picture, RawPixels, Unreadable, check_size, choose_series

# Names, dates, orientation, XMP, copyright and the ICC profile.
_PLAIN_TAGS = 269, 271, 272, 274, 285, 306, 315, 316, 700, 33432, 34675
_IMAGEJ_TAGS = 50838, 50839
_ALPHAS = (tifffile.EXTRASAMPLE.ASSOCALPHA,), (tifffile.EXTRASAMPLE.UNASSALPHA,)
_KEPT_WHOLE = "imagej", "ome", "shaped", "uniform", "generic"


@dataclass(frozen=True)
class TiffDetails:
    """What it takes to write a file like the one that was read."""

    kind: str
    byteorder: str
    bigtiff: bool
    description: bytes
    #: Keywords of `tifffile.TiffWriter.write`.
    options: dict[str, Any]
    tags: tuple[tuple[Any, ...], ...]


class TiffPixels:
    """One series, decoded on demand. It pickles as its path, so a cluster's workers do the reading."""

    def __init__(self, path: Path, series: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.path, self.series, self.shape, self.dtype, self.ndim = path, series, shape, dtype, len(shape)
        self._array: Array = None
        self._lock = threading.Lock()

    def __reduce__(self) -> Any:
        return TiffPixels, (self.path, self.series, self.shape, self.dtype)

    def __getitem__(self, index: Any) -> Array:
        import zarr

        with self._lock:
            if self._array is None:
                tiff = tifffile.TiffFile(self.path)
                weakref.finalize(self, tiff.close)
                self._array = zarr.open(tiff.series[self.series].aszarr(level=0, maxworkers=2), mode="r")
        try:
            return self._array[index]
        except (RuntimeError, ValueError) as error:
            raise ValueError(
                f"{self.path} holds pixels that cannot be decoded ({error}). Copy it again."
            ) from None


@contextlib.contextmanager
def _complaints_as_errors() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with those that it has."""
    complaints, thread = [], threading.get_ident()

    def listen(record: logging.LogRecord) -> bool:
        if record.thread == thread and (record.levelno >= logging.ERROR or "zeroed" in record.getMessage()):
            complaints.append(record.getMessage())
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(listen)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(listen)
    if complaints:
        raise Unreadable(f"it is truncated or damaged ({complaints[0]}). Copy it again.")


def read(path: Path, series: int | None, in_memory: int) -> Picture:
    with tifffile.TiffFile(path) as tiff:
        with _complaints_as_errors():
            number = choose_series([f"{s.name or s.axes} {s.shape}" for s in tiff.series], series)
            chosen = tiff.series[number]
            _check_complete(chosen)
            metadata = _metadata(path, tiff, number)
        if chosen.nbytes <= in_memory:
            return Picture(chosen.asarray(), metadata)
        if chosen.dataoffset is not None and not chosen.is_multifile and chosen.keyframe.is_final:
            stored = chosen.dtype.newbyteorder(tiff.byteorder)
            return Picture(RawPixels(path, chosen.dataoffset, chosen.shape, stored), metadata)
        return Picture(TiffPixels(path, number, chosen.shape, chosen.dtype), metadata)


def _check_complete(series: Any) -> None:
    first = series.keyframe
    check_size(series.shape, 0 if first.is_final else math.prod(first.chunks) * series.dtype.itemsize)
    whole = series.dataoffset is None or series.dataoffset + series.nbytes <= series.parent.filehandle.size
    for page in series.pages if series.dataoffset is None else [first]:
        if page is None or len(page.dataoffsets) < math.prod(first.chunked):
            whole = False
            break
        counts = np.array(page.databytecounts, np.float64)
        whole &= np.max(page.dataoffsets + counts) <= page.parent.filehandle.size
        # Empty pieces are allowed, as in a sparse GeoTIFF, but no codec packs 100,000 to one.
        packed = first.size * first.bitspersample / 8 * np.mean(counts > 0) / max(counts.sum(), 1)
        whole &= packed <= (1.5 if first.compression == 1 else 1e5)
    if not whole:
        raise Unreadable(f"it is truncated, or its header's shape {series.shape} is wrong. Copy it again.")


def _metadata(path: Path, tiff: Any, number: int) -> Metadata:
    series = tiff.series[number]
    page = series.keyframe
    tags, notes = geo.read(path, page)
    steps, names = _steps(tiff, page), geo.band_names(tags)
    if tiff.is_ome and series.kind in ("ome", "mmstack"):
        steps, names = ome.facts(tiff.ome_metadata, number if series.kind == "ome" else 0)
    elif series.kind == "imagej":
        labels, channels = tiff.imagej_metadata.get("Labels"), series.sizes.get("channel", 0)
        names = tuple(labels[:channels]) if isinstance(labels, list) else ()
    if len(series.levels) > 1:
        notes += ("Only the full resolution is restored. Write to .ome.zarr for a new pyramid.",)
    if series.kind not in _KEPT_WHOLE:
        notes += (f"Of the {series.kind} metadata, the axes, sizes, names and description are kept.",)
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        notes += ("The palette's indices are treated as intensities.",)
    alpha = page.samplesperpixel in (2, 4) and page.extrasamples[-1:] in _ALPHAS
    return Metadata(series.axes, steps, names, geo.nodata(tags), alpha, tags, _details(tiff, number), notes)


def _steps(tiff: Any, page: Any) -> dict[str, tuple[float, str | None]]:
    imagej = tiff.imagej_metadata or {}
    unit = ome.symbol(imagej.get("unit")) or {2: "in", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"))
    steps: dict[str, tuple[float, str | None]] = {}
    if "XResolution" in page.tags and (unit or page.resolution != (1, 1)):
        steps = {axis: (1 / n, unit) for axis, n in zip("XY", page.resolution, strict=True) if n}
    if "spacing" in imagej:
        steps["Z"] = float(imagej["spacing"]), ome.symbol(imagej.get("zunit")) or unit
    if "finterval" in imagej:
        steps["T"] = float(imagej["finterval"]), ome.symbol(imagej.get("tunit", "s"))
    return steps


def _details(tiff: Any, number: int) -> TiffDetails:
    series, compression, photometric = tiff.series[number], tifffile.COMPRESSION, tifffile.PHOTOMETRIC
    page, kind = series.keyframe, series.kind if series.kind in _KEPT_WHOLE else "other"
    lossless = compression.NONE, compression.LZW, compression.PACKBITS, compression.ZSTD, compression.LZMA
    options = {
        "photometric": photometric.RGB if page.photometric == photometric.YCBCR else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "colormap": page.colormap if page.photometric == photometric.PALETTE else None,
        "compression": page.compression if page.compression in lossless else compression.ADOBE_DEFLATE,
        "predictor": page.predictor != 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
    }
    resolution = page.tags.valueof("XResolution"), page.tags.valueof("YResolution")
    if None not in resolution:
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    description = (tiff.ome_metadata or page.description).encode()
    if kind == "ome":
        description = ome.for_one_file(tiff.ome_metadata, number, series.size // page.size)
    codes = _PLAIN_TAGS + _IMAGEJ_TAGS * (kind == "imagej")
    tags = tuple(page.tags[code].astuple() for code in codes if code in page.tags)
    return TiffDetails(kind, tiff.byteorder, tiff.is_bigtiff, description, options, tags)
