"""Reading Nikon's ND2. Each stage position is a series."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._core.optics import Optics
from ..._core.types import Array
from .. import microscope
from ..lazy import Box, Opened
from ..microscope import Channel
from ..picture import Picture, Series, Steps, Unreadable, choose_series, library
from . import makers

_IN_FRAME = "CYXS"
#: The library maps the file, and what was read counts as memory until it is closed. So it is opened again.
_MOST_MAPPED = 2**27


class Nd2Pixels(Opened):
    def __init__(self, path: Path, sizes: dict[str, int], dtype: Any, position: int) -> None:
        self.sizes, self.position, self.mapped = sizes, position, 0
        self.axes = [axis for axis in sizes if axis != "P"]
        super().__init__(path, [sizes[axis] for axis in self.axes], dtype)

    def open(self) -> Any:
        return library("nd2").ND2File(self.path)

    def _frame(self, piece: Box) -> Array:
        places = {"P": self.position} | {
            axis: part.start for axis, part in zip(self.axes, piece, strict=True)
        }
        loops = [axis for axis in self.sizes if axis not in _IN_FRAME]
        number = (
            np.ravel_multi_index([places[a] for a in loops], [self.sizes[a] for a in loops]) if loops else 0
        )
        frame = np.array(self._file.read_frame(int(number)))
        self.mapped += frame.nbytes
        if self.mapped > _MOST_MAPPED:
            self.mapped = 0
            self.close()
            self._file = self.open()
        return makers.red_first(frame) if "S" in self.sizes else frame

    def fetch(self, file: Any, box: Box) -> Array:
        return self.from_pieces(box, [self.sizes[a] if a in _IN_FRAME else 1 for a in self.axes], self._frame)


def _steps(file: Any) -> Steps:
    channels, steps = file.metadata.channels or [], Steps()
    if channels:
        volume = channels[0].volume
        along = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        steps = {axis: (step, "µm") for axis, step, known in along if known and step and axis in file.sizes}
    for loop in file.experiment:
        # An experiment in phases has one step only if they all were set to the same.
        phases = loop.parameters.periods if loop.type == "NETimeLoop" else [loop.parameters]
        is_even = loop.type in ("TimeLoop", "NETimeLoop") and len({each.periodMs for each in phases}) == 1
        if is_even and (period := phases[0].periodDiff.avg or phases[0].periodMs):
            steps["T"] = period, "ms"
    return steps


def _optics(channels: Any) -> Optics | None:
    if not channels:
        return None
    lens = channels[0].microscope
    aperture = microscope.number(lens.objectiveNumericalAperture)
    index = microscope.number(lens.immersionRefractiveIndex)
    return microscope.optics_of(aperture, index, [_channel(each, aperture) for each in channels])


def _channel(channel: Any, aperture: float | None) -> Channel:
    lens, flags = channel.microscope, channel.microscope.modalityFlags
    wavelength = microscope.number(channel.channel.emissionLambdaNm, 1e-3)
    # Most files from a camera have no flag but that for fluorescence.
    mode = (
        None
        if "TIRF" in flags
        else microscope.mode_of(" ".join(flags) + " camera" * (flags == ["fluorescence"]))
    )
    # Nikon gives a pinhole as it is in the objective's image.
    size, magnification = (
        microscope.number(lens.pinholeDiameterUm),
        microscope.number(lens.objectiveMagnification),
    )
    pinhole = microscope.airy_units(size and magnification and size / magnification, wavelength, aperture)
    excitation = microscope.number(channel.channel.excitationLambdaNm, 1e-3)
    return Channel(mode, wavelength, excitation, pinhole, channel.channel.name)


def read(path: Path, series: Series, in_memory: int) -> Picture:
    with library("nd2").ND2File(path) as file:
        sizes, channels = dict(file.sizes), [each.channel for each in file.metadata.channels or []]
        points = [
            point for loop in file.experiment if loop.type == "XYPosLoop" for point in loop.parameters.points
        ]
        names = [point.name for point in points] + [None] * sizes.get("P", 1)
        position = choose_series(
            [(name or f"position {k}", None) for k, name in enumerate(names[: sizes.get("P", 1)])], series
        )
        if file.attributes.sequenceCount < np.prod([n for axis, n in sizes.items() if axis not in _IN_FRAME]):
            raise Unreadable(
                "it holds fewer frames than its experiment lists. Export them from NIS-Elements."
            )
        optics = _optics([each for each in file.metadata.channels or [] if getattr(each, "microscope", None)])
        pixels, steps = Nd2Pixels(path, sizes, file.dtype, position), _steps(file)
    return makers.picture(
        pixels,
        "".join(axis if axis in "TZCYXS" else "Q" for axis in pixels.axes),
        "Nikon",
        in_memory,
        steps=steps,
        optics=optics,
        channel_names=tuple(channel.name for channel in channels) if "S" not in sizes else (),
        tints=tuple(bytes(channel.color[:3]).hex().upper() for channel in channels)
        if "S" not in sizes
        else (),
    )
