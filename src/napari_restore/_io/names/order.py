"""Laying files out on a grid of axes, by the fields of their names."""

import datetime
import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._core import bands
from ..._core.dates import counted_from_first
from ..._core.words import counted, listing, some_of
from . import dates, fields
from .conventions import CONVENTIONS
from .fields import Field, Reading, natural

_NOUNS = {"T": "time point", "Z": "plane", "C": "channel", "R": "position", "Q": "frame"}
#: Sentinel-2 has most bands at several resolutions, in folders such as R20m.
_RESOLUTION = re.compile(r"(?<=[_R])[126]0m(?=/|$)")


class Order(NamedTuple):
    #: In C order. A date that lacks a band has None.
    paths: list[Path | None]
    axes: str
    shape: tuple[int, ...]
    #: What the names say for `Metadata`.
    facts: dict[str, Any]
    #: The first says how the names were read.
    notes: tuple[str, ...] = ()
    nodata: int | None = None


def names_of(paths: Sequence[Path]) -> list[str]:
    """Return each path under the folder that all share, without its ending."""
    root = os.path.commonpath([path.absolute().parent for path in paths]) if paths else ""
    names = (path.absolute().relative_to(root).with_suffix("").as_posix() for path in paths)
    return [re.sub(r"\.ome$", "", name, flags=re.IGNORECASE) for name in names]


def dates_of(paths: Sequence[Path]) -> list[datetime.datetime | None]:
    return list(map(dates.date_in, names_of(paths)))


def in_order(paths: Sequence[Path]) -> list[Path]:
    """Return the `paths` in the order of their dates, and then of their names and numbers."""
    keys = [(dates.date_in(name) or datetime.datetime.min, natural(name)) for name in names_of(paths)]
    return [path for _, path in sorted(zip(keys, paths, strict=True))]


def finest(paths: Sequence[Path]) -> list[Path]:
    """Return the `paths` without those that are another one at a coarser resolution."""
    best = {
        _RESOLUTION.sub("", name): path
        for name, path in sorted(zip(names_of(paths), paths, strict=True))[::-1]
    }
    kept = {path.with_suffix("") for path in best.values()}
    return [path for path in paths if path.with_suffix("") in kept]


def fitting(paths: Sequence[Path], pattern: str) -> list[Path]:
    """Return the `paths` that fit a `pattern`."""
    expression = fields.expression_of(pattern)
    if not (
        found := [path for path, name in zip(paths, names_of(paths), strict=True) if expression.search(name)]
    ):
        raise ValueError(f'No name fits the pattern "{pattern}". One of them is {paths[0].name}.')
    return found


def with_word(paths: Sequence[Path], word: str) -> list[Path]:
    """Return the `paths` in whose names a `word` stands by itself, in any case."""
    alone = re.compile(rf"(?<![a-z0-9]){re.escape(word)}(?![a-z0-9])", re.IGNORECASE)
    return finest([path for path in paths if alone.search(path.stem)])


def without_extras(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Return the `paths` without those that a maker's convention tells from the images, and a note."""
    names = dict(zip(paths, names_of(paths), strict=True))
    for convention in CONVENTIONS:
        pattern, what = convention.extras or ("", "")
        kept = dict.fromkeys(path for path, name in names.items() if not re.search(pattern, name))
        if 0 < len(kept) < len(names) and all(re.search(convention.pattern, names[path]) for path in kept):
            return list(kept), [
                f"{what} are left out: {some_of([path.name for path in names if path not in kept], 3)}."
            ]
    return list(paths), []


def quality_bands(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """Return by their names the masks, classes and previews among a scene's files."""
    words = [bands.quality_words(path.stem) for path in paths]
    shared = set.intersection(*map(set, words))
    found: dict[str, list[Path]] = {}
    for path, own in zip(paths, words, strict=True):
        if own := [word for word in own if word not in shared]:
            found.setdefault(own[0], []).append(path)
    return found if sum(map(len, found.values())) < len(paths) else {}


def _rank(value: Any) -> Any:
    return (bands.spectral_rank(value), natural(value)) if isinstance(value, str) else value


def _axes(found: Sequence[Field], taken: str) -> list[Field]:
    """Return one field for each axis, whose values are tuples. What another field implies is no axis."""

    def implies(one: Field, other: Field) -> bool:
        return len({*zip(one.values, other.values, strict=True)}) == len(set(one.values))

    varying = [each for each in found if len(set(each.values)) > 1]
    kept: list[Field] = []
    # A named axis goes before a mere count, and one of many values before one of few.
    for field in sorted(
        varying, key=lambda each: (each.axis in "QR", each.axis == "R", -len(set(each.values)))
    ):
        if not any(implies(each, field) for each in kept):
            kept.append(field)
    joined: dict[Any, list[Field]] = {}
    for place, field in enumerate(varying):
        if any(field is each for each in kept) or isinstance(field.values[0], datetime.datetime):
            axis = field.axis if field.axis not in taken else "R" if field.axis == "C" else "Q"
            joined.setdefault(place if axis == "Q" else axis, []).append(field._replace(axis=axis))
    return [
        Field(same[0].axis, [*zip(*(each.values for each in same), strict=True)]) for same in joined.values()
    ]


def _with_common_bands(paths: Sequence[Path], reading: Reading) -> tuple[list[Path], list[Field], list[str]]:
    """If the sensors number their bands differently, keep those that all have, under their colours."""
    band = next((each for each in reading.fields if each.axis == "C"), None)
    if not (band and (convention := reading.convention)):
        return list(paths), reading.fields, []
    if len({convention.common_name(sensor, "B5") for sensor in reading.sensors}) < 2:
        return list(paths), reading.fields, []
    common = list(map(convention.common_name, reading.sensors, band.values))
    renamed = (each._replace(values=common) if each is band else each for each in reading.fields)
    return (
        list(itertools.compress(paths, common)),
        [each._replace(values=list(itertools.compress(each.values, common))) for each in renamed],
        ["The sensors number their bands differently. Those that all have were matched by their colours."],
    )


def _facts(axes: Sequence[Field], levels: Sequence[list[Any]], reading: Reading) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    for field, values in zip(axes, levels, strict=True):
        if isinstance(values[0][0], datetime.datetime):
            facts["start"], facts["times"] = counted_from_first([each[0] for each in values])
        elif field.axis == "C" and not "".join(values[0]).isdigit():
            facts["channel_names"] = names = tuple(map("_".join, values))
            by_maker = reading.convention and [
                reading.convention.common_name(reading.sensors[0], n) for n in names
            ]
            facts["tints"] = bands.tints_of(names) or bands.tints_of(by_maker or ())
    return facts


def _in_words(axis: str, values: Sequence[Any], is_placed: bool) -> str:
    if isinstance(values[0][0], datetime.datetime):
        return f"{counted(len(values), 'date')} from {values[0][0]:%Y-%m-%d} to {values[-1][0]:%Y-%m-%d}"
    names = f" ({some_of(['_'.join(each) for each in values])})" if axis == "C" else ""
    return counted(len(values), "band" if is_placed and axis == "C" else _NOUNS[axis]) + names


def _lacking(axes: Sequence[Field], keys: Sequence[tuple[Any, ...]], is_placed: bool) -> str:
    def label(field: Field, value: tuple[Any, ...]) -> str:
        if isinstance(value[0], datetime.datetime):
            return f"{value[0]:%Y-%m-%d}"
        return f"{'band' if is_placed and field.axis == 'C' else _NOUNS[field.axis]} {'_'.join(value)}"

    return some_of([" of ".join(map(label, axes[::-1], key[::-1])) for key in keys])


def plain(paths: Sequence[Path]) -> Order:
    return Order(list(paths), "Q", (len(paths),), {})


def order_of(
    paths: Sequence[Path],
    own_axes: str = "YX",
    is_placed: bool = False,
    pattern: str | None = None,
    are_words_channels: bool = True,
) -> Order:
    """Return the order of files that have `own_axes`, and fit any `pattern`. See `fields.read`."""
    if len(paths) == 1:
        return plain(paths)
    reading = fields.read(names_of(paths), pattern, is_placed, are_words_channels)
    paths, found, notes = _with_common_bands(paths, reading)
    axes = _axes(found, own_axes.replace("S", "C").replace("Q", ""))
    keys = list(zip(*(each.values for each in axes), strict=True)) or [()] * len(paths)
    counts = Counter(keys)
    if twice := [path.name for path, key in zip(paths, keys, strict=True) if counts[key] > 1]:
        raise ValueError(
            f"Read by {reading.by}, the name of {twice[0]} says the same as another. Move one of the two, or "
            'give a pattern that tells them apart, as in pattern="{well}_w{c}_t{t}.tif".'
        )
    levels = [sorted(set(each.values), key=lambda value: [*map(_rank, value)]) for each in axes]
    letters, shape = "".join(each.axis for each in axes), tuple(map(len, levels))
    if math.prod(shape) > len(paths) and set(letters) <= set("QR"):  # Such counts need not make a grid.
        axes, keys = (
            [Field("R" if "R" in letters else "Q", names := [(name,) for name in names_of(paths)])],
            [*zip(names)],
        )
        levels, letters, shape = [sorted(names, key=lambda name: natural(*name))], axes[0].axis, (len(paths),)
    by_key, said = (
        dict(zip(keys, paths, strict=True)),
        map(_in_words, letters, levels, [is_placed] * len(axes)),
    )
    line = f"By {reading.by}, the names give {listing(said)}."
    if lacking := list(
        itertools.islice((key for key in itertools.product(*levels) if key not in by_key), len(paths))
    ):
        lacks = f"There is no file for {_lacking(axes, lacking, is_placed)}"
        if not (is_placed and letters == "TC" and len(lacking) < len(paths)):
            raise ValueError(
                f"{line} {lacks}. Add what is missing, or move the files that go with it. If the names mean "
                'something else, say so, as in pattern="{well}_w{c}_t{t}.tif".'
            )
        notes.append(f"{lacks}, so that is nodata.")
    if is_placed and letters[:1] == "T" and len({value[0] for value in levels[0]}) < len(levels[0]):
        notes.append(
            "Some scenes have the same date, and each stays a date of its own. To join them, mosaic them "
            "first."
        )
    ordered = [by_key.get(key) for key in itertools.product(*levels)]
    nodata = reading.convention and reading.convention.nodata
    return Order(ordered, letters, shape, _facts(axes, levels, reading), (line, *notes), nodata)


def channels_of(paths: Sequence[Path], pattern: str | None = None) -> dict[Path, str]:
    """Return the channel that each name gives, for files that need not make one image."""
    paths = fitting(paths, pattern) if pattern else paths
    if not pattern:  # A stray file among the others must not hide what those have in common.
        lengths = [len(re.split(r"[-_. /]+", name)) for name in names_of(paths)]
        counts = Counter(lengths)
        paths = [path for path, n in zip(paths, lengths, strict=True) if counts[n] > 1] or paths
    found = fields.read(names_of(paths), pattern, are_words_channels=False).fields
    channel = next((each for each in _axes(found, "") if each.axis == "C"), None)
    return dict(zip(paths, map("_".join, channel.values), strict=True)) if channel else {}
