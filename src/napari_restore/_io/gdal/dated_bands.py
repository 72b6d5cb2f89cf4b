"""A series as the bands of one raster, which are named as in "2021-06-02 B04"."""

import datetime
import re
from dataclasses import replace
from typing import Any

from ..._core.bands import tints_of
from ..._core.dates import counted_from_first
from ..._core.types import Array
from .. import derived, views
from ..lazy import Reordered
from ..picture import Metadata, Picture

_NAME = re.compile(r"(?P<time>(?P<date>\d{4}-\d\d-\d\d(?:T\d{6})?)(?:_\d+)?|time \d+)(?: (?P<band>.+))?")


def is_series(metadata: Metadata) -> bool:
    """Whether it has an axis of time, and beside the rows and columns at most one of bands."""
    return sorted(metadata.axes.replace("S", "C").replace("C", "", 1)) == sorted("TYX")


def in_order(pixels: Array, metadata: Metadata) -> Array:
    """Return a series as (date, band, row, column)."""
    return Reordered(
        pixels, [metadata.axes.index("T"), metadata.channel_axis, *map(metadata.axes.index, "YX")]
    )


def as_bands(pixels: Array, metadata: Metadata) -> tuple[Array, tuple[str, ...]]:
    """Return a series as (band, row, column), and the name of each band."""
    dates, count = (series := in_order(pixels, metadata)).shape[:2]
    own = metadata.channel_names if len(metadata.channel_names) == count else [""] * count
    bands = [""] if metadata.channel_axis is None else [name or f"band {k}" for k, name in enumerate(own, 1)]
    times = metadata.dates or [f"time {k}" for k in range(dates)]
    return views.Merged(series), tuple(f"{time} {band}".strip() for time in times for band in bands)


def as_series(picture: Picture) -> Picture:
    """Return the inverse of `as_bands` if the bands have such names, and else the `picture`."""
    metadata, names = picture.metadata, [*filter(None, map(_NAME.fullmatch, picture.metadata.channel_names))]
    times, bands = (list(dict.fromkeys(each[key] for each in names)) for key in ("time", "band"))
    is_grid = [(each["time"], each["band"]) for each in names] == [
        (time, band) for time in times for band in bands
    ]
    if not (is_grid and len(times) > 1 and len(names) == picture.channels) or (None in bands and bands[1:]):
        return picture
    facts: dict[str, Any] = {"channel_names": tuple(filter(None, bands))}
    if all(each["date"] for each in names):
        dates = [datetime.datetime.fromisoformat(each["date"]) for each in names[:: len(bands)]]
        facts["start"], facts["times"] = counted_from_first(dates)
    planes = [views.channel(picture.pixels, picture.channel_axis or 0, k) for k in range(len(names))]
    pixels = views.nested(planes, [len(times), len(bands)] if bands[0] else [len(times)])
    metadata = derived.with_channels(metadata, len(names), range(len(bands)))
    axes, tints = "TCYX" if bands[0] else "TYX", tints_of(facts["channel_names"])
    return Picture(pixels, replace(metadata, axes=axes, tints=tints, pyramid=False, **facts), picture.members)
