"""Georeferencing. It travels as GeoTIFF tags, so rasterio is needed only to translate it."""

import importlib.util
import io
import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

Tags = tuple[tuple[Any, ...], ...]

_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_CODES = 33550, 33922, 34264, 34735, 34736, 34737, _GDAL_METADATA, _GDAL_NODATA, 50844
_INSTALL = "Install the 'geo' extra (rasterio)"


def available() -> bool:
    return importlib.util.find_spec("rasterio") is not None


def _tags_of(page: Any) -> Tags:
    found = []
    for tag in filter(None, map(page.tags.get, _CODES)):
        value = tag.value
        if tag.code == _GDAL_METADATA:  # The statistics are those of the damaged pixels.
            value = re.sub(r'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>', "", value)
        found.append(
            (tag.code, int(tag.dtype), tag.count, value if isinstance(value, str) else _numbers(value))
        )
    return tuple(found)


def _numbers(value: Any) -> tuple[float, ...]:
    return tuple(value.ravel().tolist() if hasattr(value, "ravel") else value)


def read(path: Path, page: Any) -> tuple[Tags, tuple[str, ...]]:
    """A TIFF's tags, with what its side files add, and any notes for the user."""
    tags = _tags_of(page)
    others = [path.with_name(path.name + ".aux.xml"), *map(path.with_suffix, (".tfw", ".tifw", ".wld"))]
    beside = [other.name for other in others if other.exists()]
    if available():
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
    text = next((value for code, *_, value in tags if code == _GDAL_NODATA), "").strip()
    return None if not text else int(text) if text.lstrip("-").isdigit() else float(text.replace(",", "."))


def with_nodata(tags: Tags, value: float) -> Tags:
    return (*(tag for tag in tags if tag[0] != _GDAL_NODATA), (_GDAL_NODATA, 2, 0, repr(value)))


def band_names(tags: Tags) -> tuple[str, ...]:
    text = next((value for code, *_, value in tags if code == _GDAL_METADATA), None)
    items = ElementTree.fromstring(text).findall("Item[@role='description']") if text else []
    return tuple(item.text or "" for item in items)


def in_words(tags: Tags) -> dict[str, Any]:
    """The CRS as WKT and the affine transform, for readers that know no GeoTIFF. Empty without rasterio."""
    if not available() or not any(code < _GDAL_METADATA for code, *_ in tags):
        return {}
    import rasterio

    tifffile.imwrite(buffer := io.BytesIO(), shape=(1, 1), dtype="u1", extratags=as_extratags(tags))
    with rasterio.MemoryFile(buffer.getvalue()) as memory, memory.open() as image:
        return {"crs": image.crs and image.crs.to_wkt(), "transform": list(image.transform)[:6]}
