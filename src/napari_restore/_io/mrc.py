"""MRC, as electron microscopes write it. The header and the extended header are kept."""

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._core.types import Array
from . import units
from .lazy import RawPixels, Reordered, bands
from .picture import Metadata, Picture, Series, Steps, Unreadable, check_size, library

#: IMOD marks its files at this offset. Unless the lowest bit after the mark is set, its bytes are unsigned.
_IMOD_AT, _IMOD_STAMP = 152, 1146047817
_MODES = {"i1": 0, "i2": 1, "f4": 2, "u2": 6, "f2": 12}


@dataclass(frozen=True)
class MrcDetails:
    header: Array
    extended: bytes
    dtype: np.dtype


def _calibration(header: Any) -> tuple[Steps, dict[str, float]]:
    """Columns, rows and sections may each run along any axis of the cell."""
    order = int(header.mapc), int(header.mapr), int(header.maps)
    steps, origin = Steps(), {}
    for axis, number in zip("XYZ", order if sorted(order) == [1, 2, 3] else (1, 2, 3), strict=True):
        name = "xyz"[number - 1]
        if header.cella[name] > 0 and header["m" + name] > 0:
            steps[axis] = float(header.cella[name] / header["m" + name]), "Å"
            origin[axis] = float(header.origin[name])
    return steps, origin


def read(path: Path, series: Series, in_memory: int) -> Picture:
    mrcfile = library("mrcfile")
    with mrcfile.open(path, header_only=True, permissive=True) as file:
        header = np.rec.array(file.header.copy())
    if int(header.mode) not in _MODES.values():
        if int(header.mode) not in (3, 4, 16, 101):
            raise ValueError("its header names no type of pixel")
        raise Unreadable(
            f"its pixels (mode {header.mode}) are complex, RGB or packed. Save them as real numbers."
        )
    dtype, shape = mrcfile.utils.data_dtype_from_header(header), mrcfile.utils.data_shape_from_header(header)
    stamp, flags = struct.unpack_from(header.mode.dtype.str[0] + "ii", header.tobytes(), _IMOD_AT)
    # Without the stamp, only the header's statistics can tell.
    is_unsigned = not flags & 1 if stamp == _IMOD_STAMP else header.dmin >= 0 and 127 < header.dmax < 256
    dtype = np.dtype("u1") if header.mode == 0 and is_unsigned else dtype
    check_size(shape)
    start, size = header.nbytes + int(header.nsymbt), math.prod(shape) * dtype.itemsize
    if min(shape) < 1 or header.nsymbt < 0 or start + size > path.stat().st_size:
        raise Unreadable(f"it is truncated, or its header's shape {shape} is wrong. Copy it again.")
    with path.open("rb") as raw:
        extended = raw.read(start)[header.nbytes :]
    pixels, (steps, origin) = RawPixels(path, start, shape, dtype), _calibration(header)
    extras = (("MRC extended header",) if extended else ()) + (("MRC labels",) if header.nlabl else ())
    axes = "TZYX"[-len(shape) :]
    if len(shape) == 3 and header.ispg == 0 and header.mz == 1:  # MRC2014 marks a stack of images so.
        axes = "QYX"
        steps.pop("Z", None)
        origin.pop("Z", None)
    metadata = Metadata(axes, steps, origin, extras=extras, native=MrcDetails(header, extended, dtype))
    return Picture(pixels[...] if size <= in_memory else pixels, metadata)


def _stored(dtype: np.dtype, metadata: Metadata) -> np.dtype:
    if isinstance(metadata.native, MrcDetails) and metadata.native.dtype.str[1:] == dtype.str[1:]:
        return metadata.native.dtype
    return np.dtype("u2") if dtype == np.uint8 else dtype.newbyteorder("=")


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    library("mrcfile")
    if "Y" not in metadata.axes or len(shape) > 4 or (dtype.str[1:] not in _MODES and dtype != np.uint8):
        raise ValueError(f"MRC cannot hold {dtype.name} of shape {shape}. Write to .tif or .zarr.")


def _new_header(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> Any:
    with library("mrcfile").new_mmap(path, shape, _MODES[dtype.str[1:]], overwrite=True) as file:
        if len(shape) == 3 and "Z" not in metadata.axes and "Z" not in metadata.steps:
            file.set_image_stack()
        sizes = [metadata.steps.get(axis, (0, None)) for axis in "XYZ"]
        angstroms = [units.in_base(1e10, unit) if unit in units.LENGTHS else 0 for _, unit in sizes]
        file.voxel_size = tuple(
            abs(step) * factor for (step, _), factor in zip(sizes, angstroms, strict=True)
        )
        file.header.origin = tuple(
            metadata.origin.get(axis, 0) * factor for axis, factor in zip("XYZ", angstroms, strict=True)
        )
        return np.rec.array(file.header.copy())


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    details, dtype, axes = metadata.native, _stored(pixels.dtype, metadata), metadata.axes
    pixels = Reordered(pixels, sorted(range(len(axes)), key=lambda k: "YX".find(axes[k])))
    if not isinstance(details, MrcDetails):
        details = MrcDetails(_new_header(path, pixels.shape, dtype, metadata), b"", dtype)
    header = np.rec.array(details.header.copy())
    if dtype != details.dtype:
        header["mode"], dtype = _MODES[dtype.str[1:]], dtype.newbyteorder(header.mode.dtype.str[0])
    low, high, total, squares, count = math.inf, -math.inf, 0.0, 0.0, math.prod(pixels.shape)
    with path.open("wb") as file:
        file.write(header.tobytes() + details.extended)
        for band in bands(pixels):
            file.write(band.astype(dtype).tobytes())
            low, high = min(low, band.min()), max(high, band.max())
            total, squares = total + band.sum(dtype=float), squares + np.square(band, dtype=float).sum()
        header["dmin"], header["dmax"], header["dmean"] = low, high, total / count
        header["rms"] = math.sqrt(max(squares / count - (total / count) ** 2, 0))
        file.seek(0)
        file.write(header.tobytes())
