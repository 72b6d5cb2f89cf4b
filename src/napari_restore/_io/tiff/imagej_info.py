"""The optics in the text that Bio-Formats leaves in an ImageJ TIFF, under the keys of the file's maker."""

import re

from ..._core.optics import Optics
from .. import microscope
from ..microscope import Channel, number
from ..vendors import leica_optics, zeiss


def _entries(info: str) -> dict[str, list[str]]:
    """Return the values of each key, in order. Of a file with several series, only this one's are kept."""
    pairs = [line.partition(" = ")[::2] for line in info.splitlines()]
    series = [value for key, value in pairs if re.fullmatch(r"Series \d+ Name", key.strip())]
    found: dict[str, list[str]] = {}
    for key, value in pairs:
        # Each series' keys start with its name, and nothing says which of several the image is.
        key = (
            re.sub(r"^.*? (?=HardwareSetting\||Image\||Information\|)", "", key.strip())
            if len(series) > 1
            else key.strip()
        )
        found.setdefault(re.sub(r" #\d+$", "", key), []).append(value.strip())
    return found


def optics_in(info: str, count: int) -> Optics | None:
    """Return the optics of `count` channels. What differs between lenses or series is left out."""
    entries = _entries(info)

    def listed(*endings: str) -> list[str]:
        return next(
            (values for ending in endings for key, values in entries.items() if key.endswith(ending)), []
        )

    def one(*endings: str) -> str | None:
        return values[0] if len(set(values := listed(*endings))) == 1 else None

    def of_channel(channel: int, *endings: str) -> str | None:
        return values[channel] if len(values := listed(*endings)) == count else None

    if any("ScannerSettingRecord" in key for key in entries):
        return leica_optics.of_records(
            {key.rpartition("|")[2]: each[0] for key, each in entries.items() if len(set(each)) == 1}, count
        )
    aperture = one(
        "Objective|LensNA", "SettingDefinition|NumericalAperture", "dObjectiveNA", "Numerical Aperture"
    )
    index = number(
        one(
            "Image|RefractiveIndex", "SettingDefinition|RefractionIndex", "dRefractIndex1", "Refractive Index"
        )
    )
    if listed("Image|Channel|AcquisitionMode"):

        def of_zeiss(channel: int) -> Channel:
            def value(key: str) -> str | None:
                return of_channel(channel, f"Image|Channel|{key}") or (
                    one(f"Image|Channel|{key}") if key == "AcquisitionMode" else None
                )

            return zeiss.channel_of(value, value("Name"))

        channels = list(map(of_zeiss, range(count)))
    elif listed("ATLConfocalSettingDefinition|NumericalAperture"):
        is_sted = "1" in listed("SettingDefinition|IsSTEDActive")
        channels = [Channel("STED" if is_sted else "confocal")]
    else:
        modes = (microscope.mode_of(of_channel(k, "Modality") or one("Modality")) for k in range(count))
        channels = [
            Channel(mode, number(of_channel(k, "EmWavelength", "Emission wavelength"), 1e-3))
            for k, mode in enumerate(modes)
        ]
    return (
        microscope.optics_of(
            number(aperture), index or microscope.index_of(one("Objective|Immersion")), channels
        )
        if aperture
        else None
    )


def channel_names(labels: list[str]) -> tuple[str, ...]:
    """Return the names in the `labels` of the first planes.

    Bio-Formats writes "c:1/2 z:1/45 - name", where the name is the image's, and not the channel's.
    """
    names = [re.sub(r"^(?:[czt]:\d+/\d+ )+- ", "", label) for label in labels]
    return tuple(names) if len(set(names)) > 1 or names == labels else ()
