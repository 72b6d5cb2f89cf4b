"""A blur that reaches across a whole stack, at little more than the cost of its core.

The core is convolved at full resolution, on a canvas with a narrow margin. The rest of the PSF is smooth, so
it is convolved with only the image's low frequencies, on a coarse grid that has room for all of it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._core.types import Floats
from .blur import Blur
from .devices import CPU, Device

#: The coarse grid has one pixel for this many along the rows and the columns.
_COARSE = 4
#: The core holds the planes whose brightest pixel has this share of the peak.
_BRIGHT_PLANE = 0.04
#: It holds the rows and columns whose brightest pixel has this share.
_BRIGHT_LINE = 0.01
#: It reaches between these numbers of pixels from the centre.
_LEAST_REACH, _MOST_REACH = 12, 15
#: It fades out over this share of its reach.
_FADING = 0.6
#: A PSF with no more than this share of its light outside the core is cut to that.
_NO_HAZE = 1e-3


def core_reach(psf: Floats) -> tuple[int, ...]:
    """How far the core reaches along each axis."""
    reach = []
    for axis, size in enumerate(psf.shape):
        brightest = psf.max(axis=tuple(other for other in range(psf.ndim) if other != axis))
        bright = np.flatnonzero(brightest >= (_BRIGHT_LINE if axis else _BRIGHT_PLANE) * brightest.max())
        furthest = int(np.abs(bright - size // 2).max()) + 2
        reach.append(min(max(furthest, _LEAST_REACH if axis else 0), _MOST_REACH, size // 2))
    return tuple(reach)


def binned(psf: Floats, factor: int) -> Floats:
    """The PSF between pixels that are `factor` times as wide."""
    tent = 1 - np.abs(np.arange(1 - factor, factor)) / factor
    for axis in 1, 2:
        psf = np.pad(psf, [(factor, factor) if k == axis else (0, 0) for k in range(3)])
        places = range(psf.shape[axis] // 2 % factor, psf.shape[axis], factor)
        psf = ndimage.correlate1d(psf, tent, axis, mode="constant").take(places, axis)
    return psf


class Convolution:
    """With a centred `psf`, of an array that is dark outside its `shape`."""

    def __init__(self, psf: Floats, shape: tuple[int, ...], device: Device = CPU) -> None:
        reach = [min(size // 2, n - 1) for size, n in zip(psf.shape, shape, strict=True)]
        psf = psf[
            tuple(
                slice(size // 2 - far, size // 2 + far + 1)
                for size, far in zip(psf.shape, reach, strict=True)
            )
        ]
        self._size = [fft.next_fast_len(n + far, real=True) for n, far in zip(shape, reach, strict=True)]
        padded = np.pad(
            psf.astype(np.float32), [(0, n - size) for n, size in zip(self._size, psf.shape, strict=True)]
        )
        transfer = fft.rfftn(np.roll(padded, np.negative(reach), range(psf.ndim)))
        self._transfer, self._conjugate = device.put(transfer), device.put(transfer.conj())
        self._frame, self._device = tuple(map(slice, shape)), device

    def _filter(self, image: Floats, response: Floats) -> Floats:
        spectrum = self._device.fft.rfftn(image, self._size)
        spectrum *= response
        return self._device.inverse(spectrum, self._size)[self._frame]

    def forward(self, image: Floats) -> Floats:
        return self._filter(image, self._transfer)

    def adjoint(self, image: Floats) -> Floats:
        return self._filter(image, self._conjugate)


class SplitPsf(NamedTuple):
    core: Floats
    #: The rest on the coarse grid, or None if there is next to none.
    haze: Floats | None


def split(psf: Floats, most_reach: int = _MOST_REACH) -> SplitPsf:
    """A 3-D PSF with odd sides, of any size."""
    reach, core = [min(far, most_reach) for far in core_reach(psf)], psf
    for axis, (size, far) in enumerate(zip(psf.shape, reach, strict=True)):
        if far < size // 2:
            left = (far + 1 - np.abs(np.arange(size) - size // 2)) / (_FADING * far if axis else 1)
            window = np.sin(np.pi / 2 * np.clip(left, 0, 1), dtype=np.float32) ** 2
            core = core * np.expand_dims(window, [k for k in range(3) if k != axis])
    box = tuple(
        slice(size // 2 - far, size // 2 + far + 1) for size, far in zip(psf.shape, reach, strict=True)
    )
    haze = psf - core
    return SplitPsf(core[box].copy(), binned(haze, _COARSE) if haze.sum() > _NO_HAZE * psf.sum() else None)


class HazyBlur(Blur):
    """A `Blur` with the core and the haze of a PSF."""

    def __init__(self, psf: SplitPsf, frame: tuple[int, ...], device: Device = CPU) -> None:
        super().__init__(psf.core, frame, device)
        self._psf, self.peak = psf, float(psf.core.max())
        self._coarse = self.shape[0], self.shape[1] // _COARSE, self.shape[2] // _COARSE
        self._haze = None if psf.haze is None else Convolution(psf.haze, self._coarse, device)

    def _canvas(self, frame: tuple[int, ...], margins: list[int]) -> tuple[int, ...]:
        """The margins end where the core has half faded. The rows and columns suit the coarse grid."""
        unit, (planes, *sides) = 2 * _COARSE, frame
        least = (
            max(n + 2 * int(far * (1 - _FADING / 2)), 2 * far + 1)
            for n, far in zip(sides, margins[1:], strict=True)
        )
        return *super()._canvas((planes,), margins[:1]), *(
            unit * fft.next_fast_len(math.ceil(n / unit), real=True) for n in least
        )

    def response(self) -> Floats:
        """Return the share of each cosine of the frame that the blur passes, from the nearest frequency.

        The PSF sums to 1 over the planes that a stack sees, and to more over all of its own.
        """
        _, rows, columns = self._coarse
        transfer = self.device.get(self._transfer).copy()
        if (haze := self._psf.haze) is not None:
            wrapped = np.zeros(self._coarse, np.float32)
            places = (
                (np.arange(n) - n // 2) % size for n, size in zip(haze.shape, self._coarse, strict=True)
            )
            np.add.at(wrapped, np.ix_(*places), haze)
            low = np.s_[:, : rows // 2, : columns // 2]
            transfer[low] += fft.rfftn(wrapped)[low]
        lengths = (part.stop - part.start for part in self.frame)
        nearest = (
            np.rint(np.arange(n) * size / (2 * n)).astype(int)
            for n, size in zip(lengths, self.shape, strict=True)
        )
        return np.minimum(np.abs(transfer[np.ix_(*nearest)]), 1)

    def _filter(self, image: Floats, response: Floats) -> Floats:
        if self._haze is None:
            return super()._filter(image, response)
        transform, (_, rows, columns) = self.device.fft, self._coarse
        spectrum = transform.rfftn(image)
        lows = [
            np.s_[:, part, : columns // 2]
            for part in (slice(rows // 2), slice(1 - rows // 2, None if rows > 2 else 0))
        ]
        coarse = self.device.xp.zeros_like(spectrum[:, :rows, : columns // 2 + 1])
        for low in lows:
            coarse[low] = spectrum[low]
        spread = self._haze.forward if response is self._transfer else self._haze.adjoint
        hazed = transform.rfftn(spread(self.device.inverse(coarse, self._coarse)))
        spectrum *= response
        for low in lows:
            spectrum[low] += hazed[low]
        return self.device.inverse(spectrum, self.shape)
