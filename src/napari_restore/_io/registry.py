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
from . import fits, hdf5, mrc, per_date, plain, png
from .cubes import cube_read, cube_write
from .gdal import envi, gdal_read, vrt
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
    #: What a folder run adds to the name of such a file, which it writes in another format.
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
    Format(".tif .tiff .btf .tf8 .gtif .gtiff", tiff_read.read, tiff_write.write, tiff_write.check),
    _ZARR,
    Format(".png", png.read_png, png.write, png.check, has_series=False),
    Format(".npy", plain.read_npy, plain.write_npy, has_series=False),
    Format(".wav", plain.read_wav, plain.write_wav, plain.check_wav, has_series=False),
    Format(".mrc .mrcs .rec .st .ali .map", mrc.read, mrc.write, mrc.check, has_series=False),
    Format(".fits .fit .fts .fz", fits.read, fits.write, fits.check),
    Format(".h5 .hdf5 .he5 .hdf .nxs", hdf5.read, hdf5.write, hdf5.check),
    _ENVI,
    Format(".vrt", vrt.read, instead=".tif", has_series=False),
    Format(".lsm .stk .svs .ndpi .scn .qptiff .bif", tiff_read.read_first, instead=".ome.tif"),
    Format(".ims", imaris.read, instead=".ome.tif", has_series=False),
    Format(".jpg .jpeg", png.read_jpeg, instead=".png", has_series=False),
    Format(".jp2 .j2k", gdal_read.read_jpeg_2000, instead=".tif", has_series=False),
    Format(".nc .nc4", cube_read.read, cube_write.write_netcdf, cube_write.check, instead=".tif"),
    Format(".nd2", nikon.read, instead=".ome.tif"),
    Format(".czi", zeiss.read, instead=".ome.tif"),
    Format(".lif", leica.read, instead=".ome.tif"),
    Format(".ome", tiff_read.read_companion, instead=".tif"),
)
_BY_ENDING = {ending: each for each in _FORMATS for ending in each.endings.split()}
#: The formats in which a mask may be a variable beside the image.
WITH_VARIABLES = _BY_ENDING[".nc"], _ZARR
#: The ways to write that no ending names: zarr with coordinates, and a folder with a file for each date.
LAYOUTS = {
    "xarray": Format(".zarr", cube_read.read, cube_write.write_zarr, cube_write.check),
    "dates": Format("", tiff_read.read, per_date.write, per_date.check),
}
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


def writer_for(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata, layout: str | None = None
) -> Format:
    """Return the format that an image is to be written in, or refuse one that cannot hold it."""
    kind = LAYOUTS[layout] if layout else _BY_ENDING.get(path.suffix.lower())
    if layout == "xarray" and (path.suffix.lower() != ".zarr" or path.name.lower().endswith(".ome.zarr")):
        raise ValueError(f"The layout xarray is for zarr. End the name of {path} with a plain .zarr.")
    if kind is None or (not kind.check and not kind.write):
        endings = " ".join(each.endings.split()[0] for each in _FORMATS if each.write or each.check)
        raise ValueError(f"Cannot write {path}. End its name with one of: {endings} .ome.tif .ome.zarr")
    try:
        if kind.check:
            kind.check(path, shape, dtype, metadata)
    except Unreadable as error:
        raise ValueError(f"Cannot write {path}: {error}") from None
    return kind


def read_back(path: Path, metadata: Metadata) -> Picture:
    """Return what was written from `metadata`."""
    kind, native = _BY_ENDING[path.suffix.lower()], metadata.native
    series: Series = None
    if kind.read is hdf5.read and isinstance(native, hdf5.Hdf5Details):
        series = native.name
    if kind.read is fits.read and isinstance(native, fits.FitsDetails):
        series = native.number
    return read(path, series, lazy=True)
