"""The one record of what an image is. Every reader fills it, and every writer draws on it."""

import importlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

from .._core.axes import channel_axis_of, plane_axes_of, telling
from .._core.checks import check_layout
from .._core.choices import Subject
from .._core.dates import labels_of
from .._core.layout import Layout
from .._core.optics import Optics
from .._core.types import Array

_LARGEST_IMAGE, _LONGEST_SIDE, _MOST_PLANES, _LARGEST_CHUNK = 2**38, 2**30, 10**6, 2**31
_LISTED = 20
#: The TIFF tags that describe values, not places.
GDAL_METADATA, GDAL_NODATA = 42112, 42113

#: Which image of a file: its number or its name.
Series: TypeAlias = int | str | None
#: A step and its unit, by axis.
Steps: TypeAlias = dict[str, tuple[float, str | None]]
_MICROSCOPIC = "µm", "nm", "Å", "pm"
RGB = "red", "green", "blue"


class Unreadable(ValueError):
    """Says why, in words that follow "Cannot read this file:", and what to do."""


@dataclass(frozen=True)
class Metadata:
    #: A letter for each axis, as `_core.axes` has them.
    axes: str
    steps: Steps = field(default_factory=dict)
    #: Where the first pixel lies along each axis, in the unit of its step.
    origin: dict[str, float] = field(default_factory=dict)
    #: By position, with "" for a channel that has none. So are the tints, each "RRGGBB".
    channel_names: tuple[str, ...] = ()
    tints: tuple[str, ...] = ()
    #: What each channel means, if the file says: "red", "alpha", "palette", "white is zero", or "".
    roles: tuple[str, ...] = ()
    #: What it says of the microscope. The size of the voxels is in `steps`.
    optics: Optics | None = None
    #: The time of each plane along T, if the file has them. They are days if they count from a `start`, which
    #: is a date in ISO form.
    times: tuple[float, ...] | None = None
    start: str | None = None
    #: The scale and the offset that turn the values of all bands into physical ones.
    packing: tuple[float, float] | None = None
    nodata: float | None = None
    #: Whether a mask band says which pixels hold data. The pixels are then read as masked arrays.
    masked: bool = False
    #: The GeoTIFF and GDAL tags, each as (code, type, count, value).
    geo: tuple[tuple[Any, ...], ...] = ()
    #: Whether it has coarser copies, and how such copies may be made.
    pyramid: bool = False
    shrink: Literal["mean", "nearest", "max"] = "mean"
    #: The names of whatever else the file holds.
    extras: tuple[str, ...] = ()
    #: What it takes to carry those over. The writer of the same format knows the type.
    native: Any = None
    #: What the user should be told about this file.
    notes: tuple[str, ...] = ()

    @property
    def channel_axis(self) -> int | None:
        return channel_axis_of(self.axes) if len(self.axes) > 1 else None

    @property
    def alpha(self) -> bool:
        return len(self.roles) > 1 and self.roles[-1] == "alpha"

    @property
    def subject(self) -> Subject | None:
        """What the file says that it shows."""
        if any(tag[0] not in (GDAL_METADATA, GDAL_NODATA) for tag in self.geo):
            return "earth"
        return "specimen" if self.optics or self.steps.get("X", (1, None))[1] in _MICROSCOPIC else None

    def for_mask(self) -> "Metadata":
        """What still holds for a mask of the image: where it lies, but nothing about its values."""
        placing = tuple(tag for tag in self.geo if tag[0] not in (GDAL_METADATA, GDAL_NODATA))
        dated: dict[str, Any] = {"times": self.times, "start": self.start}
        return Metadata(
            self.axes, self.steps, self.origin, self.channel_names, geo=placing, shrink="max", **dated
        )

    @property
    def dates(self) -> list[str]:
        """A text for each plane along T, if those are dates."""
        return labels_of(self.start, self.times) if "T" in self.axes else []


@dataclass(frozen=True)
class Picture:
    pixels: Array
    metadata: Metadata
    #: The other files that it was read from.
    members: tuple[Path, ...] = ()
    #: The user's word on the channels, which outranks the file's.
    told_axis: int | None = None
    #: The coarser copies that the file holds, unread.
    coarser: tuple[Array, ...] = ()
    #: If quality bands were set aside: the picture that has them, and the numbers of this one's bands in it.
    among: "tuple[Picture, Sequence[int]] | None" = None

    @property
    def channel_axis(self) -> int | None:
        return self.metadata.channel_axis if self.told_axis is None else self.told_axis

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else int(self.pixels.shape[self.channel_axis])

    @property
    def plane_axes(self) -> tuple[int, int] | None:
        axes, axis = self.metadata.axes, self.channel_axis
        return plane_axes_of(axes, axis and axis % len(axes))

    @property
    def layout(self) -> Layout:
        facts = self.metadata
        return check_layout(
            self.pixels.shape, self.channel_axis, self.plane_axes, facts.alpha, telling(facts.axes)
        )


def library(name: str, extra: str = "formats") -> Any:
    """An optional library, or an error that says how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Unreadable(
            f"that takes {name.partition('.')[0]}, from the {extra!r} extra. "
            f'In the project\'s folder, run: pip install ".[{extra}]"'
        ) from None


def check_size(shape: Sequence[int], chunk_bytes: int = 0) -> None:
    long = len(shape) > 1 and min(sorted(shape)[-2:]) > 2 and max(shape) > _LONGEST_SIDE
    if long or math.prod(shape) > _LARGEST_IMAGE or math.prod(sorted(shape)[:-2]) > _MOST_PLANES:
        raise Unreadable(
            f"its header claims the shape {tuple(shape)}, beyond our limits. If it is true, split it."
        )
    if chunk_bytes > _LARGEST_CHUNK:
        raise Unreadable(
            f"it is stored in pieces of {chunk_bytes / 2**30:.3g} GiB. Save it with smaller tiles."
        )


def check_planes(count: int) -> None:
    if count > _MOST_PLANES:
        raise Unreadable(f"its header claims {count:,} planes, beyond our limits. If it is true, split it.")


class SeveralImages(Unreadable):
    """The file holds several images, and none was chosen. `names` has them by number."""

    def __init__(self, text: str, names: Mapping[int, str] | None = None) -> None:
        super().__init__(text)
        self.names = dict(names or {})


def choose_series(images: Sequence[tuple[str, Any]] | Mapping[int, tuple[str, Any]], series: Series) -> int:
    """The number of the chosen one of `images`, each a name and a shape."""
    listed = dict(images) if isinstance(images, Mapping) else dict(enumerate(images))
    if isinstance(series, str):
        wanted = series.strip("/")
        matches = [number for number, (name, _) in listed.items() if name == wanted]
        matches = matches or [
            number for number, (name, _) in listed.items() if name.lower() == wanted.lower()
        ]
    else:
        matches = [number for number in listed if series in (None, number)]
    if len(matches) == 1:
        return matches[0]
    if not listed:
        raise Unreadable("it holds no image. Choose another file.")
    listing = "; ".join(
        f"{n}: {name} {shape or ''}".strip() for n, (name, shape) in list(listed.items())[:_LISTED]
    )
    cause = (
        f"it holds {len(listed)} images"
        if series is None
        else f"it has {len(matches) or 'no'} images called {series!r}"
    )
    more = "; and more" if len(listed) > _LISTED else ""
    raise SeveralImages(
        f"{cause}. Choose one with --series, by number or name ({listing}{more}).",
        {number: name for number, (name, _) in listed.items()},
    )
