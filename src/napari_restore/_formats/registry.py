"""Choosing the reader or writer by a file's name."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._core.checks import check_array
from .._core.layout import Layout
from .._core.types import Array
from .._tiling import schedule, store
from . import plain, png, tiff_read, tiff_write, zarrs
from .picture import Metadata, Picture, Unreadable, choose_series, plain_axes

_TIFF = ".tif", ".tiff", ".btf", ".tf8"
_READERS = {
    **dict.fromkeys(_TIFF, tiff_read.read),
    **dict.fromkeys((".jpg", ".jpeg"), png.read_jpeg),
    ".png": png.read_png,
    ".npy": plain.read_npy,
    ".wav": plain.read_wav,
    ".zarr": zarrs.read,
}
_WRITERS = {
    **dict.fromkeys(_TIFF, tiff_write.write),
    ".png": png.write,
    ".npy": plain.write_npy,
    ".wav": plain.write_wav,
}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_readable(path: Path) -> bool:
    return is_zarr(path) or path.suffix.lower() in _READERS


def read(path: Path, series: int | None = None, *, lazy: bool = False) -> Picture:
    """Large files are read on demand, and so is every file that a cluster is to work on."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name.")
    if not is_readable(path):
        raise ValueError(f"Cannot read {path}. Use one of: {' '.join(_READERS)}")
    reader = zarrs.read if is_zarr(path) else _READERS[path.suffix.lower()]
    try:
        if reader not in (zarrs.read, tiff_read.read):
            choose_series(["the only one"], series)
        picture = reader(path.resolve(), series, 0 if lazy or schedule.active_client() else store.IN_MEMORY)
    except PermissionError:
        raise
    except Unreadable as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    except Exception as error:  # Decoders raise all kinds of error on a damaged file.
        cause = f"it is damaged, or not what its name says ({error})"
        raise ValueError(f"Cannot read {path}: {cause}. Copy it again.") from None
    if picture.pixels.dtype != bool:  # Masks are stored so.
        check_array(picture.pixels, str(path))
    return picture


def load(path: Path, series: int | None, nodata: float | None, channel_axis: int | None) -> Picture:
    """A file, with the user's word on nodata and channels in place of its own."""
    picture = read(path, series)
    metadata = picture.metadata if nodata is None else replace(picture.metadata, nodata=nodata)
    axis = Layout(picture.pixels.shape, channel_axis).channel_axis
    # A TIFF is written back with the axes that it had.
    if axis not in (None, metadata.channel_axis) and not isinstance(metadata.native, tiff_read.TiffDetails):
        others = plain_axes(len(metadata.axes) - 1)
        letter = "S" if axis == len(others) else "C"
        metadata = replace(metadata, axes=others[:axis] + letter + others[axis:], alpha=False)
    return Picture(picture.pixels, metadata, channel_axis)


def check_writable(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> list[str]:
    """Refuse what the format cannot hold. Returns notes on the metadata that it cannot."""
    suffix = path.suffix.lower()
    if suffix == ".zarr":
        zarrs.Writer(path, shape, metadata)  # Making one checks the axes, and writes nothing.
    elif suffix not in _WRITERS:
        raise ValueError(
            f"Cannot write {path}. End its name with one of: {' '.join(_WRITERS)} .zarr .ome.zarr"
        )
    elif suffix == ".png":
        png.check(shape, dtype, metadata.axes)
    elif suffix == ".wav":
        plain.check_wav(metadata)
    elif suffix in _TIFF and len(shape) - ("S" in metadata.axes) < 2:
        raise ValueError("TIFF cannot hold a 1-D signal. Write to .npy or .wav.")
    if suffix in (".wav", ".zarr", *_TIFF):
        return []
    keeps_steps = suffix == ".png" and isinstance(metadata.native, png.PngDetails)
    held = {
        "georeference": metadata.geo,
        "nodata value": metadata.nodata is not None,
        "channel names": metadata.channel_names,
        "pixel size": metadata.steps and not keeps_steps,
    }
    lost = [name for name, present in held.items() if present]
    return [f"{path.name} cannot hold the {', '.join(lost)}. TIFF and zarr can."] * bool(lost)


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    """Write any format but zarr, which takes its tiles directly."""
    _WRITERS[path.suffix.lower()](path, pixels, metadata)
