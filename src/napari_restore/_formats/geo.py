"""Georeferencing. It travels as GeoTIFF tags, so rasterio is needed only to translate it."""

import importlib.util
import io
import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from .._core.settings import parse_number
from .picture import GDAL_METADATA, GDAL_NODATA

Tags = tuple[tuple[Any, ...], ...]

# The pixel scale, tie points, transform, GeoKeys with their numbers and text, and rational polynomials.
_CODES = 33550, 33922, 34264, 34735, 34736, 34737, GDAL_METADATA, GDAL_NODATA, 50844
_INSTALL = "Install the 'geo' extra (rasterio)"


def _has_rasterio() -> bool:
    return importlib.util.find_spec("rasterio") is not None


def _tags_of(page: Any) -> Tags:
    found = []
    for tag in filter(None, map(page.tags.get, _CODES)):
        value = tag.value
        if tag.code == GDAL_METADATA:  # The statistics are those of the damaged pixels.
            value = re.sub(r'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>', "", value)
        elif not isinstance(value, str):
            value = tuple(value.ravel().tolist() if hasattr(value, "ravel") else value)
        found.append((tag.code, int(tag.dtype), tag.count, value))
    return tuple(found)


def read(path: Path, page: Any) -> tuple[Tags, tuple[str, ...]]:
    """A TIFF's tags, with what its side files add, and any notes for the user."""
    tags = _tags_of(page)
    others = [path.with_name(path.name + ".aux.xml"), *map(path.with_suffix, (".tfw", ".tifw", ".wld"))]
    beside = [other.name for other in others if other.exists()]
    if _has_rasterio():
        return _through_gdal(path) if beside else tags, ()
    if beside:
        return tags, (f"The georeference in {beside[0]} is not carried over. {_INSTALL} to keep it.",)
    return tags, (f"The GeoTIFF tags are copied as they are. {_INSTALL} to read side files.",) * bool(tags)


def _through_gdal(path: Path) -> Tags:
    """Have GDAL merge everything that it knows of a file into the tags of a one-pixel image."""
    import rasterio

    with warnings.catch_warnings(), rasterio.open(path) as source, rasterio.MemoryFile() as memory:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with memory.open(**source.meta | {"driver": "GTiff", "width": 1, "height": 1}) as copy:
            copy.descriptions, copy.scales, copy.offsets = source.descriptions, source.scales, source.offsets
            copy.update_tags(**source.tags())
            if source.gcps[0]:
                copy.gcps = source.gcps
        with tifffile.TiffFile(io.BytesIO(memory.read())) as tiff:
            return _tags_of(tiff.pages[0])


def as_extratags(tags: Tags) -> list[tuple[Any, ...]]:
    return [
        (code, kind, count, v.encode() if isinstance(v, str) else v, True) for code, kind, count, v in tags
    ]


def nodata(tags: Tags) -> float | None:
    text = next((value for code, *_, value in tags if code == GDAL_NODATA), "").strip()
    return parse_number(text.replace(",", "."), "nodata") if text else None


def with_nodata(tags: Tags, value: float) -> Tags:
    return (*(tag for tag in tags if tag[0] != GDAL_NODATA), (GDAL_NODATA, 2, 0, repr(value)))


def band_names(tags: Tags) -> tuple[str, ...]:
    text = next((value for code, *_, value in tags if code == GDAL_METADATA), None)
    items = ElementTree.fromstring(text).findall("Item[@role='description']") if text else []
    return tuple(item.text or "" for item in items)


def in_words(tags: Tags) -> dict[str, Any]:
    """The CRS as WKT and the affine transform, for readers that know no GeoTIFF. Empty without rasterio."""
    if not _has_rasterio() or not any(code < GDAL_METADATA for code, *_ in tags):
        return {}
    import rasterio

    tifffile.imwrite(buffer := io.BytesIO(), shape=(1, 1), dtype="u1", extratags=as_extratags(tags))
    with rasterio.MemoryFile(buffer.getvalue()) as memory, memory.open() as image:
        return {"crs": image.crs and image.crs.to_wkt(), "transform": list(image.transform)[:6]}
