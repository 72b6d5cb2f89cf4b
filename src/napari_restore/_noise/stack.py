"""One channel of a whole stack, from a sample of its frames: its sensor, and its fixed defects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .. import _kernels as kernels
from .._core.types import Array, Floats, Mask
from .._solvers import detect
from .._solvers.base import Problem
from .assess import SAMPLE, Finding, assess
from .estimates import blocks
from .fixed_pattern import long_exposure
from .model import NoiseModel, Scaling

Assess: TypeAlias = Callable[[Array, Mask], Finding]
#: At most this many frames are sampled. Their mean has a fifth of one frame's noise.
_SAMPLED = 24
#: A frame shares the stack's model if its roughness is within these factors of the median frame's, it has no
#: more than the second factor and surplus of spikes, and it lies within the third share of the span outside
#: it.
_ROUGHNESS, _SPIKES, _OUTSIDE = (0.88, 1.1), (2.0, 12), 0.25
#: Frames are copies if a smaller share of the pixels than this changes from one to the next.
_CHANGING = 0.2
#: An exposure is fitted to means over squares of this edge, if the scene explains this share of them.
_BINNED, _EXPLAINED = 4, 0.5


def sampled_frames(count: int) -> range:
    """Evenly spread. The step is odd, so that frames which alternate are both seen."""
    step = 1 if count <= _SAMPLED * 4 // 3 else math.ceil(count / _SAMPLED) | 1
    return range((count - 1) % step // 2, count, step)


@dataclass(frozen=True)
class Fixed:
    """How to find the defects that are in every frame."""

    #: The units that frames are added up in, and the model to their sum, in those.
    scaling: Scaling
    model: NoiseModel

    def find(
        self, frames: Sequence[Array], unknown: Mask, sensitivity: float, signs: tuple[int, ...]
    ) -> Mask:
        """In one window of the sampled `frames`."""
        one_by_one = (_in_units(*each, self.scaling) for each in zip(frames, unknown, strict=True))
        steady = long_exposure(one_by_one, unknown)
        return self.among(*steady, 2 * unknown.sum(axis=0) >= len(unknown), sensitivity, signs)

    def among(
        self, image: Floats, lasting: Mask, unseen: Mask, sensitivity: float, signs: tuple[int, ...]
    ) -> Mask:
        problem = Problem(_in_units(image, unseen, self.model.scaling), unseen, unseen, self.model, None)
        return detect.sparse_defects(problem, sensitivity, signs) & lasting & ~unseen


@dataclass(frozen=True)
class Survey:
    #: What the pooled sample shows.
    finding: Finding
    #: The `_signature` of the median frame and the span of all, if frames can share the `finding`.
    usual: tuple[float, ...] | None
    fixed: Fixed | None
    #: The flat places of the fixed defects in a plane's sample, and the sample's median over the frames,
    #: binned.
    places: Array
    scene: Floats

    def without_fixed(self, valid: Mask) -> Mask:
        valid = valid.copy()
        valid.flat[self.places] = False
        return valid

    def fits(self, values: Array, valid: Mask) -> bool:
        """Whether the stack's model holds for the plane of which this is the sample."""
        return self.usual is not None and _is_alike(_signature(values, valid, self.finding.model), self.usual)

    def exposure(self, values: Array, valid: Mask, scaling: Scaling) -> tuple[float, float]:
        """The factor and offset that make the median frame into this one, in the units of its `scaling`."""
        own = _binned(_in_units(values, ~valid, scaling), valid)
        both = np.isfinite(own + self.scene)
        scene, own, plain = self.scene[both], own[both], self.finding.model.scaling.scale / scaling.scale
        if len(own) < 4 or not np.ptp(scene):
            return plain, float(np.median(own - plain * scene)) if len(own) else 0.0
        weights = np.ones(len(own))
        for _ in range(8):
            x, y = (each - np.average(each, weights=weights) for each in (scene, own))
            gain = float(np.sum(weights * x * y) / np.sum(weights * x * x))
            misfit = np.abs(y - gain * x)
            # Bright places may miss by more, so that a few stars on a flat sky still set the factor.
            weights = 1 / (1 + np.square(misfit / (4 * np.median(misfit) + 0.1 * np.abs(gain * x) + 1e-12)))
        if gain <= 0 or np.sum(weights * misfit**2) > (1 - _EXPLAINED) * np.sum(weights * y * y):
            gain = plain
        return gain, float(np.median(own - gain * scene))


def _in_units(values: Array, unknown: Mask, scaling: Scaling) -> Floats:
    return kernels.scaling.normalise(values, unknown, scaling.offset, scaling.scale)


def _binned(sample: Floats, valid: Mask) -> Floats:
    """NaN where a square is not whole."""
    return blocks(np.where(valid, sample, np.nan), _BINNED).mean(axis=(1, 2))


def _signature(values: Array, valid: Mask, model: NoiseModel) -> tuple[float, ...]:
    """The roughness beside the model's noise, the number of spikes, and the darkest and brightest place."""
    sample, sensor = _in_units(values, ~valid, model.scaling), model.sensor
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


def _pooled(frames: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The frame and the patch of each part of one sample, drawn from all those `frames`."""
    patches, *area = shape
    count = max(min(math.ceil(SAMPLE / math.prod(area)), len(frames) * patches), min(len(frames), 3))
    return frames[np.linspace(0, len(frames) - 1, count).round().astype(int)], np.arange(count) % patches


def _shared(values: Array, valid: Mask, assess_sample: Assess) -> tuple[Finding, tuple[float, ...] | None]:
    """The model of the frames that are alike. It is made again if others had a part in it."""
    chosen = np.arange(len(values))
    for _ in range(2):
        pool = _pooled(chosen, values.shape[1:])
        finding = assess_sample(values[pool], valid[pool])
        if finding.model.impulses.is_dense or finding.model.sensor.kind != "measured" or not finding.sigma:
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
    frames, seen = _in_units(values, ~valid, scaling), 2 * valid.sum(axis=0) > len(valid)
    steady = [long_exposure(frames[:, patch], ~valid[:, patch]) for patch in range(values.shape[1])]
    # No photon comes in every frame, unless the frames are copies of one.
    copies = bool(np.mean(frames[1:] != frames[:-1]) < _CHANGING)
    model = assess(
        np.array([each.image for each in steady]), seen, "auto", None, False, lone_photons=copies
    ).model
    if model.impulses.noise != "hot_pixels" or model.sensor.is_drawn:
        return None, np.zeros_like(seen)
    fixed = Fixed(scaling, replace(model, impulses=replace(model.impulses, salt=0.0, pepper=0.0)))
    return fixed, np.array(
        [fixed.among(*each, ~marks, 1, (1, -1)) for each, marks in zip(steady, seen, strict=True)]
    )


def survey(values: Array, valid: Mask, assess_sample: Assess, find_fixed: bool) -> Survey:
    """From the same patches of the sampled frames: (frame, patch, row, column)."""
    finding, usual = _shared(values, valid, assess_sample)
    model, fixed, found = finding.model, None, np.zeros(valid.shape[1:], bool)
    if find_fixed and model.impulses.noise == "hot_pixels" and not model.sensor.is_drawn:
        fixed, found = _fixed(values, valid, model.scaling)
    if found.any():
        finding, usual = _shared(values, valid := valid & ~found, assess_sample)
    binned = [
        _binned(_in_units(v, ~marks, finding.model.scaling), marks)
        for v, marks in zip(values, valid, strict=True)
    ]
    return Survey(finding, usual, fixed, np.flatnonzero(found), np.median(binned, axis=0))
