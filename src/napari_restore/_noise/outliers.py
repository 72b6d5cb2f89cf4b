"""Hot and dead pixels: single ones and small clusters that stand out further than the sensor's noise reaches.

A cheap test picks the peaks, and an exact one looks at a window round each. Dead pixels are found as hot
ones with the sign flipped.
"""

from statistics import NormalDist

import numpy as np

from .._core.types import GAUSSIAN_SCALE, Floats, Mask
from .._core.values import distinct
from .._kernels import peaks
from .._kernels.constants import f32
from .._kernels.evidence import AREA, NEIGHBOURS, RADIUS, Evidence, gather
from .model import Sensor

#: A gap of this many scales is beyond doubt. One pixel in nine is a peak, so noise does it to 1 in 4 million.
PLAIN = 13.0
#: A defect can hide the next one, so its neighbours are looked at again once it is levelled.
_LOOKS = 3
#: A bare peak's skirt is under so many standard deviations of one pixel's noise.
_BARE_NOISE = 7.0
#: This share of its height is allowed on top of that.
_BARE_SHARE = 0.05


def _mirror_padded(image: Floats, margin: int) -> Floats:
    """Planes with a `margin`, as `np.pad` reflects them. That takes several times as long."""
    *stack, height, width = image.shape
    if min(height, width) <= margin:
        return np.pad(image, [(0, 0)] * len(stack) + [(margin, margin)] * 2, "reflect")
    padded = np.empty((*stack, height + 2 * margin, width + 2 * margin), image.dtype)
    padded[..., margin:-margin, margin:-margin] = image
    for lines in padded[..., margin:-margin, :].swapaxes(-1, -2), padded:
        lines[..., :margin, :] = lines[..., 2 * margin : margin : -1, :]
        lines[..., -margin:, :] = lines[..., -margin - 2 : -2 * margin - 2 : -1, :]
    return padded


class Search:
    """Both directions of defects in planes (..., row, column). A `step` of 2 keeps to one colour of a mosaic.

    It starts with hot pixels. `turn` makes it look for dead ones.
    """

    def __init__(self, image: Floats, sensor: Sensor, step: int = 1) -> None:
        self._sign, self._tails = 1, (sensor.bright, sensor.dark)
        margin = (RADIUS + _LOOKS) * step
        self._inner = np.s_[..., margin:-margin, margin:-margin]
        self._padded = _mirror_padded(image, margin)
        self._flat, self._steps = self._padded.reshape(-1), (step, step * self._padded.shape[-1])
        side = np.arange(-RADIUS, RADIUS + 1)
        self._offsets = np.add.outer(side * self._steps[1], side * step).ravel()

    def turn(self, sign: int) -> "Search":
        if sign != self._sign:
            self._sign, self._tails = sign, self._tails[::-1]
            np.negative(self._flat, out=self._flat)
        return self

    def peaks(self, least: float, on_slopes: bool = False) -> Floats:
        """The flat places of pixels that might stand out by `least` scales."""
        tail, (across, down) = self._tails[0], self._steps
        marks, first = np.zeros(self._padded.shape, bool), 2 * (across + down)
        bar = f32(least * min(*tail.scales, tail.on_flat or np.inf))
        peaks.scan(self._flat, across, down, bar, on_slopes, marks.reshape(-1)[first:-first])
        margin = self._inner[-1].start
        marks[..., :margin, :] = marks[..., -margin:, :] = marks[..., :margin] = marks[..., -margin:] = False
        return self._steep(np.flatnonzero(marks), least)

    def _steep(self, places: Floats, least: float) -> Floats:
        kept = np.empty(len(places), bool)
        peaks.steep(self._flat, places, *self._steps, self._table(0), f32(least), kept)
        return places[kept]

    def _table(self, which: int) -> Floats:
        return self._tails[which].table(self._sign)

    def examine(self, places: Floats, plain: float = PLAIN) -> Evidence:
        tails, lifts = (self._table(0), self._table(1)), self._lift_of_other_colours(places)
        return gather(self._flat, places, self._offsets, tails, self._tails[0].on_flat, plain, lifts)

    def _lift_of_other_colours(self, places: Floats) -> Floats:
        """A spot that is one pixel wide in its own colour still shows in the pixels between."""
        if self._steps[0] == 1:
            return np.zeros(len(places), np.float32)
        sides = np.outer([1, -1], self._steps).reshape(4, 1) // 2
        return np.median(self._flat[places + sides] - self._flat[places + 3 * sides], axis=0)

    def find(self, sensitivity: float, risk: float, bare: bool = False) -> Mask:
        """Level the defects, and return where they were.

        With a `risk` above 0, also take pixels that noise would raise so far with that chance. With
        `bare`, take only those that leave their neighbours on the background.
        """
        plain = PLAIN / sensitivity
        deviate = -NormalDist().inv_cdf(risk) / sensitivity if risk else np.inf
        least = min(plain, deviate / GAUSSIAN_SCALE)
        found = np.zeros(self._padded.shape, bool)
        marks, places = found.reshape(-1), self.peaks(least, on_slopes=risk > 0)
        for _ in range(_LOOKS):
            if not len(places):
                break
            evidence = self.examine(places, plain)
            allowed = self._is_bare(places, evidence) if bare else True
            single = np.flatnonzero(((evidence.gap > plain) | (evidence.deviate > deviate)) & allowed)
            clusters = np.flatnonzero((evidence.cliff > least) & allowed)
            owners, parts = np.nonzero(evidence.members[clusters, np.newaxis] >> np.arange(AREA) & 1)
            clustered = places[clusters[owners]] + self._offsets[parts]
            for taken, peak in (places[single], single), (clustered, clusters[owners]):
                marks[taken], self._flat[taken] = True, evidence.background[peak]
            floors = evidence.background[single] + least * min(self._tails[0].scales)
            hiding = evidence.highest_neighbour[single] > floors
            beside = places[single[hiding], np.newaxis] + self._offsets[NEIGHBOURS]
            is_raised = (self._flat[beside] > floors[hiding, np.newaxis]) & ~marks[beside]
            places = self._steep(distinct(beside[is_raised]), least)
        return found[self._inner]

    def _is_bare(self, places: Floats, evidence: Evidence) -> Mask:
        height = self._flat[places] - evidence.background
        noise = np.interp(evidence.background, *self._table(0)) / GAUSSIAN_SCALE
        return evidence.skirt < _BARE_NOISE * noise + _BARE_SHARE * height

    def positions(self, places: Floats) -> Floats:
        """Flat places in the padded planes, as flat places in the image."""
        *planes, rows, columns = np.unravel_index(places, self._padded.shape)
        margin, shape = self._inner[-1].start, self._padded[self._inner].shape
        return np.ravel_multi_index((*planes, rows - margin, columns - margin), shape)
