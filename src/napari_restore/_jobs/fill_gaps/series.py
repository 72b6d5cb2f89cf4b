"""Filling whatever another date, plane or band has data for, with weights that all tiles share."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.layout import Box
from ..._core.types import Floats, Mask
from ..._core.words import counted
from ..._engine.block import Block, Change, Status
from ..._engine.image import Image
from ..._engine.plan import Verdict, caution
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..._noise.model import NoiseModel
from ..common.dates import PATCH, interpolated, measurements, times_in, windows
from . import regression
from .declaration import MOST_OFFSET, Options
from .inputs import with_nan
from .regression import Dates, Filling, Series

#: An error of this share of a band's spread leaves four fifths of its variance unexplained.
_NO_BETTER = 0.9
#: Dates are moved if that leaves under this share of the error. Shadows that lengthen look like a shift too.
_BETTER = 0.95
_UNDECLARED = (
    "Some areas hold one value, such as a collar of zeros, but that is not the nodata value. They were "
    "neither used nor filled. To fill them, name it, as in nodata=0."
)


def in_words(options: Options, found: Sequence[Dates]) -> str:
    text = ""
    if any(each.predicted for each in found) or not any(each.interpolated for each in found):
        text = (
            "Missing pixels were predicted by ridge regression on the other dates and bands, and the "
            "residual was interpolated into each gap. "
        )
    if count := max((each.shifted for each in found), default=0):
        text += (
            f"For that, shifts of up to {max(each.furthest for each in found):g} pixels were allowed for in "
            f"{counted(count, 'date')}. No measured pixel was moved. "
        )
    if count := max((each.interpolated for each in found), default=0):
        times = "their real times" if options.times else "evenly spaced times"
        text += f"For {counted(count, 'plane')} without data, the others were interpolated linearly, "
        text += f"at {times}. "
    return text


def _verdict(series: Series) -> Verdict | None:
    if series.record.error < _NO_BETTER:
        return None
    return caution(
        "The other dates predict clear pixels hardly better than their mean would, so the fill is little "
        "more than a guess. Check that they show the same place, and that their clouds are masked."
    )


def _with_fill(block: Block, filled: Floats, covered: Mask, wanted: int) -> Block:
    """The block with the pixels of a `wanted` status from `filled`, wherever any plane has `covered` them."""
    if (block.where(Status.BLANK) & ~block.where(wanted) & covered).any():
        block = replace(block, notes=(*block.notes, _UNDECLARED))
    if not (pixels := block.where(wanted) & covered & np.isfinite(filled)).any():
        return block
    return block.replaced(pixels, block.with_image_units(filled).values)


def _as_planes(patches: Floats) -> Floats:
    """Return (band, patch, row, column) with the patches under each other."""
    bands, count, height, width = patches.shape
    return patches.reshape(bands, count * height, width)


def _moved(planes: Floats, offset: complex) -> Floats:
    from . import offsets

    flat = planes.reshape(-1, *planes.shape[-2:])
    return np.reshape([offsets.moved(plane, offset) for plane in flat], planes.shape) if offset else planes


class FillFromDates(Step[Options]):
    name, record = "dates", Dates

    def declare(self) -> Traits:
        return Traits(
            Change.DEFECTS,
            regression.HALO + MOST_OFFSET,
            min(regression.REACH, self.layout.frames - 1),
            takes="all planes",
            takes_mosaics=True,
            reads_guesses=False,
            marks=Status.FILLED,
            fills_nodata=True,
            uses_stack=self.layout.frames > 1,
            replays=False,
        )

    def has_work(self, estimate: Series | None, model: NoiseModel, present: int) -> bool:
        return bool(present & Status.MISSING)

    def needs(self, box: Box, estimate: Series | None, model: NoiseModel) -> Box:
        return box.grown(
            regression.HALO + MOST_OFFSET * bool(estimate and estimate.offsets), self.traits.planes
        )

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return ()

    def _as_series(self, planes: Floats, first: int = 0) -> tuple[Floats, Floats]:
        """(date, band, row, column) from the `first` date on, and their times. Lone bands count as dates."""
        layout = self.layout
        if layout.frames == 1:
            return planes.swapaxes(0, 1), np.arange(planes.shape[1])
        times = times_in(self.options, layout) or range(layout.frames)
        return planes, np.array(times[first : first + len(planes)])

    def _learn(self, samples: Sequence[Sample]) -> Series:
        """Learn from the dates as they lie, or on each other if that foretells hidden pixels better."""
        from . import offsets

        # The bands of each date, and then those of the guide, as (band, patch, row, column).
        images = list(np.stack([each.model.scaling.restore(each.frames) for each in samples], axis=1))
        shape = images[0].shape[1:]
        images.append(np.reshape(with_nan(samples[0].input("guide")), (-1, *shape)))
        is_whole = math.prod(shape) == math.prod(self.layout.plane_shape)

        def learnt(images: Sequence[Floats]) -> Series:
            *planes, guides = map(_as_planes, images)
            dates, times = self._as_series(np.array(planes))
            return regression.learn(dates, guides, times, is_whole)

        plain = learnt(images)
        # A margin without data keeps the edges of the patches from pinning the dates to each other.
        apart = [
            np.pad(each, [(0, 0), (0, 0), (0, PATCH // 4), (0, 0)], constant_values=np.nan) for each in images
        ]
        found = (*offsets.of_dates([_as_planes(each) for each in apart if len(each)]), 0j)[: len(images)]
        if not any(found):
            return plain
        aligned = learnt(list(map(_moved, images, found)))
        record = replace(
            aligned.record, shifted=sum(map(bool, found)), furthest=round(max(map(abs, found)), 1)
        )
        is_better = record.error < _BETTER * plain.record.error
        return aligned._replace(record=record, offsets=found) if is_better else plain

    def estimate_stack(self, image: Image) -> Node:
        layout = self.layout
        image = image.of_frames(range(layout.frames)) if image.frames else image
        sampled = windows(layout.plane_shape, layout.frames * layout.channels)
        return image.jointly().with_input("guide").on_sample(self._learn, windows=sampled)

    def estimate(self, image: Image) -> Node:
        return image.shared if self.traits.uses_stack else self.estimate_stack(image)

    def check(self, image: Image, estimate: Node) -> Node:
        return None if image.is_in_stack else image.combine(_verdict, estimate)

    def summary(self, estimate: Series) -> Dates:
        return estimate.record

    def _filled(
        self, series: Series, planes: Floats, guides: Floats, first: int
    ) -> Generator[float, None, Floats]:
        """Return the filled `planes` (date, band, row, column), which begin at the `first` date."""
        if own := series.offsets[first : first + len(planes)]:
            planes, guides = np.array(list(map(_moved, planes, own))), _moved(guides, series.offsets[-1])
        dates, times = self._as_series(planes, first)
        count, bands = math.prod(dates.shape[:2]), planes.shape[1]
        numbers = np.r_[
            first * bands + np.arange(count), len(series.means) - len(guides) + np.arange(len(guides))
        ]
        places = np.full(len(series.means), -1)
        places[numbers] = np.arange(len(numbers))
        filling = Filling(dates, guides, times, series.means[numbers], series.spreads[numbers])
        for number, step in enumerate(series.steps):
            if (places[np.r_[step.target, step.predictors]] >= 0).all():
                yield number / len(series.steps)
                filling.take(step._replace(target=places[step.target], predictors=places[step.predictors]))
        filled = filling.result().reshape(planes.shape)
        return np.array(list(map(_moved, filled, np.negative(own)))) if own else filled

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        blocks = [request.block for request in requests]
        if (series := next(filter(None, (request.estimate for request in requests)), None)) is None:
            return blocks
        shape, first = blocks[0].values.shape, self.layout.frame_of(blocks[0].window.plane)
        planes = measurements(blocks)
        planes = planes.reshape(-1, self.layout.channels - self.layout.alpha, *shape)
        guides = np.reshape(with_nan(blocks[0].inputs.get("guide")), (-1, *shape))
        covered = np.isfinite(planes).any(axis=(0, 1)) | np.isfinite(guides).any(axis=0)
        if all(block.model.sensor.kind == "classes" for block in blocks if not block.missing.all()):
            filled = interpolated(*self._as_series(planes, first), nearest=True)
        else:
            steps, shown = self._filled(series, planes, guides, first), [block.values for block in blocks]
            try:
                while True:
                    yield shown, next(steps)
            except StopIteration as end:
                filled = end.value
        wanted = Status.GAP | Status.NODATA * (self.options.fill_holes == "all")
        return [
            _with_fill(*pair, covered, wanted)
            for pair in zip(blocks, filled.reshape(-1, *shape), strict=True)
        ]
