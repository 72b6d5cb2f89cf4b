"""NumPy's .npy, and WAV."""

import struct
import warnings
import wave
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._core.axes import guess_axes
from .._core.checks import if_bands_are_last
from .._core.types import Array
from .lazy import RawPixels, bands
from .picture import Metadata, Picture, Series, Unreadable, check_size

#: WAV's codes for whole numbers, for floats, and for a longer header that says which.
_PLAIN_SOUND = 1, 3, 0xFFFE


def read_npy(path: Path, series: Series, in_memory: int) -> Picture:
    try:
        mapped = np.lib.format.open_memmap(path, "r")
    except (ValueError, OverflowError) as error:
        raise Unreadable(f"it is truncated, or holds no plain array ({error}). Save it again.") from None
    check_size(mapped.shape)
    order = "C" if mapped.flags.c_contiguous else "F"
    lazy = RawPixels(path, mapped.offset, mapped.shape, mapped.dtype, order)
    metadata = Metadata(
        guess_axes(mapped.shape), native=mapped.dtype, notes=tuple(if_bands_are_last(mapped.shape))
    )
    return Picture(lazy[...] if mapped.nbytes <= in_memory else lazy, metadata)


def write_npy(path: Path, pixels: Array, metadata: Metadata) -> None:
    stored = isinstance(metadata.native, np.dtype) and np.can_cast(pixels.dtype, metadata.native, "equiv")
    dtype = metadata.native if stored else pixels.dtype
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(pixels.shape)}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(band.astype(dtype).tobytes() for band in bands(pixels))


@dataclass(frozen=True)
class WavDetails:
    rate: int
    bits: int


def read_wav(path: Path, series: Series, in_memory: int) -> Picture:
    from scipy.io import wavfile

    with path.open("rb") as file:
        head = file.read(2**16)
    layout = ">H12xH" if head.startswith(b"RIFX") else "<H12xH"
    coding, bits = struct.unpack_from(layout, head, head.index(b"fmt ") + 8)
    if coding not in _PLAIN_SOUND:
        raise Unreadable(
            "its sound is compressed, as by mu-law or ADPCM, which is not supported. Save it as PCM."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, samples = wavfile.read(path)
    if any("EOF" in str(warning.message) for warning in caught):
        raise Unreadable("it is truncated. Copy it again.")
    metadata = Metadata("XS"[: samples.ndim], {"X": (1 / rate, "s")}, native=WavDetails(rate, bits))
    return Picture(samples, metadata)


def check_wav(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    if not isinstance(metadata.native, WavDetails):
        raise ValueError("Only sound from a WAV file, which has a sample rate, can go to WAV. Write to .npy.")


def write_wav(path: Path, pixels: Array, metadata: Metadata) -> None:
    from scipy.io import wavfile

    samples, details = np.asarray(pixels[...]), metadata.native
    if details.bits != 24:
        wavfile.write(path, details.rate, samples)
        return
    with wave.open(str(path), "wb") as file:  # SciPy reads 24 bits into the top of 32, but cannot write them.
        file.setparams((samples.size // len(samples), 3, details.rate, 0, "NONE", ""))
        file.writeframes(samples.astype("<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
