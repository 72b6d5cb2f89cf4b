"""Reading Zeiss's CZI. Each scene is a series, and its tiles are laid where the stage put them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._core.optics import Optics
from ..._core.types import Array
from .. import microscope
from ..lazy import Box, Opened, paste
from ..microscope import Channel
from ..picture import Picture, Series, Steps, Unreadable, choose_series, library
from . import makers

#: Zeiss's letters for a pixel's samples, and for its phases, views and the like.
_LETTERS = {"0": "S", "T": "T", "Z": "Z", "C": "C", "Y": "Y", "X": "X", "H": "P", "V": "A"}
_PART_AT = 80
#: The codes of the compressions that czifile cannot decode.
_LZW, _ZSTD, _ZSTD_WITH_HEADER = 2, 5, 6


class CziPixels(Opened):
    """The subblocks `numbers`, which lie between `starts` and `stops`. Later ones cover earlier."""

    def __init__(self, path: Path, numbers: list[int], starts: Array, stops: Array, dtype: Any) -> None:
        corner = starts.min(axis=0)
        self.numbers, self.starts, self.stops = numbers, starts - corner, stops - corner
        super().__init__(path, self.stops.max(axis=0), dtype)

    def open(self) -> Any:
        return library("czifile").CziFile(str(self.path))

    def _subblock(self, number: int) -> Array:
        czifile, entry = library("czifile.czifile"), self._file.subblock_directory[number]
        if not entry.file_part:
            return _decoded(entry.data_segment())
        with czifile.FileHandle(str(_part(self.path, entry.file_part))) as handle:
            return _decoded(czifile.Segment(handle, entry.file_position).data())

    def fetch(self, file: Any, box: Box) -> Array:
        low, high = np.array([(part.start, part.stop) for part in box]).T
        block = np.zeros(high - low, self.dtype)
        for k in np.flatnonzero(((self.starts < high) & (self.stops > low)).all(axis=1)):
            values = self.cached(k, partial(self._subblock, self.numbers[k]))
            paste(block, box, values, tuple(map(slice, self.starts[k], self.stops[k])))
        return block


def _part(path: Path, number: int) -> Path:
    """A further file of an image that ZEN has split."""
    names = (path.with_name(f"{path.stem}{space}({number}){path.suffix}") for space in ("", " "))
    if (found := next((name for name in names if name.is_file()), None)) is None:
        raise Unreadable(f"its part {path.stem}({number}){path.suffix} is missing. Put it beside the image.")
    return found


def is_further_part(path: Path) -> bool:
    """The header of each file of a split image has its number."""
    with path.open("rb") as file:
        head = file.read(_PART_AT + 4)
    return head.startswith(b"ZISRAWFILE") and any(head[_PART_AT:])


def _decoded(segment: Any) -> Array:
    import imagecodecs

    entry = segment.directory_entry
    if entry.compression not in (_LZW, _ZSTD, _ZSTD_WITH_HEADER):
        return segment.data()
    packed, bytes_apart = segment.data(raw=True), False
    if entry.compression == _ZSTD_WITH_HEADER:  # Its first byte is its length.
        packed, bytes_apart = packed[packed[0] :], packed[0] >= 3 and packed[1] == 1 and packed[2] & 1
    decode = imagecodecs.lzw_decode if entry.compression == _LZW else imagecodecs.zstd_decode
    data = np.frombuffer(decode(packed), "u1")
    if bytes_apart:  # All low bytes come first, and then all high ones.
        data = data.reshape(2, -1).T.ravel()
    return makers.red_first(data.view(np.dtype(entry.dtype).base).reshape(entry.stored_shape))


def _optics(root: ElementTree.Element, count: int) -> Optics | None:
    used = next((each.get("Id") for each in root.iterfind(".//Image/ObjectiveSettings/ObjectiveRef")), None)
    lenses = [
        each for each in root.iterfind(".//Instrument/Objectives/Objective") if used in (None, each.get("Id"))
    ]
    lens = lenses[0] if len(lenses) == 1 else ElementTree.Element("Objective")
    index: Any = root.findtext(".//Image/ObjectiveSettings/RefractiveIndex") or lens.findtext(
        "ImmersionRefractiveIndex"
    )
    channels = root.findall(".//Image/Dimensions/Channels/Channel")
    channels = channels if len(channels) == count else []
    index = microscope.number(index) or microscope.index_of(lens.findtext("Immersion"))
    described = [channel_of(each.findtext, each.get("Name")) for each in channels]
    return microscope.optics_of(microscope.number(lens.findtext("LensNA")), index, described)


def channel_of(value: Callable[[str], str | None], name: str | None) -> Channel:
    """Return a channel from a function that gives the `value` of each of Zeiss's keys."""
    words = (
        value(key) or "" for key in ("ChannelType", "AcquisitionMode", "IlluminationType", "ContrastMethod")
    )
    emitted, exciting = (
        microscope.number(value(f"{key}Wavelength"), 1e-3) for key in ("Emission", "Excitation")
    )
    return Channel(
        microscope.mode_of(" ".join(words)),
        emitted,
        exciting,
        microscope.number(value("PinholeSizeAiry")),
        name,
    )


def _facts(root: ElementTree.Element, count: int) -> dict[str, Any]:
    distances = (
        (item.get("Id", ""), float(item.findtext("Value") or 0))
        for item in root.iterfind(".//Scaling/Items/Distance")
    )
    steps: Steps = {
        axis: (1e6 * metres, "µm") for axis, metres in distances if metres and axis in ("X", "Y", "Z")
    }
    if interval := float(root.findtext(".//Dimensions/T/Positions/Interval/Increment") or 0):
        steps["T"] = interval, "s"
    names = tuple(
        channel.get("Name", "") for channel in root.iterfind(".//Image/Dimensions/Channels/Channel")
    )
    tints = tuple(
        (item.findtext("Color") or "")[-6:].upper()
        for item in root.iterfind(".//DisplaySetting/Channels/Channel")
    )
    return {
        "steps": steps,
        "optics": _optics(root, count),
        "channel_names": names if len(names) == count else (),
        "tints": tints if len(tints) == count else (),
    }


def read(path: Path, series: Series, in_memory: int) -> Picture:
    czifile = library("czifile")
    with czifile.CziFile(str(path)) as file:
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        # The others are a pyramid.
        whole = {
            n: entry
            for n, entry in enumerate(file.subblock_directory)
            if tuple(entry.stored_shape) == tuple(entry.shape)
        }
    if not whole:
        raise Unreadable(
            "its pixels are stored at another size than they are shown, as PALM's are. Export them from ZEN."
        )
    axes = next(iter(whole.values())).axes
    scene_of = {n: entry.start[axes.index("S")] if "S" in axes else 0 for n, entry in whole.items()}
    scenes, names = (
        sorted(set(scene_of.values())),
        {s.get("Index"): s.get("Name") for s in root.iterfind(".//Scenes/Scene")},
    )
    scene = scenes[choose_series([(names.get(str(s)) or f"scene {s}", None) for s in scenes], series)]
    numbers = sorted((n for n in whole if scene_of[n] == scene), key=lambda n: whole[n].mosaic_index or 0)
    entries = [whole[n] for n in numbers]
    if unknown := {entry.compression for entry in entries} - {
        0,
        _ZSTD,
        _ZSTD_WITH_HEADER,
        *czifile.czifile.DECOMPRESS,
    }:
        raise Unreadable(
            f"its compression (code {min(unknown)}) is not supported. Save it uncompressed from ZEN."
        )
    starts, shapes = (
        np.array([entry.start for entry in entries]),
        np.array([entry.shape for entry in entries]),
    )
    dtype = np.result_type(*{np.dtype(entry.dtype).base for entry in entries})
    pixels, letters = (
        CziPixels(path, numbers, starts, starts + shapes, dtype),
        "".join(_LETTERS.get(a, "Q") for a in axes),
    )
    tiled = any(entry.mosaic_index for entry in entries)
    notes = ("Its tiles are joined as the stage placed them. Where there is none, the image is 0.",) * tiled
    facts = _facts(root, pixels.shape[letters.index("C")] if "C" in letters else 1)
    parts = tuple(_part(path, number) for number in sorted({entry.file_part for entry in entries} - {0}))
    return replace(makers.picture(pixels, letters, "Zeiss", in_memory, notes=notes, **facts), members=parts)
