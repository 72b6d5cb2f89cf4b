"""Pixels that are no measurements though no nodata tag says so: blank borders, dropped planes and flags.

Saturated pixels are told from those here too. All values are in the image's units.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from .._core.types import Array, Mask
from .._core.values import solid
from .model import Blanks

#: Detectors flag a pixel with the end of a 32-bit range, and NetCDF with 9.97e36.
_LEAST_VAST = 2.0**31 - 4
#: A flag lies this many times further from the data than the data span.
_FAR = 1000
#: A gap in the values has at most this many flags beyond it.
_MOST_FLAGS = 3
#: A blank area holds a square of this edge. A thinner border runs along the plane's edge.
_SQUARE = 5
#: It does so for at least this many pixels, which dead pixels and pepper do not.
_RUN = 16
#: A value that more than this share of the scattered pixels hold is the sensor's own black.
_COMMON = 0.05
#: Beside a dark background, more than this share of the pixels are black too. Beside a border, few are.
_RAGGED = 0.1
#: Nor is an area blank if the pixels beside it are on average fewer steps of the data away than this.
_FEW_STEPS = 6
#: A scene that fades into an area has less than this share of its height left at the rim.
_FADING = 0.25
#: Interpolation leaves less than this share there, and a hard edge more.
_SOFT = 0.85
#: The scene comes at least this share of the way up to a value at which it saturates.
_APPROACH = 0.6
#: The usual depths of sensors, in bits.
_DEPTHS = 8, 10, 12, 14, 16

#: Whether a window reaches the plane's top, bottom, left and right edge.
Edges = tuple[bool, bool, bool, bool]


def _grown(marks: Mask, steps: int = 1) -> Mask:
    """A dilation by a square, over the last two axes."""
    for _ in range(steps):
        for axis in -2, -1:
            source = np.moveaxis(marks, axis, 0)
            marks = marks.copy()
            target = np.moveaxis(marks, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
    return marks


def _along_edges(same: Mask, edges: Edges) -> Mask:
    """The marks of one plane that lie in a long run along its edge, or straight inside such a run."""
    found = np.zeros_like(same)
    views = zip(
        (same, same[::-1], same.T, same.T[::-1]), (found, found[::-1], found.T, found.T[::-1]), strict=True
    )
    for is_edge, (marks, out) in zip(edges, views, strict=True):
        if is_edge and np.count_nonzero(marks[0]) >= _RUN:
            full = np.convolve(marks[0], np.ones(_RUN, int), "valid") == _RUN
            out[:_SQUARE] |= np.logical_and.accumulate(marks[:_SQUARE]) & (
                np.convolve(full, np.ones(_RUN)) > 0
            )
    return found


def areas(values: Array, blanks: Blanks, edges: Edges = (True,) * 4) -> Mask | None:
    """The blank areas in planes (..., row, column), or None."""
    found = []
    for value in blanks.areas:
        if np.count_nonzero(same := values == value) >= _RUN:
            seeds = solid(same, _SQUARE)
            for plane in np.ndindex(same.shape[:-2]):
                seeds[plane] |= _along_edges(same[plane], edges)
            if seeds.any():
                # No square fits into an area's corners.
                found.append(_grown(_grown(seeds, _SQUARE - 1) & same, blanks.rim))
    return reduce(np.logical_or, found) if found else None


def flagged(values: Array, blanks: Blanks) -> Mask | None:
    """Where `values` holds a flag, or None."""
    found = [values == flag for flag in blanks.flags]
    if blanks.vast and values.dtype.itemsize > 2:
        found.append((values >= blanks.vast) | (values <= -blanks.vast))
    marks = reduce(np.logical_or, found) if found else None
    return marks if marks is not None and marks.any() else None


def measured(values: Array, valid: Mask, blanks: Blanks) -> Mask:
    """The `valid` pixels of a sample that are not blank."""
    for marks in areas(values, blanks), flagged(values, blanks):
        valid = valid if marks is None else valid & ~marks
    return valid


def find_flags(values: Array, valid: Mask) -> Blanks:
    """A few values at either end that lie far beyond all the others, and the size that only flags reach."""
    rest, flags = values.ravel() if valid.all() else values[valid], []
    if not len(rest):
        return Blanks()
    low, high = float(rest.min()), float(rest.max())
    few = np.sort(rest[:: len(rest) // 512 + 1 | 1])
    ends = [float(few[len(few) // 20]), float(few[-1 - len(few) // 20])]
    # Most images have no gap, and so are spared the sorting. An end of the bulk may itself be a flag.
    steps = np.diff(np.unique(few).astype(float))
    if high - low > _FAR * min(ends[1] - ends[0], steps.sum() - steps.max(initial=0)):
        levels = np.unique(rest)
        for below, above in sorted(np.ndindex(_MOST_FLAGS + 1, _MOST_FLAGS + 1), key=sum, reverse=True)[:-1]:
            kept = levels[below : len(levels) - above].astype(float)
            if len(kept) > _MOST_FLAGS:
                reach = _FAR * (kept[-1] - kept[0])
                beyond = [*levels[:below].tolist(), *levels[len(levels) - above :].tolist()]
                if not any(kept[0] - reach <= level <= kept[-1] + reach for level in beyond):
                    flags, low, high = beyond, kept[0], kept[-1]
                    break
    return Blanks(flags=tuple(flags), vast=_LEAST_VAST if _FAR * max(-low, high) < _LEAST_VAST else None)


def _rim_of(values: Array, valid: Mask, value: float, filled: Mask) -> int | None:
    """The rim of the areas that a low `value` fills, or None if they are the scene's own dark background."""
    same = (values == value) & valid
    area = solid(same, _SQUARE) if np.count_nonzero(same) >= _SQUARE**2 else np.zeros_like(same)
    if area.any() and not (area & filled).any():  # It is dotted with specks.
        return None
    if area.any():
        area = _grown(area) & same
        near = _grown(area)
        first, further = near & ~area & valid, _grown(near, 3) & ~_grown(near) & valid
        if first.any() and further.any():
            rim, beyond = (np.mean(np.abs(values[ring] - float(value))) for ring in (first, further))
            step = np.diff(np.unique(values[first | further]).astype(float)).min(initial=np.inf)
            if beyond < _FEW_STEPS * step or rim < _FADING * beyond or np.mean(same[further]) > _RAGGED:
                return None
            return int(rim < _SOFT * beyond)
    others = np.count_nonzero(valid & ~area)
    return 0 if np.count_nonzero(same & ~area) <= _COMMON * others else None


def with_areas(blanks: Blanks, values: Array, valid: Mask, filled: Mask, fill: float | None) -> Blanks:
    """`blanks`, with zero and the value `fill` of the `filled` areas, unless the scene itself holds those."""
    rims: dict[float, int | None] = {0: _rim_of(values, valid, 0, filled)}
    if fill and len(rest := values[valid & (values != fill)]):
        middle, top = float(np.median(rest[:: len(rest) // 4096 + 1])), float(rest.max())
        if fill < rest.min():
            rims[fill] = _rim_of(values, valid, fill, filled)
        elif fill > top and top - middle < _APPROACH * (fill - middle):
            rims[fill] = 0
    found = {value: rim for value, rim in rims.items() if rim is not None}
    return replace(blanks, areas=tuple(found), rim=max(found.values(), default=0))


def saturation(values: Array, valid: Mask) -> float | None:
    """The highest value if neighbours pile up at it, or else the white of the likely bit depth."""
    top = values.max() if valid.all() else values[valid].max()
    at_top = (values == top) & valid
    if (at_top[..., 1:] & at_top[..., :-1]).any() and len(below := values[valid & ~at_top]):
        second = below.max()
        if np.count_nonzero(at_top) > 2 * np.count_nonzero(below == second) + 1:
            return top.item() if values.dtype.itemsize <= 8 else float(top)
    return (
        next((2**depth - 1 for depth in _DEPTHS if top < 2**depth), None)
        if values.dtype.kind != "f"
        else None
    )
