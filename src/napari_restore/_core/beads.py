"""A PSF from an image of beads that are smaller than it."""

from typing import Any

import numpy as np

from .checks import LARGEST_PSF
from .types import Floats

#: A bead is at least this many standard deviations of the noise high.
_LEAST_HEIGHT = 10
#: It has at least this share of the brightest one's height.
_LEAST_SHARE = 0.25
#: The PSF reaches this many widths at half height from its centre.
_WIDTHS = 3
#: Light under this many standard deviations of what noise is left is taken for background.
_FLOOR = 2
#: A bead is drawn with this many samples a side in each pixel.
_FINER = 7
#: So many of Richardson and Lucy's steps take out a bead that is smaller than the PSF. More only add noise.
_STEPS = 15


def _width(image: Floats, peak: Floats, axis: int) -> int:
    """How many pixels in a line through the `peak` stay above half its height."""
    line, at = np.moveaxis(image, axis, -1)[tuple(np.delete(peak, axis))], peak[axis]
    low = np.flatnonzero(np.r_[True, line < line[at] / 2, True]) - 1
    return int(low[low > at].min() - low[low < at].max() - 1)


def _lone_peaks(light: Floats) -> tuple[Floats, Floats]:
    """The beads that have a window to themselves, and that window's reach along each axis."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(ndimage.median_filter(light, 3, axes=(-2, -1)), 0.7)
    least = max(_LEAST_HEIGHT * 1.48 * np.median(np.abs(smooth)), _LEAST_SHARE * smooth.max())
    if not smooth.max() > least:
        raise ValueError("The image shows no bead above its noise. Take a longer exposure.")
    spots, count = ndimage.label(smooth > least)
    peaks = np.array(ndimage.maximum_position(smooth, spots, range(1, count + 1)))
    widths = np.array([[_width(smooth, peak, axis) for axis in range(light.ndim)] for peak in peaks])
    usual, room = np.median(widths, axis=0), np.minimum(peaks, np.array(light.shape) - 1 - peaks)
    reach = np.minimum(np.minimum(np.ceil(_WIDTHS * usual), room.max(axis=0)), LARGEST_PSF // 2).astype(int)
    crowded = np.array([(np.abs(peaks - peak) <= reach + usual).all(axis=1).sum() > 1 for peak in peaks])
    lone = ~crowded & (room >= reach).all(axis=1) & (widths <= 1.3 * usual + 1).all(axis=1)
    if not lone.any() or (reach < usual / 2).any():
        raise ValueError("No bead stands clear of the others and of the edge. Crop the image round one.")
    return peaks[lone], reach


def average(image: Floats) -> Floats:
    """The mean of the lone beads, without the background, each moved so that its centre is on a pixel."""
    from scipy import ndimage

    light = image - np.median(image)
    (peaks, reach), beads = _lone_peaks(light), []
    for peak in peaks:
        bead = light[tuple(map(slice, peak - reach, peak + reach + 1))]
        bead = bead - np.median(np.concatenate([bead[..., [0, -1], :].ravel(), bead[..., [0, -1]].ravel()]))
        centre = ndimage.center_of_mass(np.maximum(bead - bead.max() / 4, 0))
        beads.append(ndimage.shift(bead, reach - centre, mode="nearest"))
    mean = np.mean(beads, axis=0)
    noise = 1.48 * np.median(np.abs(light)) / len(beads) ** 0.5
    # Clipped noise would add up to a pedestal, so only what stands out once blurred is kept.
    return np.maximum(mean, 0) * (ndimage.uniform_filter(mean, 3) > _FLOOR * noise / 3 ** (mean.ndim / 2))


def _sphere(diameters: Floats) -> Floats:
    """The light of a ball so many pixels across on each axis. With two axes, it is seen from above."""
    halves = np.ceil(diameters / 2).astype(int)
    places = [(np.arange((2 * n + 1) * _FINER) + 0.5) / _FINER - n - 0.5 for n in halves]
    squares: Any = sum(np.square(2 * at / size) for at, size in zip(np.ix_(*places), diameters, strict=True))
    ball = np.sqrt(np.maximum(1 - squares, 0)) if len(diameters) == 2 else 1.0 * (squares <= 1)
    ball = ball.reshape([size for n in halves for size in (2 * n + 1, _FINER)]).sum(
        axis=tuple(range(1, 2 * len(halves), 2))
    )
    return ball / ball.sum()


def without_bead(image: Floats, diameters: Floats) -> Floats:
    """The PSF that blurs a bead of these `diameters`, in pixels, into the `image`."""
    from scipy import signal

    if (diameters > np.array(image.shape) / 2).any():
        raise ValueError(
            "The beads would be wider than their image. Give diameter and voxel_size in one unit."
        )
    ball, psf = _sphere(diameters), image.copy()
    for _ in range(_STEPS):
        ratio = image / np.maximum(signal.fftconvolve(psf, ball, "same"), 1e-9 * image.max())
        psf *= np.maximum(signal.fftconvolve(ratio, ball, "same"), 0)
    return psf
