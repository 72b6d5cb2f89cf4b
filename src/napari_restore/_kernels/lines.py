"""Bad rows and columns: lines that stay on one side of both their neighbours for a long way."""

from collections.abc import Iterator

import numpy as np

from .._types import Floats, Window
from .compiling import f32, inline, kernel

SEGMENT = 32


@inline
def _vote(before: float, value: float, after: float, margin: float) -> int:
    return np.int32(value - max(before, after) > margin) - np.int32(min(before, after) - value > margin)


@kernel
def _count(image: Floats, margin: float, of_rows: Floats, of_columns: Floats) -> None:
    """For each segment of each line: its pixels above both neighbours, less those below both."""
    height, width = image.shape
    margin = f32(margin)
    for i in range(height):
        above, row, below = image[abs(i - 1)], image[i], image[i + 1 if i + 1 < height else i - 1]
        for segment in range(width // SEGMENT):
            start, votes = np.uint64(segment * SEGMENT), np.int32(0)
            for j in range(start, start + np.uint64(SEGMENT)):
                votes = np.int32(votes + _vote(above[j], row[j], below[j], margin))
            of_rows[i, segment] = votes
        if i // SEGMENT < len(of_columns):
            tally = of_columns[i // SEGMENT]
            for j in range(width - 2):
                tally[j + 1] += _vote(row[j], row[j + 1], row[j + 2], margin)
            tally[0] += _vote(row[1], row[0], row[1], margin)
            tally[-1] += _vote(row[-2], row[-1], row[-2], margin)


def _bad_rows(image: Floats, votes: Floats, sign: int) -> Iterator[Window]:
    strong = sign * votes >= 0.75 * SEGMENT
    for i in np.flatnonzero((strong[:, 1:] & strong[:, :-1]).any(axis=1)):
        last = len(image) - 1
        rows = sign * image[last - np.abs(last - np.abs(np.arange(i - 2, i + 3)))]
        sides = (rows[1] + rows[3]) / 2
        step, skirt = rows[2] - sides, sides - (rows[0] + rows[4]) / 2
        # A line is followed for as long as it is likely, once two segments together are sure of it.
        ends = np.flatnonzero(np.diff(sign * votes[i] >= 0.4 * SEGMENT, prepend=False, append=False))
        for first, stop in ends.reshape(-1, 2):
            along = slice(first * SEGMENT, None if stop == votes.shape[1] else stop * SEGMENT)
            sharp = np.median(step[along]) > 8 * abs(np.median(skirt[along]))
            if sharp and strong[i, first:stop].sum() >= 2:
                yield slice(i, i + 1), along


def find(image: Floats, margin: float, signs: tuple[int, ...]) -> Iterator[Window]:
    """The stretches of rows and columns that are brighter (sign 1) or darker (-1) by over `margin`."""
    height, width = image.shape
    if min(height, width) < 5:
        return
    of_rows = np.empty((height, width // SEGMENT), np.int32)
    of_columns = np.zeros((height // SEGMENT, width), np.int32)
    _count(image, margin, of_rows, of_columns)
    if max(np.abs(votes).max(initial=0) for votes in (of_rows, of_columns)) < 0.75 * SEGMENT:
        return
    for sign in signs:
        yield from _bad_rows(image, of_rows, sign)
        yield from ((along, across) for across, along in _bad_rows(image.T, of_columns.T, sign))
