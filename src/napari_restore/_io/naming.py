"""What the names of some files say of how they make one image: their dates, bands and numbers."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

_YEAR = r"(?<![0-9])((?:19[7-9]|20[0-9])[0-9])"
_DATE = re.compile(
    _YEAR + r"([-_.]?)([01][0-9])\2([0-3][0-9])(?:T?([0-2][0-9])([0-5][0-9])[0-9]{0,2})?(?![0-9])"
)
#: A year and the day of it, as MODIS and HLS have them.
_DAY = re.compile(_YEAR + r"([0-3][0-9]{2})(?![0-9])")
_BAND = re.compile(
    r"(?<![a-z])(b(?:and)?_?[0-9]{1,3}a?|vv|vh|hh|hv|red|green|blue|nir|swir[0-9]*)(?![a-z0-9])",
    re.IGNORECASE,
)
#: The letters before a number that tell its axis.
_AXES = {
    "T": "t time frame tp",
    "Z": "z slice plane",
    "C": "c ch channel w",
    "R": "s p xy pos position field site tile scene",
}


class Order(NamedTuple):
    paths: list[Path]
    axes: str
    shape: tuple[int, ...]
    times: tuple[float, ...] | None = None
    channel_names: tuple[str, ...] = ()


def date_in(path: Path) -> datetime.datetime | None:
    """The first in a name is that of the acquisition."""
    with contextlib.suppress(ValueError):
        if found := _DATE.search(path.name):
            return datetime.datetime(*(int(found[k] or 0) for k in (1, 3, 4, 5, 6)))  # type: ignore[arg-type]
        if found := _DAY.search(path.name):
            return datetime.datetime.strptime(found[1] + found[2], "%Y%j")
    return None


def _natural(text: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", text)]


def sort_key(path: Path) -> tuple[Any, ...]:
    return date_in(path) or datetime.datetime.min, _natural(path.name)


def plain(paths: Sequence[Path]) -> Order:
    return Order(list(paths), "Q", (len(paths),))


def _grid(paths: Sequence[Path], fields: Sequence[tuple[str, Sequence[Any]]]) -> Order | None:
    """`fields` has an axis and its value for each path. None unless each combination is there once."""
    fields = [(axis, values) for axis, values in fields if len(set(values)) > 1]
    keys, shape = (
        list(zip(*(values for _, values in fields), strict=True)),
        tuple(len(set(v)) for _, v in fields),
    )
    axes = "".join(axis for axis, _ in fields)
    is_named_twice = len(set(axes) - {"Q"}) < len(axes.replace("Q", ""))
    if not fields or is_named_twice or not len(set(keys)) == math.prod(shape) == len(paths):
        return None
    return Order([path for _, path in sorted(zip(keys, paths, strict=True))], axes, shape)


def _by_dates_and_bands(paths: Sequence[Path]) -> Order | None:
    dates = [date or datetime.datetime.min for date in map(date_in, paths)]
    bands = [found[-1].upper() if (found := _BAND.findall(path.stem)) else "" for path in paths]
    if datetime.datetime.min in dates and len(set(dates)) > 1:
        return None
    order = _grid(paths, [("T", dates), ("C", [tuple(_natural(band)) for band in bands])])
    times = tuple((date - min(dates)) / datetime.timedelta(1) for date in sorted(set(dates)))
    names = tuple(sorted(set(bands), key=_natural))
    return order and order._replace(
        times=times if "T" in order.axes else None, channel_names=names if "C" in order.axes else ()
    )


def _by_numbers(paths: Sequence[Path]) -> Order | None:
    split = [re.split(r"([0-9]+)", path.name.lower()) for path in paths]
    if len({tuple(parts[::2]) for parts in split}) > 1:
        return None
    words = [re.split(r"[^a-z]", text.rstrip("_-. "))[-1] for text in split[0][:-1:2]]
    axes = [next((axis for axis, names in _AXES.items() if word in names.split()), "Q") for word in words]
    return _grid(paths, [(axis, [int(parts[2 * k + 1]) for parts in split]) for k, axis in enumerate(axes)])


def order_of(paths: Sequence[Path], own_axes: str, is_placed: bool) -> Order:
    """Of files that have `own_axes`. If they are placed on a map, their names are likelier to hold bands."""
    taken = set(own_axes.replace("S", "C")) - {"Q"}
    ways = [_by_numbers, _by_dates_and_bands]
    if is_placed or len({date_in(path) for path in paths} - {None}) > 1:
        ways.reverse()
    orders = (way(paths) for way in ways)
    return next((order for order in orders if order and not taken & set(order.axes)), plain(paths))
