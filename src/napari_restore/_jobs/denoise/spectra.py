"""Denoising the few images that all bands of a cube are mixed of, and giving back what is rare."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core import references
from ..._core.references import cited
from ..._core.types import Floats, Mask
from ..._core.words import span
from ..._denoiser import filtering, level
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution, estimates_in
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..._noise.variance import finest_detail
from ..common import blocks, subspace
from ..common.options import NoiseOptions
from ..common.solving import JointModelling
from ..common.subspace import SharedBands, Subspace, mixed

#: From this many bands, they tell more of each other than the other frames of a stack do.
MANY_BANDS = 16
#: Bands that predict less than this share of each other's signal are denoised one by one.
_LEAST_SHARED = 0.5
#: So are a few bands whose noise has this many times the power at low frequencies.
_COLOURED = 2.0
#: The noise of dark pixels is taken for no less than this share of the mean variance.
_LEAST_VARIANCE = 0.15
#: What the subspace leaves is measured in this many patches.
_MOST_PATCHES = 4
#: What was removed is given back where it stands out by this many deviations, over runs of `_WIDTHS` bands.
_RARE = 5.0
_WIDTHS = 1, 3, 9
#: So it is where its whole spectrum does, after blurs of these widths in pixels, as that of a plume of gas.
_AREAS = 1.0, 2.5
#: What a band would lose is in doubt if the wider blur leaves this many times as much of it as in most bands.
#: A real AVIRIS cube gave 3, and a wave of a fifth of the noise in one band 3.9.
_SMOOTHER = 3.5


class _Model(NamedTuple):
    subspace: Subspace
    #: The noise's variance is 1 plus this many times the first component.
    slope: float
    #: For each of the `_AREAS`, the usual energy of a spectrum that the subspace leaves, after that blur.
    usual: tuple[float, ...]
    #: For each band, the share of what the subspace leaves that survives the wider blur.
    smooth: Floats
    record: SharedBands = SharedBands()


def _slope(found: Subspace, patches: Floats, present: Mask) -> float:
    """Photon noise grows with the brightness, as the weakest components show."""
    weakest = found.basis[:, -min(max(len(found.bands) - found.rank, 1), 8) :]
    first, *others = mixed(np.c_[found.basis[:, 0], weakest].T, found.whitened(patches))
    if min(present.shape[1:]) < 3 or not (inner := present[:, 1:-1, 1:-1]).any():
        return 0.0
    energy = np.mean([np.square(finest_detail(each)[inner]) for each in others], axis=0)
    brightness = scipy.ndimage.uniform_filter(first, (1, 3, 3))[:, 1:-1, 1:-1][inner]
    energy = np.minimum(energy / (energy.mean() + 1e-30), 30)
    return float(np.mean(brightness * (energy - energy.mean())) / (brightness.var() + 1e-30))


def _energy(bands: Floats) -> Floats:
    return np.einsum("byx,byx->yx", bands, bands)


def _beyond(basis: Floats, bands: Floats) -> Floats:
    """Return the part of each spectrum that the `basis` cannot make."""
    return bands - mixed(basis, mixed(basis.T, bands))


def _blurred(bands: Floats, width: float) -> Floats:
    return np.array([kernels.windows.gaussian(np.ascontiguousarray(band), width) for band in bands])


def _learn(samples: Sequence[Sample]) -> _Model | None:
    if any(each.estimate_of(JointModelling) or each.model.sensor.kind == "mosaic" for each in samples):
        return None
    bands, patches, present = subspace.patches_of(samples)
    if (patches == patches[:1]).all():  # Copies share their noise too.
        return None
    if (found := subspace.learn(bands, patches, present)) is None or found.shared < _LEAST_SHARED:
        return None
    if len(bands) < MANY_BANDS:
        noise = level.measure(samples[bands[len(bands) // 2]], level.Known(), 0)
        if noise is None or (noise.spectrum[0] > _COLOURED and found.rank > len(bands) // 2):
            return None
    white, basis = found.whitened(patches[:, :_MOST_PATCHES]), found.basis[:, : max(found.rank, 1)]
    left = _beyond(basis, white).swapaxes(0, 1)
    usual = (np.median([_energy(_blurred(patch, width)) for patch in left]) for width in _AREAS)
    smooth, whole = (
        np.square(each).sum(axis=(0, 2, 3))
        for each in ([_blurred(patch, _AREAS[-1]) for patch in left], left)
    )
    return _Model(found, _slope(found, patches, present), tuple(map(float, usual)), smooth / (whole + 1e-30))


def _verdict(model: _Model | None) -> Verdict | None:
    """Judge the subspace by whether what it leaves is as fine as noise is."""
    if model is None or len(model.subspace.bands) == model.subspace.rank:
        return None
    if model.smooth.max() <= _SMOOTHER * np.median(model.smooth):
        return None
    return caution(
        "In some bands, what was taken for noise is smooth over several pixels, so it may be faint detail or "
        "stripes. Look at what was removed, and remove any stripes first."
    )


def _of_band(sample: Sample, model: _Model | None) -> _Model | None:
    if model is None:
        return None
    noise = model.subspace.noise[model.subspace.bands == sample.channel].sum() * sample.model.scaling.scale
    return model._replace(record=SharedBands(model.subspace.rank, float(f"{noise:.4g}")))


def _spare_rare(removed: Floats) -> None:
    """Set to 0 what noise of variance 1 cannot explain: a few bands of a pixel, or its whole spectrum."""
    count, limit = len(removed), np.float32(_RARE)
    energy = _energy(removed)
    for row in removed.swapaxes(0, 1):
        rare = np.zeros(row.shape, bool)
        for width in _WIDTHS:
            sums = scipy.ndimage.uniform_filter1d(row, width, axis=0, mode="constant") * width**0.5
            if (marks := np.abs(sums) > limit).any():
                rare |= scipy.ndimage.maximum_filter1d(marks, width + 2, axis=0)
        row[rare] = 0
    removed[:, energy > _most_by_chance(count) * count] = 0


def _most_by_chance(count: int) -> float:
    """Return how many times its mean the energy of `count` values of noise can be.

    Wilson and Hilferty's cube root makes a chi-square nearly normal.
    """
    return (1 + _RARE * (2 / 9 / count) ** 0.5) ** 3


def _spare_wide(removed: Floats, basis: Floats, usual: Sequence[float]) -> None:
    """Take out of what is `removed` any spectrum beyond the `basis` that nearby pixels share."""
    if not (count := len(basis) - basis.shape[1]):
        return
    for area, noise in zip(_AREAS, usual, strict=True):
        smooth = _blurred(_beyond(basis, removed), area)
        ratio = _energy(smooth) / np.float32(noise + 1e-30)
        if (is_real := ratio > _most_by_chance(count)).any():
            share = kernels.windows.gaussian(
                np.float32(1) * kernels.windows.dilate(is_real, round(area)), 1.0
            )
            removed -= smooth * share * (1 - 1 / np.maximum(ratio, 1))


class FilterSpectra(Step[NoiseOptions]):
    name, record = "spectra", SharedBands

    def declare(self) -> Traits:
        return Traits(halo=filtering.CLOSE_HALO, takes="all channels", replays=False)

    def estimate(self, image: Image) -> Node:
        windows = subspace.windows(self.layout.plane_shape, self.layout.channels)
        return image.on_sample(_of_band, image.jointly().on_sample(_learn, windows=windows))

    def check(self, image: Image, estimate: Node) -> Node:
        return image.combine(_verdict, estimate)

    def summary(self, estimate: _Model) -> SharedBands:
        return estimate.record

    def previews(self, is_overview: bool) -> Sequence[Step[Any]] | None:
        return () if is_overview else None

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        (found, slope, usual, *_), settings = requests[0].estimate, self.options.method
        bands = [request.block for request in requests]
        shown, basis = [band.values for band in bands], found.basis[:, : max(found.rank, 1)]
        white = found.whitened(np.array([shown[band] for band in found.bands]))
        components = mixed(basis.T, white)
        deviation = np.sqrt(
            np.maximum(1 + slope * kernels.windows.gaussian(components[0], 2.0), _LEAST_VARIANCE)
        )
        for number, component in enumerate(components):
            yield shown, number / len(components)
            component[...] = filtering.of_unit_noise(component / deviation, settings) * deviation
        white -= mixed(basis, components)
        white /= deviation
        _spare_rare(white)
        _spare_wide(white, basis, usual)
        white *= deviation * found.noise[:, None, None] * settings.strength
        for band, removed in zip(found.bands, white, strict=True):
            bands[band] = bands[band].with_values(blocks.smoothed(bands[band], shown[band] - removed))
        return bands

    @classmethod
    def in_words(cls, options: NoiseOptions, plans: Sequence[Plan]) -> str:
        if not (found := [each for each in estimates_in(plans, cls.name) if each.sigma]):
            return ""
        return (
            f"Each band's noise (standard deviation {span(each.sigma for each in found)}) was estimated from "
            f"the other bands. The whitened cube was reduced to {span(each.rank for each in found)} "
            f"principal components {cited(references.FAST_HYDE)}, which were denoised by "
            f"{filtering.in_words(options.method)}. "
            f"Residuals over {_RARE:g} standard deviations were restored."
        )
