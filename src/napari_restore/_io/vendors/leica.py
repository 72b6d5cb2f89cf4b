"""Reading Leica's LIF. Each image is a series."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._core.types import Array
from ..lazy import Box, Opened
from ..picture import Picture, Series, Steps, Unreadable, choose_series, library
from . import leica_optics, makers

#: Emission and excitation wavelengths are spectra, and M counts the tiles of a mosaic.
_LETTERS = {"λ": "E", "Λ": "E", "M": "R"} | {axis: axis for axis in "TZCYXS"}
_TINTS = {
    "Red": "FF0000",
    "Green": "00FF00",
    "Blue": "0000FF",
    "Cyan": "00FFFF",
    "Magenta": "FF00FF",
    "Yellow": "FFFF00",
}


class LifPixels(Opened):
    def __init__(self, path: Path, number: int, image: Any) -> None:
        super().__init__(path, image.shape, image.dtype)
        self.number, self.dims, self.in_frame = number, tuple(image.dims), tuple(image.frames.frame_dims)

    def open(self) -> Any:
        return library("liffile").LifFile(self.path)

    def fetch(self, file: Any, box: Box) -> Array:
        def frame(piece: Box) -> Array:
            places = {
                dim: part.start
                for dim, part in zip(self.dims, piece, strict=True)
                if dim not in self.in_frame
            }
            order = [self.in_frame.index(dim) for dim in self.dims if dim in self.in_frame]
            return np.transpose(file.images[self.number].frame(**places), order)

        return self.from_pieces(
            box,
            [n if dim in self.in_frame else 1 for dim, n in zip(self.dims, self.shape, strict=True)],
            frame,
        )


def _dyes(element: Any, channels: int) -> tuple[str, ...]:
    """The names of the `channels`: their own, or else those of the detectors that are switched on."""
    own = [
        next((each.findtext("Value") for each in channel if each.findtext("Key") == "DyeName"), None)
        for channel in element.iterfind("Data/Image/ImageDescription/Channels/*")
    ]
    hardware = "Data/Image/Attachment[@Name='HardwareSetting']/"
    passes = element.findall(hardware + "LDM_Block_Sequential/LDM_Block_Sequential_List/*")
    listed = []
    for setting in passes or element.findall(hardware + "*"):
        off = {
            d.get("Channel") for d in setting.iterfind("DetectorList/Detector") if d.get("IsActive") != "1"
        }
        listed += [
            b.get("DyeName") for b in setting.iterfind("Spectro/MultiBand") if b.get("Channel") not in off
        ]
        listed += [
            each.get("UserDefName") or each.get("FluoCubeName")
            for each in setting.iterfind(".//WideFieldChannelInfo")
        ]
    names = next((each for each in (own, listed) if len(each) == channels and any(each)), [])
    return tuple((name or "").removeprefix("Leica/") for name in names)


def read(path: Path, series: Series, in_memory: int) -> Picture:
    with library("liffile").LifFile(path) as file:
        number = choose_series([(image.path, image.shape) for image in file.images], series)
        image = file.images[number]
        if image.is_flim:
            raise Unreadable(
                "that image is raw FLIM data, which is not supported. Choose its intensity image."
            )
        pixels, steps, origin = LifPixels(path, number, image), Steps(), {}
        for axis, places in image.coords.items():
            if axis in ("X", "Y", "Z", "T") and len(places) > 1 and places[1] != places[0]:
                factor, unit = (1, "s") if axis == "T" else (1e6, "µm")
                steps[axis] = factor * float(places[1] - places[0]), unit
                origin[axis] = round(factor * float(places[0]), 9)
        tables = [
            each.get("LUTName")
            for each in image.xml_element.iterfind("Data/Image/ImageDescription/Channels/*")
        ]
        optics = leica_optics.of_image(image.xml_element, 0 if "λ" in image.dims else max(len(tables), 1))
        names = _dyes(image.xml_element, len(tables)) if "S" not in image.dims else ()
    tints = tuple(_TINTS.get(name, "") for name in tables) if "C" in pixels.dims else ()
    axes = "".join(_LETTERS.get(dim, "Q") for dim in pixels.dims)
    return makers.picture(
        pixels,
        axes,
        "Leica",
        in_memory,
        steps=steps,
        origin=origin,
        channel_names=names,
        tints=tints,
        optics=optics,
    )
