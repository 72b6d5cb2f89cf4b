"""Filling gaps, and the holes that salt and pepper leave, with the prior of JSM and what guides lend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..._core.layout import Layout
from ..._core.values import solid
from ..._engine.block import Block, Change, Status
from ..._engine.image import Image
from ..._engine.plan import Verdict, caution
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..._noise.model import NoiseModel
from ..._solvers import detect, jsm
from ..._solvers.base import Solution, each_channel, portion
from ..common import blocks
from ..common.options import uses_frames
from . import classes, guided_fill, holes
from .declaration import Options

#: Gaps are mere specks up to this share of a plane.
_FEW_SPECKS = 0.02
#: A plane is all noise if neighbours differ by less than this many times the noise.
_NOISY = 1.1
#: That noise is taken at this share of the signal's span.
_USUAL_LEVEL = 0.1


@dataclass(frozen=True)
class Inpainting:
    """Which other planes were offered to the fill, and the share of the plane that is far from any data."""

    bands: bool = False
    planes: int = 0
    deep: float = 0.0


class Depths(NamedTuple):
    overview: holes.Overview | None
    record: Inpainting


def _overview_in(estimate: Depths | Inpainting | None) -> holes.Overview | None:
    return estimate.overview if isinstance(estimate, Depths) else None


def _has_specks_in_noise(block: Block) -> bool:
    """Whether the gaps are a few bad pixels, among noise that leaves similar blocks nothing to match."""
    model, sensor = block.model, block.model.sensor
    if model.missing > _FEW_SPECKS or model.impulses.is_dense or sensor.is_drawn or block.stays_missing.any():
        return False
    noise = math.sqrt(sensor.floor + sensor.gain * _USUAL_LEVEL)
    return model.texture < _NOISY * noise and not solid(block.missing, 3).any()


def _without_specks(block: Block) -> Solution:
    bad = block.where(Status.MISSING | Status.REPAIRED)
    return Solution(detect.repair_sparse(block.values, bad, block.model.sensor), bad)


def by_regression(options: Options, layout: Layout) -> bool:
    """Whether gaps are predicted from the whole series. A lone other date does better as a guide."""
    return options.fill_holes == "all" or (options.clouds and layout.frames > 2)


def _lends_frames(options: Options, layout: Layout) -> bool:
    is_pair = layout.frames == 2 and (options.clouds or layout.letter_at(layout.frame_place) == "T")
    return uses_frames(options, layout.frames + is_pair)


class Inpaint(Step[Options]):
    """For a published solver, which fills by itself, it fills only the depths that no tile sees across."""

    name, record = "inpainting", Inpainting

    @property
    def _may_be_deep(self) -> bool:
        return bool(self.options.masked or self.options.fill_holes) and not self.layout.is_signal

    @property
    def has_guides(self) -> bool:
        """Whether there are gaps to fill, and other planes, bands or dates to fill them with."""
        options, layout = self.options, self.layout
        others = options.guided or layout.channel_axis is not None or _lends_frames(options, layout)
        return others and options.is_automatic and options.is_asked and not by_regression(options, layout)

    def declare(self) -> Traits:
        options, has_guides = self.options, self.has_guides
        halo = holes.DEEP if self._may_be_deep else 0
        if options.is_automatic:
            halo = options.across_gaps(guided_fill.HALO if has_guides else jsm.HALO, is_signal=False)
        return Traits(
            Change.DEFECTS,
            halo,
            min(guided_fill.REACH, self.layout.frames - 1)
            if has_guides and _lends_frames(options, self.layout)
            else 0,
            takes="all channels",
            marks=Status.FILLED,
            replays=not self._may_be_deep,
            tiles="uncut" if options.guided else "large",  # Each tile learns its own weights for a guide.
        )

    def _record(self, *_: Any) -> Inpainting:
        return Inpainting(self.has_guides and self.layout.channel_axis is not None, self.traits.planes)

    def _depths(self, sample: Sample) -> Depths:
        return Depths(
            holes.overview(sample), replace(self._record(), deep=holes.deep_share(sample, self.options))
        )

    def estimate(self, image: Image) -> Node:
        if self._may_be_deep:
            return image.with_input("guide").on_overview(self._depths, edge=holes.EDGE)
        return image.combine(self._record, image.model) if self.options.is_asked else None

    def _verdict(self, estimate: Depths | Inpainting) -> Verdict | None:
        if self.has_guides or self.options.fills_from_dates or not self.summary(estimate).deep:
            return None
        return caution(
            f"Some holes reach further than {holes.DEEP} pixels from any data. Their fill there is a smooth "
            "guess, and no measurement. Another date or sensor, as a guide, would lend it structure."
        )

    def check(self, image: Image, estimate: Node) -> Node:
        return image.combine(self._verdict, estimate) if self._may_be_deep and estimate else None

    def summary(self, estimate: Depths | Inpainting) -> Inpainting:
        return estimate.record if isinstance(estimate, Depths) else estimate

    def refills(self, estimate: Any, model: NoiseModel) -> bool:
        return self.options.is_automatic and model.impulses.noise == "salt_pepper"

    def has_work(self, estimate: Any, model: NoiseModel, present: int) -> bool:
        if not self.options.is_automatic:
            return bool(present & Status.GAP) and _overview_in(estimate) is not None
        has_wrong_classes = model.sensor.kind == "classes" and model.impulses.noise != "none"
        return bool(present & Status.GAP) or self.refills(estimate, model) or has_wrong_classes

    def _is_filled_here(self, request: Request) -> bool:
        """A later solver that refills the gaps knows nothing of guides, so those are still filled here."""
        block = request.block
        if request.is_draft:
            return self.has_guides and bool(block.gaps.any())
        return (
            self.has_work(None, block.model, Status.GAP * bool(block.gaps.any()))
            and not block.stays_missing.all()
        )

    def _unguided(self, bands: Sequence[Block]) -> Iterates:
        """Return the `bands` with a fill in their gaps from the image alone."""
        problems = list(map(blocks.problem_of, bands))
        if bands[0].model.sensor.kind == "classes":
            solutions = yield from each_channel(classes.solve)(problems)
        elif all(map(_has_specks_in_noise, bands)):
            solutions = list(map(_without_specks, bands))
        else:
            solutions = yield from jsm.with_defaults(problems, self.options.method.effort)
        return list(map(blocks.repaired, bands, solutions))

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        if self.has_guides and any(each.block.gaps.any() for each in requests):
            from . import offsets

            requests = offsets.with_helpers_aligned(requests)
        requests = [
            replace(each, block=holes.with_depths_filled(each.block, _overview_in(each.estimate)))
            for each in requests
        ]
        bands, share = [each.block for each in requests], 0.5 if self.has_guides else 1.0
        if not self.options.is_automatic:
            return bands
        chosen = [c for c, request in enumerate(requests) if self._is_filled_here(request)]
        for are_classes in True, False:
            if group := [c for c in chosen if (bands[c].model.sensor.kind == "classes") == are_classes]:
                iterates = portion(self._unguided([bands[c] for c in group]), 0, share)
                for c, band in zip(group, (yield from _among(iterates, group, bands)), strict=True):
                    bands[c] = band
        if self.has_guides:
            requests = [replace(request, block=band) for request, band in zip(requests, bands, strict=True)]
            bands = list((yield from portion(guided_fill.solve(requests), share, 1)))
        for c, request in enumerate(requests):
            overview = _overview_in(request.estimate)
            if overview and self.has_guides and request.block.values.shape != self.layout.plane_shape:
                bands[c] = holes.joined(bands[c], overview)
        return [blocks.with_gaps_filled(band) if c in chosen else band for c, band in enumerate(bands)]

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return ()


def _among(iterates: Iterates, places: Sequence[int], bands: Sequence[Block]) -> Iterates:
    """The `iterates` of the `bands` at some `places`, as iterates of them all."""
    try:
        while True:
            latest, fraction = next(iterates)
            values = dict(zip(places, latest, strict=True))
            yield [values.get(c, band.values) for c, band in enumerate(bands)], fraction
    except StopIteration as end:
        return end.value
