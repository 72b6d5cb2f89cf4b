"""Bad rows and columns: lines that stay on one side of both their neighbours for a long way."""

from collections.abc import Iterator

import numpy as np

from .._core.types import Floats, Window
from .compiling import f32, inline, kernel

SEGMENT = 32


@inline
def _vote(before: float, value: float, after: float, margin: float) -> np.int32:
    return np.int32(value - max(before, after) > margin) - np.int32(min(before, after) - value > margin)


@kernel
def _count(image: Floats, margin: float, of_rows: Floats, of_columns: Floats) -> None:
    """For each segment of each line: its pixels above both lines two steps away, less those below both."""
    height, width = image.shape
    margin = f32(margin)
    for i in range(height):
        up, down = i - 2 if i >= 2 else i + 2, i + 2 if i + 2 < height else i - 2
        above, row, below = image[up], image[i], image[down]
        for segment in range(width // SEGMENT):
            start, votes = np.uint64(segment * SEGMENT), np.int32(0)
            for j in range(start, start + np.uint64(SEGMENT)):
                votes = np.int32(votes + _vote(above[j], row[j], below[j], margin))
            of_rows[i, segment] = votes
        if i // SEGMENT < len(of_columns):
            tally = of_columns[i // SEGMENT]
            for j in range(width - 4):
                tally[j + 2] += _vote(row[j], row[j + 2], row[j + 4], margin)
            for j in range(2):
                tally[j] += _vote(row[j + 2], row[j], row[j + 2], margin)
                tally[-1 - j] += _vote(row[-3 - j], row[-1 - j], row[-3 - j], margin)


def _is_sheer(rows: Floats, margin: float) -> bool:
    """Whether the middle one of seven rows is a flat-topped line, one or two rows wide, on level ground."""
    profile = np.sort(rows - rows[3])[:, rows.shape[1] // 2]
    heights = profile - np.linspace(profile[0], profile[6], 7)
    lower, higher = np.sort(heights[[2, 4]])
    skirt = max(abs(heights[1]), abs(heights[5]), abs(lower), min(abs(higher), abs(heights[3] - higher)))
    return bool(heights[3] > max(6 * skirt, 2 * margin))


def _bad_rows(image: Floats, votes: Floats, sign: int, margin: float) -> Iterator[Window]:
    strong, last = sign * votes >= 0.75 * SEGMENT, len(image) - 1
    for i in np.unique(np.nonzero(strong[:, 1:] & strong[:, :-1])[0]):
        near = np.arange(i - 3, i + 4)
        rows = sign * image[np.where((near < 0) | (near > last), 2 * i - near, near)]
        # A line is followed for as long as it is likely, once two segments together are sure of it.
        ends = np.flatnonzero(np.diff(sign * votes[i] >= 0.4 * SEGMENT, prepend=False, append=False))
        for first, stop in ends.reshape(-1, 2):
            along = slice(first * SEGMENT, None if stop == votes.shape[1] else stop * SEGMENT)
            if strong[i, first:stop].sum() >= 2 and _is_sheer(rows[:, along], margin):
                yield slice(i, i + 1), along


def find(image: Floats, margin: float, signs: tuple[int, ...]) -> Iterator[Window]:
    """The stretches of rows and columns that are brighter (sign 1) or darker (-1) by over `margin`."""
    height, width = image.shape
    if min(height, width) < 7:
        return
    of_rows = np.empty((height, width // SEGMENT), np.int32)
    of_columns = np.zeros((height // SEGMENT, width), np.int32)
    _count(image, 1.5 * margin, of_rows, of_columns)
    if max(np.abs(votes).max(initial=0) for votes in (of_rows, of_columns)) < 0.75 * SEGMENT:
        return
    for sign in signs:
        yield from _bad_rows(image, of_rows, sign, margin)
        yield from ((along, across) for across, along in _bad_rows(image.T, of_columns.T, sign, margin))
