"""Axes as tifffile's letters: X, Y, Z, T, C for channels, S for a pixel's samples, Q for unknown.

R counts positions: scenes, fields or tiles, which are no neighbours of each other.
"""

import re
from collections.abc import Iterable, Sequence

_NAMES = {
    "X": "x lon longitude easting col column columns width rlon",
    "Y": "y lat latitude northing row rows height rlat",
    "Z": "z depth level",
    "T": "t time frame date",
    "C": "c ch channel channels band bands wavelength",
    "S": "s rgb rgba",
    "R": "position pos scene field fov site tile well",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
#: Makers have many names for a dimension of bands, such as wavelength_3d and number_of_bands.
_SPECTRAL = re.compile("wavelen|wavenum|lambda|spectral|^wvl|(^|_)bands?(_|$)")


def plain_axes(ndim: int, colour: bool = False) -> str:
    return ("Q" * ndim + "YX" + "S" * colour)[-ndim:]


def guess_axes(shape: Sequence[int]) -> str:
    """For an array that does not name its axes. A last axis of 1, 3 or 4 is taken for a pixel's samples."""
    return plain_axes(len(shape), len(shape) > 2 and shape[-1] in (1, 3, 4))


def is_named(label: object) -> bool:
    return str(label).strip().lower() in _LETTERS


def axes_named(names: Iterable[object], shape: Sequence[int]) -> str:
    """The letters for these `names`. Without both a Y and an X, the last two that can be so are."""
    letters: list[str] = []
    for name in names:
        word = str(name).strip().lower()
        letter = _LETTERS.get(word, "C" if _SPECTRAL.search(word) else "Q")
        letters.append("Q" if letter in letters else letter)
    if len(letters) != len(shape) or set(letters) == {"Q"}:
        return guess_axes(shape)
    for wanted in "XY":
        free = [axis for axis, letter in enumerate(letters) if letter in "QZT"]
        if wanted not in letters and free:
            letters[max(free, key=lambda axis: (letters[axis] == "Q", axis))] = wanted
    return "".join(letters)


def telling(axes: str) -> str | None:
    """The `axes`, if they name any axis of the stack."""
    return axes if set(axes) - set("QYXCS") else None


def channel_axis_of(axes: str) -> int | None:
    return next((axes.index(letter) for letter in "SC" if letter in axes), None)


def plane_axes_of(axes: str, channel_axis: int | None) -> tuple[int, int] | None:
    """Where Y and X lie, unless they are the last two axes beside the channels, as is assumed."""
    named = [axis for axis, letter in enumerate(axes) if letter in "YX" and axis != channel_axis]
    last = [axis for axis in range(len(axes)) if axis != channel_axis][-2:]
    return (named[0], named[1]) if len(named) == 2 and named != last else None
