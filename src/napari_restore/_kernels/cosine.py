"""What the cosine transform does for a plane with mirrored edges."""

import numpy as np
from scipy import fft

from .._core.types import Floats
from .compiling import kernel
from .constants import ZERO, f32


def pad(image: Floats, axes: tuple[int, ...] = (0, 1)) -> Floats:
    """A copy that is mirrored at the far end of `axes`, to a length that transforms quickly."""
    lengths = [fft.next_fast_len(n, real=True) if axis in axes else n for axis, n in enumerate(image.shape)]
    return np.pad(
        image, [(0, length - n) for length, n in zip(lengths, image.shape, strict=True)], "symmetric"
    )


@kernel
def _hard_threshold(values: Floats, threshold: float) -> None:
    threshold = f32(threshold)
    for k in range(len(values)):
        values[k] = values[k] if abs(values[k]) > threshold else ZERO


def sparsify(image: Floats, threshold: float) -> Floats:
    """Drop the coefficients up to `threshold`, but never the mean. `image` is overwritten."""
    spectrum = np.ascontiguousarray(fft.dctn(image, norm="ortho", overwrite_x=True))
    _hard_threshold(spectrum.ravel()[1:], threshold)
    return fft.idctn(spectrum, norm="ortho", overwrite_x=True)


@kernel
def _factorise(diagonal: Floats, weight: float, inverses: Floats) -> None:
    """The inverse pivots of one tridiagonal system for each column, worked out in float64."""
    last, passed_on = len(inverses) - 1, np.zeros(len(diagonal))
    for i in range(last + 1):
        neighbours = int(i > 0) + int(i < last)
        for j in range(len(diagonal)):
            inverse = 1 / (diagonal[j] + neighbours * weight - passed_on[j])
            inverses[i, j], passed_on[j] = inverse, weight * weight * inverse


@kernel
def _substitute(values: Floats, weight: float, inverses: Floats) -> None:
    weight = f32(weight)
    for i in range(1, len(values)):
        row, above, inverse = values[i], values[i - 1], inverses[i - 1]
        for j in range(len(row)):
            row[j] += weight * inverse[j] * above[j]
    below = np.zeros(values.shape[1], np.float32)
    for i in range(len(values) - 1, -1, -1):
        row, inverse = values[i], inverses[i]
        for j in range(len(row)):
            row[j] = below[j] = (row[j] + weight * below[j]) * inverse[j]


class ScreenedPoisson:
    """Solves ``shift * u - weight * div grad u = b`` exactly.

    A transform along the rows leaves a tridiagonal system in each column, which is cheaper than a second one.
    """

    def __init__(self, shape: tuple[int, ...], weight: float, shift: float) -> None:
        self._weight, self._inverses = weight, np.empty(shape, np.float32)
        eigenvalues = 2 - 2 * np.cos(np.pi * np.arange(shape[1]) / shape[1])
        _factorise(shift + weight * eigenvalues, weight, self._inverses)

    def solve(self, b: Floats) -> Floats:
        """`b` is overwritten."""
        spectrum = fft.dct(b, overwrite_x=True)
        _substitute(spectrum, self._weight, self._inverses)
        return fft.idct(spectrum, overwrite_x=True)
