"""A line's mean spectrum is mixed of the same few spectra as any pixel. What is not is its stripes.

Stripes that all bands share alike look like the scene here. They are left to the step that follows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..._core.layout import Tile
from ..._core.types import Floats, Mask
from ..._engine.block import Block, Status
from ..._engine.image import Image
from ..._engine.plan import Verdict, caution, skip
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..common import blocks, subspace
from ..common.subspace import Subspace
from . import direction
from .declaration import Options

#: It takes this many bands, and `_BANDS_FOR_EACH` for each component, for the others to predict one well.
FEWEST_BANDS = 16
_BANDS_FOR_EACH = 3
#: More bands than this are taken in groups, so that the time grows no faster than their number.
_MOST_BANDS = 256
#: The edge of the parts that are summed.
_EDGE = 160
#: A line is dead in a band if it varies less than this share as much as the lines round it.
_DEAD = 0.02
#: Half of an offset is taken out if it is this many times the noise of a line's mean.
_SIGNIFICANT = 2.0
#: Unless a direction is named, its lines must differ this many times as much as those across it.
_STRIPED = 3.0
_ROUNDS = 6
#: Offsets are a detector's if both halves of the lines share this much of their variance.
_SHARED = 0.5


@dataclass(frozen=True)
class BandStripes:
    angle: float = 90.0
    gains: bool = False
    #: This band's: the standard deviation of its stripes as for `Stripes`, and how many lines are dead.
    strength: float = 0.0
    dead_lines: int = 0


class _Subspaces(NamedTuple):
    #: By the axis that the lines run along.
    by_axis: dict[int, Subspace]
    has_common: bool
    #: Where each band's model has no light.
    zeros: Floats


class Lines(NamedTuple):
    subspace: Subspace
    axis: int
    #: (band, line), each of the subspace's bands in the units of its model: ``(value - shift) / factor``.
    shifts: Floats
    factors: Floats
    dead: Mask
    #: Whether the bands also have stripes in common.
    has_common: bool
    record: BandStripes = BandStripes()
    #: The share of the offsets' variance that both halves of the lines have.
    agreement: float = 1.0


def _sums(samples: Sequence[Sample], tile: Tile, seen: _Subspaces) -> dict[int, Floats]:
    """For each axis (term, band, line): the count, the sum, the squared steps, and the rise with the mean.

    Two more terms are the count and the sum in the first half of the plane.
    """
    found = {}
    for axis, each in seen.by_axis.items():
        planes = each.whitened(np.array([samples[band].patches[0] for band in each.bands]))
        planes = planes.swapaxes(1, 2) if axis else planes
        known, planes = ~np.isnan(planes), np.nan_to_num(planes)
        counts, totals = known.sum(axis=1), planes.sum(axis=1)
        steps = np.square(
            np.diff(planes, axis=1), where=known[:, 1:] & known[:, :-1], out=np.zeros_like(planes[:, 1:])
        )
        centred = (planes - (totals / np.maximum(counts, 1))[:, np.newaxis].astype(np.float32)) * known
        rises = np.einsum("byx,yx->bx", centred, centred.mean(axis=0))
        first = np.s_[:, : max(samples[0].shape[axis] // 2 - tile.window[axis].start, 0)]
        halves = known[first].sum(axis=1), planes[first].sum(axis=1)
        found[axis] = np.array([counts, totals, steps.sum(axis=1), rises, *halves], np.float32)
    return found


def _sums_of_groups(
    samples: Sequence[Sample], tile: Tile, groups: Sequence[_Subspaces]
) -> tuple[Tile, list[dict[int, Floats]]]:
    return tile, [_sums(samples, tile, each) for each in groups]


def _unexplained(basis: Floats, spectra: Floats, usable: Mask, variances: Floats) -> Floats:
    """What is left of (band, line) after a robust fit of the `basis` to each line."""
    weights = usable / variances
    for _ in range(_ROUNDS):
        matrices = np.einsum("bx,bk,bj->xkj", weights, basis, basis, optimize=True) + 1e-9 * np.eye(
            basis.shape[1]
        )
        mixtures = np.linalg.solve(matrices, (basis.T @ (weights * spectra)).T[..., np.newaxis])[..., 0]
        residual = (spectra - basis @ mixtures.T) * usable
        squares = np.square(residual)
        weights = usable / (variances + (squares + squares.mean(axis=1, keepdims=True)) / 2)
    return residual


def _agreement(basis: Floats, counts: Floats, totals: Floats, usable: Mask) -> float:
    """Return the share of the offsets' variance that two halves share, from their (half, band, line)."""
    usable, lengths = usable & counts.all(axis=0), np.maximum(counts, 1)
    one, other = (_unexplained(basis, totals[k] / lengths[k], usable, 1 / lengths[k]) for k in (0, 1))
    # The noise of a line's mean is in neither half's favour.
    beyond_noise = np.sum(np.square(one + other) - _SIGNIFICANT**2 * np.sum(usable / lengths, axis=0)) / 4
    return float(np.sum(one * other) / beyond_noise) if beyond_noise > 0 else 1.0


def _verdict(lines: Lines | None) -> Verdict | None:
    if lines is None or lines.agreement >= _SHARED:
        return None
    why = "the two halves of each line disagree on its offset, as they would on a field or a road"
    if lines.dead.any():
        return caution(f"Some of the stripes that were removed may be real: {why}. Look at what was removed.")
    return skip(f"Stripes were not sought by comparing the bands, since {why}. Each band was judged alone.")


def _lines(found: Subspace, axis: int, sums: Floats, zeros: Floats, has_common: bool) -> tuple[float, Lines]:
    """With how far the stripes stand over the noise. `zeros` is where each band's model has no light."""
    counts, totals, steps, rises, *first = sums.astype(float)
    lengths, basis = np.maximum(counts, 1), found.basis[:, : found.rank].astype(float)
    liveliness = steps / lengths / (scipy.ndimage.median_filter(steps / lengths, (1, 9)) + 1e-30)
    dead = (counts > 8) & (liveliness < _DEAD * np.median(liveliness, axis=0))
    usable, means = (counts > 0) & ~dead, totals / lengths
    offsets = _unexplained(basis, means, usable, 1 / lengths)
    significance = float(np.mean(np.square(offsets) * counts))
    offsets *= np.square(offsets) / (np.square(offsets) + _SIGNIFICANT**2 / lengths)
    offsets -= offsets.sum(axis=1, keepdims=True) / np.maximum(usable.sum(axis=1, keepdims=True), 1)
    # A gain changes a line's contrast by the same share as its light.
    light = means - offsets - found.whitened(zeros[:, np.newaxis])
    gains = np.clip(offsets / np.where(light > 1, light, np.inf), -0.5, 0.5)
    surplus = _unexplained(
        basis,
        rises / lengths,
        usable,
        np.full_like(means, np.abs(rises / lengths).mean() ** 2 * 1e-4 + 1e-30),
    )
    expected = gains * rises / lengths
    are_gains = bool(np.sum(expected * surplus) > 0.5 * np.sum(np.square(expected)) > 0)
    factors = 1 + gains * are_gains
    shifts = -gains * zeros[:, np.newaxis] if are_gains else offsets * found.noise[:, np.newaxis]
    record = BandStripes(90.0 * (1 - axis), are_gains)
    halves = (np.array([part, whole - part]) for part, whole in zip(first, (counts, totals), strict=True))
    agreement = _agreement(basis, next(halves), next(halves), usable)
    return significance, Lines(
        found, axis, shifts.astype("f4"), factors.astype("f4"), dead, has_common, record, agreement
    )


def _of_band(sample: Sample, groups: Sequence[Lines]) -> Lines | None:
    lines = next(
        (each for each in groups if sample.channel <= each.subspace.bands[-1]), groups[-1] if groups else None
    )
    if lines is None or not (own := lines.subspace.bands == sample.channel).any():
        return lines
    size = (
        lines.factors[own].std()
        if lines.record.gains
        else lines.shifts[own].std() * sample.model.scaling.scale
    )
    record = replace(lines.record, strength=float(f"{size:.3g}"), dead_lines=int(lines.dead[own].sum()))
    return lines._replace(record=record)


def _corrected(block: Block, shift: Floats, factor: Floats) -> Block:
    return blocks.corrected(block, lambda values: (values - shift) / factor)


def _destriped(bands: Sequence[Block], lines: Lines) -> list[Block]:
    """All bands without their stripes, and with their dead lines predicted from the others."""
    results, found, part = list(bands), lines.subspace, bands[0].window.window[1 - lines.axis]
    shifts, factors, dead = (np.expand_dims(each[:, part], 1 + lines.axis) for each in lines[2:5])
    for band, shift, factor in zip(found.bands, shifts, factors, strict=True):
        results[band] = _corrected(bands[band], shift, factor)
    if not dead.any():
        return results
    images, basis = np.array([results[band].values for band in found.bands]), found.basis[:, : found.rank]
    by_line = np.moveaxis(images, 2 - lines.axis, 0)
    for line in np.flatnonzero(dead.any(axis=0)):
        lost = lines.dead[:, part][:, line]
        weights = basis[lost].astype(float) @ np.linalg.pinv(basis[~lost].astype(float))
        white = subspace.mixed(weights, found.whitened(by_line[line])[~lost])
        by_line[line, lost] = white * found.noise[lost, np.newaxis] + found.means[lost, np.newaxis]
    for place in np.flatnonzero(dead.any(axis=(1, 2))):
        block = results[found.bands[place]]
        results[found.bands[place]] = block.replaced(dead[place] & ~block.stays_missing, images[place])
    return results


class RemoveBandStripes(Step[Options]):
    name, record = "band_stripes", BandStripes

    def declare(self) -> Traits:
        return Traits(takes="all channels", marks=Status.FILLED, replays=False, cost=0.05)

    def _look(self, samples: Sequence[Sample]) -> list[_Subspaces]:
        bands, patches, present = subspace.patches_of(samples)
        zeros = np.array([-samples[b].model.scaling.offset / samples[b].model.scaling.scale for b in bands])
        count = max(-(-len(bands) // _MOST_BANDS), 1)
        groups = zip(*(np.array_split(each, count) for each in (bands, patches, zeros)), strict=True)
        return [*filter(None, (self._look_at(own, part, zero, present) for own, part, zero in groups))]

    def _look_at(self, bands: Floats, patches: Floats, zeros: Floats, present: Mask) -> _Subspaces | None:
        found = {}
        for axis in {"rows": [1], "columns": [0]}.get(self.options.stripes, [0, 1]):
            # Without each line's mean there are no stripes. The scene's own mean is one more component.
            means = patches.mean(axis=(1, 2, 3), keepdims=True)
            even = subspace.learn(
                bands, patches - patches.mean(axis=2 + axis, keepdims=True) + means, present
            )
            # Stripes that run the other way count as components, so that way can have too many.
            if even is not None and 0 < _BANDS_FOR_EACH * even.rank <= len(bands):
                found[axis] = even
        if not found:
            return None
        return _Subspaces(found, bool(direction.find([[each] for each in np.median(patches, axis=0)])), zeros)

    def _solve_groups(
        self, parts: Sequence[tuple[Tile, list[dict[int, Floats]]]], groups: Sequence[_Subspaces]
    ) -> list[Lines]:
        solved = (
            self._solve([(tile, sums[k]) for tile, sums in parts], seen) for k, seen in enumerate(groups)
        )
        return [*filter(None, solved)]

    def _solve(self, parts: Sequence[tuple[Tile, dict[int, Floats]]], seen: _Subspaces) -> Lines | None:
        choices = []
        for axis, found in seen.by_axis.items():
            sums = np.zeros((6, len(found.bands), self.layout.plane_shape[1 - axis]), np.float32)
            for tile, own in parts:
                sums[..., tile.window[1 - axis]] += own[axis]
            choices.append(_lines(found, axis, sums, seen.zeros, seen.has_common))
        most, best = max(choices, key=itemgetter(0))
        # Noise alone gives 1.
        least = min(map(itemgetter(0), choices)) if len(choices) > 1 else 1.0
        return best if self.options.stripes != "auto" or most > _STRIPED * least or best.dead.any() else None

    def estimate(self, image: Image) -> Node:
        joint, windows = image.jointly(), subspace.windows(self.layout.plane_shape, self.layout.channels)
        looked = joint.on_sample(self._look, windows=windows)
        parts = joint.on_tiles(_sums_of_groups, looked, edge=_EDGE, halo=0)
        return image.on_sample(_of_band, joint.combine(self._solve_groups, parts, looked))

    def check(self, image: Image, estimate: Node) -> Node:
        return image.combine(_verdict, estimate)

    def summary(self, estimate: Lines) -> BandStripes:
        return estimate.record

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        bands = [request.block for request in requests]
        yield [band.values for band in bands], 0.0
        groups = {each.estimate.subspace.bands[0]: each.estimate for each in requests if each.estimate}
        for lines in groups.values() if bands[0].stride == 1 else ():
            bands = _destriped(bands, lines)
        return bands

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return [self]
