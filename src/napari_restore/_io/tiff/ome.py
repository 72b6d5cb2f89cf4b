"""OME-XML: what it says of an image, and keeping the rest."""

from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._core.optics import Optics
from .. import microscope, units
from ..microscope import Channel
from ..picture import Metadata, Steps

_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_MODES: dict[Any, str] = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning_disk": "SpinningDiskConfocal",
    "two_photon": "MultiPhotonMicroscopy",
    "light_sheet": "SPIM",
    "STED": "STED",
    "structured illumination": "StructuredIllumination",
}
#: OME's other units of length, in metres. They are read as micrometres.
_RARE_LENGTHS = {
    f"{prefix}m": 10.0**power
    for prefix, power in zip(
        "YZEPTGMhdfazy", (24, 21, 18, 15, 12, 9, 6, 2, -1, -15, -18, -21, -24), strict=True
    )
}
_RARE_LENGTHS |= {
    "dam": 10.0,
    "thou": 2.54e-5,
    "li": 0.0254 / 12,
    "pt": 0.0254 / 72,
    "ft": 0.3048,
    "yd": 0.9144,
}
_RARE_LENGTHS |= {"mi": 1609.344, "ua": 149597870700.0, "ly": 9460730472580800.0, "pc": 3.0856775814913674e16}
#: These are in the record, or only say how the pixels are stored.
_ACCOUNTED = {
    *[
        "ID",
        "Name",
        "Color",
        "DimensionOrder",
        "Type",
        "BigEndian",
        "Interleaved",
        "SignificantBits",
        "SamplesPerPixel",
    ],
    *[
        "TheC",
        "TheT",
        "TheZ",
        "PositionX",
        "PositionY",
        "Pixels",
        "Channel",
        "TiffData",
        "Plane",
        "LightPath",
        "AnnotationRef",
    ],
    *_STEPS.values(),
    *(f"Size{axis}" for axis in "XYZCT"),
}


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _quantity(element: ElementTree.Element, name: str, unit: str) -> tuple[float, str | None]:
    """Return an attribute's value and its unit. `unit` is the schema's default."""
    value, unit = float(element.get(name, 0)), element.get(name + "Unit", unit)
    return (1e6 * value * _RARE_LENGTHS[unit], "µm") if unit in _RARE_LENGTHS else (value, units.symbol(unit))


def _micrometres(element: ElementTree.Element, name: str, unit: str) -> float | None:
    value, given = _quantity(element, name, unit)
    return microscope.number(value, 1e6 * units.in_base(1, given)) if given in units.LENGTHS else None


def _optics(root: ElementTree.Element, image: ElementTree.Element) -> Optics | None:
    settings, channels = image.find("{*}ObjectiveSettings"), image.findall("{*}Pixels/{*}Channel")
    used = {} if settings is None else settings.attrib
    lenses = [
        each.attrib
        for each in root.iterfind("{*}Instrument/{*}Objective")
        if used.get("ID") in (None, each.get("ID"))
    ]
    lens = lenses[0] if len(lenses) == 1 else {}
    aperture, power = (
        microscope.number(lens.get("LensNA")),
        microscope.number(lens.get("NominalMagnification")),
    )
    index = microscope.number(used.get("RefractiveIndex")) or microscope.index_of(lens.get("Immersion"))
    return microscope.optics_of(aperture, index, [_channel(each, aperture, power) for each in channels])


def _channel(element: ElementTree.Element, aperture: float | None, magnification: float | None) -> Channel:
    words = (element.get(key, "") for key in ("AcquisitionMode", "IlluminationType", "ContrastMethod"))
    mode, wavelength = microscope.mode_of(" ".join(words)), _micrometres(element, "EmissionWavelength", "nm")
    # The size is a physical one, or with some writers that in the specimen. A scan head magnifies by a factor
    # that OME does not record, and only a spinning disk lies where the objective's alone holds.
    size = _micrometres(element, "PinholeSize", "µm")
    pinhole = microscope.airy_units(size, wavelength, aperture)
    if not pinhole and mode == "spinning_disk" and size and magnification:
        pinhole = microscope.airy_units(size / magnification, wavelength, aperture)
    return Channel(
        mode, wavelength, _micrometres(element, "ExcitationWavelength", "nm"), pinhole, element.get("Name")
    )


def with_optics(xml: str, optics: Optics) -> bytes:
    """The description that tifffile made of one image, with the microscope that took it."""
    root = ElementTree.fromstring(xml)
    space, image = root.tag.removesuffix("OME"), root.findall("{*}Image")[0]
    pixels, aperture = image.findall("{*}Pixels")[0], optics.numerical_aperture

    def element(tag: str, **values: Any) -> ElementTree.Element:
        return ElementTree.Element(space + tag, {name: str(value) for name, value in values.items() if value})

    instrument = element("Instrument", ID="Instrument:0")
    instrument.append(element("Objective", ID="Objective:0", LensNA=aperture))
    root.insert(list(root).index(image), instrument)
    image.insert(list(image).index(pixels), element("InstrumentRef", ID="Instrument:0"))
    lens = element("ObjectiveSettings", ID="Objective:0", RefractiveIndex=optics.refractive_index)
    image.insert(list(image).index(pixels), lens)
    for number, channel in enumerate(pixels.findall("{*}Channel")):
        own = optics.of_channel(number)
        values = {
            "AcquisitionMode": None if own.is_section else _MODES.get(own.kind or own.unmodelled),
            "IlluminationType": own.transmitted and "Transmitted",
            "EmissionWavelength": own.wavelength and round(1000 * own.wavelength, 6),
            "ExcitationWavelength": own.excitation and round(1000 * own.excitation, 6),
            "PinholeSize": own.pinhole
            and own.wavelength
            and aperture
            and own.pinhole * 1.22 * own.wavelength / aperture,
        }
        channel.attrib |= element("Channel", **values).attrib
    return written(root)


def written(root: ElementTree.Element) -> bytes:
    space = root.tag.removesuffix("OME")
    for element in root.iter():
        element.tag = element.tag.removeprefix(space)
    root.set("xmlns", space.strip("{}"))
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def facts(xml: str, image: int) -> dict[str, Any]:
    """The fields of the record for one image."""
    root = ElementTree.fromstring(xml)
    chosen = root.findall("{*}Image")[image]
    pixels = chosen.findall("{*}Pixels")[0]
    steps: Steps = {
        axis: _quantity(pixels, name, "s" if axis == "T" else "µm")
        for axis, name in _STEPS.items()
        if float(pixels.get(name, 0))
    }
    channels, planes, origin = pixels.findall("{*}Channel"), pixels.findall("{*}Plane")[:1], {}
    names = tuple(channel.get("Name", "") for channel in channels)
    tints = tuple(
        f"{int(c.attrib['Color']) % 2**32 >> 8:06X}" if "Color" in c.attrib else "" for c in channels
    )
    others = [_name(element) for element in (*root, *chosen, *pixels) if _name(element) != "Image"]
    others += [name for element in (pixels, *channels, *planes) for name in element.attrib]
    others += [_name(element) for channel in channels for element in channel]
    others = [
        name for name in dict.fromkeys(others) if name.removesuffix("Unit") == name and name not in _ACCOUNTED
    ]
    for plane, axis in (
        (plane, axis) for plane in planes for axis in "XY" if f"Position{axis}" in plane.attrib
    ):
        unit, step_unit = plane.get(f"Position{axis}Unit"), steps.get(axis, (1, None))[1]
        if unit in units.LENGTHS and step_unit in units.LENGTHS:
            origin[axis] = units.in_base(float(plane.attrib[f"Position{axis}"]), unit) / units.in_base(
                1, step_unit
            )
        else:
            others.append(f"Position{axis}")
    return {
        "steps": steps,
        "origin": origin,
        "optics": _optics(root, chosen),
        "channel_names": names if any(names) else (),
        "tints": tints if any(tints) else (),
        "extras": tuple("description" if name == "Description" else f"OME {name}" for name in others),
    }


def name_unknown(axes: str, steps: Steps) -> str:
    """Give each axis that OME has no letter for, innermost first, one that is still free. Spectra take C.

    Positions take none, since they are no depth or time. A lone stack is a z-stack only if it has that step.
    """
    axes = axes if "C" in axes else axes.replace("E", "C", 1)
    is_deep = "Z" in steps or sum(axis not in "XYZCTSR" for axis in axes) > 1
    free = [letter for letter in ("CTZ" if is_deep else "CZT") if letter not in axes]
    return "".join(free.pop() if axis not in "XYZCTSR" and free else axis for axis in axes[::-1])[::-1]


def for_tifffile(metadata: Metadata, shape: tuple[int, ...]) -> dict[str, Any]:
    """What tifffile needs in order to write the XML. OME has no negative step, and no unit but its own."""
    fields: dict[str, Any] = {"axes": metadata.axes}
    sizes = dict(zip(metadata.axes, shape, strict=True))
    for axis, (step, unit) in metadata.steps.items():
        if axis in _STEPS and step and (units.known(axis, unit) or axis != "T"):
            fields |= {
                _STEPS[axis]: abs(step),
                _STEPS[axis] + "Unit": unit if units.known(axis, unit) else "pixel",
            }
    planes = int(np.prod([n for axis, n in zip(metadata.axes, shape, strict=True) if axis not in "YXS"]))
    plane: dict[str, Any] = {}
    for axis in "XY":
        if metadata.origin.get(axis) and units.known(axis, unit := metadata.steps.get(axis, (1, None))[1]):
            plane |= {
                f"Position{axis}": [metadata.origin[axis]] * planes,
                f"Position{axis}Unit": [unit] * planes,
            }
    channels: list[dict[str, Any]] = [{} for _ in range(sizes.get("C", 1))]
    for channel, name in zip(channels, metadata.channel_names, strict=False):
        channel |= {"Name": name} if name and len(metadata.channel_names) == len(channels) else {}
    for channel, tint in zip(channels, metadata.tints, strict=False):
        channel |= {"Color": int.from_bytes(bytes.fromhex(tint + "FF"), signed=True)} if tint else {}
    return fields | ({"Plane": plane} if plane else {}) | ({"Channel": channels} if any(channels) else {})


def hosted(axes: str) -> list[int]:
    """An order of `axes` in which each that OME has no letter for follows one of T, Z and C.

    OME stores such an axis as a part of the one before it, and has room for one in each.
    """
    guests = [k for k, axis in enumerate(axes) if axis not in "XYZCTS"]
    order = []
    for k, axis in enumerate(axes):
        if axis in "TZC":
            order += [k, *guests[:1]]
            guests = guests[1:]
        elif axis in "YXS":
            order.append(k)
    return guests + order
