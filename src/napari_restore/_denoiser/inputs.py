"""What the network is shown. Training and use both go through here, so they cannot drift apart."""

from collections.abc import Mapping

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats

#: The widths, in pixels, of the blurs that a plane is compared with.
WIDTHS = 1.0, 2.5, 8.0
#: The other frames are averaged in rings: those from the first to the second distance, on both sides.
RINGS = (1, 1), (2, 3), (4, 8)
DIFFERENCES = len(WIDTHS) + len(RINGS)
#: The noise's power is given in these bands of frequency along each axis, in cycles a pixel.
BAND_EDGES = 0.0, 0.125, 0.25, 0.5
_BANDS = (len(BAND_EDGES) - 1) ** 2
#: A cell of 2 x 2 pixels holds their differences, the photon count, each ring's noise, and the spectrum.
CHANNELS = 4 * DIFFERENCES + 1 + len(RINGS) + _BANDS
#: Differences beyond this many standard deviations are compressed, so no brightness is new to the network.
KNEE = 4.0
#: Anscombe's constant, which makes the variance of a rooted count nearly 1.
_SHIFT = 3 / 8
#: A band with less than this share of the mean power is as good as empty.
_EMPTY_BAND = 0.01


def stabilised(photons: Floats) -> Floats:
    """Anscombe's transform, continued as a straight line below 0, where read noise can take a value."""
    values = np.empty(photons.shape, np.float32)
    kernels.cells.stabilise(np.ascontiguousarray(photons, np.float32), _SHIFT, values)
    return values


def unstabilised(values: Floats) -> Floats:
    """The inverse of `stabilised`."""
    dark = 2 * _SHIFT**0.5
    return np.maximum(values, dark) ** 2 / 4 - _SHIFT + np.minimum(values - dark, 0) * _SHIFT**0.5


def bias(values: Floats) -> Floats:
    """How far the mean of `stabilised` counts lies above these `values`, which are those of their mean."""
    return -0.5 / np.maximum(values, np.float32(2 * _SHIFT**0.5))


def rings_of(frames: Mapping[int, Floats]) -> Floats | None:
    """Return (ring, 2, row, column): the sum and the count of the `frames` that have data."""
    if not frames:
        return None
    rings = np.zeros((len(RINGS), 2, *next(iter(frames.values())).shape), np.float32)
    for distance, frame in frames.items():
        total, count = rings[next(k for k, (_, last) in enumerate(RINGS) if abs(distance) <= last)]
        kernels.cells.add_known(np.ascontiguousarray(frame, np.float32), total, count)
    return rings


def mean_of(plane: Floats, total: Floats, count: Floats) -> Floats:
    """Return the mean of some other frames, or the `plane` where they have no data."""
    return total / count if count.all() else np.where(count > 0, total / np.maximum(count, 1), plane)


def cells(plane: Floats, rings: Floats | None, photons: bool, spectrum: Floats) -> Floats:
    """The network's input, with the axes (row, column, channel).

    `plane` has even sides and noise of variance 1, and `rings` are `rings_of` any other planes. `photons`
    says that they are `stabilised` counts. `spectrum` is the noise's power in each band down and across,
    which is 1 throughout for white noise.
    """
    plane = np.ascontiguousarray(plane, np.float32)
    references = [kernels.windows.gaussian(plane, each) for each in WIDTHS]
    extras = np.zeros((1 + len(RINGS), *plane[::2, ::2].shape), np.float32)
    if photons:
        extras[0] = 2 / np.maximum(references[-1][::2, ::2], 1)
    for extra, (total, count) in zip(extras[1:], () if rings is None else rings, strict=False):
        references.append(mean_of(plane, total, count))
        extra[:] = np.minimum(count[::2, ::2], 1) / np.sqrt(np.maximum(count[::2, ::2], 1))
    differences = np.zeros((DIFFERENCES, *plane.shape), np.float32)
    for difference, reference in zip(differences, references, strict=False):
        difference[:] = _arcsinh((plane - reference) / np.float32(KNEE)) * np.float32(KNEE / 2)
    made = np.empty((*extras.shape[1:], CHANNELS), np.float32)
    powers = np.log(np.maximum(np.ravel(spectrum), _EMPTY_BAND)) / 2
    kernels.cells.interleave(differences, extras, powers.astype(np.float32), made)
    return made


def _arcsinh(values: Floats) -> Floats:
    """NumPy's own takes several times as long on most processors."""
    return np.copysign(np.log(np.abs(values) + np.sqrt(np.square(values) + 1)), values)
