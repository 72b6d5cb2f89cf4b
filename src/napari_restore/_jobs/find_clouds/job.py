"""Marking clouds, haze and shadows as gaps, which the next job fills."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.types import Floats, Mask
from ..._core.words import counted, percent, some_of
from ..._engine.block import Block, Change, Status
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution, estimates_in
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..._noise.model import NoiseModel
from ..base import Curves, Figure, Job, Shown
from ..common import dates
from . import spikes
from .declaration import Options
from .spikes import Sign

#: A date is compared with those up to this many away.
_REACH = 16
#: Dates without times are taken to lie this many days apart, which is between those of Sentinel-2 and
#: Landsat.
_USUAL_DAYS = 10.0
#: A date is named from the first share of its pixels on. The diagnosis needs one such, or the second share of
#: the whole series.
_CLOUDY, _WORTH_SAYING = 0.3, 0.02


@dataclass(frozen=True)
class Clouds:
    signs: tuple[Sign, ...] = ()
    #: For each date, the share of the sampled pixels with data that is covered.
    shares: tuple[float, ...] = ()


class _Found(NamedTuple):
    record: Clouds
    #: The windows of the sample, each with what is covered there on each date.
    sampled: dict[tuple[int, ...], Mask]


class MarkClouds(Step[Options]):
    name, record = "cover", Clouds

    def declare(self) -> Traits:
        return Traits(
            Change.DEFECTS,
            spikes.HALO,
            min(_REACH, self.layout.frames - 1),
            takes="all planes",
            takes_mosaics=True,
            reads_guesses=False,
            marks=Status.GAP,
            uses_stack=True,
            replays=False,
            cost=0.3,
        )

    @property
    def _times(self) -> Floats:
        times = dates.times_in(self.options, self.layout)
        return (
            np.array(times) if times and self.options.start else _USUAL_DAYS * np.arange(self.layout.frames)
        )

    def _learn(self, samples: Sequence[Sample]) -> _Found | None:
        patches = np.stack([each.model.scaling.restore(each.frames) for each in samples], axis=1)
        series, order = (
            patches.reshape(*patches.shape[:2], -1, patches.shape[-1]),
            np.argsort(self._times, kind="stable"),
        )
        if np.isnan(series).all():
            return None
        signs = spikes.learn(series[order].swapaxes(0, 1), self._times[order])
        found = spikes.covered(series[order].swapaxes(0, 1), self._times[order], signs)[np.argsort(order)]
        known = np.count_nonzero(~np.isnan(series[:, signs[0].band]), axis=(1, 2))
        shares = tuple((found.sum(axis=(1, 2)) / np.maximum(known, 1)).round(3).tolist())
        windows = [window[1:] for window in samples[0].windows]
        return _Found(
            Clouds(signs, shares), dict(zip(windows, np.split(found, len(windows), axis=1), strict=True))
        )

    def estimate_stack(self, image: Image) -> Node:
        windows = dates.windows(self.layout.plane_shape, self.layout.frames * self.layout.channels)
        return image.of_frames(range(self.layout.frames)).jointly().on_sample(self._learn, windows=windows)

    def estimate(self, image: Image) -> Node:
        return image.shared

    def _verdict(self, found: _Found | None) -> Verdict | None:
        if found is None or self.layout.frames >= spikes.FEWEST_FOR_SPIKES:
            return None
        return caution(
            f"With only {self.layout.frames} dates, a change of the land can be taken for a cloud, and a "
            "date that is mostly clouded for a clear one. Look at the mask, or give more dates."
        )

    def check(self, image: Image, estimate: Node) -> Node:
        return image.combine(self._verdict, estimate) if image.frames else None

    def summary(self, estimate: _Found) -> Clouds:
        return estimate.record

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return [] if is_overview else [_MarkSampledClouds(self.options, self.layout)]

    def _marked(self, block: Block, covered: Mask) -> Block:
        return block.marked(covered & ~block.missing, Status.GAP)

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        blocks, found = [each.block for each in requests], next(filter(None, (r.estimate for r in requests)))
        yield [block.values for block in blocks], 0.0
        bands, first = self.layout.channels - self.layout.alpha, self.layout.frame_of(blocks[0].window.plane)
        order = np.argsort(times := self._times[first : first + len(blocks) // bands], kind="stable")
        signs = found.record.signs
        series = {
            sign.band: dates.measurements([blocks[k * bands + sign.band] for k in order]) for sign in signs
        }
        covered = spikes.covered(series, times[order], signs)[np.argsort(order)]
        return [self._marked(block, covered[k // bands]) for k, block in enumerate(blocks)]


class _MarkSampledClouds(MarkClouds):
    """It marks the clouds in the windows of its own sample, from which the fill learns too."""

    def declare(self) -> Traits:
        return Traits(Change.DEFECTS, takes_mosaics=True, reads_guesses=False, marks=Status.GAP)

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        ((block, found),) = ((each.block, each.estimate) for each in requests)
        yield [block.values], 0.0
        if (covered := found.sampled.get(block.window[1:])) is None:
            return [block]
        return [self._marked(block, covered[self.layout.frame_of(block.window.plane)])]


class _ShowClouds(MarkClouds):
    """It leaves the clouds as the only defects."""

    def _marked(self, block: Block, covered: Mask) -> Block:
        plain = replace(block, status=block.status & np.uint8(Status.MISSING))
        return plain.marked(covered & ~block.missing, Status.FILLED)


class WarnOfHaze(MarkClouds):
    """It changes nothing, but names the dates with clouds that a fill from other dates would spread."""

    name = "missed_clouds"

    def declare(self) -> Traits:
        return Traits(Change.DEFECTS, uses_stack=True, cost=0.0)

    def has_work(self, estimate: Any, model: NoiseModel, present: int) -> bool:
        return False

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return ()

    def summary(self, estimate: _Found) -> Clouds:
        return Clouds()

    def _verdict(self, found: _Found | None) -> Verdict | None:
        if not (
            hazy := [k for k, share in enumerate(found.record.shares if found else ()) if share > _CLOUDY]
        ):
            return None
        names = some_of([dates.label(self.options, k) for k in hazy])
        return caution(
            f"Outside the mask, {names} look clouded, hazy or snowy beside the dates "
            "round them. That is taken for data, and spread into the gaps. Pass clouds=True to find and "
            "fill it too."
        )


class FindClouds(Job[Options]):
    kinds = MarkClouds, WarnOfHaze

    @property
    def joins_bands(self) -> bool:
        return self.options.clouds

    def steps(self) -> list[Step[Any]]:
        options, layout = self.options, self.layout
        if not options.clouds:
            return [WarnOfHaze(options, layout)] * (options.fills_from_dates and self._is_dated)
        if layout.frames < 2 or layout.is_signal:
            raise ValueError(
                f"clouds needs several dates of one place, but the shape {layout.shape} holds one. If they "
                "are files of their own, stack them. For a lone scene, pass the mask of a trained detector."
            )
        return [MarkClouds(options, layout)]

    @property
    def _is_dated(self) -> bool:
        """Whether the frames are dates of a satellite, and not those of a movie that has a clock."""
        times = self.options.start and dates.times_in(self.options, self.layout)
        return bool(times and len(times) >= spikes.FEWEST_FOR_SPIKES and np.ptp(times) >= len(times) - 1)

    def steps_showing(self, name: str) -> list[Step[Any]]:
        return [_ShowClouds(self.options, self.layout)] * self.options.clouds

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        if not options.clouds:
            return ""
        found = next(iter(estimates_in(plans, MarkClouds.name)), None)
        what = "Clouds, haze and shadows" if found is None or len(found.signs) > 1 else "Clouds and haze"
        how = "the clear dates both before and after, by 2.5 deviations of the series' own scatter"
        if found and found.signs[0].levels:
            how = "the other dates and from their own scene"
        share = f" That was about {percent(float(np.mean(found.shares)))} of the pixels." if found else ""
        return f"{what} were masked where they stood out from {how}.{share}"

    @classmethod
    def check_line(cls, options: Options, plans: Sequence[Plan]) -> str:
        if (found := next(iter(estimates_in(plans, MarkClouds.name)), None)) is None:
            return ""
        return (
            f"clouds were found in about {percent(float(np.mean(found.shares)))} of the pixels (snow or a "
            "flood on one date counts as a cloud)"
        )

    def illustrate(self, shown: Shown) -> list[Figure]:
        if (found := shown.plan.estimate(MarkClouds.name)) is None:
            return []
        shares = {"Covered (%)": [100 * each for each in found.shares]}
        return [
            (
                "The clouds that were found, in a sample of each date",
                Curves("Frame", range(len(found.shares)), shares),
            )
        ]

    def advise(self, image: Image) -> Node:
        if not (image.frames and self._is_dated):
            return None
        return image.combine(_if_cloudy, MarkClouds(self.options, self.layout).estimate_stack(image))

    def advice(self, finding: tuple[int, int]) -> str:
        return f"There are clouds or haze on {finding[0]} of {counted(finding[1], 'date')}"


def _if_cloudy(found: _Found | None) -> tuple[int, int] | None:
    """Return on how many dates there are clouds, and how many dates there are."""
    if found is None or (np.mean(shares := found.record.shares) < _WORTH_SAYING and max(shares) < _CLOUDY):
        return None
    return sum(share > _WORTH_SAYING for share in shares), len(shares)


JOB = FindClouds
