"""Periodic interference: plane waves of any direction, each with its own phase in each frame.

One is a sharp peak in the spectrum, of the same height in all patches. A pattern in the specimen is not as
even. Its amplitude and phase are then measured in cells all over the plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core.layout import Tile
from ..._core.types import Floats

#: In cycles a pixel, down and across.
Frequency = tuple[float, float]

#: A peak has this many times the power of the spectrum round it, in every patch.
_PEAK = 25
#: That surrounding is a square ring this many bins away.
_RING = 4
#: Slower waves than this, in cycles a pixel, are left to the scene.
_SLOWEST = 0.03
#: Its amplitudes in the patches differ by less than this factor.
_EVEN = 1.5
#: More peaks than this are a lattice in the specimen.
_MOST = 4
#: A wave that changes by fewer cycles a pixel than this along some stripes is one of them.
_ALONG = 0.004
_SMALLEST_PATCH = 48
#: The edge of a cell. It divides that of the parts which are summed.
_CELL = 32
#: The width of the blur whose difference from the image is looked at.
_BLUR = 2.0


def _detail(values: Floats) -> Floats:
    """Without what is smooth, and with 0 for NaN."""
    lacking = np.isnan(values)
    whole = kernels.interpolate.without_nan(values)
    return (whole - kernels.windows.gaussian(whole, _BLUR)) * ~lacking


def _weights(detail: Floats) -> Floats:
    """Busy parts of the scene count less."""
    busy = kernels.windows.gaussian(np.square(detail), 2 * _BLUR)
    return 1 / (busy + np.float32(0.1 * np.median(busy[::4, ::4]) + 1e-12))


def _waves(frequency: Frequency | Floats, rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
    return np.exp(2j * np.pi * frequency[0] * rows), np.exp(2j * np.pi * frequency[1] * columns)


def _refined(tapered: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """The frequency nearby at which the patches have the most power, and their amplitudes there."""
    axes = [np.arange(n) for n in tapered.shape[1:]]
    for step in 0.25, 0.06, 0.015:
        trials = [f + step * np.arange(-2, 3) / len(axis) for f, axis in zip(frequency, axes, strict=True)]
        down, across = (np.exp(-2j * np.pi * np.outer(*pair)) for pair in zip(trials, axes, strict=True))
        sizes = np.abs(down @ tapered @ across.T)
        row, column = divmod(int(np.square(sizes).sum(axis=0).argmax()), len(across))
        frequency = np.array([trials[0][row], trials[1][column]])
    return frequency, sizes[:, row, column]


def find(patches: Sequence[Floats]) -> tuple[Frequency, ...]:
    """The frequencies of the ripples that all `patches` show."""
    details = np.array([_detail(patch) for patch in patches if np.isnan(patch).mean() < 0.1])
    if len(details) < 2 or min(details.shape[1:]) < _SMALLEST_PATCH:
        return ()
    shape = np.array(details.shape[1:])
    weights = np.array(list(map(_weights, details))) * np.outer(*map(np.hanning, shape)).astype(np.float32)
    tapered = details * weights / weights.sum(axis=(1, 2), keepdims=True)
    power = np.square(np.abs(scipy.fft.fft2(tapered)))
    least, usual = power.min(axis=0), power.mean(axis=0)
    inner, outer = (
        edge**2 * scipy.ndimage.uniform_filter(usual, edge, mode="wrap")
        for edge in (2 * _RING - 3, 2 * _RING + 1)
    )
    ring = np.maximum(outer - inner, 1e-6 * outer) / (16 * _RING - 8)
    peaks = np.argwhere(least[:, : shape[1] // 2 + 1] > _PEAK * ring[:, : shape[1] // 2 + 1])
    found: list[Floats] = []
    for place in sorted(peaks, key=lambda place: -usual[*place])[: 16 * _MOST]:
        rough = (place / shape + 0.5) % 1 - 0.5
        is_known = any(
            (np.abs((rough - sign * other + 0.5) % 1 - 0.5) * shape < _RING).all()
            for other in found
            for sign in (1, -1)
        )
        # At half a cycle a pixel, a wave is its own mirror image and has no phase.
        has_phase = (np.abs((2 * rough + 0.5) % 1 - 0.5) * shape > _RING).any()
        if not is_known and np.hypot(*rough) > _SLOWEST and has_phase:
            frequency, sizes = _refined(tapered, rough)
            if sizes.max() < _EVEN * sizes.min():
                found.append(frequency)
    return tuple((float(down), float(across)) for down, across in found) if len(found) <= _MOST else ()


def _kept_share(frequency: Frequency) -> float:
    """How much of a wave is in the `_detail`."""
    return float(1 - np.exp(-2 * (np.pi * _BLUR * np.hypot(*frequency)) ** 2))


def apart_from(frequencies: Sequence[Frequency], angles: Sequence[float]) -> tuple[Frequency, ...]:
    """The `frequencies` that removing stripes at these `angles` would leave."""
    along = np.array([-np.sin(np.radians(angles)), np.cos(np.radians(angles))])
    return tuple(each for each in frequencies if (np.abs(each @ along) > _ALONG).all())


def without(patch: Floats, frequencies: Sequence[Frequency]) -> Floats:
    """The `patch` without these `frequencies`, so that a strong wave is not taken for slanted stripes."""
    taper = np.outer(*map(np.hanning, patch.shape))
    for frequency in frequencies:
        wave = np.outer(*_waves(frequency, *map(np.arange, patch.shape)))
        amplitude = 2 / _kept_share(frequency) * np.average(_detail(patch) * wave.conj(), weights=taper)
        patch = patch - (amplitude * wave).real.astype(np.float32)
    return patch


class Phasors(NamedTuple):
    """For each wave, the weighted sum of the demodulated detail in each cell of a tile, and the weights."""

    tile: Tile
    sums: Floats
    weights: Floats


def count(values: Floats, tile: Tile, outer: Tile, frequencies: Sequence[Frequency]) -> Phasors:
    """`values` is the window `outer`, with NaN for no data."""
    detail, core = _detail(values), tile.within(outer)
    weights = (~np.isnan(values) * _weights(detail))[core]

    def summed(plane: Floats) -> Floats:
        for axis in 0, 1:
            plane = np.add.reduceat(plane, np.arange(0, plane.shape[axis], _CELL), axis)
        return plane

    weighted, sums = weights * detail[core], []
    for frequency in frequencies:
        down, across = _waves(frequency, *(np.arange(part.start, part.stop) for part in tile.window))
        sums.append(2 / _kept_share(frequency) * summed(weighted * np.outer(down, across).conj()))
    return Phasors(tile, np.array(sums), summed(weights))


@dataclass(frozen=True)
class Ripple:
    frequency: Frequency
    #: The complex amplitude in each cell, in the image's units.
    amplitudes: Floats

    def within(self, tile: Tile) -> Floats:
        pixels, amplitudes = [np.arange(part.start, part.stop) for part in tile.window], self.amplitudes
        for axis, along in enumerate(pixels):
            places = np.clip((along + 0.5) / _CELL - 0.5, 0, amplitudes.shape[axis] - 1)
            share = np.expand_dims(places % 1, 1 - axis)
            lower, upper = (amplitudes.take(end(places).astype(int), axis) for end in (np.floor, np.ceil))
            amplitudes = lower + share * (upper - lower)
        return (amplitudes * np.outer(*_waves(self.frequency, *pixels))).real


def _ripple(frequency: Frequency, sums: Floats, weights: Floats) -> Ripple:
    """The cells' phases say how far the frequency was off. What is left of their scatter is smoothed."""
    turns = [np.vdot(sums[:-1], sums[1:]), np.vdot(sums[:, :-1], sums[:, 1:])]
    error = np.angle(turns) / (2 * np.pi * _CELL)
    middles = [_CELL * np.arange(n) + (_CELL - 1) / 2 for n in sums.shape]
    sums, prior = sums * np.outer(*_waves(error, *middles)).conj(), 0.1 * weights.mean()
    near, count = (scipy.ndimage.gaussian_filter(each, 2, mode="constant") for each in (sums, weights))
    amplitudes = (near + prior * sums.sum() / weights.sum()) / (count + prior)
    return Ripple((frequency[0] + error[0], frequency[1] + error[1]), amplitudes)


def solve(
    parts: Sequence[Phasors], frequencies: Sequence[Frequency], shape: tuple[int, int], unit: float
) -> tuple[Ripple, ...]:
    cells = [-(-n // _CELL) for n in shape]
    sums, weights = np.zeros((len(frequencies), *cells), complex), np.zeros(cells)
    for tile, own_sums, own_weights in parts:
        top, left = tile.top // _CELL, tile.left // _CELL
        place = slice(top, top + own_weights.shape[0]), slice(left, left + own_weights.shape[1])
        sums[:, *place], weights[place] = own_sums * unit, own_weights
    return tuple(_ripple(*pair, weights) for pair in zip(frequencies, sums, strict=True))
