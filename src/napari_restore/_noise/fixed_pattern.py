"""The long exposure that many frames add up to. It shows fixed defects too faint for any one of them."""

from collections.abc import Iterable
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


class LongExposure(NamedTuple):
    image: Floats
    #: Where the detail of `image` is in most frames, and does not come from a few.
    lasting: Mask
    #: Where half of the frames or more have no measurement.
    unseen: Mask


def _medians(rows: Iterable[Floats]) -> Floats:
    """Along the last axis, where NumPy sorts with vector instructions. Only one row is copied at a time."""
    middles = []
    for row in rows:
        ranked, count = np.sort(row), row.shape[-1]
        middles.append((ranked[:, (count - 1) // 2] + ranked[:, count // 2]) / 2)
    return np.array(middles)


def long_exposure(frames: Iterable[tuple[Floats, Mask]], count: int, shape: tuple[int, ...]) -> LongExposure:
    """The mean of so many `frames`, each with its missing pixels. What comes and goes is not sharp in it."""
    missed = np.zeros(shape, np.uint8)
    details, smooth = np.empty((*shape, count), np.float32), np.zeros(shape, np.float32)
    for number, (frame, holes) in enumerate(frames):
        whole = kernels.interpolate.interpolate(frame, holes) if holes.any() else frame
        blurred = kernels.windows.gaussian(whole, _DETAIL)
        details[..., number] = whole - blurred
        smooth += blurred
        missed += holes
    middle = _medians(details)
    details -= middle[..., np.newaxis]
    # A few frames tell their spread badly, so it is pooled with that of the pixels around.
    spread = 1.48 * kernels.windows.gaussian(_medians(map(np.abs, details)), _DETAIL)[..., np.newaxis]
    mean = middle + np.clip(details, -_CLIP * spread, _CLIP * spread, out=details).mean(axis=-1)
    return LongExposure(
        smooth / count + mean, middle * np.sign(mean) >= _LASTING * np.abs(mean), 2 * missed >= count
    )
