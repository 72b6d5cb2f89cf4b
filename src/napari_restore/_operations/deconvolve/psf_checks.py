"""Warnings for a PSF that is valid, but most likely not what was meant."""

import numpy as np

from ..._core.notes import warn
from ..._core.types import Floats

#: A PSF stands on an offset if its two outermost rings are level to this share.
_LEVEL = 0.15
#: The offset matters if it holds this share of the sum.
_OFFSET_SHARE = 0.1
#: In fewer pixels a side than this, the rings are part of the peak.
_LEAST_SIDE = 7


def warn_of_mistakes(psf: Floats) -> None:
    plane = psf.reshape(-1, *psf.shape[-2:]).sum(axis=0)
    background = float(np.median(psf)) if psf.min() > 0 else 0.0
    if min(plane.shape) >= _LEAST_SIDE:
        outer, inner = (
            np.median(np.r_[part[[0, -1]].ravel(), part[:, [0, -1]].ravel()])
            for part in (plane, plane[1:-1, 1:-1])
        )
        level = abs(inner - outer) < _LEVEL * outer and plane.max() > (1 + 2 * _LEVEL) * outer
        if level and outer * plane.size > _OFFSET_SHARE * plane.sum():
            warn(
                f"The psf stands on an offset of about {background:.3g}, which spoils the result. "
                "Subtract it."
            )
    top = np.where(psf - background >= (psf.max() - background) / 2, psf, 0)
    away = [
        np.average(places, weights=top) - n // 2
        for places, n in zip(np.indices(psf.shape), psf.shape, strict=True)
    ]
    if np.abs(away).max() > 0.9:
        shift = ", ".join(f"{each:+.1f}" for each in away)
        warn(f"The psf is off centre by ({shift}) pixels, which shifts the image. Crop it round its peak.")
