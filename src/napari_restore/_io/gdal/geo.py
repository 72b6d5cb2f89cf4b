"""Georeferencing as GeoTIFF tags. In that form it travels through any format, with or without GDAL."""

import importlib.util
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..._core.settings import parse_number
from ..picture import GDAL_METADATA, GDAL_NODATA

Tags = tuple[tuple[Any, ...], ...]

#: The pixel scale, tie points, transform, GeoKeys with their numbers and text, and rational polynomials.
PLACING = 33550, 33922, 34264, 34735, 34736, 34737, 50844
CODES = *PLACING, GDAL_METADATA, GDAL_NODATA
#: GDAL applies a file that has one of these after an image's whole name.
OWN_SIDE_FILES = ".aux.xml", ".ovr", ".msk", ".msk.ovr"
_INSTALL = "Install the 'geo' extra (rasterio)"


def has_rasterio() -> bool:
    return importlib.util.find_spec("rasterio") is not None


def is_placed(tags: Tags) -> bool:
    return any(tag[0] in PLACING for tag in tags)


def side_files(path: Path) -> list[Path]:
    """The files beside an image from which GDAL would take a georeference, a mask or overviews."""
    ending = path.suffix.lower()
    endings = f"{ending[:2]}{ending[-1:]}w", f"{ending}w", ".wld", ".tab", ".rpb", "_rpc.txt"
    names = [path.name + each for each in OWN_SIDE_FILES]
    names += [path.stem + spelling for each in endings for spelling in (each, each.upper())]
    return [other for other in map(path.with_name, names) if other.is_file()]


def without_gdal(path: Path, tags: Tags) -> tuple[str, ...]:
    """What the user should know of a file that was read without GDAL."""
    if beside := side_files(path):
        cure = "" if has_rasterio() else f" {_INSTALL} to keep it."
        return (f"What {', '.join(other.name for other in beside)} adds is not carried over.{cure}",)
    placed = is_placed(tags) and not has_rasterio()
    return (f"The GeoTIFF tags are copied as they are. {_INSTALL} for masks and overviews.",) * placed


def tags_of(page: Any) -> Tags:
    found = []
    for tag in filter(None, map(page.tags.get, CODES)):
        value = tag.value
        if tag.code == GDAL_METADATA:  # The statistics are those of the damaged pixels.
            value = re.sub(r'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>', "", value)
            if "<Item" not in value:
                continue
        elif not isinstance(value, str):
            value = tuple(value.ravel().tolist() if hasattr(value, "ravel") else value)
        found.append((tag.code, int(tag.dtype), tag.count, value))
    return tuple(found)


def as_extratags(tags: Tags) -> list[tuple[Any, ...]]:
    return [
        (code, kind, count, v.encode() if isinstance(v, str) else v, True) for code, kind, count, v in tags
    ]


def nodata(tags: Tags) -> float | None:
    text = next((value for code, *_, value in tags if code == GDAL_NODATA), "").strip()
    return parse_number(text.replace(",", "."), "nodata") if text else None


def with_nodata(tags: Tags, value: float) -> Tags:
    return (*(tag for tag in tags if tag[0] != GDAL_NODATA), (GDAL_NODATA, 2, 0, repr(value)))


def band_names(tags: Tags, count: int) -> tuple[str, ...]:
    text = next((value for code, *_, value in tags if code == GDAL_METADATA), None)
    items = ElementTree.fromstring(text).findall("Item[@role='description']") if text else []
    names = {item.get("sample"): item.text or "" for item in items}
    return tuple(names.get(str(band), "") for band in range(count)) if names else ()
