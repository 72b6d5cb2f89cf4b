"""GDAL's virtual rasters.

One can point anywhere, so GDAL is shown it only if all its sources are files here.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

from ..picture import Picture, Series, Unreadable
from . import gdal_read

#: The elements that name another dataset. GDAL ignores their case.
_LINKS = "sourcefilename", "sourcedataset", "dempath"
#: These hold names and web addresses that are never opened.
_INERT = "srs", "mdi", "description"
#: Other formats can themselves be lists of addresses.
_SOURCES = ".tif .tiff .jp2 .j2k .png .jpg .jpeg .img .dat .bsq .bil .bip .raw .nc .vrt"
_DEEPEST = 8
#: GDAL's virtual files start so, also inside another name. A folder such as /home/vsingh does not.
_VIRTUAL = re.compile(r"(?<![\w.])/vsi")


def _check(path: Path, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise Unreadable("its sources refer to each other without end. Build it again.")
    root = ElementTree.parse(path).getroot()
    for element in root.iter():
        tag, text = element.tag.lower(), (element.text or "").strip()
        keys = {key.lower(): value for key, value in element.attrib.items()}
        links = (
            [(text, keys.get("relativetovrt") == "1")]
            if tag in _LINKS or keys.get("key", "").upper().endswith("_DATASET")
            else []
        )
        links += [(keys[name], False) for name in _LINKS if name in keys]
        words = " ".join([*keys.values(), "" if tag in _INERT and not links else text]).lower()
        if (
            root.tag != "VRTDataset"
            or "://" in words
            or _VIRTUAL.search(words)
            or any(n[:2] in ("//", "\\\\") for n, _ in links)
        ):
            raise Unreadable(
                "it points to the network, which is never opened. Download its sources, and build it again."
            )
        if tag in ("pixelfunctioncode", "pixelfunctionlanguage"):
            raise Unreadable("it holds code, which is never run. Convert it with gdal_translate.")
        for name, is_relative in links:
            _check_source(path.parent / name if is_relative else Path(name), depth)


def _check_source(source: Path, depth: int) -> None:
    if not source.is_file():
        raise Unreadable(f"its source {source} is missing, or is no file on this computer. Put it back.")
    if source.suffix.lower() not in _SOURCES.split():
        raise Unreadable(
            f"its source {source.name} is of a kind that is not supported. Convert it with gdal_translate."
        )
    with source.open("rb") as file:
        head = file.read(1024)
    if source.suffix.lower() == ".vrt" or any(
        word in head for word in (b"<VRTDataset", b"<GDAL_", b"<GDALTile", b"<WCS", b"<MRF", b"<Capab")
    ):
        _check(source, depth + 1)


def read(path: Path, series: Series, in_memory: int) -> Picture:
    _check(path)
    return gdal_read.read(path, "VRT", in_memory)
