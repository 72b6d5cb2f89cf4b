"""Where arrays live: in NumPy on the processor, or in PyTorch on any of its devices.

Code for both keeps to what the two kinds of array share: arithmetic, slices, `clip`, `reshape` and
`swapaxes`.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import fft

from .._core.types import Array, Floats

#: A device needs this many bytes for each value of a tile, with its margins and on two threads.
_BYTES_A_VALUE = 400


class Device:
    """The processor."""

    #: The modules of array functions and of Fourier transforms.
    xp: Any = np
    fft: Any = fft
    #: The most values that a tile may have, if the device's memory sets a limit.
    room: int | None = None

    def put(self, array: Floats) -> Array:
        return array

    def get(self, array: Array) -> Floats:
        return array

    def inverse(self, spectrum: Array, shape: Sequence[int]) -> Array:
        """Return the real image of this `spectrum`, which is used up. That spares the copy in `irfftn`."""
        return fft.irfft(fft.ifftn(spectrum, axes=range(len(shape) - 1), overwrite_x=True), shape[-1])

    def filter_mirrored(self, image: Array, response: Array) -> Array:
        """Multiply the cosine transform of an `image` by a `response`. That mirrors its edges."""
        spectrum = fft.dctn(image)
        spectrum *= response
        return fft.idctn(spectrum, overwrite_x=True)

    def layer(self, weights: Floats, bias: Floats) -> Any:
        """Return a network's layer, as `convolution.Layer` describes it."""
        from .convolution import Layer

        return Layer(weights, bias)


class TorchDevice(Device):
    def __init__(self, name: str) -> None:
        try:
            import torch
        except ImportError:
            raise ValueError(
                f'device="{name}" needs PyTorch. Install it with: pip install "napari-restore[gpu]"'
            ) from None
        self.xp, self.fft, self._name = torch, torch.fft, name
        try:
            self.get(torch.fft.rfftn(torch.ones(2, device=name)))
        except (RuntimeError, AssertionError, NotImplementedError, ImportError) as error:
            reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
            raise ValueError(f'PyTorch cannot use "{name}" here: {reason}. Pass device="cpu".') from None
        if name.startswith("cuda"):
            self.room = torch.cuda.get_device_properties(name).total_memory // _BYTES_A_VALUE
        elif name.startswith("mps"):
            self.room = torch.mps.recommended_max_memory() // _BYTES_A_VALUE
        self._cosines = lru_cache(16)(lambda n: self.put(fft.dct(np.eye(n, dtype=np.float32), norm="ortho")))

    def put(self, array: Floats) -> Array:
        return self.xp.tensor(np.ascontiguousarray(array), device=self._name)

    def get(self, array: Array) -> Floats:
        return array.cpu().numpy()

    def inverse(self, spectrum: Array, shape: Sequence[int]) -> Array:
        return self.fft.irfftn(spectrum, shape)

    def filter_mirrored(self, image: Array, response: Array) -> Array:
        """PyTorch has no cosine transform, so that is a product with a matrix along each axis."""
        for _ in range(image.ndim):
            image = self.xp.tensordot(image, self._cosines(len(image)), ([0], [0]))
        image = image * response
        for _ in range(image.ndim):
            image = self.xp.tensordot(image, self._cosines(len(image)), ([0], [1]))
        return image

    def layer(self, weights: Floats, bias: Floats) -> Any:
        functions, size = self.xp.nn.functional, len(weights)
        kernel, offsets = self.put(weights.astype("f4").transpose(3, 2, 0, 1)), self.put(bias.astype("f4"))

        def convolve(image: Array, rectify: bool = False) -> Array:
            inner = (image if size == 3 else image[1:-1, 1:-1]).permute(2, 0, 1)
            out = functions.conv2d(inner, kernel, offsets, stride=1 + (size == 2))
            return functions.pad(out.relu() if rectify else out, (1, 1, 1, 1)).permute(1, 2, 0)

        return convolve


CPU = Device()


@cache
def named(name: str | None) -> Device:
    """Return our own for "cpu", and else PyTorch's. Its own processor is "cpu:0"."""
    return CPU if name in (None, "cpu") else TorchDevice(str(name))
