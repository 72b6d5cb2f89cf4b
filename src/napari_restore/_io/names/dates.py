"""The dates in files' names."""

import contextlib
import datetime
import re

_YEAR = r"(?<![0-9])(?:19[7-9]|20[0-9])[0-9]"
_DATE = re.compile(
    _YEAR + r"([-_.]?)[01][0-9]\1[0-3][0-9](?:[Tt]?[0-2][0-9][0-5][0-9](?:[0-5][0-9])?)?(?![0-9])"
)
#: A year and the day of it.
_DAY = re.compile(_YEAR + r"[0-3][0-9]{2}(?![0-9])")
#: How a date is written, by how many digits it has.
_FORMS = {7: "%Y%j", 11: "%Y%j%H%M", 13: "%Y%j%H%M%S", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def parsed(text: str) -> datetime.datetime | None:
    """Return the date whose digits a `text` holds, or None if they are none."""
    digits = re.sub(r"[^0-9]", "", text)
    with contextlib.suppress(KeyError, ValueError):
        return datetime.datetime.strptime(digits, _FORMS[len(digits)])
    return None


def date_in(name: str) -> datetime.datetime | None:
    """Return the first date in a file's own name, which is the acquisition's, or else in its folder's."""
    found = (
        each[0] for part in name.split("/")[::-1] for form in (_DATE, _DAY) for each in form.finditer(part)
    )
    return next(filter(None, map(parsed, found)), None)


def without_dates(name: str) -> str:
    for form in _DATE, _DAY:
        name = form.sub(lambda found: "" if parsed(found[0]) else found[0], name)
    return name
