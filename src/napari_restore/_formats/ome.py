"""OME-XML: the pixel sizes and channel names in it, and keeping the rest."""

from typing import Any
from xml.etree import ElementTree

from .picture import Metadata

_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
#: OME-XML's symbols, with OME-Zarr's names for them.
UNITS = {
    "Å": "angstrom",
    "pm": "picometer",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "km": "kilometer",
    "in": "inch",
    "ns": "nanosecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
}
_SPELLINGS = {"um": "µm", "micron": "µm", "microns": "µm", "\\u00B5m": "µm", "\u03bcm": "µm", "sec": "s"}
_SPELLINGS |= {name: symbol for symbol, name in UNITS.items()}


def symbol(unit: str | None) -> str | None:
    """A unit in any of its usual spellings, as OME-XML writes it."""
    return _SPELLINGS.get(unit or "", unit)


def facts(xml: str, image: int) -> tuple[dict[str, tuple[float, str | None]], tuple[str, ...]]:
    """The steps and the channel names of one image."""
    pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[image]
    steps: dict[str, tuple[float, str | None]] = {
        axis: (float(pixels.attrib[name]), pixels.get(name + "Unit", "s" if axis == "T" else "µm"))
        for axis, name in _STEPS.items()
        if name in pixels.attrib
    }
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    return steps, names if any(names) else ()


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
    for element in root.iter():
        element.tag = element.tag.removeprefix(space)
    root.set("xmlns", space.strip("{}"))
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def for_tifffile(metadata: Metadata, shape: tuple[int, ...]) -> dict[str, Any]:
    """What tifffile needs in order to write the XML."""
    fields: dict[str, Any] = {"axes": metadata.axes}
    for axis, (step, unit) in metadata.steps.items():
        if axis in _STEPS:
            fields[_STEPS[axis]] = step
            fields[_STEPS[axis] + "Unit"] = unit if unit in UNITS else "s" if axis == "T" else "pixel"
    if len(metadata.channel_names) == dict(zip(metadata.axes, shape, strict=True)).get("C", 1):
        fields["Channel"] = {"Name": list(metadata.channel_names)}
    return fields
