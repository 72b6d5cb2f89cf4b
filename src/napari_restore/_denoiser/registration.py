"""Moving the other frames of a stack onto one of them, so that they can lend it their photons.

Each is shifted as a whole, by cross-correlation, and then cell by cell, by Lucas and Kanade's optical flow.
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
#: The flow has one shift for each cell of this many binned pixels a side.
_CELL = 4
#: It is fitted over a Gaussian window of this many cells.
_WINDOW = 1.7
#: It is drawn to that of the frame before, as if it changed by about this many binned pixels a frame.
_CHANGE = 0.6
#: Each fit takes this many steps.
_ROUNDS = 3
#: A frame flows if that leaves under this share of its misfit.
_FLOWING = 0.93
#: The flow is then followed where it leaves under this share.
_BETTER = 1.05
#: Otherwise it must leave under this share.
_FAR_BETTER = 0.75
#: A misfit of up to this many times the noise's leaves nothing for it to find.
_STILL = 1.12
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


def _windowed(sums: Floats) -> Floats:
    return np.array([kernels.windows.gaussian(each, _WINDOW) for each in sums])


def _step(sums: Floats, stiffness: Floats | float, pull: Floats | float = 0.0) -> Floats:
    """The change of shift that best explains the `misfits`, with a spring of that `stiffness` and `pull`."""
    (by_y, by_x), yy, yx, xx = sums[:2] + stiffness * pull, sums[3] + stiffness, sums[4], sums[5] + stiffness
    return np.array([xx * by_y - yx * by_x, yy * by_x - yx * by_y]) / (yy * xx - yx * yx)


class _Reference:
    """The frame that the others are moved onto. Shifts are (2, row, column) of cells, in binned pixels."""

    def __init__(self, plane: Floats, noise: float) -> None:
        self._detail, self._noise = _detail(plane), 2 * _NOISE_LEFT * noise
        self._slopes = np.array(np.gradient(self._detail))
        self._is_trackable = np.mean(self._slopes**2) > (1 + _TRACKABLE) * _NOISE_SLOPES * self._noise
        self.still = np.zeros((2, *(math.ceil(n / (2 * _CELL)) for n in plane.shape)), np.float32)
        self._taper = np.outer(*map(_taper, self._detail.shape)).astype(np.float32)
        self._size = [scipy.fft.next_fast_len(n, real=True) for n in self._detail.shape]
        self._spectrum = scipy.fft.rfft2(self._detail * self._taper, self._size).conj()

    def _misfits(self, other: Floats, shifts: Floats) -> Floats:
        sums = np.empty((7, *shifts.shape[1:]), np.float32)
        kernels.flow.misfits(self._detail, self._slopes, other, shifts.astype(np.float32), _CELL, sums)
        # Interpolation smooths the noise, which must not pass for a better fit.
        sums[2] += _INTERPOLATED * self._noise * sums[6] * (4 * (shifts % 1) * (-shifts % 1)).sum(axis=0)
        return sums

    def _best_shift(self, other: Floats) -> Floats:
        spectrum = scipy.fft.rfft2(other * self._taper, self._size) * self._spectrum
        lags = [np.arange(-(far := min(_FURTHEST // 2, n // 3)), far + 1) for n in other.shape]
        near = scipy.fft.irfft2(spectrum, self._size)[np.ix_(*lags)]
        peak = np.unravel_index(near.argmax(), near.shape)
        shifts = self.still + np.reshape([lag[k] for lag, k in zip(lags, peak, strict=True)], (2, 1, 1))
        for _ in range(_ROUNDS):
            total = self._misfits(other, shifts).sum(axis=(1, 2), keepdims=True, dtype=float)
            # The noise has slopes too, but they do not change with the shift.
            total[[3, 5]] = np.maximum(
                total[[3, 5]] - _NOISE_SLOPES * self._noise * total[6], 0.3 * total[[3, 5]]
            )
            shifts = shifts + np.clip(_step(total, 1e-6 + 1e-3 * (total[3] + total[5])), -0.5, 0.5)
        return shifts

    def _mean_misfit(self, other: Floats, shifts: Floats) -> tuple[Floats, float]:
        sums = self._misfits(other, shifts)
        return sums, float(sums[2].sum() / (sums[6].sum() + 1e-9))

    def shifts_of(self, frame: Floats, before: Floats, bend: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the shifts that move a `frame` onto this one, its translation, and its flow beside that.

        `before` and `bend` are the last two for the frame before it.
        """
        other = _detail(frame)
        whole = self._best_shift(other)
        sums, misfit = self._mean_misfit(other, whole)
        if not self._is_trackable or np.abs(whole - before).max() > _NEAR:
            unmoved = self._mean_misfit(other, before)
            if misfit > (1 - _SURE * math.sqrt(2 * _NOISE_AREA / other.size)) * unmoved[1]:
                whole, (sums, misfit) = before, unmoved
        if misfit < _STILL * self._noise:
            return whole, whole, bend
        # Tissue that flows has no clear shift as a whole, so only a jump of that is passed on to the flow.
        flow = guess = bend + (whole if np.abs(whole - before).max() > _NEAR else before)
        for _ in range(_ROUNDS):
            stiffness = self._noise * _NOISE_AREA / (4 * math.pi * _WINDOW**2 * _CHANGE**2)
            flow = flow + np.clip(
                _step(_windowed(self._misfits(other, flow)), stiffness, guess - flow), -1, 1
            )
        bent, left = self._mean_misfit(other, flow)
        rigid, bent = (_windowed(each[[2, 6]]) for each in (sums, bent))
        share = _BETTER if left < _FLOWING * misfit else _FAR_BETTER
        follows = bent[0] * rigid[1] < share * rigid[0] * bent[1]
        return np.where(follows, flow, whole), whole, flow - whole


def aligned(plane: Floats, frames: Mapping[int, Floats], noise: float) -> dict[int, Floats]:
    """The `frames`, by their distance from `plane`, moved onto it. They have NaN where they have no data.

    `noise` is its power at low frequencies, which is 1 for white noise of variance 1.
    """
    moved = dict(frames)
    if not frames or min(plane.shape) < _SMALLEST:
        return moved
    reference = _Reference(plane, noise)
    for side in -1, 1:
        whole = bend = reference.still
        for distance in sorted((each for each in frames if each * side > 0), key=abs):
            shifts, whole, bend = reference.shifts_of(frames[distance], whole, bend)
            if (pixels := np.rint(2 * shifts).astype(np.intp)).any():
                moved[distance] = np.full_like(plane, np.nan)
                kernels.flow.gather(frames[distance], pixels, 2 * _CELL, moved[distance])
    return moved
