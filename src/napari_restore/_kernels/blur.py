"""Blur as a camera does it: light from beyond the frame comes in."""

from functools import cached_property

import numpy as np
from scipy import fft

from .._core.types import Floats, Mask
from .devices import CPU, Device


class NoBlur:
    """The identity, with the interface of `Blur`."""

    frame = np.s_[:, :]
    squared_norm = 1.0

    def extend(self, image: Floats) -> Floats:
        return image

    def seen(self, known: Mask) -> Floats:
        return known.astype(np.float32)

    forward = adjoint = extend

    def solve(
        self, observed: Floats, seen: Floats, prior: Floats, weight: float, start: Floats, steps: int
    ) -> Floats:
        return prior + seen * (observed - prior) / (1 + weight)


class Blur:
    """Convolution on a canvas that holds the frame and the unseen margin around it.

    The transform wraps round the canvas, but whatever wraps lands in the margin, where nothing was observed.
    """

    def __init__(self, psf: Floats, frame: tuple[int, ...], device: Device = CPU) -> None:
        """`forward` and `adjoint` take arrays of the `device`, and all else those of NumPy."""
        self.device = device
        margins = [size // 2 for size in psf.shape]
        self.shape = self._canvas(frame, margins)
        starts = [(total - n) // 2 for total, n in zip(self.shape, frame, strict=True)]
        self.frame = tuple(slice(start, start + n) for start, n in zip(starts, frame, strict=True))
        self._padding = [(s.start, total - s.stop) for s, total in zip(self.frame, self.shape, strict=True)]
        centred = np.zeros(self.shape, np.float32)
        centred[tuple(map(slice, psf.shape))] = psf
        transfer = fft.rfftn(np.roll(centred, [-m for m in margins], range(psf.ndim)))
        self._transfer, self._conjugate = device.put(transfer), device.put(transfer.conj())

    def _canvas(self, frame: tuple[int, ...], margins: list[int]) -> tuple[int, ...]:
        return tuple(
            fft.next_fast_len(n + 2 * far + 2, real=True) for n, far in zip(frame, margins, strict=True)
        )

    @cached_property
    def power(self) -> Floats:
        """The share of each frequency's power that the blur passes."""
        return np.abs(self._transfer) ** 2

    @property
    def squared_norm(self) -> float:
        return float(self.power.max())

    def extend(self, image: Floats) -> Floats:
        return np.pad(image, self._padding, "symmetric")

    def seen(self, known: Mask) -> Floats:
        """1 on the canvas where a pixel is `known`, and 0 elsewhere."""
        return np.pad(known, self._padding).astype(np.float32)

    def _filter(self, image: Floats, response: Floats) -> Floats:
        spectrum = self.device.fft.rfftn(image)
        spectrum *= response
        return self.device.inverse(spectrum, self.shape)

    def forward(self, image: Floats) -> Floats:
        return self._filter(image, self._transfer)

    def adjoint(self, image: Floats) -> Floats:
        return self._filter(image, self._conjugate)

    def solve(
        self, observed: Floats, seen: Floats, prior: Floats, weight: float, start: Floats, steps: int
    ) -> Floats:
        """Approach the minimum of ``seen * (K u - observed)^2 + weight * (u - prior)^2``.

        Conjugate gradients from `start`, preconditioned by the same problem with every pixel seen.
        """
        inverse = 1 / (self.power + np.float32(weight))
        image = start.copy()
        residual = self.adjoint(seen * (observed - self.forward(image))) + weight * (prior - image)
        direction, previous = np.zeros_like(image), 1.0
        for _ in range(steps):
            smoothed = self._filter(residual, inverse)
            energy = float((residual * smoothed).sum(dtype=np.float64))
            if energy < 1e-20:
                break
            direction = smoothed + energy / previous * direction
            response = self.adjoint(seen * self.forward(direction)) + weight * direction
            length = energy / float((direction * response).sum(dtype=np.float64))
            image += length * direction
            residual -= length * response
            previous = energy
        return image


def operator(psf: Floats | None, frame: tuple[int, ...]) -> Blur | NoBlur:
    return NoBlur() if psf is None else Blur(psf, frame)
