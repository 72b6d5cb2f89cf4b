"""Hot and dead pixels: single ones and small clusters that stand out further than the sensor's noise reaches.

A cheap test picks the peaks, and an exact one looks at a window round each. Dead pixels are found as hot
ones with the sign flipped. Windows have the axes (row, column, peak).
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._core.damage import Sensor
from .._core.types import Floats, Mask

#: A gap of this many scales is beyond doubt. One pixel in nine is a peak, so noise does it to 1 in 4 million.
PLAIN = 13.0
#: The scale of the gap in Gaussian noise, in standard deviations.
GAUSSIAN_SCALE = 0.63
#: A window's radius. It holds a cluster of 3 x 3 and its rim, from any of its pixels.
RADIUS = 3
_SIDE, _NEAR = 2 * RADIUS + 1, np.s_[RADIUS - 1 : RADIUS + 2]
_DISTANCE = np.abs(np.indices((_SIDE, _SIDE)) - RADIUS)
_NEIGHBOURS, _RING, _BORDER = (_DISTANCE.max(axis=0) == k for k in (1, 2, RADIUS))
_SIDES = _DISTANCE.sum(axis=0) == 1
#: Where there is detail, the scale is raised to these multiples of the neighbours' spread and of the steps in
#: the window. In pure noise, each comes to about 0.8 of the noise's own scale.
_BY_SPREAD, _BY_STEPS = 0.3, 0.35
#: A cluster is what joins a peak above this share of its height. A spot's skirt never drops that steeply.
_CLUSTER_LEVEL, _LARGEST_CLUSTER = 0.3, 9
#: A real spot lifts what lies round it. This multiple of that lift is taken off the height of a peak.
_LIFT, _CLUSTER_LIFT = 1.5, 3.0
#: A defect can hide the next one, so its neighbours are looked at again once it is levelled.
_LOOKS = 3


class Evidence(NamedTuple):
    """What speaks for each peak being a defect."""

    #: Its gap over the highest neighbour, in local scales.
    gap: Floats
    #: Its height over the neighbours' median, as the Gaussian deviate that is as unlikely.
    deviate: Floats
    #: The gap of its cluster over the rim, in local scales, and the cluster's pixels in the window.
    cliff: Floats
    members: Mask
    #: The neighbours' median.
    level: Floats


class Search:
    """One direction of defects in planes (..., row, column). A `step` of 2 keeps to one colour of a mosaic."""

    def __init__(self, image: Floats, sensor: Sensor, sign: int, step: int = 1) -> None:
        self._sensor, self._sign, self._step = sensor, sign, step
        self._tails = (sensor.bright, sensor.dark)[::sign]
        margin = (RADIUS + _LOOKS) * step
        self._inner = np.s_[..., margin:-margin, margin:-margin]
        self._padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(margin, margin)] * 2, "reflect")
        self._padded *= sign
        self._flat, self._width = self._padded.reshape(-1), self._padded.shape[-1]
        rows, columns = step * (np.indices((_SIDE, _SIDE)) - RADIUS)
        self._offsets = (rows * self._width + columns)[..., np.newaxis]

    def _scale(self, level: Floats, tail: int = 0) -> Floats:
        return self._tails[tail].at(self._sign * level)

    def peaks(self, least: float) -> Floats:
        """The flat places of local maxima that stand `least` scales over something two pixels away."""
        flat, across, down = self._flat, self._step, self._step * self._width
        start, stop = 2 * down + 2 * across, len(flat) - 2 * down - 2 * across

        def shifted(by: int, more: int = 0) -> Floats:
            return flat[start + by - more : stop + by + more]

        rows = np.maximum(shifted(-across, down), shifted(across, down))
        np.maximum(rows, shifted(0, down), out=rows)
        bar = np.minimum(shifted(-2 * across), shifted(2 * across))
        for by in -2 * down, 2 * down:
            np.minimum(bar, shifted(by), out=bar)
        tail = self._tails[0]
        bar += np.float32(least * min(*tail.scales, tail.on_flat or np.inf))
        for by in 0, down, 2 * down:
            np.maximum(bar, rows[by : by + len(bar)], out=bar)
        marks = np.zeros(self._padded.shape, bool)
        np.greater_equal(shifted(0), bar, out=marks.reshape(-1)[start:stop])
        inside = np.zeros_like(marks)
        inside[self._inner] = marks[self._inner]
        return self._steep(np.flatnonzero(inside), least)

    def _steep(self, places: Floats, least: float) -> Floats:
        """Those `places` round which the values fall by `least` scales in one step, as round any defect."""
        cross = self._offsets[(_DISTANCE.sum(axis=0) <= 2), 0]
        ranked = np.sort(self._flat[places[:, np.newaxis] + cross])
        drop = np.maximum(ranked[:, -1] - ranked[:, -6], np.diff(ranked[:, 3:-5]).max(axis=1, initial=0))
        return places[drop > least * np.minimum(self._scale(ranked[:, 1]), self._scale(ranked[:, 6]))]

    def examine(self, places: Floats) -> Evidence:
        window = self._flat[places + self._offsets]
        level = _middle(window[_NEIGHBOURS])
        noise = self._scale(level)
        skew = np.maximum(noise - self._scale(level, 1), 0)
        ground = _middle(window[_RING])
        on_flat = np.count_nonzero(window == ground, axis=(0, 1)) > _SIDE**2 // 2
        noise[on_flat] = np.maximum(noise[on_flat], self._tails[0].on_flat or np.inf)

        window = _without_slope(window)
        height, ground = window[RADIUS, RADIUS], _middle(window[_RING])
        steps = np.abs([*np.diff(window, axis=0).reshape(42, -1), *np.diff(window, axis=1).reshape(42, -1)])
        scale = np.maximum(noise, _BY_STEPS * np.sort(steps.T)[:, 59])
        members, cliff = _cluster(window, ground, scale)

        near = np.sort(window[_NEIGHBOURS], axis=0)
        lift = np.maximum(_middle(window[_SIDES]) - ground, self._lift_of_other_colours(places))
        lift = _LIFT * np.maximum(lift - noise, 0)
        scale = np.maximum(scale, _BY_SPREAD * (near[-2] - near[1]))
        excess, spread = np.maximum(height - (near[3] + near[4]) / 2 - lift, 0), scale / GAUSSIAN_SCALE
        # The root of ``excess = spread * z + skew * z**2 / 2``, which bounds the tail of photon noise.
        deviate = 2 * excess / (spread + np.sqrt(spread**2 + 2 * skew * excess))
        return Evidence(
            (height - near[-1] - lift) / scale,
            deviate,
            cliff - lift * (self._step > 1) / scale,
            members,
            level,
        )

    def _lift_of_other_colours(self, places: Floats) -> Floats | float:
        """A spot that is one pixel wide in its own colour still shows in the pixels between."""
        if self._step == 1:
            return 0.0
        sides = self._offsets[_SIDES] // self._step
        return _middle(self._flat[places + sides] - self._flat[places + 3 * sides])

    def find(self, sensitivity: float, risk: float) -> Mask:
        """With a `risk` above 0, also take pixels that noise would raise so far with that chance."""
        plain = PLAIN / sensitivity
        deviate = -NormalDist().inv_cdf(risk) / sensitivity if risk else np.inf
        least = min(plain, deviate / GAUSSIAN_SCALE)
        found = np.zeros(self._padded.shape, bool)
        marks, places = found.reshape(-1), self.peaks(least)
        for look in range(_LOOKS):
            evidence = self.examine(places)
            single = (evidence.gap > plain) | (evidence.deviate > deviate)
            members = evidence.members & (evidence.cliff > least)
            members[RADIUS, RADIUS] |= single
            rows, columns, peaks = np.nonzero(members)
            taken = places[peaks] + self._offsets[rows, columns, 0]
            if not len(taken):
                break
            marks[taken] = True
            self._flat[taken] = _middle(self._flat[places + self._offsets[_RING]])[peaks]
            if look < _LOOKS - 1:
                beside = places[members[RADIUS, RADIUS]] + self._offsets[_NEIGHBOURS]
                raised = self._flat[beside] - evidence.level[members[RADIUS, RADIUS]]
                beside = np.unique(beside[raised > least * min(self._tails[0].scales)])
                places = beside[~marks[beside]]
        return found[self._inner]

    def positions(self, places: Floats) -> Floats:
        """Flat places in the padded planes, as flat places in the image."""
        *planes, rows, columns = np.unravel_index(places, self._padded.shape)
        margin, shape = self._inner[-1].start, self._padded[self._inner].shape
        return np.ravel_multi_index((*planes, rows - margin, columns - margin), shape)


def _middle(values: Floats) -> Floats:
    """The median along the first axis."""
    ranked = np.sort(values.T)
    return (ranked[:, (len(values) - 1) // 2] + ranked[:, len(values) // 2]) / 2


def _without_slope(window: Floats) -> Floats:
    """The slope is read two pixels to either side, as a median, so that no defect tilts it."""
    middle, ramp = np.s_[RADIUS - 2 : RADIUS + 3], np.arange(-RADIUS, RADIUS + 1, dtype=np.float32) / 4
    down = _middle(window[RADIUS + 2, middle] - window[RADIUS - 2, middle])
    across = _middle(window[middle, RADIUS + 2] - window[middle, RADIUS - 2])
    return window - ramp[:, None, None] * down - ramp[:, None] * across


def _grown(marks: Mask) -> Mask:
    tall = marks.copy()
    tall[1:] |= marks[:-1]
    tall[:-1] |= marks[1:]
    wide = tall.copy()
    wide[:, 1:] |= tall[:, :-1]
    wide[:, :-1] |= tall[:, 1:]
    return wide


def _cluster(window: Floats, ground: Floats, scale: Floats) -> tuple[Mask, Floats]:
    """The pixels that join each peak, and the gap from them down to their rim. One that runs on has none."""
    high = window > ground + _CLUSTER_LEVEL * (window[RADIUS, RADIUS] - ground)
    members, cliff = np.zeros_like(high), np.zeros_like(scale)
    some = np.flatnonzero(high[_NEIGHBOURS].any(axis=0))
    joined, high, window = members[..., some], high[..., some], window[..., some] - ground[some]
    joined[RADIUS, RADIUS] = True
    for _ in range(RADIUS + 1):
        joined |= _grown(joined) & high
    rim = _grown(joined) & ~joined
    least, most = (
        np.where(joined, window, np.inf).min(axis=(0, 1)),
        np.where(rim, window, -np.inf).max(axis=(0, 1)),
    )
    skirt = (window * rim).sum(axis=(0, 1)) / np.maximum(rim.sum(axis=(0, 1)), 1)
    closed = ~joined[_BORDER].any(axis=0) & (joined.sum(axis=(0, 1)) <= _LARGEST_CLUSTER)
    members[..., some] = joined
    cliff[some] = (
        np.where(closed, least - most - _CLUSTER_LIFT * np.maximum(skirt + most, 0), 0) / scale[some]
    )
    return members, cliff
