"""Reading TIFF, BigTIFF, ImageJ and OME-TIFF. A GeoTIFF is handed to GDAL, if that is installed."""

import contextlib
import logging
import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._core.types import Array
from ..gdal import dated_bands, gdal_read, geo
from ..lazy import Masked, RawPixels, Reordered
from ..picture import Picture, Series, Unreadable, check_size, choose_series, library
from . import ome_files, tiff_tags
from .tiff_pixels import TiffPixels


@contextlib.contextmanager
def _complaints_as_errors() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with those that it has."""
    complaints, thread = [], threading.get_ident()

    def listen(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        is_grave = record.levelno >= logging.ERROR or "zeroed" in text
        # An OME-TIFF that lists more planes than it holds gets the note of `_if_stopped`.
        if record.thread == thread and is_grave and "index out of range" not in text:
            complaints.append(text)
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(listen)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(listen)
    if complaints:
        raise Unreadable(f"it is truncated or damaged ({complaints[0]}). Copy it again.")


def _description(path: Path) -> tuple[str | None, Path | None]:
    """The OME-XML and the file that holds it, if that is another."""
    with tifffile.TiffFile(path) as tiff:
        if not (tiff.is_ome and (xml := tiff.ome_metadata)):
            return None, None
    if holder := ome_files.companion(xml, path.parent):
        xml = (
            holder.read_text("utf-8-sig") if holder.suffix.lower() == ".ome" else tifffile.tiffcomment(holder)
        )
    ome_files.check(xml)
    return xml if holder else None, holder


def _chosen(tiff: Any, series: Series, stored: list[ome_files.Stored]) -> list[int]:
    """The numbers of the series to read. Frames that were appended one by one make a stack."""
    images = {number: each for number, each in enumerate(tiff.series) if not each.keyframe.is_mask}
    if series is None:
        # Overviews and thumbnails are no images of their own, nor is a position that another file holds.
        images = {n: each for n, each in images.items() if not each.keyframe.is_reduced} or images
        if tiff.series[0].kind == "ome" and len(stored) == len(tiff.series):
            images = {
                n: each for n, each in images.items() if Path(tiff.filehandle.path) in stored[n].files
            } or images
    alike = {(each.kind, each.name or "", each.shape, each.dtype) for each in images.values()}
    if series is None and len(images) > 1 and len(alike) == 1 and next(iter(alike))[:2] == ("shaped", ""):
        return list(images)
    return [choose_series({n: (each.name or each.axes, each.shape) for n, each in images.items()}, series)]


def _if_stopped(tiff: Any, series: Any, images: list[ome_files.Stored]) -> tuple[str, ...]:
    """A note if the file holds fewer planes than it announces."""
    announced = sum(each.planes for each in images) or (tiff.imagej_metadata or {}).get("images", 0)
    held = series.size // series.keyframe.size * series.keyframe.samplesperpixel
    if series.dataoffset is None:
        held -= sum(page is None for page in series.pages) * series.keyframe.samplesperpixel
    if held >= announced:
        return ()
    return (
        f"It holds only {held} of the {announced} planes that it announces, as if it was stopped early. The "
        "others are 0.",
    )


def _is_for_gdal(path: Path, tiff: Any, series: Any) -> bool:
    """Whether GDAL sees the same image, and has more to say of it."""
    page = series.keyframe
    one_page = (
        page.offset == tiff.pages.first.offset
        and series.shape == page.shape
        and series.kind not in ("ome", "imagej")
    )
    special = page.compression == tifffile.COMPRESSION.LERC or any(
        each.keyframe.is_mask for each in tiff.series
    )
    placed = any(code in page.tags for code in geo.PLACING) or geo.side_files(path)
    return bool(
        one_page and (placed or special) and series.dtype.str[1:] not in ("b1", "f2") and geo.has_rasterio()
    )


def read(path: Path, series: Series, in_memory: int) -> Picture:
    with _complaints_as_errors():
        xml, holder = _description(path)
    with tifffile.TiffFile(path, omexml=xml) as tiff:
        with _complaints_as_errors():
            stored = ome_files.stored(tiff.ome_metadata, path, is_own=holder is None) if tiff.is_ome else []
            numbers = _chosen(tiff, series, stored)
            if tiff.series[0].kind == "ome" and len(stored) == len(tiff.series):
                stored = [stored[numbers[0]]]
            for number in numbers:
                _check_complete(tiff.series[number])
            chosen, metadata = (
                tiff.series[numbers[0]],
                tiff_tags.record(tiff, numbers[0], stored[0].number if stored else 0),
            )
            if chosen.kind == "ome" and (
                missing := [f for each in stored for f in each.files if not f.is_file()]
            ):
                raise Unreadable(f"its file {missing[0].name} is missing. Put it beside the image.")
            metadata = replace(metadata, notes=metadata.notes + _if_stopped(tiff, chosen, stored))
        if len(numbers) == 1 and _is_for_gdal(path, tiff, chosen):
            picture = gdal_read.read(path, "GTiff", in_memory)
            return dated_bands.as_series(replace(picture, metadata=_with_rest(picture.metadata, metadata)))
        if chosen.keyframe.compression == tifffile.COMPRESSION.LERC and chosen.dtype.kind == "f":
            library("rasterio", "geo")
            raise Unreadable(
                "LERC keeps its NaNs apart, which only GDAL reads, on one page. Save it with deflate."
            )
        pixels = _pixels(path, xml, tiff, numbers, in_memory)
        levels = enumerate(chosen.levels[1:] if len(numbers) == 1 else (), 1)
        coarser = tuple(TiffPixels(path, xml, each, numbers, level) for level, each in levels)
        masks = [number for number, each in enumerate(tiff.series) if each.keyframe.is_mask]
        if (
            masks
            and len(tiff.series[masks[0]].shape) == 2
            and set(metadata.axes) <= set("YXS")
            and len(numbers) == 1
        ):
            valid = Reordered(
                _pixels(path, xml, tiff, masks[:1], in_memory),
                ["YX".find(a) if a in "YX" else None for a in metadata.axes],
            )
            pixels, metadata = Masked(pixels, valid), replace(metadata, masked=True)
    if len(numbers) > 1:
        details = replace(metadata.native, kind="other", descriptions=())
        metadata = replace(metadata, axes="Q" + metadata.axes, native=details)
    metadata = replace(metadata, notes=metadata.notes + geo.without_gdal(path, metadata.geo))
    members = dict.fromkeys([*(file for each in stored for file in each.files), *filter(None, [holder])])
    return Picture(pixels, metadata, (*members, *geo.side_files(path)), coarser=coarser)


def _with_rest(by_gdal: Any, by_tags: Any) -> Any:
    """GDAL's record, with the names of the tags that GDAL passes over."""
    seen = "".join(by_gdal.native.tags[0, None]).replace("_", "")
    unseen = [name for name in by_tags.extras if name.startswith("tag ") and name[4:].upper() not in seen]
    return replace(by_gdal, extras=(*by_gdal.extras, *unseen))


def read_companion(path: Path, series: Series, in_memory: int) -> Picture:
    """The set that a ``.companion.ome`` file describes."""
    if not (stored := ome_files.stored(path.read_text("utf-8-sig"), path, is_own=False)):
        raise Unreadable("the TIFF files that it describes are missing. Put them beside it.")
    if series is None and len(stored) > 1:
        choose_series([(f"image {each.number}", None) for each in stored], None)
    return read(stored[0].files[0], series, in_memory)


def read_first(path: Path, series: Series, in_memory: int) -> Picture:
    """A maker's TIFF, whose further series are the label and the thumbnail."""
    return read(path, series or 0, in_memory)


def _pixels(path: Path, xml: str | None, tiff: Any, numbers: list[int], in_memory: int) -> Array:
    first = tiff.series[numbers[0]]
    if first.nbytes * len(numbers) <= in_memory:
        return np.stack([tiff.series[n].asarray() for n in numbers]) if numbers[1:] else first.asarray()
    if (
        not numbers[1:]
        and first.dataoffset is not None
        and not first.is_multifile
        and first.keyframe.is_final
    ):
        return RawPixels(path, first.dataoffset, first.shape, first.dtype.newbyteorder(tiff.byteorder))
    return TiffPixels(path, xml, first, numbers)


def _check_complete(series: Any) -> None:
    first = series.keyframe
    check_size(series.shape, 0 if first.is_final else math.prod(first.chunks) * series.dtype.itemsize)
    whole = series.dataoffset is None or series.dataoffset + series.nbytes <= series.parent.filehandle.size
    pages = list(series.pages) if series.dataoffset is None else [first]
    while pages[-1] is None and not series.is_multifile:  # The acquisition was stopped, which draws a note.
        pages.pop()
    for page in pages:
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
