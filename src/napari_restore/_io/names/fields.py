"""Reading names as fields: by the user's pattern, by a maker's convention, or by what varies between them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..._core.bands import SPECTRAL_BAND
from . import dates
from .conventions import CONVENTIONS, Convention

#: The fields of a pattern that have an axis of their own. All others tell positions apart.
_FIELDS = {"t": "T", "time": "T", "date": "T", "z": "Z", "c": "C", "channel": "C", "band": "C"}
#: The words before a number that tell its axis.
_WORDS = {
    "T": "t time frame tp timepoint",
    "Z": "z slice plane",
    "C": "c ch channel w band",
    "R": "s p f xy pos position field fov site tile scene well",
}
_WELL = re.compile(r"[A-P][0-2]?[0-9]")
_DYE = re.compile(
    r"dapi|hoechst|[cgyr]fp|fitc|tritc|mcherry|cy[357]|brightfield|phase|^dic$|^bf$", re.IGNORECASE
)
#: More words than this that each name one file are fields, since no microscope has so many channels.
_MOST_CHANNELS = 8


class Field(NamedTuple):
    #: The letter of its axis.
    axis: str
    #: For each name, a text or a date.
    values: Sequence[Any]


class Reading(NamedTuple):
    #: As in "The names were read by ...".
    by: str
    fields: list[Field]
    convention: Convention | None = None
    sensors: Sequence[str] = ()


def natural(text: str) -> list[str]:
    """Return a key that sorts numbers by their value."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", text.lower())]


def expression_of(pattern: str) -> re.Pattern[str]:
    """Return the regular expression for a `pattern` such as ``{well}_w{c}_t{t}.tif``."""
    parts = re.split(
        r"\{([A-Za-z]\w*)\}", re.sub(r"(\.ome)?\.[A-Za-z]\w{1,4}$", "", pattern.replace("\\", "/"))
    )
    names = [name.lower() for name in parts[1::2]]
    if not names or len(set(names)) < len(names) or re.search("[{}]", "".join(parts[::2])):
        raise ValueError(
            f'The pattern "{pattern}" must name each field once, in braces, as in '
            '"{well}_w{c}_t{t}.tif". The fields are t, date, z, c and band, and any other is a position.'
        )
    forms = {"t": r"\d+", "time": r"\d+", "z": r"\d+", "date": r"\d{4}[-_.]?\d\d[-_.]?\d[\dT]*"}
    parts[::2] = (re.escape(text).replace(r"\*", "[^/]*?") for text in parts[::2])
    parts[1::2] = (f"(?P<{name}>{forms.get(name, '[^/]+?')})" for name in names)
    return re.compile(f"(?:^|/){''.join(parts)}$", re.IGNORECASE)


def _of_matches(matches: Sequence[re.Match[str]]) -> list[Field]:
    """Return the fields of the groups. What else differs tells apart two takes of one date, or positions."""
    fields = [
        Field(_FIELDS.get(name, "R"), [each[name] or "" for each in matches])
        for name in matches[0].re.groupindex
        if name not in ("sensor", "date")
    ]
    if "date" not in matches[0].re.groupindex:
        return [Field("R", [each.string[: each.start()] for each in matches]), *fields]
    days = [dates.parsed(each["date"]) for each in matches]
    if None in days:
        raise ValueError(
            f"{matches[days.index(None)].string} holds no valid date. Rename it, or give a pattern."
        )
    if len({*zip(days, *(each.values for each in fields), strict=True)}) < len(matches):
        ends = [each.start("band") if each.groupdict().get("band") else each.end() for each in matches]
        takes = [each.string[each.start() : end] for each, end in zip(matches, ends, strict=True)]
        fields.insert(0, Field("T", takes))
    return [Field("T", days), *fields]


def _columns(names: Sequence[str]) -> list[tuple[str, ...]]:
    """Return the names' parts by their place. If their counts differ, all in the middle is one part."""
    rows = [re.split(r"[-_. /]+", name.strip("-_. /")) for name in names]
    shortest = min(map(len, rows))

    def alike(places: range) -> int:
        """Return in how many of these places, from the first on, the parts differ only in numbers."""
        skeletons = ({re.sub(r"[0-9]+", "0", row[k].lower()) for row in rows} for k in places)
        return next((count for count, each in enumerate(skeletons) if len(each) > 1), len(places))

    if shortest < max(map(len, rows)):
        head = alike(range(shortest))
        tail = alike(range(-1, head - shortest - 1, -1))
        rows = [[*row[:head], "_".join(row[head : len(row) - tail]), *row[len(row) - tail :]] for row in rows]
    return list(zip(*rows, strict=True))


def _in_column(parts: Sequence[str], word_before: str, are_words_channels: bool) -> Iterator[Field]:
    pieces = [re.split(r"([0-9]+)", part) for part in parts]
    if len({tuple(each[::2]) for each in pieces}) == 1 and not all(map(_DYE.search, parts)):
        for k, word in enumerate(pieces[0][:-1:2]):
            named = (axis for axis, words in _WORDS.items() if (word or word_before).lower() in words.split())
            yield Field(next(named, "Q"), [each[2 * k + 1] for each in pieces])
    elif all(map(_WELL.fullmatch, parts)):
        yield Field("R", parts)
    elif _ends_in_count(parts):
        yield from _in_column([part.rstrip("0123456789") for part in parts], "", are_words_channels)
        yield Field("Q", [each[-2] for each in pieces])
    else:
        is_few = len(set(parts)) <= _MOST_CHANNELS and (are_words_channels or len(set(parts)) < len(parts))
        yield Field("C" if is_few or all(map(_DYE.search, parts)) else "R", parts)


def _ends_in_count(parts: Sequence[str]) -> bool:
    """Whether each word comes with the same numbers after it, as in GFP1, GFP2, RFP1 and RFP2."""
    split = {re.fullmatch(r"(.*?)([0-9]*)", part).groups() for part in parts}  # type: ignore[union-attr]
    words, numbers = map(set, zip(*split, strict=True))
    return "" not in numbers and min(len(words), len(numbers)) > 1 and len(split) == len(words) * len(numbers)


def _by_what_varies(names: Sequence[str], are_words_channels: bool) -> list[Field]:
    columns = _columns(names)
    before = ["", *(parts[0] for parts in columns)]
    found = [
        [*_in_column(parts, word, are_words_channels)] for parts, word in zip(columns, before, strict=False)
    ]
    # C03 is a well, and no channel, if another part names the channel.
    wells = [k for k, parts in enumerate(columns) if all(map(_WELL.fullmatch, parts))]
    others = (field for k, fields in enumerate(found) if k not in wells for field in fields)
    if any(field.axis == "C" and len(set(field.values)) > 1 for field in others):
        for k in wells:
            found[k] = [Field("R", columns[k])]
    return [field for fields in found for field in fields]


def _bands_of(names: Sequence[str], days: Sequence[Any]) -> list[str]:
    """Return each name's band: a usual name for one, or else the words that vary within most dates."""
    usual = [SPECTRAL_BAND.findall(name.rpartition("/")[2]) for name in names]
    if all(usual) and len(set(bands := [each[-1] for each in usual])) > 1:
        return bands
    words = [re.split(r"[-_. /]+", name) for name in names]
    by_date: dict[Any, list[set[str]]] = {}
    for day, own in zip(days, words, strict=True):
        by_date.setdefault(day, []).append(set(own))
    varying = Counter(
        word for each in by_date.values() for word in set.union(*each) - set.intersection(*each)
    )
    return ["_".join(word for word in own if 2 * varying[word] > len(by_date)) for own in words]


def _of_scenes(names: Sequence[str], days: Sequence[Any]) -> list[Field]:
    """Return the date and the band of scenes on a map. Two takes of one date are two dates."""
    rests = list(map(dates.without_dates, names))
    bands = _bands_of(rests, days)
    fields = [Field("T", days)] * (None not in days)
    if len({*zip(days, bands, strict=True)}) < len(names):
        takes = [
            "".join(rest.rsplit(band, 1)) if band else rest for rest, band in zip(rests, bands, strict=True)
        ]
        fields += [Field("T", takes)] if fields else _by_what_varies(takes, are_words_channels=False)
    elif not fields and not all(map(SPECTRAL_BAND.search, bands)):
        return _by_what_varies(names, are_words_channels=True)
    return [*fields, Field("C", bands)]


def read(
    names: Sequence[str], pattern: str | None = None, is_placed: bool = False, are_words_channels: bool = True
) -> Reading:
    """Read `names`, which are paths under one folder without their endings, and all fit any `pattern`.

    Unless `are_words_channels`, a word that names only one file is a channel only if it is that of a dye.
    """
    if pattern:
        return Reading("the pattern", _of_matches([*filter(None, map(expression_of(pattern).search, names))]))
    for convention in CONVENTIONS:
        matches = [*filter(None, (re.search(convention.pattern, name) for name in names))]
        if len(matches) == len(names):
            sensors = [each.groupdict().get("sensor") or "" for each in matches]
            return Reading(f"the convention of {convention.maker}", _of_matches(matches), convention, sensors)
    days = list(map(dates.date_in, names))
    if is_placed:
        fields = _of_scenes(names, [None] * len(days) if None in days else days)
    elif None not in days and len(set(days)) > 1:
        fields = [
            Field("T", days),
            *_by_what_varies(list(map(dates.without_dates, names)), are_words_channels),
        ]
    else:
        fields = _by_what_varies(names, are_words_channels)
    return Reading("what varies between them", fields)
