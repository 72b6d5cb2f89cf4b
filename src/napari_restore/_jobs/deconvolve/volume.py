"""What is learnt of a whole z-stack before its tiles are deconvolved.

One pass over the stack bins it, and picks the part with the most detail. That part shows the aberration, and
how many steps the data bear. The binned stack gives each tile the haze of all that lies beyond it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core.layout import Tile
from ..._core.optics import Optics
from ..._core.types import Floats
from ..._denoiser import filtering
from ..._denoiser.level import NoiseLevel
from ..._engine.samples import Sample
from ..common.background import background as background_of
from ..common.blurs import Blurs
from ..common.filtering import FilterNoise
from . import aberration, richardson_lucy
from .richardson_lucy import LEAST
from .stopping import Deconvolution

#: The binned stack has about this many voxels at most.
_BINNED_VOXELS = 2**20
#: It bins at least this many pixels a side.
_LEAST_BINNING = 4
#: A part of the pass over the stack has about this many voxels.
_PART = 2**22
#: The crop with the most detail has up to this shape.
_CROP = 48, 96, 96
#: The steps are counted on its middle, of this edge.
_COUNTED_EDGE = 48
#: Each aberration is tried for this many steps, on the crop binned 2 x 2.
_TRIAL_STEPS = 18
#: The last so many are plain ones, since the boosted ones do not make the plain misfit least.
_PLAIN_IN_TRIAL = 4
#: Binned data have a core of at most this reach.
_BINNED_REACH = 7
#: The binned stack is deconvolved for this many steps, after which its haze no longer changes.
_BINNED_STEPS = 10
#: No PSF is exact, so the steps end once the misfit is this share of the light. A real nucleus was then as
#: thick as in its confocal image, and generated stacks of 100 to 1000 photons were within 0.3 dB of their
#: best step.
_MODEL_ERROR = 0.022
#: In a dim stack they end at this share of the noise's power, which is about what the denoiser leaves.
_NOISE_LEFT = 0.03
#: Under a PSF that is further off, the fit stalls before that: the last fifth of the steps leaves this share
#: of the mean square misfit. Stacks from another aperture than the given one were then within 0.3 dB of their
#: best.
_STALLED = 0.75
#: With fewer steps, a real nucleus under a Gaussian blur fell short of its best.
_FEWEST_STEPS, _MOST_STEPS = 13, 60


def binning(shape: tuple[int, ...]) -> int:
    return max(_LEAST_BINNING, math.ceil(math.sqrt(math.prod(shape) / _BINNED_VOXELS)))


def part_edge(shape: tuple[int, ...]) -> int:
    """The edge of the parts in which a stack is binned. It holds whole bins, also in a mosaic's colours."""
    unit = 2 * binning(shape)
    return max(math.isqrt(_PART // shape[0]) // unit, 1) * unit


def _binned(planes: Floats, factor: int) -> Floats:
    """NaN where a bin holds no data."""
    padded = np.pad(planes, [(0, 0), *((0, -n % factor) for n in planes.shape[1:])], constant_values=np.nan)
    bins = padded.reshape(len(planes), -1, factor, padded.shape[2] // factor, factor)
    with np.errstate(invalid="ignore"):
        return np.nansum(bins, axis=(2, 4)) / np.count_nonzero(bins == bins, axis=(2, 4)).astype(np.float32)


class Part(NamedTuple):
    tile: Tile
    binned: Floats
    crop: Floats
    #: How much detail the crop has.
    detail: float


def survey_part(sample: Sample, tile: Tile, factor: int) -> Part:
    planes = sample.frames[:, 0]
    binned = _binned(planes, factor)
    detail = np.nan_to_num(np.abs(scipy.ndimage.laplace(binned)))
    sides = np.minimum(_CROP, planes.shape)
    detail = scipy.ndimage.uniform_filter(
        detail, np.maximum(sides // (1, factor, factor), 1), mode="constant"
    )
    centre = np.multiply(np.unravel_index(detail.argmax(), detail.shape), (1, factor, factor))
    first = np.clip(centre - sides // 2, 0, planes.shape - sides)
    return Part(tile, binned, planes[tuple(map(slice, first, first + sides))].copy(), float(detail.max()))


def _filled(planes: Floats) -> Floats:
    return np.array([kernels.interpolate.without_nan(plane) for plane in planes])


def _iterates(
    light: Floats, psf: "kernels.haze.SplitPsf", boosted: float = math.inf
) -> Iterator[richardson_lucy.Iterate]:
    light = np.maximum(light, LEAST)
    return richardson_lucy.in_depth(
        light, kernels.haze.HazyBlur(psf, light.shape), float(light.mean()), boosted
    )


@dataclass(frozen=True)
class Volume:
    summary: Deconvolution
    psf: "kernels.haze.SplitPsf"
    #: The light of the binned stack in the units of `scale`, the PSF between its bins, and their edge.
    binned: Floats
    binned_psf: Floats
    factor: int
    scale: float
    #: The mean light of the part with the most detail.
    typical: float

    @cached_property
    def _sharp(self) -> Floats:
        found = _iterates(
            _filled(self.binned), kernels.haze.split(self.binned_psf, _BINNED_REACH), _BINNED_STEPS - 1
        )
        return next(itertools.islice(found, _BINNED_STEPS, None)).sharp

    def haze_in(self, planes: range, window: Tile, margins: Sequence[int]) -> Floats | None:
        """The light in a box of the stack that comes from beyond its `margins`, in the image's units."""
        spans, sizes = (
            (planes, range(window.top, window.bottom), range(window.left, window.right)),
            (1, self.factor, self.factor),
        )
        shares = []
        for span, margin, step, count in zip(spans, margins, sizes, self.binned.shape, strict=True):
            faces = np.arange(count + 1) * step
            shares.append(
                np.diff(faces.clip(span.start - margin, span.stop + margin)).astype(np.float32) / step
            )
        if self.psf.haze is None or all(share.min() == 1 for share in shares):
            return None
        beyond = self._sharp * (1 - math.prod(np.ix_(*shares)))
        haze = kernels.haze.Convolution(self.binned_psf, beyond.shape).forward(beyond)[
            planes.start : planes.stop
        ]
        for axis in 1, 2:
            places = np.clip((np.array(spans[axis]) + 0.5) / self.factor - 0.5, 0, haze.shape[axis] - 1)
            lower, share = (
                places.astype(int),
                np.expand_dims(places % 1, tuple(range(1, 3 - axis))).astype(np.float32),
            )
            haze = haze.take(lower, axis) * (1 - share) + haze.take(lower + 1, axis, mode="clip") * share
        return np.maximum(haze, 0) * self.scale


def _misfit(light: Floats, blurred: Floats, weights: Floats) -> float:
    return float(np.mean(weights * np.square(light - blurred), dtype=float))


def _count_steps(light: Floats, weights: Floats, psf: "kernels.haze.SplitPsf") -> int:
    misfits, enough = [], max(_MODEL_ERROR**2 * _misfit(light, np.zeros_like(light), weights), _NOISE_LEFT)
    for count, iterate in enumerate(itertools.islice(_iterates(light, psf), _MOST_STEPS), 1):
        misfits.append(last := _misfit(light, iterate.blurred, weights))
        if count >= _FEWEST_STEPS and (last <= enough or last > _STALLED * misfits[count * 4 // 5 - 1]):
            break
    return len(misfits) + 1


def _aberrated(optics: Optics, light: Floats, weights: Floats, blurs: Blurs, sample: Sample) -> Optics:
    small, weights = _binned(light, 2), _binned(weights, 2)

    def misfit(candidate: Optics) -> float:
        psf = kernels.haze.binned(blurs.volume(sample.channel, sample.colour, light.shape, candidate), 2)
        found = _iterates(small, kernels.haze.split(psf, _BINNED_REACH), _TRIAL_STEPS - _PLAIN_IN_TRIAL)
        return _misfit(small, next(itertools.islice(found, _TRIAL_STEPS, None)).blurred, weights)

    return aberration.estimate(optics, misfit)


def estimate(
    sample: Sample, parts: Sequence[Part], blurs: Blurs, frames: int, factor: int, offset: float | None
) -> Volume | None:
    """`offset` is the camera's, if the user has given it."""
    if blurs.leaves(sample.channel):
        return None
    scaling, shape = sample.model.scaling, (frames, *sample.shape)
    noise = sample.estimate_of(FilterNoise) or NoiseLevel(sample.model.sensor.floor)
    binned = np.empty((frames, *(math.ceil(n / factor) for n in sample.shape)), np.float32)
    for tile, values, *_ in parts:
        binned[:, tile.top // factor :, tile.left // factor :][:, : values.shape[1], : values.shape[2]] = (
            values
        )
    optics = blurs.optics and blurs.of_channel(sample.channel)
    psf = blurs.volume(sample.channel, sample.colour, shape, optics)
    is_hazy = kernels.haze.split(psf).haze is not None
    background = (
        background_of(sample, noise if is_hazy else None)
        if offset is None
        else (offset - scaling.offset) / scaling.scale
    )
    raw = max(parts, key=lambda part: part.detail).crop
    smooth = filtering.volume(_filled(raw), noise, noise.frames)
    weights = (~np.isnan(raw) / noise.variance(smooth)).astype(np.float32)
    if (white := sample.model.sensor.saturation) is not None:
        weights[scaling.restore(raw) >= white - 1e-6 * scaling.scale] = 0
    if optics and optics.depth is None:
        optics = _aberrated(optics, _filled(raw) - np.float32(background), weights, blurs, sample)
        psf = blurs.volume(sample.channel, sample.colour, shape, optics) if optics.depth else psf
    # Every plane of haze holds the same light, so only those that the stack sees make up the whole.
    if is_hazy:
        psf /= psf[max(len(psf) // 2 - frames // 2, 0) : len(psf) // 2 + frames // 2 + 1].sum()
    split = kernels.haze.split(psf)
    middle = np.s_[
        :, *(slice(first := max(n - _COUNTED_EDGE, 0) // 2, first + _COUNTED_EDGE) for n in raw.shape[1:])
    ]
    light = np.maximum(smooth[middle] - np.float32(background), LEAST)
    count = _count_steps(light, weights[middle], split)
    aberrated = (optics.sample_index, optics.depth) if optics and optics.depth else (None, None)
    summary = Deconvolution(
        background * scaling.scale + scaling.offset, count, aberrated[0], aberrated[1], is_boosted=True
    )
    return Volume(
        summary,
        split,
        binned - np.float32(background),
        kernels.haze.binned(psf, factor),
        factor,
        scaling.scale,
        float(light.mean()),
    )
