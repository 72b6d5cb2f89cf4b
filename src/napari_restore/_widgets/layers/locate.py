"""Where a layer's pixels lie in the image that they came from, if they were turned, cropped or split off."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.types import Array, Floats

#: The edge of the window that is compared.
_WINDOW = 48
#: At most this many channels are searched.
_MOST_CHANNELS = 16
#: Nothing of more pixels than this is searched.
_MOST_PIXELS = 2**27
#: Edited values still rank alike. A turn is believed from this correlation.
_ALIKE = 0.9
#: It must also beat no turn by this much.
_BETTER = 0.05


class Found(NamedTuple):
    #: From the corners of the layer's pixels to those of the image's, or None if it was not found.
    matrix: Any
    channel: int | None = None
    is_part: bool = False

    @property
    def is_turned(self) -> bool:
        return self.matrix is not None and bool(self.matrix[0, 1])


def _plane_shape(pixels: Array, axes: str) -> tuple[int, int]:
    return pixels.shape[axes.index("Y")], pixels.shape[axes.index("X")]


def _window(pixels: Array, axes: str, window: Sequence[slice], channel: int = 0) -> Array:
    parts: dict[str, Any] = {"Y": window[0], "X": window[1], "C": channel, "S": channel}
    block = np.nan_to_num(np.ma.getdata(np.asanyarray(pixels[tuple(parts.get(axis, 0) for axis in axes)])))
    return block if axes.index("Y") < axes.index("X") else block.T


def _middle(shape: tuple[int, int]) -> list[slice]:
    """A window that any turn or flip maps onto the middle again."""
    margins = [max((n - _WINDOW) // 2, 0) for n in shape]
    return [slice(margin, n - margin) for margin, n in zip(margins, shape, strict=True)]


def _likeness(first: Array, second: Array) -> float:
    """2 if they are equal, or else the correlation of their ranks."""
    if np.array_equal(first, second):
        return 2.0
    a, b = (np.unique(each, return_inverse=True)[1].ravel().astype(float) for each in (first, second))
    return float(np.corrcoef(a, b)[0, 1]) if a.any() and b.any() else 0.0


def _turned(ours: Array, theirs: list[Array], shape: tuple[int, int], whole: tuple[int, int]) -> Found:
    best, bar = None, -math.inf
    for swap, down, across in itertools.product((False, True), (1, -1), (1, -1)):
        if (shape[::-1] if swap else shape) != whole:
            continue
        scores = [_likeness((ours.T if swap else ours)[::down, ::across], each) for each in theirs]
        plain = not swap and down == across == 1
        if max(scores) > bar and (plain or max(scores) > _ALIKE):
            matrix = np.array(
                [[down, 0, whole[0] * (down < 0)], [0, across, whole[1] * (across < 0)], [0, 0, 1]]
            )
            channel = scores.index(2) if scores.count(2) == 1 else None
            best, bar = Found(matrix[:, [1, 0, 2]] if swap else matrix, channel), max(scores) + _BETTER
    return best or Found(None)


def _offset(window: Array, plane: Array) -> Floats | None:
    """The one place at which the `plane` holds the `window`."""
    values, counts = np.unique(window, return_counts=True)
    first = np.argwhere(window == values[counts.argmin()])[0]
    places = np.argwhere(plane == window[tuple(first)]) - first
    places = places[((places >= 0) & (places + window.shape <= plane.shape)).all(axis=1)]
    for at in np.ndindex(window.shape):
        places = places[plane[tuple((places + at).T)] == window[at]]
    return places[0] if len(places) == 1 else None


def within(pixels: Array, axes: str, image: Array, image_axes: str) -> Found:
    """Find where `pixels` lie in an `image`, from the first plane of each.

    One of the same shape that is like no turn of it was edited in place.
    """
    shape, whole = _plane_shape(pixels, axes), _plane_shape(image, image_axes)
    lost = [
        n
        for axis, n in zip(image_axes, image.shape, strict=True)
        if axis in "CS" and not set("CS") & set(axes)
    ]
    channels = range(min([*lost, _MOST_CHANNELS]) if lost else 1)
    if pixels is image:
        return Found(np.eye(3))
    ours = _window(pixels, axes, middle := _middle(shape))
    if sorted(shape) == sorted(whole):
        return _turned(ours, [_window(image, image_axes, _middle(whole), c) for c in channels], shape, whole)
    for c in channels if math.prod(whole) <= _MOST_PIXELS else ():
        place = _offset(ours, _window(image, image_axes, [slice(0, n) for n in whole], c))
        if place is not None:
            matrix = np.eye(3)
            matrix[:2, 2] = place - [part.start for part in middle]
            if (matrix[:2, 2] >= 0).all() and (matrix[:2, 2] + shape <= whole).all():
                return Found(matrix, c, True)
    return Found(None, None, True)
