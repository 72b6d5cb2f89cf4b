"""The feature similarity index.

From Zhang, Zhang, Mou and Zhang, "FSIM: A Feature Similarity Index for Image Quality Assessment", with the
phase congruency of Kovesi, "Image Features from Phase Congruency".
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from .._core.types import Floats, Window

_SCALES = _ORIENTATIONS = 4
_SCHARR = np.array([[3, 0, -3], [10, 0, -10], [3, 0, -3]]) / 16


class Reduction:
    """A plane averaged down to a shorter side near 256. Its cells are centred on every n-th pixel."""

    def __init__(self, height: int, width: int) -> None:
        self._factor = max(1, math.floor(min(height, width) / 256 + 0.5))
        self._shape = math.ceil(height / self._factor), math.ceil(width / self._factor)

    def _cells(self, part: slice) -> Floats:
        return (np.arange(part.start, part.stop) + (self._factor - 1) // 2) // self._factor

    def part(self, planes: Floats, window: Window) -> Floats:
        """What one `window` of the plane adds to the cells that it touches. Leading axes are kept."""
        for part in window:
            cells = self._cells(part) - self._cells(part)[0]
            sums = np.zeros((*planes.shape[:-2], cells[-1] + 1, planes.shape[-1]))
            for k, first in enumerate(cells[: self._factor]):
                rows = planes[..., k :: self._factor, :]
                sums[..., first : first + rows.shape[-2], :] += rows
            planes = sums.swapaxes(-1, -2)
        return planes / self._factor**2

    def join(self, parts: Sequence[Floats], windows: Sequence[Window]) -> Floats:
        height, width = self._shape
        whole = np.zeros((*parts[0].shape[:-2], height + 1, width + 1))
        for part, window in zip(parts, windows, strict=True):
            rows, columns = (slice(cells[0], cells[-1] + 1) for cells in map(self._cells, window))
            whole[..., rows, columns] += part
        return whole[..., :height, :width]


def _frequencies(size: int) -> Floats:
    return fft.ifftshift(np.arange(size) - size // 2) / max(size - size % 2, 1)


@lru_cache(maxsize=1)
def _filter_bank(shape: tuple[int, ...]) -> list[tuple[Floats, float]]:
    """Each orientation's log-Gabor filters, and the noise's energy for a unit of power in the finest."""
    down, across = np.meshgrid(*map(_frequencies, shape), indexing="ij")
    radius, angle = np.hypot(down, across), np.arctan2(-down, across)
    low_pass = 1 / (1 + (radius / 0.45) ** 30)
    radius[0, 0], low_pass[0, 0] = 1, 0
    wavelengths = 6 * 2.0 ** np.arange(_SCALES)[:, None, None]
    bands, bank = low_pass * np.exp(-0.5 * (np.log(radius * wavelengths) / math.log(0.55)) ** 2), []
    for direction in np.arange(_ORIENTATIONS) * math.pi / _ORIENTATIONS:
        turn = (angle - direction + math.pi) % math.tau - math.pi
        filters = bands * np.exp(-0.5 * (turn * _ORIENTATIONS * 1.2 / math.pi) ** 2)
        energy = radius.size * np.sum(fft.ifft2(filters.sum(axis=0)).real ** 2)
        bank.append((filters.astype(np.float32), energy / max(np.sum(filters[0] ** 2), 1e-300)))
    return bank


def _phase_congruency(image: Floats) -> Floats:
    spectrum = fft.fft2(image).astype(np.complex64)
    energy, amplitude = np.zeros(image.shape), np.zeros(image.shape)
    for filters, noise_energy in _filter_bank(image.shape):
        responses = fft.ifft2(spectrum * filters)
        total = responses.sum(axis=0)
        aligned = responses * total.conj() / (np.abs(total) + 1e-4)
        # The finest band is mostly noise. Its power gives the Rayleigh law of the noise's energy.
        rayleigh = math.sqrt(float(np.median(np.abs(responses[0]))) ** 2 / math.log(2) * noise_energy)
        threshold = rayleigh * (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7
        energy += np.maximum((aligned.real - np.abs(aligned.imag)).sum(axis=0) - threshold, 0)
        amplitude += np.abs(responses).sum(axis=0)
    return energy / (amplitude + 1e-12)


def _slope(image: Floats) -> Floats:
    return np.hypot(*(ndimage.convolve(image, kernel, mode="constant") for kernel in (_SCHARR, _SCHARR.T)))


def _likeness(first: Floats, second: Floats, constant: float) -> Floats:
    return (2 * first * second + constant) / (first**2 + second**2 + constant)


def features(image: Floats) -> Floats:
    """The phase congruency and the slope of a reduced plane on a scale of 0 to 255."""
    return np.array([_phase_congruency(image), _slope(image)])


def fsim(first: Floats, second: Floats, valid: Floats) -> float:
    """FSIM from the `features` of two planes, pooled with the weights `valid`."""
    similarity = _likeness(first[0], second[0], 0.85) * _likeness(first[1], second[1], 160)
    weight = np.maximum(first[0], second[0]) * valid
    return float(np.average(similarity, weights=weight if weight.any() else valid))
