"""Dates as they are stored: a start in ISO form, and the days since then."""

import datetime
from collections.abc import Sequence


def dates_of(start: str | None, days: Sequence[float] | None) -> list[datetime.datetime]:
    """Return each date to the second, or none if either part is unknown."""
    if not (start and days):
        return []
    first = datetime.datetime.fromisoformat(start)
    return [first + datetime.timedelta(seconds=round(86400 * each)) for each in days]


def labels_of(start: str | None, days: Sequence[float] | None) -> list[str]:
    """Return a text for each date, all different, which a file's name can hold. It has a clock if it must."""
    dates = dates_of(start, days)
    for form in "%Y-%m-%d", "%Y-%m-%dT%H%M%S":
        if len(set(labels := [each.strftime(form) for each in dates])) == len(dates):
            return labels
    labels = [each.strftime("%Y-%m-%d") for each in dates]
    return [f"{each}_{labels[:k].count(each)}" for k, each in enumerate(labels)]


def counted_from_first(dates: Sequence[datetime.datetime]) -> tuple[str, tuple[float, ...]]:
    """Return the start, and the days."""
    return dates[0].isoformat(), tuple((each - dates[0]) / datetime.timedelta(1) for each in dates)
