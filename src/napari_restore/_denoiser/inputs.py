"""What the network is shown. Training and use both go through here, so they cannot drift apart."""

from collections.abc import Mapping, Sequence

import numpy as np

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
    rooted = 2 * np.sqrt(np.maximum(photons, 0) + _SHIFT)
    return rooted + np.minimum(photons, 0) / _SHIFT**0.5


def unstabilised(values: Floats) -> Floats:
    """The inverse of `stabilised`."""
    dark = 2 * _SHIFT**0.5
    return np.maximum(values, dark) ** 2 / 4 - _SHIFT + np.minimum(values - dark, 0) * _SHIFT**0.5


def bias(values: Floats) -> Floats:
    """How far the mean of `stabilised` counts lies above these `values`, which are those of their mean."""
    return -0.5 / np.maximum(values, np.float32(2 * _SHIFT**0.5))


def mean_of(plane: Floats, frames: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The mean of the `frames` that have data at each pixel, or else `plane`, and how many those are."""
    total, count = np.zeros_like(plane), np.zeros_like(plane)
    for frame in frames:
        known = frame == frame
        np.add(total, frame, out=total, where=known)
        count += known
    return np.where(count > 0, total / np.maximum(count, 1), plane), count


def cells(plane: Floats, frames: Mapping[int, Floats], photons: bool, spectrum: Floats) -> Floats:
    """The network's input, with the axes (row, column, channel).

    `plane` has even sides and noise of variance 1. `frames` holds other planes by their distance from it,
    with NaN where they have no data. `photons` says that they are `stabilised` counts. `spectrum` is the
    noise's power in each band down and across, which is 1 throughout for white noise.
    """
    from scipy import ndimage

    height, width = (n // 2 for n in plane.shape)
    made = np.zeros((height, width, CHANNELS), np.float32)
    references = [ndimage.gaussian_filter(plane, each, truncate=3) for each in WIDTHS]
    if photons:
        made[..., 4 * DIFFERENCES] = 2 / np.maximum(references[-1][::2, ::2], 1)
    for channel, (first, last) in enumerate(RINGS, 4 * DIFFERENCES + 1):
        mean = plane
        if ring := [frame for distance, frame in frames.items() if first <= abs(distance) <= last]:
            mean, count = mean_of(plane, ring)
            made[..., channel] = np.minimum(count[::2, ::2], 1) / np.sqrt(np.maximum(count[::2, ::2], 1))
        references.append(mean)
    made[..., -_BANDS:] = np.log(np.maximum(np.ravel(spectrum), _EMPTY_BAND)) / 2
    for number, reference in enumerate(references):
        if reference is not plane:
            difference = (plane - reference).astype(np.float32) / np.float32(KNEE)
            by_cell = (np.arcsinh(difference) * np.float32(KNEE / 2)).reshape(height, 2, width, 2)
            made[..., 4 * number : 4 * number + 4] = by_cell.swapaxes(1, 2).reshape(height, width, 4)
    return made
