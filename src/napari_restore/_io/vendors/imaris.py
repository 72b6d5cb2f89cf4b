"""Reading Imaris's IMS: an HDF5 file with one padded volume for each time and channel."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import hdf5, microscope, units
from ..picture import Picture, Series, Steps
from ..views import Part, Stacked
from . import makers


def _text(node: Any, name: str) -> str:
    """Imaris stores each attribute as an array of single characters."""
    value = b"" if node is None else node.attrs.get(name, b"")
    return value if isinstance(value, str) else np.asarray(value).tobytes().decode("latin-1").strip("\0")


def read(path: Path, series: Series, in_memory: int) -> Picture:
    with hdf5.open_file(path) as file:
        level, info = file["DataSet/ResolutionLevel 0"], file.get("DataSetInfo/Image")
        channels = range(len(level["TimePoint 0"]))
        sizes = {axis: int(_text(level["TimePoint 0/Channel 0"], f"ImageSize{axis}")) for axis in "ZYX"}

        def volume(time: int, channel: int) -> Part:
            data = level[f"TimePoint {time}/Channel {channel}/Data"]
            return Part(hdf5.Hdf5Pixels(path, data.name, data), tuple(slice(0, n) for n in sizes.values()))

        pixels = Stacked([Stacked([volume(t, c) for c in channels], 0) for t in range(len(level))], 0)
        names = tuple(_text(file.get(f"DataSetInfo/Channel {c}"), "Name") for c in channels)
        steps, unit = Steps(), units.symbol(_text(info, "Unit")) or "µm"
        for number, axis in enumerate("XYZ"):
            low, high = (float(_text(info, f"Ext{end}{number}") or 0) for end in ("Min", "Max"))
            if step := microscope.number((high - low) / sizes[axis]):
                steps[axis] = step, unit
    return makers.picture(pixels, "TCZYX", "Imaris", in_memory, steps=steps, channel_names=names)
