"""Cosmic rays: bright tracks and blobs whose edges are sharper than the optics allow.

The idea is that of van Dokkum, "Cosmic-Ray Rejection by Laplacian Edge Detection". Here the background under
a pixel is read along its row, along its column and round it, and the highest calm reading counts. So sky
lines and spectral traces are part of the background.
"""

import numpy as np

from .._core.types import GAUSSIAN_SCALE, Floats, Mask
from .model import Sensor

#: The background is a median over this many pixels to either side, which a blob of half that width cannot
#: move.
REACH = 12
_ALONG = np.delete(np.arange(-REACH, REACH + 1), REACH)
_ROUND = np.array([at for at in np.ndindex(7, 7) if 0 in at or 6 in at]).T - 3
_PROBES = np.array([[0 * _ALONG, _ALONG], [_ALONG, 0 * _ALONG], _ROUND]).swapaxes(0, 1)
#: A probe is calm if its spread is within this multiple of the noise, or of the calmest probe's.
_CALM = 2.0
#: The least height of a ray's core, in standard deviations.
_CORE = 6.0
#: The least height of its fringe.
_FRINGE = 3.0
#: So many standard deviations are given as the benefit of the doubt.
_DOUBT = 2.0
#: Optics that spread a point over two pixels leave half its height on both sides. A ray leaves under this.
_BOTH_SIDES = 0.33
#: They leave a tenth one step beyond any pixel near the top. A ray leaves under this.
_ONE_SIDE = 0.08
#: A pixel is near the top from this share of the highest.
_NEAR_TOP = 0.4
#: A ray is followed this far from its sharp pixels, through those near its top.
_FOLLOWED = 6
_AT_ONCE = 2**14


def _background(image: Floats, wanted: Mask, sensor: Sensor) -> tuple[Floats, Floats]:
    """The level under the `wanted` pixels, and its spread. Other pixels are their own background."""
    padded, background, spread = np.pad(image, REACH, "reflect"), image.copy(), np.zeros_like(image)
    offsets, every = _PROBES[0] * padded.shape[1] + _PROBES[1], np.flatnonzero(wanted)
    for start in range(0, len(every), _AT_ONCE):
        places = every[start : start + _AT_ONCE]
        rows, columns = np.divmod(places, image.shape[1])
        probes = np.sort(
            padded.reshape(-1)[((rows + REACH) * padded.shape[1] + columns + REACH)[:, None, None] + offsets]
        )
        middles = (probes[..., REACH - 1] + probes[..., REACH]) / 2
        spreads = 1.48 * np.sort(np.abs(probes - middles[..., np.newaxis]))[..., REACH]
        unrest = spreads / _noise(middles, sensor)
        calm = unrest <= _CALM * np.maximum(unrest.min(axis=1, keepdims=True), 1)
        chosen = np.arange(len(places)), np.where(calm, middles, -np.inf).argmax(axis=1)
        background.flat[places], spread.flat[places] = middles[chosen], spreads[chosen]
    return background, spread


def _sides(image: Floats) -> list[Floats]:
    """The neighbours above, below, left and right."""
    padded = np.pad(image, 1, "reflect")
    return [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]


def _noise(level: Floats, sensor: Sensor) -> Floats:
    """The bright tail knows of thin lines, which fill no block that the variance could be measured in."""
    by_variance = np.sqrt(sensor.floor + 4 * sensor.photon**2 + sensor.gain * level.clip(0))
    return np.maximum(by_variance, sensor.bright.at(level) / GAUSSIAN_SCALE).astype(np.float32)


def steep(image: Floats, sensor: Sensor, sensitivity: float) -> Mask:
    """The pixels that rise from a neighbour as a ray's edge must."""
    up, down, left, right = _sides(image)
    lowest = np.minimum(np.minimum(up, down), np.minimum(left, right))
    return image - lowest > (_CORE - _DOUBT) / sensitivity * _noise(lowest, sensor)


def find(image: Floats, sensor: Sensor, sensitivity: float = 1.0) -> Mask:
    """The pixels of the rays, with their fringes."""
    from scipy import ndimage

    background, spread = _background(
        image, ndimage.maximum_filter(steep(image, sensor, sensitivity), 7), sensor
    )
    excess, noise = (
        image - background,
        np.maximum(_noise(background, sensor), spread) / np.float32(sensitivity),
    )
    up, down, left, right = _sides(excess)
    top = excess > np.maximum(_NEAR_TOP * ndimage.maximum_filter(excess, 5), _CORE * noise)
    thin = (
        np.minimum(np.maximum(up, down), np.maximum(left, right)) + _DOUBT * noise / 2 < _BOTH_SIDES * excess
    )
    sheer = np.abs([up, down, left, right]).min(axis=0) + _DOUBT * noise < _ONE_SIDE * excess
    touching = np.ones((3, 3), bool)
    core = ndimage.binary_dilation(top & (thin | sheer), touching, _FOLLOWED, top)
    return ndimage.binary_dilation(core, touching, 2, excess > _FRINGE * noise)
