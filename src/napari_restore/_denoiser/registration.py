"""Moving the other frames of a stack onto one of them, so that they can lend it their photons.

Each is shifted as a whole, by cross-correlation, and then cell by cell, by the small shift that fits best.
A move is made only where it fits clearly better, or chance likenesses in the noise would pass for signal.
Frames are read at the nearest pixel, which leaves their noise as it was.
"""

import math
from collections.abc import Mapping

import numpy as np
import scipy

from .. import _kernels as kernels
from .._core.types import Floats

#: Frames are compared after binning 2 x 2, between blurs of these widths in binned pixels.
_FINE, _COARSE = 0.7, 8.0
#: That leaves this share of the noise's power at low frequencies.
_NOISE_LEFT = 0.0402
#: Noise is then shared over about this many binned pixels.
_NOISE_AREA = 5.4
#: The mean square slope of the noise along one axis, over the noise's part of a misfit.
_NOISE_SLOPES = 0.226
#: Reading half way between two binned pixels lowers a misfit by this share of the noise's part.
_INTERPOLATED = 0.115
#: A whole frame is shifted if that cuts the misfit by this many standard errors.
_SURE = 2.5
#: A shift of up to this many binned pixels from that of the frame before needs no such proof.
_NEAR = 1.0
#: But the scene must then have at least this share of the noise's power in its slopes.
_TRACKABLE = 0.1
#: It is shifted by at most this many pixels, which a tile's halo covers.
_FURTHEST = 32
#: The flow is fitted over a Gaussian window of this many binned pixels.
_WINDOW = 6.8
#: It is drawn to that of the frame before, as if it changed by about this many binned pixels a frame.
_CHANGE = 0.6
#: It is refined this many times.
_ROUNDS = 3
#: A frame flows if that leaves under this share of its misfit.
_FLOWING = 0.93
#: The flow is then followed where it leaves under this share.
_BETTER = 1.05
#: Otherwise it must leave under this share.
_FAR_BETTER = 0.75
#: A misfit of up to this many times the noise's leaves nothing for it to find.
_STILL = 1.12
#: A frame with no more than this has not moved at all.
_UNMOVED = 1.04
#: A plane with a side of fewer pixels is not moved.
_SMALLEST = 24


def _detail(plane: Floats) -> Floats:
    """NaN counts as the mean."""
    height, width = (n // 2 * 2 for n in plane.shape)
    rows = plane[:height:2, :width] + plane[1:height:2, :width]
    binned = (rows[:, ::2] + rows[:, 1::2]) / 4
    if (lacking := np.isnan(binned)).any():
        binned = kernels.interpolate.interpolate(np.nan_to_num(binned), lacking)
    fine = kernels.windows.gaussian(binned, _FINE)
    return fine - kernels.windows.gaussian(fine, _COARSE)


def _taper(length: int) -> Floats:
    """A window that falls to 0 over a sixth of its `length` at each end, so that edges match nothing."""
    return np.sin(np.minimum(3 * np.pi * (0.5 - np.abs(np.linspace(-0.5, 0.5, length))), np.pi / 2)) ** 2


class _Reference:
    """The frame that the others are moved onto. Shifts are (2, row, column) of cells, in binned pixels."""

    def __init__(self, plane: Floats, noise: float) -> None:
        self._detail, self._noise = _detail(plane), 2 * _NOISE_LEFT * noise
        slopes = np.mean(np.square(np.gradient(self._detail)))
        self._is_trackable = slopes > (1 + _TRACKABLE) * _NOISE_SLOPES * self._noise
        cells = (math.ceil(n / kernels.motion.CELL) for n in self._detail.shape)
        self.still = np.zeros((2, *cells), np.float32)
        self._taper = np.outer(*map(_taper, self._detail.shape)).astype(np.float32)
        self._size = [scipy.fft.next_fast_len(n, real=True) for n in self._detail.shape]
        self._spectrum = scipy.fft.rfft2(self._detail * self._taper, self._size).conj()

    def _misfits(self, other: Floats, shifts: Floats, radius: int) -> tuple[Floats, Floats]:
        """Return the mean square misfits (down, across, row, column) near `shifts`, and their weights."""
        moved = kernels.motion.moved(other, shifts)
        outside = np.isnan(moved)
        moved[outside] = 0
        known = ~outside
        if radius:  # The eight pixels round each must lie in the frame too.
            known[[0, -1]] = known[:, [0, -1]] = False
            known[1:-1, 1:-1] = known[1:-1, 1:-1] & ~(outside[2:, 2:] | outside[:-2, :-2])
        found = np.empty((2 * radius + 1, 2 * radius + 1, *shifts.shape[1:]), np.float32)
        for down, across, _, misfit in kernels.motion.misfits(self._detail, known, [moved], radius, _WINDOW):
            found[radius + down, radius + across] = misfit
        counts = kernels.motion.counts(known, _WINDOW) + np.float32(1e-6)
        # Interpolation smooths the noise, which must not pass for a better fit.
        smoothed = _INTERPOLATED * self._noise * (4 * (shifts % 1) * (-shifts % 1)).sum(axis=0)
        return found / counts + smoothed, counts / counts.sum()

    def _misfit(self, other: Floats, shifts: Floats) -> tuple[Floats, float]:
        """Return the mean square misfit round each cell, and over the frame."""
        misfits, weights = self._misfits(other, shifts, 0)
        return misfits[0, 0], float(np.sum(misfits * weights))

    def _translation(self, other: Floats) -> Floats:
        spectrum = scipy.fft.rfft2(other * self._taper, self._size) * self._spectrum
        lags = [np.arange(-(far := min(_FURTHEST // 2, n // 3)), far + 1) for n in other.shape]
        near = scipy.fft.irfft2(spectrum, self._size)[np.ix_(*lags)]
        peak = np.unravel_index(near.argmax(), near.shape)
        shifts = self.still + np.reshape([lag[k] for lag, k in zip(lags, peak, strict=True)], (2, 1, 1))
        misfits, weights = self._misfits(other, shifts, 1)
        return shifts + kernels.motion.best_shift(np.sum(misfits * weights, axis=(2, 3), keepdims=True))

    def _flow(self, other: Floats, guess: Floats) -> Floats:
        """Return the shifts that fit best, as if a spring drew them to the `guess`."""
        flow, steps = guess, np.mgrid[-1:2, -1:2][..., np.newaxis, np.newaxis]
        stiffness = self._noise * _NOISE_AREA / (4 * math.pi * _WINDOW**2 * _CHANGE**2)
        # Where the scene has no more slope than the noise, a step is mostly chance, and is cut short.
        damping = _NOISE_SLOPES * self._noise * np.square(steps).sum(axis=0)
        for _ in range(_ROUNDS):
            stretch = np.square(steps + (flow - guess)[:, np.newaxis, np.newaxis]).sum(axis=0)
            costs = self._misfits(other, flow, 1)[0] + stiffness * stretch + damping
            flow = flow + kernels.motion.best_shift(costs)
        return flow

    def is_like(self, frame: Floats) -> bool:
        """Whether a `frame` differs from this one by its noise alone."""
        return bool(np.mean(np.square(_detail(frame) - self._detail)) < _UNMOVED * self._noise)

    def shifts_of(self, frame: Floats, before: Floats, bend: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the shifts that move a `frame` onto this one, its translation, and its flow beside that.

        `before` and `bend` are the last two for the frame before it.
        """
        other = _detail(frame)
        whole = self._translation(other)
        rigid, misfit = self._misfit(other, whole)
        if not self._is_trackable or np.abs(whole - before).max() > _NEAR:
            unmoved = self._misfit(other, before)
            if misfit > (1 - _SURE * math.sqrt(2 * _NOISE_AREA / other.size)) * unmoved[1]:
                whole, (rigid, misfit) = before, unmoved
        if misfit < _STILL * self._noise:
            return whole, whole, bend
        # Tissue that flows has no clear shift as a whole, so only a jump of that is passed on to the flow.
        flow = self._flow(other, bend + (whole if np.abs(whole - before).max() > _NEAR else before))
        bent, left = self._misfit(other, flow)
        share = _BETTER if left < _FLOWING * misfit else _FAR_BETTER
        return np.where(bent < share * rigid, flow, whole), whole, flow - whole


def aligned(plane: Floats, frames: Mapping[int, Floats], noise: float) -> dict[int, Floats]:
    """The `frames`, by their distance from `plane`, moved onto it. They have NaN where they have no data.

    `noise` is its power at low frequencies, which is 1 for white noise of variance 1.
    """
    moved = dict(frames)
    if not frames or min(plane.shape) < _SMALLEST:
        return moved
    reference = _Reference(plane, noise)
    # Shaking shows in the nearest frames, and drift in the furthest.
    if all(reference.is_like(frames[each]) for each in {min(frames), -1, 1, max(frames)} & frames.keys()):
        return moved
    for side in -1, 1:
        whole = bend = reference.still
        for distance in sorted((each for each in frames if each * side > 0), key=abs):
            shifts, whole, bend = reference.shifts_of(frames[distance], whole, bend)
            if (pixels := np.rint(2 * shifts)).any():
                moved[distance] = kernels.motion.moved(frames[distance], pixels, 2 * kernels.motion.CELL)
    return moved
