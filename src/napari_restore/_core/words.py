"""Numbers as they stand in sentences."""

import itertools
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal


def percent(share: float) -> str:
    """With two significant digits, or three from 100%, and never an exponent."""
    return f"{Decimal(f'{100 * share:.{2 + (share >= 1)}g}'):f}%"


def span(values: Iterable[float], digits: int = 3) -> str:
    """As in "12" or "9.5 to 14"."""
    listed = sorted(values)
    return " to ".join(dict.fromkeys(f"{float(f'{each:.{digits}g}'):g}" for each in (listed[0], listed[-1])))


def listing(words: Iterable[str]) -> str:
    """As in "a, b and c", each once."""
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} and {last}" if others else last


def some_of(words: Sequence[str], most: int = 6) -> str:
    """As in "a, b and 3 more"."""
    return listing([*words[:most], *[f"{len(words) - most:,} more"] * (len(words) > most)])


def counted(number: int, noun: str) -> str:
    """As in "1 frame" or "1,200 frames"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def as_cell(text: str) -> str:
    """Return the `text` for a CSV file. Spreadsheets run what starts like a formula, unless it is quoted."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula else text


def shared_start(names: Sequence[str]) -> str:
    """Return the whole words with which all of several `names` begin."""
    letters = itertools.takewhile(lambda each: len(set(each)) == 1, zip(*names, strict=False))
    common = "".join(each[0] for each in letters) if len(set(names)) > 1 else ""
    return re.sub(r"[^\W_]*$", "", common)
