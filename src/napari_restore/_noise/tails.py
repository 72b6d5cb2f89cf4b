"""How far a sensor's noise reaches, learnt from the gaps between local extremes and their neighbours.

Those gaps need no model of the scene, and their median is not moved by a few percent of defects.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._core.types import GAUSSIAN_SCALE, Floats, Mask
from .lit import NEAR_WHITE, is_light
from .model import Sensor, Tail

#: The ranks at which the peaks are cut into bins of brightness. Bright parts are often few, so get more.
_CUTS = 0.25, 0.5, 0.7, 0.85, 0.94, 0.98
#: The median of this many gaps is good to 15%.
_LEAST_IN_BIN = 80
#: More peaks than this add only time.
_MOST_PEAKS = 6000
#: Below this share of the range, a gap is rounding.
_ROUNDING = 1e-5
#: A second population is looked for beyond this many scales.
_BEYOND = 4
#: It needs this many members.
_LEAST_EVENTS = 12
#: A multiplied photon is between these multiples of the read noise's scale.
_PHOTON_HEIGHTS = 1.5, 50
#: In an exponential law the upper quartile is 4.8 times the lower. Defects of one height are far closer.
_LEAST_WIDTH = 2.0
#: Inverted photons mostly end this share of the range above black.
_ABOVE_BLACK = 0.2
#: The scale in an image with no noise at all, as a share of the range.
_NOISELESS = 0.01
#: By how much the two tails of symmetric noise may differ in a sample.
_UNEVEN = 1.15
#: The tail of a sample with no peak at all. It is so wide that nothing stands out.
_UNSEEN = Tail()
#: Defects may have made a bright tail that is this many times the dark one.
_LOPSIDED = 2.0


class Peaks(NamedTuple):
    """The pixels that exceed all eight neighbours, by the neighbours' median, lowest first."""

    levels: Floats
    gaps: Floats
    #: Whether most neighbours hold one value.
    on_flat: Mask
    #: The share of all pixels that one of them stands for.
    weight: float


def peaks_of(sample: Floats, valid: Mask, sign: int) -> Peaks:
    """With a `sign` of -1, the pits."""
    if min(sample.shape[1:]) < 3:
        return Peaks(np.zeros(0), np.zeros(0), np.zeros(0, bool), 0.0)
    signed, marks = np.multiply(sample, sign, order="C"), np.zeros(sample.shape, bool)
    signed[~valid] = np.inf
    flat, width = signed.reshape(-1), sample.shape[2]
    kernels.peaks.mark_maxima(flat, width, marks.reshape(-1)[width + 1 : -width - 1])
    marks[:, 0] = marks[:, -1] = marks[:, :, 0] = marks[:, :, -1] = False
    places = np.flatnonzero(marks & valid)
    stride = len(places) // _MOST_PEAKS + 1
    places = np.ascontiguousarray(places[::stride])
    (levels, gaps), on_flat = np.empty((2, len(places)), np.float32), np.empty(len(places), bool)
    kernels.peaks.measure_maxima(flat, places, width, levels, gaps, on_flat)
    levels *= sign
    order = np.argsort(levels, kind="stable")
    return Peaks(levels[order], gaps[order], on_flat[order], stride / (np.count_nonzero(valid) or 1))


def _least_scale(quantisation: float) -> float:
    """No noise is finer than the data's steps."""
    return max(quantisation / math.log(2), _ROUNDING)


def _scale(gaps: Floats, quantisation: float) -> float:
    """The scale of an exponential distribution, from the middle half of its `gaps`."""
    ranked = np.sort(gaps)
    middle = float(ranked[len(ranked) // 4 : len(ranked) * 3 // 4 + 1].mean()) if len(ranked) else 0.0
    return max(middle / 0.738, _least_scale(quantisation))


def tail_of(peaks: Peaks, quantisation: float) -> Tail:
    count, edges = len(peaks.gaps), [0]
    for cut in _CUTS:
        edge = int(np.searchsorted(peaks.levels, peaks.levels[int(cut * count)], "right")) if count else 0
        if min(edge - edges[-1], count - edge) >= _LEAST_IN_BIN:
            edges.append(edge)
    if not count:
        return _UNSEEN
    bins = [slice(*ends) for ends in zip(edges, [*edges[1:], count], strict=True)]
    levels = tuple(float(peaks.levels[(part.start + part.stop) // 2]) for part in bins)
    scales = tuple(_scale(peaks.gaps[part], quantisation) for part in bins)
    flat = peaks.gaps[peaks.on_flat]
    return Tail(levels, scales, _scale(flat, quantisation) if len(flat) >= _LEAST_EVENTS else None)


def photon_height(peaks: Peaks, tail: Tail) -> tuple[float, float]:
    """The mean height of lone photons and the share of pixels that show one, or zeros.

    In the dark parts of an EMCCD's or a photomultiplier's image most peaks are read noise, and the photons
    are a second exponential population. Defects are not photons if they are far higher than the read noise,
    or all of one height, or if bright parts are quieter than such photons would leave them.
    """
    dark = slice(len(peaks.gaps) * 7 // 10)
    scales = tail.at(peaks.levels[dark])
    beyond = peaks.gaps[dark] - _BEYOND * scales
    events = np.sort(beyond[beyond > 0])
    for _ in range(2):  # True defects among the photons are dropped as the estimate settles.
        if len(events) < _LEAST_EVENTS:
            return 0.0, 0.0
        events = events[events < 10 * events[len(events) // 4] / math.log(4 / 3)]
    height, read = _scale(events, 0), float(np.median(scales))
    wide = events[len(events) * 3 // 4] > _LEAST_WIDTH * events[len(events) // 4]
    if (
        not wide
        or not _PHOTON_HEIGHTS[0] < height / read < _PHOTON_HEIGHTS[1]
        or _has_quiet_light(tail, height)
    ):
        return 0.0, 0.0
    return height, len(events) * peaks.weight / 0.7


def with_inverted_photons(peaks: Peaks, dark: Tail) -> Tail:
    """The `dark` tail of these pits, widened if they are the lone photons of an image that was inverted."""
    mirrored = Peaks(1 - peaks.levels[::-1], peaks.gaps[::-1], peaks.on_flat[::-1], peaks.weight)
    levels = tuple(1 - level for level in reversed(dark.levels))
    photon, _ = photon_height(mirrored, Tail(levels, dark.scales[::-1]))
    # Dead pixels fall to one value, whatever lies round them.
    floors = (peaks.levels - peaks.gaps)[peaks.gaps > _BEYOND * dark.at(peaks.levels) + photon]
    return at_least(dark, photon) if photon and len(floors) and np.median(floors) > _ABOVE_BLACK else dark


def _has_quiet_light(tail: Tail, photon: float) -> bool:
    """Such photons would give light a scale of ``0.9 * sqrt(light * photon)``. Is the top bin quieter?"""
    light, scales = np.subtract(tail.levels, tail.levels[0]), np.array(tail.scales)
    lit = np.flatnonzero(_is_lit(tail) & is_light(light, scales / GAUSSIAN_SCALE, scales[0] / GAUSSIAN_SCALE))
    return bool(len(lit) and scales[lit[-1]] < 0.4 * np.sqrt(light[lit[-1]] * photon))


def _is_lit(tail: Tail) -> Mask:
    """The bins that are brighter than noise would make them, but not so near white that it is clipped."""
    levels = np.array(tail.levels)
    return (levels - levels[0] > 5 * np.array(tail.scales)) & (levels < NEAR_WHITE)


def at_least(tail: Tail, scale: float) -> Tail:
    on_flat = tail.on_flat and max(tail.on_flat, scale)
    return replace(tail, scales=tuple(max(own, scale) for own in tail.scales), on_flat=on_flat)


def believing(tail: Tail, sensor: Sensor) -> Tail:
    """The user says that there are defects, so peaks on a flat background are not taken for the noise."""
    if sensor.is_drawn or sensor.dark == _UNSEEN or tail.scales == (tail.on_flat,):
        tail = Tail(scales=(min(_least_scale(sensor.quantisation), _NOISELESS),))
    return replace(tail, on_flat=min(tail.scales))


def without_warm_pixels(bright: Tail, dark: Tail) -> Tail:
    """Where defects are common, fainter ones make most of the bright tail. Keep only what light could make.

    Photons skew the noise by no more than their own height, and the noise of lit parts bounds that height.
    """
    light, scales = np.subtract(bright.levels, bright.levels[0]), np.array(bright.scales)
    if not (lit := _is_lit(bright)).any():
        return bright
    photon = np.min((scales[lit] / GAUSSIAN_SCALE) ** 2 / light[lit])
    return _mirroring(bright, dark, photon)


def _mirroring(bright: Tail, dark: Tail, photon: float) -> Tail:
    ceiling = _UNEVEN * dark.at(np.array(bright.levels)) + photon
    return replace(bright, scales=tuple(np.minimum(bright.scales, ceiling).tolist()))


def _pits(sensor: Sensor) -> Tail:
    """The dark tail. With no pit at all, the noise is finer than the data's steps."""
    return Tail(scales=(_least_scale(sensor.quantisation),)) if sensor.dark == _UNSEEN else sensor.dark


def is_lopsided(sensor: Sensor) -> bool:
    return bool(np.any(sensor.bright.scales > _LOPSIDED * _pits(sensor).at(np.array(sensor.bright.levels))))


def of_light_alone(sensor: Sensor, photon: float) -> Sensor:
    """With the bright tail that the dark one and photons of this height would make, in flat parts too."""
    bright = _mirroring(sensor.bright, _pits(sensor), photon)
    on_flat = bright.on_flat and min(bright.on_flat, max(bright.scales))
    return replace(sensor, bright=replace(bright, on_flat=on_flat), photon=0.0)
