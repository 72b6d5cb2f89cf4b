"""An array with its metadata, whatever format it came from."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._core.types import Array

_LARGEST_IMAGE, _MOST_PLANES, _LARGEST_CHUNK = 2**38, 10**6, 2**31
_BAND = 2**25
#: The TIFF tags that describe values, not places.
GDAL_METADATA, GDAL_NODATA = 42112, 42113


class Unreadable(ValueError):
    """Says why, in words that follow "Cannot read this file:", and what to do."""


@dataclass(frozen=True)
class Metadata:
    #: A letter for each axis, as in tifffile: X, Y, Z, T, C for channels, S for samples, Q for unknown.
    axes: str
    #: The step and its unit, if known, by axis.
    steps: dict[str, tuple[float, str | None]] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    nodata: float | None = None
    alpha: bool = False
    #: The GeoTIFF and GDAL tags, each as (code, type, count, value).
    geo: tuple[tuple[Any, ...], ...] = ()
    #: Whatever only the format of origin can hold. Its writer knows the type.
    native: Any = None
    #: What the user should be told about this file.
    notes: tuple[str, ...] = ()

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    def for_mask(self) -> "Metadata":
        """What still holds for a mask of the image: where it lies, but nothing about its values."""
        placing = tuple(tag for tag in self.geo if tag[0] not in (GDAL_METADATA, GDAL_NODATA))
        return Metadata(self.axes, self.steps, self.channel_names, geo=placing)


@dataclass(frozen=True)
class Picture:
    pixels: Array
    metadata: Metadata
    #: The user's word on the channels, which outranks the file's.
    told_axis: int | None = None

    @property
    def channel_axis(self) -> int | None:
        return self.metadata.channel_axis if self.told_axis is None else self.told_axis


def plain_axes(ndim: int, colour: bool = False) -> str:
    return ("Q" * ndim + "YX" + "S" * colour)[-ndim:]


def guess_axes(shape: Sequence[int]) -> str:
    """For an array that does not name its axes. A last axis of 3 or 4 is taken for colour."""
    return plain_axes(len(shape), len(shape) > 2 and shape[-1] in (3, 4))


def name_unknown(axes: str) -> str:
    """Give each unknown axis, innermost first, a name that is still free. OME has no unnamed axis."""
    free = [letter for letter in "CTZ" if letter not in axes]
    return "".join(free.pop() if axis in "QI" and free else axis for axis in axes[::-1])[::-1]


def check_size(shape: Sequence[int], chunk_bytes: int = 0) -> None:
    if math.prod(shape) > _LARGEST_IMAGE or math.prod(sorted(shape)[:-2]) > _MOST_PLANES:
        raise Unreadable(
            f"its header claims the shape {tuple(shape)}, beyond our limits. If it is true, split it."
        )
    if chunk_bytes > _LARGEST_CHUNK:
        raise Unreadable(
            f"it is stored in pieces of {chunk_bytes / 2**30:.3g} GiB. Save it with smaller tiles."
        )


def choose_series(names: Sequence[str], series: int | None) -> int:
    if (series is None and len(names) == 1) or (series is not None and 0 <= series < len(names)):
        return series or 0
    listing = "; ".join(f"{number}: {name}" for number, name in enumerate(names[:20]))
    cure = f"Choose one with --series ({listing})." if names else "Choose another file."
    raise Unreadable(f"it holds {len(names)} images. {cure}")


def bands(array: Array) -> Iterator[Array]:
    """The array in C order, in pieces of bounded size."""
    shape, axis = tuple(array.shape), 0
    while axis < len(shape) - 1 and math.prod(shape[axis + 1 :]) * array.dtype.itemsize > _BAND:
        axis += 1
    step = max(_BAND // (math.prod(shape[axis + 1 :]) * array.dtype.itemsize), 1)
    for index in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            yield np.asarray(array[(*index, slice(start, start + step))])


@dataclass(frozen=True)
class RawPixels:
    """Uncompressed pixels in a file. It is mapped anew for each read, so nothing stays in memory."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Any = "C"

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Array:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[index])
