"""What the trained filter is shown. Training and use both go through here, so they cannot drift apart."""

from collections.abc import Mapping

import numpy as np

from ..._core.types import Floats

#: The widths, in pixels, of the blurs that a plane is compared with.
WIDTHS = 1.0, 2.5, 8.0
#: The other planes are averaged in rings: those from the first to the second distance, on both sides.
RINGS = (1, 1), (2, 3), (4, 8)
DIFFERENCES = len(WIDTHS) + len(RINGS)
#: Two by two pixels make a cell. It holds their differences, and six facts about the noise.
CHANNELS = 4 * DIFFERENCES + 6
#: Differences beyond this many standard deviations are compressed, so no brightness is new to the network.
KNEE = 4.0
#: Anscombe's constant, which makes the variance of a rooted count nearly 1.
_SHIFT = 3 / 8


def stabilised(photons: Floats) -> Floats:
    """Anscombe's transform, continued as a straight line below 0, where read noise can take a value."""
    rooted = 2 * np.sqrt(np.maximum(photons, 0) + _SHIFT)
    return rooted + np.minimum(photons, 0) / _SHIFT**0.5


def unstabilised(values: Floats) -> Floats:
    """The inverse of `stabilised`."""
    dark = 2 * _SHIFT**0.5
    return np.maximum(values, dark) ** 2 / 4 - _SHIFT + np.minimum(values - dark, 0) * _SHIFT**0.5


def cells(
    plane: Floats, frames: Mapping[int, Floats], photons: bool, correlation: tuple[float, ...]
) -> Floats:
    """The network's input, with the axes (row, column, channel).

    `plane` has even sides and noise of variance 1. `frames` holds other planes by their distance from it.
    `photons` says that they are `stabilised` counts. `correlation` is that of the noise in neighbouring
    pixels, down and across.
    """
    from scipy import ndimage

    height, width = (n // 2 for n in plane.shape)
    made = np.zeros((height, width, CHANNELS), np.float32)
    references = [ndimage.gaussian_filter(plane, each, truncate=3) for each in WIDTHS]
    if photons:
        made[..., -6] = 2 / np.maximum(references[-1][::2, ::2], 1)
    made[..., -5:-3] = 2 * np.array(correlation)
    for place, (first, last) in enumerate(RINGS, -3):
        ring = [frame for distance, frame in frames.items() if first <= abs(distance) <= last]
        references.append(sum(ring) / len(ring) if ring else plane)
        made[..., place] = len(ring) ** -0.5 if ring else 0
    for number, reference in enumerate(references):
        if reference is not plane:
            squeezed = np.arcsinh((plane - reference).astype(np.float32) / np.float32(KNEE)) * np.float32(
                KNEE / 2
            )
            by_cell = squeezed.reshape(height, 2, width, 2).swapaxes(1, 2)
            made[..., 4 * number : 4 * number + 4] = by_cell.reshape(height, width, 4)
    return made
