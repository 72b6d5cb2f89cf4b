"""The long exposure that many frames add up to. It shows fixed defects too faint for any one of them."""

from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats, Mask

#: Detail is what a blur of this width removes.
_DETAIL = 1.0
#: A frame's detail counts up to this many standard deviations from the frames' median.
_CLIP = 4.0
#: A fixed defect shows in the median frame by at least this share of what it does in the mean.
_LASTING = 0.5


class Steady(NamedTuple):
    image: Floats
    #: Where the detail of `image` is in most frames, and does not come from a few.
    lasting: Mask


def _median(values: Floats) -> Floats:
    """Along the last axis, where NumPy sorts with vector instructions."""
    ranked, count = np.sort(values), values.shape[-1]
    return (ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / 2


def long_exposure(frames: Floats, unknown: Mask) -> Steady:
    """The mean of `frames` (frame, row, column), in which what comes and goes has no sharp detail."""
    details, smooth = np.empty((*frames.shape[1:], len(frames)), np.float32), np.zeros_like(frames[0])
    for number, (frame, holes) in enumerate(zip(frames, unknown, strict=True)):
        whole = kernels.interpolate.interpolate(frame, holes) if holes.any() else frame
        blurred = kernels.windows.gaussian(whole, _DETAIL)
        details[..., number] = whole - blurred
        smooth += blurred
    middle = _median(details)
    details -= middle[..., np.newaxis]
    # A few frames tell their spread badly, so it is pooled with that of the pixels around.
    spread = 1.48 * kernels.windows.gaussian(_median(np.abs(details)), _DETAIL)[..., np.newaxis]
    mean = middle + np.clip(details, -_CLIP * spread, _CLIP * spread, out=details).mean(axis=-1)
    return Steady(smooth / len(frames) + mean, middle * np.sign(mean) >= _LASTING * np.abs(mean))
