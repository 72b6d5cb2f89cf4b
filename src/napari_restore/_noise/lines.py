"""Bad rows and columns: flat-topped lines that run right across a tile, with no skirt beside them.

A line that optics made has a skirt. A scale bar ends, and a blank border lies on the edge, so those are left.
"""

from collections.abc import Iterator

import numpy as np

from .._core.types import Floats, Mask
from .model import Sensor

WIDEST = 4
#: A line is judged at about this many places along it, and must be at least half as long.
_PLACES = 64
#: Its median step up from both sides, in standard deviations of the noise. A line of stripes is far fainter.
_LEAST_STEP = 3.0
#: The step is this many times any other step in its profile, and than the usual step between lines nearby.
_SHEER, _NEARBY = 6.0, 8
#: At least this share of the places agree. A stuck line hides where the scene has its value, so needs fewer.
_AGREEING, _AGREEING_IF_STUCK = 0.9, 0.5


def _bad_rows(
    planes: Floats, sensor: Sensor, sensitivity: float, signs: tuple[int, ...]
) -> Iterator[tuple[int, slice]]:
    _, height, width = planes.shape
    if width < _PLACES // 2 or height < 5:
        return
    rows = np.ascontiguousarray(planes[..., :: max(width // _PLACES, 1)])
    middle, steps = rows.shape[-1] // 2, np.diff(rows, axis=1)
    steps.sort()
    rises = steps[..., middle]

    def is_steep(rises: Floats, noise: Floats) -> Mask:
        return np.abs(rises) > _LEAST_STEP / sensitivity * noise

    def noise_at(levels: Floats) -> Floats:
        return np.sqrt(sensor.floor + sensor.gain * levels.clip(0))

    suspects = is_steep(rises, noise_at(rows.min(axis=(1, 2)))[:, np.newaxis]).any(axis=1)
    for plane in np.flatnonzero(suspects).tolist():
        levels = np.sort(rows[plane])[:, middle]
        noise = noise_at(np.minimum(levels[:-1], levels[1:]))
        for line in _lines(rows[plane], rises[plane], noise, is_steep(rises[plane], noise), signs):
            yield plane, line


def _lines(
    rows: Floats, rises: Floats, noise: Floats, steep: Mask, signs: tuple[int, ...]
) -> Iterator[slice]:
    """Those that begin at a `steep` one of the median `rises` from row to row."""
    for first in np.flatnonzero(steep).tolist():
        sign, size = int(np.sign(rises[first])), abs(rises[first])
        ends = [
            k for k in range(first + 1, min(first + WIDEST + 1, len(rises))) if -sign * rises[k] > size / 3
        ]
        if sign not in signs or not ends or first == 0 or ends[0] == len(rises) - 1:
            continue
        last = ends[0]
        line, size = rows[first + 1 : last + 1], min(size, abs(rises[last]))
        stuck = np.ptp(line) == 0
        others = np.delete(rises[first - 1 : last + 2], [1, -2])
        usual = np.median(np.abs(rises[max(first - _NEARBY, 0) : last + _NEARBY]))
        skirt = np.abs(others).max() - noise[first] / 2
        clear = sign * (line.mean(axis=0) - (rows[first] + rows[last + 1]) / 2) > min(
            size / 3, noise[first] * _LEAST_STEP
        )
        sheer = size > (2 if stuck else _SHEER) * max(skirt, usual)
        if sheer and clear.mean() >= (_AGREEING_IF_STUCK if stuck else _AGREEING):
            yield slice(first + 1, last + 1)


def find(planes: Floats, sensor: Sensor, sensitivity: float, signs: tuple[int, ...]) -> Mask:
    """In each plane, the lines up to `WIDEST` wide that are too bright (sign 1) or too dark (-1)."""
    found = np.zeros(planes.shape, bool)
    for view, marks in (planes, found), (planes.swapaxes(1, 2), found.swapaxes(1, 2)):
        for line in _bad_rows(view, sensor, sensitivity, signs):
            marks[line] = True
    return found
