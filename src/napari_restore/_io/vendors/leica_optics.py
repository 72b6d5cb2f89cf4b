"""The optics in the settings of Leica's LAS X, and in the records of the earlier LAS AF."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..._core.optics import Optics
from .. import microscope
from ..microscope import TRANSMITTED, Channel, number

#: Leica's Airy units are those of this wavelength in nanometres, unless the file names another.
_AIRY_WAVELENGTH = 580
#: A laser of a longer wavelength in nanometres may be a two-photon one.
_INFRARED = 680
_KINDS = {"ATLConfocalSettingDefinition": "confocal", "ATLCameraSettingDefinition": "widefield"}


def _detector(
    mode: str, name: str, ends: list[Any], pinhole: Any, airy_wavelength: Any, laser: float | None
) -> Channel:
    """Return a confocal's channel, from the two `ends` of its band in nanometres."""
    if "trans" in name.lower():
        return Channel(TRANSMITTED, name=name)
    low, high = (number(each, 1e-3) for each in ends)
    wavelength, pinhole = low and high and round((low + high) / 2, 6), number(pinhole)
    if pinhole and wavelength:
        pinhole = round(pinhole * (number(airy_wavelength) or _AIRY_WAVELENGTH) / 1000 / wavelength, 4)
    return Channel(mode, wavelength, laser, pinhole, name)


def _infrared_laser(setting: Any) -> float | None:
    """Return the wavelength of one that is switched on, and does not serve STED."""
    sources = (
        each for each in setting.iterfind("AotfList/Aotf") if "STED" not in each.get("LightSourceName", "")
    )
    lines = (
        number(line.get("LaserLine")) or 0
        for each in sources
        for line in each
        if number(line.get("IntensityDev"))
    )
    return longest / 1000 if (longest := max(lines, default=0)) > _INFRARED else None


def _of_pass(setting: Any, whole: Any) -> Iterator[Channel]:
    """Yield the channels of one pass of a scan. It takes what it lacks from the `whole` scan's setting."""
    values = {**whole.attrib, **setting.attrib}
    mode = "STED" if values.get("IsSTEDActive") == "1" else _KINDS[setting.tag]
    bands = {each.get("Channel"): each for each in setting.iterfind("Spectro/MultiBand")}
    pinhole = values.get("PinholeAiry"), values.get("EmissionWavelengthForPinholeAiryCalculation")
    for each in setting.iterfind("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(each.get("Channel"), each)
        ends = [band.get("LeftWorld"), band.get("RightWorld")]
        yield _detector(mode, each.get("Name", ""), ends, *pinhole, _infrared_laser(setting))
    for each in setting.iterfind(".//WideFieldChannelInfo"):
        is_transmitted = each.get("ContrastingMethodName", "").startswith("TL")
        name = each.get("UserDefName") or each.get("ContrastingMethodName")
        yield Channel(
            TRANSMITTED if is_transmitted else mode, number(each.get("EmissionWavelength"), 1e-3), name=name
        )


def _fitting(found: list[Channel], count: int, mode: str, pinhole: Any) -> list[Channel]:
    """Return the channels that were `found` if there are `count` of them, and else what holds for all."""
    modes = {each.true_mode for each in found} - {TRANSMITTED}
    return (
        found
        if len(found) == count
        else [Channel(each, pinhole=number(pinhole)) for each in sorted(filter(None, modes)) or [mode]][:1]
    )


def of_records(records: Mapping[str, str], count: int) -> Optics | None:
    """Return the optics of `count` channels, from LAS AF's records, by their descriptions."""
    pinhole = records.get("dblPinholeAiry")
    detectors = [
        name for name, state in records.items() if state == "Active" and re.fullmatch(r"(PMT|HyD) \w+", name)
    ]
    found = []
    for name in sorted(detectors, key=lambda name: name.split()[1]):
        ends = [records.get(f"SP Mirror Channel {name.split()[1]} ({end})") for end in ("left", "right")]
        found.append(_detector("confocal", name, ends, pinhole, None, None))
    aperture, index = (number(records.get(key)) for key in ("Numerical aperture (Obj.)", "Refraction index"))
    return microscope.optics_of(
        aperture, index, _fitting(found, count, "confocal", pinhole) if pinhole else []
    )


def _records(hardware: Any) -> dict[str, str]:
    named = {"NumericalAperture": "Numerical aperture (Obj.)", "RefractionIndex": "Refraction index"}
    found = {
        each.get("Identifier"): each.get("Variant") for each in hardware.iterfind(".//ScannerSettingRecord")
    }
    for each in hardware.iterfind(".//FilterSettingRecord"):
        key = each.get("ObjectName") if each.get("Attribute") == "State" else each.get("Description")
        found[named.get(each.get("Attribute"), key or "")] = each.get("Variant")
    return found


def of_image(element: Any, count: int) -> Optics | None:
    """Return the optics of an image's XML. Wavelengths are given only if all `count` channels have one."""
    if (records := element.find("Data/Image/Attachment[@Name='HardwareSettingList']")) is not None:
        return of_records(_records(records), count)
    hardware = element.find("Data/Image/Attachment[@Name='HardwareSetting']")
    setting = next((each for each in (() if hardware is None else hardware) if each.tag in _KINDS), None)
    if setting is None:
        return None
    # A sequential scan lists its detectors for each pass.
    passes = hardware.findall(f"LDM_Block_Sequential/LDM_Block_Sequential_List/{setting.tag}") or [setting]
    found = [channel for each in passes for channel in _of_pass(each, setting)]
    mode = "STED" if setting.get("IsSTEDActive") == "1" else _KINDS[setting.tag]
    index = number(setting.get("RefractionIndex")) or microscope.index_of(setting.get("Immersion"))
    channels = _fitting(found, count, mode, setting.get("PinholeAiry"))
    return microscope.optics_of(number(setting.get("NumericalAperture")), index, channels)
