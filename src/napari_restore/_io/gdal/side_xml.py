"""The class names and attribute tables in the ``.aux.xml`` beside a raster."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

_ENDING = ".aux.xml"
_KEPT = "CategoryNames", "GDALRasterAttributeTable"
#: The use of a table's column that counts each class's pixels, which repairing changes.
_PIXEL_COUNT = "1"


def _without_counts(table: ElementTree.Element) -> ElementTree.Element:
    columns = table.findall("FieldDefn")
    for number in reversed([k for k, each in enumerate(columns) if each.findtext("Usage") == _PIXEL_COUNT]):
        table.remove(columns[number])
        for row in table.findall("Row"):
            del row[number : number + 1]
    for number, column in enumerate(table.findall("FieldDefn")):
        column.set("index", str(number))
    return table


def classes_in(files: Sequence[str]) -> dict[int, tuple[str, ...]]:
    """By band, from among the `files` that GDAL has read a raster from."""
    found = {}
    for file in (each for each in files if each.endswith(_ENDING)):
        for band in ElementTree.parse(file).iterfind("PAMRasterBand"):
            if kept := [
                ElementTree.tostring(_without_counts(each), "unicode") for each in band if each.tag in _KEPT
            ]:
                found[int(band.get("band", 1))] = tuple(kept)
    return found


def add_classes(raster: Path, classes: Mapping[int, Sequence[str]]) -> None:
    if not classes:
        return
    path = raster.with_name(raster.name + _ENDING)
    root = ElementTree.parse(path).getroot() if path.exists() else ElementTree.Element("PAMDataset")
    for number, texts in classes.items():
        band = root.find(f"PAMRasterBand[@band='{number}']")
        band = ElementTree.SubElement(root, "PAMRasterBand", band=str(number)) if band is None else band
        band.extend(map(ElementTree.fromstring, texts))
    path.write_bytes(ElementTree.tostring(root, "unicode").encode())
