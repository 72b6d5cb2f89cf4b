"""One channel of a whole stack, from a sample of its frames: its sensor, and its fixed defects."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .. import _kernels as kernels
from .._core.types import Array, Mask
from . import blanks
from .assess import SAMPLE, Finding, assess
from .fixed_pattern import LongExposure, long_exposure
from .model import NoiseModel, Scaling
from .search import find_sparse, patched

Assess: TypeAlias = Callable[[Array, Mask], Finding]
#: At most this many frames are sampled. Their mean has a fifth of one frame's noise.
_SAMPLED = 24
#: A frame shares the stack's model only if its roughness is within these factors of the median frame's.
_ROUGHNESS = 0.88, 1.1
#: It may have this many times the usual number of spikes, and then this many more.
_SPIKES = 2.0, 12
#: It may lie this share of the span outside the stack's range.
_OUTSIDE = 0.25
#: Frames are copies if a smaller share of the pixels than this changes from one to the next.
_CHANGING = 0.2


def sampled_frames(count: int) -> range:
    """Evenly spread. The step is odd, so that frames which alternate are both seen."""
    step = 1 if count <= _SAMPLED * 4 // 3 else math.ceil(count / _SAMPLED) | 1
    return range((count - 1) % step // 2, count, step)


@dataclass(frozen=True)
class Fixed:
    """How to find the defects that are in every frame."""

    #: The units that frames are added up in, and the noise model of their sum, in those.
    scaling: Scaling
    model: NoiseModel

    def find(self, exposure: LongExposure, sensitivity: float, signs: tuple[int, ...]) -> Mask:
        """The fixed defects in the long `exposure` of one window, which is in the units of `scaling`."""
        image, lasting, unseen = exposure
        whole = patched(self.model.scaling.normalise(image, unseen), unseen, self.model.sensor)[np.newaxis]
        return find_sparse(whole, self.model, sensitivity, signs)[0] & lasting & ~unseen


@dataclass(frozen=True)
class Survey:
    #: What the pooled sample shows.
    finding: Finding
    #: The `_signature` of the median frame and the span of all, if frames can share the `finding`.
    usual: tuple[float, ...] | None
    fixed: Fixed | None
    #: The flat places of the fixed defects in a plane's sample.
    places: Array

    def without_fixed(self, valid: Mask) -> Mask:
        valid = valid.copy()
        valid.flat[self.places] = False
        return valid

    def fits(self, values: Array, valid: Mask) -> bool:
        """Whether the stack's model holds for the plane of which this is the sample."""
        return self.usual is not None and _is_alike(_signature(values, valid, self.finding.model), self.usual)


def _signature(values: Array, valid: Mask, model: NoiseModel) -> tuple[float, ...]:
    """The roughness beside the model's noise, the number of spikes, and the darkest and brightest place."""
    valid = blanks.measured(values, valid, model.blanks)
    sample, sensor = model.scaling.normalise(values, ~valid), model.sensor
    tall = (-1, sample.shape[-1])
    return kernels.roughness.measure(sample.reshape(tall), valid.reshape(tall), sensor.floor, sensor.gain)


def _is_alike(own: tuple[float, ...], usual: tuple[float, ...]) -> bool:
    (rough, spikes, low, high), (typical, expected, least, most) = own, usual
    margin = _OUTSIDE * (most - least)
    return (
        _ROUGHNESS[0] * typical <= rough <= _ROUGHNESS[1] * typical
        and spikes <= _SPIKES[0] * expected + _SPIKES[1]
        and least - margin <= low <= high <= most + margin
    )


def pooled(frames: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The frame and the patch of each part of one sample, drawn from all those `frames`."""
    patches, *area = shape
    count = max(min(math.ceil(SAMPLE / math.prod(area)), len(frames) * patches), min(len(frames), 3))
    return frames[np.linspace(0, len(frames) - 1, count).round().astype(int)], np.arange(count) % patches


def _shared(values: Array, valid: Mask, assess_sample: Assess) -> tuple[Finding, tuple[float, ...] | None]:
    """The model of the frames that are alike. It is made again if others had a part in it."""
    chosen = np.arange(len(values))
    for _ in range(2):
        pool = pooled(chosen, values.shape[1:])
        finding = assess_sample(values[pool], valid[pool])
        if (
            finding.model.impulses.is_dense
            or finding.model.sensor.kind != "measured"
            or not finding.model.sensor.typical_noise
        ):
            break
        signs = np.array([_signature(*frame, finding.model) for frame in zip(values, valid, strict=True)])
        usual = *np.median(signs[:, :2], axis=0).tolist(), signs[pool[0], 2].min(), signs[pool[0], 3].max()
        chosen = np.flatnonzero([_is_alike(each, usual) for each in signs])
        if 2 * len(chosen) < len(values):
            break
        if np.isin(pool[0], chosen).all():
            return finding, usual
    return finding, None


def _fixed(values: Array, valid: Mask, scaling: Scaling) -> tuple[Fixed | None, Mask]:
    """The long exposure is diagnosed as any image would be, so it has the same guards against harm."""
    frames, seen = scaling.normalise(values, ~valid), 2 * valid.sum(axis=0) > len(valid)
    exposure = [
        long_exposure(zip(frames[:, patch], ~valid[:, patch], strict=True), len(frames), frames.shape[2:])
        for patch in range(values.shape[1])
    ]
    # No photon comes in every frame, unless the frames are copies of one.
    copies = bool(np.mean(frames[1:] != frames[:-1]) < _CHANGING)
    model = assess(
        np.array([each.image for each in exposure]), seen, "auto", None, False, lone_photons=copies
    ).model
    if model.impulses.noise != "hot_pixels" or model.sensor.is_drawn:
        return None, np.zeros_like(seen)
    fixed = Fixed(scaling, replace(model, impulses=replace(model.impulses, salt=0.0, pepper=0.0)))
    return fixed, np.array([fixed.find(each, 1, (1, -1)) for each in exposure])


def survey(values: Array, valid: Mask, assess_sample: Assess, find_fixed: bool) -> Survey:
    """From the same patches of the sampled frames: (frame, patch, row, column)."""
    finding, usual = _shared(values, valid, assess_sample)
    valid = blanks.measured(values, valid, finding.model.blanks)
    model, fixed, found = finding.model, None, np.zeros(valid.shape[1:], bool)
    if find_fixed and model.impulses.noise == "hot_pixels" and not model.sensor.is_drawn:
        fixed, found = _fixed(values, valid, model.scaling)
    if found.any():
        finding, usual = _shared(values, valid := valid & ~found, assess_sample)
    return Survey(finding, usual, fixed, np.flatnonzero(found))
