"""Denoising the few images that all bands of a cube are mixed of, and giving back what is rare."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core import references
from ..._core.references import cited
from ..._core.types import Floats, Mask
from ..._core.words import span
from ..._engine.operation import Node, Operation
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, StageSteps
from ..._engine.tile_data import Plan, TileData
from ..._noise.variance import finest_detail
from ..._solvers.base import Solution
from .. import shared, subspace
from ..denoise import filtering, level
from ..subspace import Subspace, mixed

#: From this many bands, they tell more of each other than the other frames of a stack do.
_MANY_BANDS = 16
#: Bands that predict less than this share of each other's signal are denoised one by one.
_LEAST_SHARED = 0.5
#: So are a few bands whose noise has this many times the power at low frequencies.
_COLOURED = 2.0
#: The noise of dark pixels is taken for no less than this share of the mean variance.
_LEAST_VARIANCE = 0.15
#: What was removed is given back where it stands out by this many deviations, over runs of `_WIDTHS` bands.
_RARE = 5.0
_WIDTHS = 1, 3, 9
#: A lone defect in neighbouring bands is a real target, unless it is in over this share of all bands.
_MOST_BANDS_OF_TARGET = 0.8
#: It must be in so many of them that defects line up as long only this seldom.
_BY_CHANCE = 1e-7


@dataclass(frozen=True)
class SharedBands:
    #: How many components were kept, and this band's noise in its own units, or 0 if it holds nothing.
    rank: int = 0
    sigma: float = 0.0


class _Model(NamedTuple):
    subspace: Subspace
    #: The noise's variance is 1 plus this many times the first component.
    slope: float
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


def _learn(samples: Sequence[Sample]) -> _Model | None:
    if any(shared.goes_to_solver(each.plan) or each.plan.is_mosaic for each in samples):
        return None
    bands, patches, present = subspace.patches_of(samples)
    if (patches == patches[:1]).all():  # Copies share their noise too.
        return None
    if (found := subspace.learn(bands, patches, present)) is None or found.shared < _LEAST_SHARED:
        return None
    if len(bands) < _MANY_BANDS:
        noise = level.measure(samples[bands[len(bands) // 2]], level.Known(), 0)
        if noise is None or (noise.spectrum[0] > _COLOURED and found.rank > len(bands) // 2):
            return None
    return _Model(found, _slope(found, patches, present))


def _of_band(sample: Sample, model: _Model | None) -> _Model | None:
    if model is None:
        return None
    noise = model.subspace.noise[model.subspace.bands == sample.channel].sum() * sample.model.scaling.scale
    return model._replace(record=SharedBands(model.subspace.rank, float(f"{noise:.4g}")))


def _targets(tiles: Sequence[TileData]) -> Mask:
    """The pixels that were taken for hot or dead, but stand out in neighbouring bands too."""
    found = np.array([tile.solution.defects & ~tile.unknown for tile in tiles])
    if not found.any():
        return found
    beside = np.pad(found, 1)
    in_line = (beside[1:-1, :-2, 1:-1] | beside[1:-1, 2:, 1:-1]) | (
        beside[1:-1, 1:-1, :-2] | beside[1:-1, 1:-1, 2:]
    )
    share = np.mean([tile.model.impulses.hot + tile.model.impulses.dead for tile in tiles])
    bands = max(math.ceil(math.log(_BY_CHANCE) / math.log(np.clip(share, _BY_CHANCE, 0.5))), 2)
    in_run = scipy.ndimage.binary_opening(found, np.ones((bands, 1, 1), bool))
    is_sparse = np.array([tile.model.impulses.noise == "hot_pixels" for tile in tiles])[:, None, None]
    return in_run & ~in_line & is_sparse & (found.mean(axis=0) < _MOST_BANDS_OF_TARGET)


def _spare_rare(removed: Floats) -> None:
    """Set to 0 what noise of variance 1 cannot explain: a few bands of a pixel, or its whole spectrum."""
    count, limit = len(removed), np.float32(_RARE)
    energy = np.einsum("byx,byx->yx", removed, removed)
    for row in removed.swapaxes(0, 1):
        rare = np.zeros(row.shape, bool)
        for width in _WIDTHS:
            sums = scipy.ndimage.uniform_filter1d(row, width, axis=0, mode="constant") * width**0.5
            if (marks := np.abs(sums) > limit).any():
                rare |= scipy.ndimage.maximum_filter1d(marks, width + 2, axis=0)
        row[rare] = 0
    # Wilson and Hilferty's cube root makes a chi-square nearly normal.
    removed[:, np.cbrt(energy / count) > 1 + _RARE * np.sqrt(2 / 9 / count)] = 0


class Spectra(Operation):
    name, record = "spectra", SharedBands

    @property
    def joins_bands(self) -> bool:
        recipe, layout = self.recipe, self.layout
        if recipe.sigma != "auto" or recipe.psf or not shared.is_automatic(recipe):
            return False
        return layout.shape[layout.channel_axis or 0] >= _MANY_BANDS or not shared.uses_frames(recipe, layout)

    @property
    def is_requested(self) -> bool:
        return self.layout.is_cube and self.joins_bands

    @property
    def replays(self) -> bool:
        return False

    def estimate(self, reader: Reader) -> Node:
        windows = subspace.windows(self.layout.plane_shape, self.layout.channels)
        return reader.on_sample(_of_band, reader.jointly().on_sample(_learn, windows=windows))

    def summary(self, estimate: _Model) -> SharedBands:
        return estimate.record

    def _denoise(self, tiles: Sequence[TileData]) -> StageSteps:
        found, slope, _ = tiles[0].estimate(self.name)
        used, settings = [tiles[band] for band in found.bands], self.recipe.method
        shown, targets = [tile.solution.image for tile in tiles], _targets(used)
        noisy = [
            np.where(marks, t.observed, t.repaired) if marks.any() else t.repaired
            for t, marks in zip(used, targets, strict=True)
        ]
        white, basis = found.whitened(np.array(noisy)), found.basis[:, : max(found.rank, 1)]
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
        white *= deviation * found.noise[:, None, None] * settings.strength
        results = [Solution(tile.repaired, tile.solution.defects) for tile in tiles]
        for band, image, removed, marks in zip(found.bands, noisy, white, targets, strict=True):
            results[band] = Solution(image - removed, tiles[band].solution.defects & ~marks)
        return results

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        if not (found := [each for each in cls.records_in(plans) if each.sigma]):
            return ""
        return (
            f"Each band's noise (standard deviation {span(each.sigma for each in found)}) was estimated from "
            f"the other bands. The whitened cube was reduced to {span(each.rank for each in found)} "
            f"principal components {cited(references.FAST_HYDE)}, which were denoised by "
            f"{shared.denoiser_in_words(recipe)}. Residuals over {_RARE:g} standard deviations were restored."
        )

    def stages(self) -> list[Stage]:
        return [
            Stage(
                self._denoise,
                filtering.CLOSE_HALO,
                lambda plan, _: self.acted(plan),
                "all channels",
                alters=True,
                smooths=True,
            )
        ]


OPERATION = Spectra
