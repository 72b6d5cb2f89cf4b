"""Where an OME-TIFF's planes lie: in which files they are read from, and where they are written to."""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..picture import Unreadable, check_planes
from .ome import written

#: OME's names for the types that it has.
TYPES = {"f4": "float", "f8": "double"} | {
    f"{kind}{size}": np.dtype(f"{kind}{size}").name for kind in "iu" for size in (1, 2, 4)
}


class Stored(NamedTuple):
    """An Image that has pixels."""

    #: Its place among all Images.
    number: int
    files: list[Path]
    #: How many it announces, with each sample of a pixel counted.
    planes: int


def check(xml: str) -> None:
    """Refuse absurd sizes, before tifffile makes a list of every plane."""
    for pixels in ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels"):
        check_planes(int(np.prod([float(pixels.get(f"Size{axis}", 1)) for axis in "ZCT"])))


def companion(xml: str, folder: Path) -> Path | None:
    """The file that holds the description, if this XML only points to it."""
    link = ElementTree.fromstring(xml).find("{*}BinaryOnly")
    if link is None:
        return None
    if not (path := folder / link.get("MetadataFile", "")).is_file():
        raise Unreadable(f"its companion file {path.name} is missing. Put it beside the image.")
    return path


def stored(xml: str, path: Path, is_own: bool) -> list[Stored]:
    """The UUID says which file holds a plane. Its name serves only to find another file, and may be stale."""
    root, found = ElementTree.fromstring(xml), []
    own = root.get("UUID") if is_own else None
    for number, pixels in enumerate(root.findall("{*}Image/{*}Pixels")):
        links = [data.find("{*}UUID") for data in pixels.findall("{*}TiffData")]
        files = [
            path
            if link is None or link.text == own or "FileName" not in link.attrib
            else path.parent / link.attrib["FileName"]
            for link in links
        ]
        if any(file.is_file() for file in set(files)):
            planes = int(np.prod([int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT"]))
            found.append(Stored(number, list(dict.fromkeys(files)), planes))
    return found


def for_positions(xml: str, sizes: dict[str, int]) -> bytes | None:
    """The same description for pages in the order of `sizes`, where each place along R is one Image.

    None if the Images do not match them.
    """
    root = ElementTree.fromstring(xml)
    images, space = root.findall("{*}Image/{*}Pixels"), root.tag.removesuffix("OME")
    described = {tuple(int(each.get(f"Size{axis}", 1)) for axis in "ZCT") for each in images}
    if (
        set(sizes) - set("RZCT")
        or len(images) != sizes["R"]
        or described != {tuple(sizes.get(a, 1) for a in "ZCT")}
    ):
        return None
    root.attrib.pop("UUID", None)
    for pixels in images:
        for data in pixels.findall("{*}TiffData"):
            pixels.remove(data)
    for page, place in reversed(list(enumerate(np.ndindex(*sizes.values())))):
        at = dict(zip(sizes, place, strict=True))
        firsts = {f"First{axis}": str(at.get(axis, 0)) for axis in "ZCT"}
        data = ElementTree.Element(space + "TiffData", firsts, IFD=str(page), PlaneCount="1")
        images[at["R"]].insert(len(images[at["R"]].findall("{*}Channel")), data)
    return written(root)


def for_one_file(xml: str, image: int, planes: int) -> bytes:
    """The same description for a file that holds only that image, with its planes in order."""
    root = ElementTree.fromstring(xml)
    space = root.tag.removesuffix("OME")
    root.attrib.pop("UUID", None)
    kept = root.findall("{*}Image")[image]
    for parent in list(root.iter()):
        for child in list(parent):
            other = child.tag in (space + "Image", space + "ImageRef") and child.get("ID") != kept.get("ID")
            if other or child.tag == space + "TiffData":
                parent.remove(child)
    pixels = kept.findall("{*}Pixels")[0]
    data = ElementTree.Element(space + "TiffData", IFD="0", PlaneCount=str(planes))
    pixels.insert(len(pixels.findall("{*}Channel")), data)
    return written(root)


def with_type(xml: bytes, dtype: np.dtype) -> bytes:
    """A description that `written` gave, for pixels of another type."""
    wanted = b' Type="' + TYPES[dtype.str[1:]].encode() + b'"'

    def changed(head: re.Match[bytes]) -> bytes:
        if wanted in head[0]:
            return head[0]
        return re.sub(rb' SignificantBits="\d+"', b"", re.sub(rb' Type="[^"]*"', wanted, head[0]))

    return re.sub(rb"<Pixels\b[^>]*>", changed, xml)
