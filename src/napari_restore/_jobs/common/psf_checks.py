"""Warnings for a PSF that is valid, but most likely not what was meant."""

import numpy as np

from ..._core import diffraction
from ..._core.notes import warn
from ..._core.optics import Optics
from ..._core.types import Floats

#: A PSF stands on an offset if the two outermost rings of its plane in focus are level to this share.
_LEVEL = 0.15
#: The offset matters if it holds this share of the sum.
_OFFSET_SHARE = 0.1
#: In fewer pixels a side than this, the rings are part of the peak.
_LEAST_SIDE = 7
#: A PSF is off centre beyond this many pixels. Along z, where aberration skews it, it may be off by its
#: width.
_OFF_CENTRE = 0.9
#: Voxels are too coarse beyond this many times Nyquist's step, which most cameras exceed a little.
_COARSE = 2.0


def of_array(psf: Floats) -> None:
    """`psf` is (plane, row, column)."""
    focus, row, column = np.unravel_index(psf.argmax(), psf.shape)
    plane, offset = psf[focus], 0.0
    if min(plane.shape) >= _LEAST_SIDE:
        outer, inner = (
            np.median(np.r_[part[[0, -1]].ravel(), part[:, [0, -1]].ravel()])
            for part in (plane, plane[1:-1, 1:-1])
        )
        is_level = abs(inner - outer) < _LEVEL * outer and plane.max() > (1 + 2 * _LEVEL) * outer
        # A ring of the Airy pattern can be level too, but the corners are then darker.
        is_level &= np.median(plane[[0, 0, -1, -1], [0, -1, 0, -1]]) > (1 - 2 * _LEVEL) * outer
        if is_level and outer * plane.size > _OFFSET_SHARE * plane.sum():
            offset = float(outer)
            warn(f"The psf stands on an offset of about {offset:.3g}, which spoils the result. Subtract it.")
    half = (psf.max() + offset) / 2
    top = np.where(plane >= half, plane, 0)
    away = [
        np.average(at, weights=top) - n // 2 for at, n in zip(np.indices(top.shape), top.shape, strict=True)
    ]
    is_off = np.abs(away).max() > _OFF_CENTRE
    if len(psf) > 1:
        away.insert(0, focus - len(psf) // 2)
        is_off |= psf[len(psf) // 2, row, column] < half
    if is_off:
        shift = ", ".join(f"{each:+.1f}" for each in away)
        warn(f"The psf is off centre by ({shift}) pixels, which shifts the image. Crop it round its peak.")


def of_optics(optics: Optics, in_depth: bool) -> None:
    """`optics` are those of one channel."""
    diffraction.check_units(optics)
    along, across = diffraction.nyquist(optics)
    sizes = {"pixels": (max(optics.voxel_size[-1 if optics.is_section else -2 :]), across)}
    if optics.is_section:
        warn(
            "The rows run along z, so the PSF is that of an x-z section, through a specimen that is alike "
            "along y."
        )
    if in_depth or optics.is_section:
        sizes["steps in z"] = optics.voxel_size[-2 if optics.is_section else 0], along
    for name, (size, needed) in sizes.items():
        if size > _COARSE * needed:
            warn(
                f"The {name} of {size:.3g} are too coarse for these optics, which need {needed:.2g} or less. "
                "Deconvolution cannot bring back what fell between them, so take finer ones if you can."
            )
