"""FITS. One extension is restored, and every other byte of the file is copied."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._core.axes import plain_axes
from .._core.types import Array
from .._tiling import store
from .lazy import Box, Opened, Reordered, bands, extremes
from .picture import Metadata, Picture, Series, Unreadable, check_size, choose_series, library

_BLOCK = 2880
_TYPES = {8: ">u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
#: FITS lacks these types, so it stores them with their top bit flipped, and says so by this BZERO.
_FLIPPED = {"i1": (8, -128), "u2": (16, 2**15), "u4": (32, 2**31), "u8": (64, 2**63)}
_STRUCTURAL = [
    "SIMPLE",
    "XTENSION",
    "BITPIX",
    "EXTEND",
    "PCOUNT",
    "GCOUNT",
    "BSCALE",
    "BZERO",
    "BLANK",
    "CHECKSUM",
    "DATASUM",
]


@dataclass(frozen=True)
class Coding:
    """How stored numbers become values. Scaled ones are read as float64, from which each returns exactly."""

    bitpix: int
    scale: float = 1
    zero: float = 0
    blank: int | None = None

    @property
    def stored(self) -> np.dtype:
        return np.dtype(_TYPES[self.bitpix])

    @property
    def dtype(self) -> np.dtype:
        flipped = [name for name, coding in _FLIPPED.items() if coding == (self.bitpix, self.zero)]
        if self.scale != 1 or (self.zero and not flipped):
            return np.dtype("f8")
        return np.dtype(flipped[0]) if flipped else self.stored.newbyteorder("=")

    @property
    def is_scaled(self) -> bool:
        return self.scale != 1 or bool(self.zero and self.dtype.kind == "f")

    def _flip(self, values: Array, dtype: np.dtype) -> Array:
        bits = values.astype(values.dtype.newbyteorder("=")).view(f"u{dtype.itemsize}")
        return (bits ^ bits.dtype.type(1 << self.bitpix - 1)).view(dtype.newbyteorder("=")).astype(dtype)

    def decode(self, stored: Array) -> Array:
        if self.is_scaled:
            return np.where(stored == self.blank, np.nan, stored.astype(float) * self.scale + self.zero)
        return self._flip(stored, self.dtype) if self.zero else stored.astype(self.dtype)

    def encode(self, values: Array) -> Array:
        if not self.is_scaled:
            return self._flip(values, self.stored) if self.zero else values.astype(self.stored)
        stored = (values - self.zero) / self.scale
        if self.bitpix > 0:
            limits = np.iinfo(self.stored)
            stored = np.where(np.isnan(stored), self.blank or 0, np.rint(stored).clip(limits.min, limits.max))
        return stored.astype(self.stored)


@dataclass(frozen=True)
class FitsDetails:
    path: Path
    #: The extension's number, and the bytes of the file that it takes.
    number: int
    start: int
    stop: int
    header: Any
    coding: Coding


def _open(path: Path, **options: Any) -> Any:
    return library("astropy.io.fits").open(path, memmap=False, do_not_scale_image_data=True, **options)


class FitsPixels(Opened):
    def __init__(
        self, path: Path, number: int, shape: tuple[int, ...], coding: Coding, offset: int | None
    ) -> None:
        super().__init__(path, shape, coding.dtype)
        self.number, self.coding, self.offset = number, coding, offset

    def open(self) -> Any:
        return _open(self.path)

    def fetch(self, file: Any, box: Box) -> Array:
        if self.offset is None:  # It is compressed.
            return self.coding.decode(file[self.number].section[box])
        return self.coding.decode(np.memmap(self.path, self.coding.stored, "r", self.offset, self.shape)[box])


def read(path: Path, series: Series, in_memory: int) -> Picture:
    """An extension's number is the one that FITS gives it, with 0 for the primary."""
    fits = library("astropy.io.fits")
    with _open(path) as file:
        images = {n: hdu for n, hdu in enumerate(file) if hdu.is_image and len(hdu.shape) and min(hdu.shape)}
        names = [hdu.name for hdu in images.values()]
        listed = {
            n: (hdu.name + (f",{hdu.ver}" if names.count(hdu.name) > 1 else ""), hdu.shape)
            for n, hdu in images.items()
        }
        number = choose_series(listed, series)
        hdu, place, others = images[number], file.fileinfo(number), len(file) > 1
        header, packed = hdu.header.copy(), isinstance(hdu, fits.CompImageHDU)
    check_size(shape := tuple(hdu.shape))
    blank = header.get("BLANK") if header["BITPIX"] > 0 else None
    coding = Coding(header["BITPIX"], header.get("BSCALE", 1), header.get("BZERO", 0), blank)
    size = math.prod(shape) * coding.stored.itemsize
    if place["datLoc"] + (place["datSpan"] - _BLOCK if packed else size) > path.stat().st_size:
        raise Unreadable(f"it is truncated, or its header's shape {shape} is wrong. Copy it again.")
    pixels = FitsPixels(path, number, shape, coding, None if packed else place["datLoc"])
    cards = any(key and key not in _STRUCTURAL and not key.startswith("NAXIS") for key in header)
    held = {
        "FITS header": cards,
        "other extensions": others,
        "checksum": "CHECKSUM" in header,
        "tile compression": packed,
    }
    metadata = Metadata(
        plain_axes(len(shape)),
        nodata=None if blank is None or coding.is_scaled else blank + int(coding.zero),
        extras=tuple(name for name, present in held.items() if present),
        native=FitsDetails(path, number, place["hdrLoc"], place["datLoc"] + place["datSpan"], header, coding),
    )
    return Picture(pixels[...] if math.prod(shape) * coding.dtype.itemsize <= in_memory else pixels, metadata)


def _coding_for(dtype: np.dtype, nodata: float | None) -> Coding:
    plain = {name[1:]: (bitpix, 0) for bitpix, name in _TYPES.items()} | {"f2": (-32, 0)}
    bitpix, zero = (plain | _FLIPPED)[dtype.str[1:]]
    holds = nodata is not None and bitpix > 0 and np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max
    return Coding(bitpix, 1, zero, int(nodata or 0) - zero if holds else None)


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    library("astropy.io.fits")
    if dtype.itemsize > 8:
        raise ValueError(f"FITS cannot hold {dtype.name}. Write to .npy.")


def _copy(source: Path, start: int, stop: int, target: IO[bytes]) -> None:
    with source.open("rb") as file:
        file.seek(start)
        for at in range(start, stop, 2**24):
            target.write(file.read(min(2**24, stop - at)))


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    fits, axes = library("astropy.io.fits"), metadata.axes
    details = metadata.native if isinstance(metadata.native, FitsDetails) else None
    pixels = Reordered(pixels, sorted(range(len(axes)), key=lambda k: "YX".find(axes[k])))
    header = (
        details.header.copy()
        if details
        else fits.PrimaryHDU(np.broadcast_to(np.uint8(0), pixels.shape)).header
    )
    coding = _coding_for(pixels.dtype, metadata.nodata)
    coding = details.coding if details and details.coding.is_scaled and pixels.dtype == np.float64 else coding
    cards = {"BITPIX": coding.bitpix, "BSCALE": coding.scale, "BZERO": coding.zero, "BLANK": coding.blank}
    for (key, value), usual in zip(cards.items(), (None, 1, 0, None), strict=True):
        if value is None:
            header.remove(key, ignore_missing=True)
        elif header.get(key, usual) != value:
            header[key] = value
    if "DATAMIN" in header or "DATAMAX" in header:
        header["DATAMIN"], header["DATAMAX"] = extremes(pixels, metadata.nodata).tolist()
    summed = "CHECKSUM" in header
    for key in "CHECKSUM", "DATASUM":
        header.remove(key, ignore_missing=True)
    if details and details.number and "SIMPLE" in header:  # A compressed primary image lies in an extension.
        header = fits.ImageHDU(
            np.broadcast_to(coding.stored.type(0), pixels.shape), header, do_not_scale_image_data=True
        ).header
        header.update({key: value for key, value in cards.items() if value is not None})
    with path.open("wb") as file:
        if details:
            _copy(details.path, 0, details.start, file)
        file.write(header.tostring().encode("ascii", "replace"))
        file.writelines(coding.encode(band).tobytes() for band in bands(pixels))
        file.write(bytes(-file.tell() % _BLOCK))
        if details:
            _copy(details.path, details.stop, details.path.stat().st_size, file)
    if details and summed and math.prod(pixels.shape) * pixels.dtype.itemsize <= store.IN_MEMORY:
        with _open(path, mode="update") as file:  # astropy holds the extension in memory for this.
            file[details.number].add_checksum()
            file.flush(output_verify="ignore")
