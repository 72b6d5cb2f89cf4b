"""Choosing the reader or writer by a file's name."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.axes import plain_axes
from .._core.checks import check_array
from .._core.layout import Layout
from .._core.types import Array
from .._tiling import schedule, store
from . import fits, hdf5, losses, mrc, plain, png
from .gdal import envi, gdal_read, netcdf, vrt
from .picture import Metadata, Picture, Series, SeveralImages, Unreadable, choose_series
from .tiff import tiff_read, tiff_write
from .tiff.tiff_tags import TiffDetails
from .vendors import imaris, leica, nikon, zeiss
from .zarr import zarr_read, zarr_write


class Format(NamedTuple):
    endings: str
    read: Callable[[Path, Series, int], Picture]
    write: Callable[[Path, Array, Metadata], None] | None = None
    #: Refuses what the format cannot hold.
    check: Callable[[Path, tuple[int, ...], np.dtype, Metadata], object] | None = None
    #: What a folder run adds to the name of a file that cannot be written.
    instead: str = ""
    #: Whether a file can hold several images.
    has_series: bool = True


def _check_zarr(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    zarr_write.Writer(path, shape, metadata)  # Making one checks the axes, and writes nothing.


#: The filters of warnings belong to the whole process.
_READING = threading.RLock()
_ZARR = Format(".zarr", zarr_read.read, None, _check_zarr)
_ENVI = Format(envi.ENDINGS, envi.read, envi.write, envi.check, has_series=False)
_FORMATS = (
    Format(".tif .tiff .btf .tf8", tiff_read.read, tiff_write.write, tiff_write.check),
    _ZARR,
    Format(".png", png.read_png, png.write, png.check, has_series=False),
    Format(".npy", plain.read_npy, plain.write_npy, has_series=False),
    Format(".wav", plain.read_wav, plain.write_wav, plain.check_wav, has_series=False),
    Format(".mrc .mrcs .rec .st .ali", mrc.read, mrc.write, mrc.check, has_series=False),
    Format(".fits .fit .fts .fz", fits.read, fits.write, fits.check),
    Format(".h5 .hdf5 .he5 .hdf .nxs", hdf5.read, hdf5.write, hdf5.check),
    _ENVI,
    Format(".vrt", vrt.read, instead=".tif", has_series=False),
    Format(".lsm .stk .svs .ndpi .scn .qptiff .bif", tiff_read.read_first, instead=".ome.tif"),
    Format(".ims", imaris.read, instead=".ome.tif", has_series=False),
    Format(".jpg .jpeg", png.read_jpeg, instead=".png", has_series=False),
    Format(".jp2 .j2k", gdal_read.read_jpeg_2000, instead=".tif", has_series=False),
    Format(".nc .nc4", netcdf.read, instead=".tif"),
    Format(".nd2", nikon.read, instead=".ome.tif"),
    Format(".czi", zeiss.read, instead=".ome.tif"),
    Format(".lif", leica.read, instead=".ome.tif"),
    Format(".ome", tiff_read.read_companion, instead=".tif"),
)
_BY_ENDING = {ending: each for each in _FORMATS for ending in each.endings.split()}
#: The endings of images that we cannot read, which a folder run names.
_UNSUPPORTED = (
    ".oib .oif .oir .vsi .zvi .lof .xlef .ics .ids .dv .r3d .dm3 .dm4 .ser .emd .eer .spe .sif .sdt .ptu "
    ".mrxs .dcm .nii .nrrd .bmp .gif .webp .heic .jxl .exr .pgm .ppm .dng .cr2 .cr3 .nef .arw .raw .img "
    ".ntf .nitf .sid .ecw .grib .grb .avi .mp4 .mov"
)


def patterns() -> str:
    return " ".join(f"*{ending}" for ending in _BY_ENDING)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def format_of(path: Path) -> Format | None:
    if path.is_dir():
        return _ZARR if is_zarr(path) or path.suffix.lower() == ".zarr" else None
    kind = _BY_ENDING.get(path.suffix.lower())
    if kind is _ENVI or not path.suffix:  # Many other files have such names.
        return _ENVI if envi.has_header(path) else None
    return kind


def is_unsupported_image(path: Path) -> bool:
    return path.suffix.lower() in _UNSUPPORTED.split() and not format_of(path)


def may_span_files(path: Path) -> bool:
    """Whether it is an OME-TIFF whose description names other files or a companion, as in a set."""
    try:
        if _BY_ENDING[path.suffix.lower()].read is not tiff_read.read:
            return False
        content = path.read_bytes()
        return b"FileName" in content or b"BinaryOnly" in content
    except OSError:
        return True


def read(path: Path, series: Series = None, *, lazy: bool = False, complex_too: bool = False) -> Picture:
    """Large files are read on demand, and so is every file that a cluster is to work on."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name.")
    if not (
        kind := format_of(path) or (_ENVI if path.suffix.lower() in (".hdr", *envi.ENDINGS.split()) else None)
    ):
        raise ValueError(
            f"Cannot read {path}: that format is not supported. Use one of: {' '.join(_BY_ENDING)}"
        )
    try:
        if not kind.has_series:
            choose_series([("the only one", None)], series)
        with (
            _READING,
            warnings.catch_warnings(action="ignore"),
        ):  # What matters is checked, and said in our words.
            picture = kind.read(
                path.resolve(), series, 0 if lazy or schedule.active_client() else store.IN_MEMORY
            )
    except (PermissionError, MemoryError):
        raise
    except SeveralImages as error:
        raise SeveralImages(f"Cannot read {path}: {error}", error.names) from None
    except Unreadable as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    except Exception as error:  # Decoders raise all kinds of error on a damaged file.
        if isinstance(error, NotImplementedError) or "not supported" in str(error):
            cause = f"it is stored in a way that is not supported ({error})"
            raise ValueError(f"Cannot read {path}: {cause}. Save it as plain TIFF.") from None
        cause = f"it is damaged, or not what its name says ({error})"
        raise ValueError(f"Cannot read {path}: {cause}. Copy it again.") from None
    # Masks are bool.
    if picture.pixels.dtype != bool and not (complex_too and picture.pixels.dtype.kind == "c"):
        check_array(picture.pixels, str(path))
    return picture


def load(path: Path, series: Series, nodata: float | None, channel_axis: int | None) -> Picture:
    return as_told(read(path, series), nodata, channel_axis)


def as_told(picture: Picture, nodata: float | None, channel_axis: int | None) -> Picture:
    """With the user's word on nodata and channels in place of the file's own."""
    metadata = picture.metadata if nodata is None else replace(picture.metadata, nodata=nodata)
    axis = Layout(picture.pixels.shape, channel_axis).channel_axis
    if axis not in (None, metadata.channel_axis):
        metadata = replace(
            metadata, roles=(), notes=tuple(note for note in metadata.notes if "channel_axis" not in note)
        )
        # A TIFF is written back with the axes that it had.
        if not isinstance(metadata.native, TiffDetails) and axis is not None:
            others = metadata.axes[:axis] + metadata.axes[axis + 1 :]
            others = (
                others
                if {"Y", "X"} <= set(others) and not set("CS") & set(others)
                else plain_axes(len(others))
            )
            metadata = replace(
                metadata, axes=others[:axis] + ("S" if axis == len(others) else "C") + others[axis:]
            )
    return replace(picture, metadata=metadata, told_axis=channel_axis)


def check_writable(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    kind = _BY_ENDING.get(path.suffix.lower())
    if kind is None or kind.instead:
        endings = " ".join(each.endings.split()[0] for each in _FORMATS if not each.instead)
        raise ValueError(f"Cannot write {path}. End its name with one of: {endings} .ome.tif .ome.zarr")
    try:
        if kind.check:
            kind.check(path, shape, dtype, metadata)
    except Unreadable as error:
        raise ValueError(f"Cannot write {path}: {error}") from None


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    """Write any format but zarr, which takes its tiles directly."""
    writer = _BY_ENDING[path.suffix.lower()].write
    assert writer is not None
    writer(path, pixels, metadata)


def lost_in(path: Path, name: str, shape: tuple[int, ...], metadata: Metadata) -> list[str]:
    """Read back what was written from `metadata`, and say what it lacks. It will have this `name`."""
    kind, native = _BY_ENDING[path.suffix.lower()], metadata.native
    series: Series = None
    if kind.read is hdf5.read and isinstance(native, hdf5.Hdf5Details):
        series = native.name
    if kind.read is fits.read and isinstance(native, fits.FitsDetails):
        series = native.number
    try:
        written = read(path, series, lazy=True)
    except ValueError as error:
        raise OSError(f"The output does not read back as it should, so it is not kept. {error}") from None
    if sorted(n for n in written.pixels.shape if n > 1) != sorted(n for n in shape if n > 1):
        raise OSError(
            f"{name} came out with the shape {written.pixels.shape}, so it is not kept. Write to .zarr"
        )
    return losses.between(metadata, written.metadata, name)
