"""Filling whatever another date, plane or band has data for, with weights that all tiles share."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.types import Floats, Window
from ..._engine.operation import Node, Operation
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, StageSteps
from ..._engine.tile_data import Plan, TileData
from . import regression
from .regression import Filling, Series

#: The sample holds about this many values, in patches of `_PATCH` pixels a side.
_SAMPLED = 2**22
_PATCH = 40
#: More pixels than this teach nothing more, and fewer than `_FEWEST_PIXELS` too little.
_MOST_PIXELS = 2**15
_FEWEST_PIXELS = 9 * _PATCH**2


def _windows(shape: tuple[int, int], planes: int) -> list[Window]:
    pixels = min(max(_SAMPLED // planes, _FEWEST_PIXELS), _MOST_PIXELS)
    if math.prod(shape) <= pixels:
        return [(slice(0, shape[0]), slice(0, shape[1]))]
    rows = min(math.isqrt(pixels) // _PATCH, max(shape[0] // _PATCH, 1))
    counts = rows, min(pixels // _PATCH**2 // rows, max(shape[1] // _PATCH, 1))

    def spread(size: int, count: int) -> list[slice]:
        starts = (max((2 * k + 1) * size // (2 * count) - _PATCH // 2, 0) for k in range(count))
        return [slice(start, min(start + _PATCH, size)) for start in starts]

    return list(itertools.product(spread(shape[0], counts[0]), spread(shape[1], counts[1])))


def _in_own_units(tile: TileData) -> Floats:
    return np.where(tile.unknown, np.nan, tile.model.scaling.restore(tile.solution.image))


class FillSeries(Operation):
    name = "series"

    @property
    def is_requested(self) -> bool:
        return bool(self.recipe.fill_holes == "all")

    @property
    def replays(self) -> bool:
        return False

    @property
    def needs_stack(self) -> bool:
        return self.layout.frames > 1

    @property
    def joins_bands(self) -> bool:
        return self.is_requested and self.layout.frames == 1

    def _as_series(self, planes: Floats, first: int = 0) -> tuple[Floats, Floats]:
        """(date, band, row, column) from the `first` date on, and their times. Lone bands count as dates."""
        layout, times = self.layout, self.recipe.times
        if layout.frames == 1:
            return planes.swapaxes(0, 1), np.arange(planes.shape[1])
        if not (times and len(times) == layout.frames and layout.frame_place == layout.time_place):
            times = range(layout.frames)
        return planes, np.array(times[first : first + len(planes)])

    def _learn(self, samples: Sequence[Sample]) -> Series:
        def as_one(patches: Floats) -> Floats:
            *others, count, height, width = patches.shape
            return patches.reshape(*others, count * height, width)

        planes = np.stack([each.model.scaling.restore(as_one(each.frames)) for each in samples], axis=1)
        dates, times = self._as_series(planes)
        is_whole = math.prod(planes.shape[2:]) == math.prod(self.layout.plane_shape)
        return regression.learn(dates, as_one(samples[0].guides), times, is_whole)

    def estimate_stack(self, reader: Reader) -> Node:
        layout = self.layout
        reader = reader.of_frames(range(layout.frames)) if reader.frames else reader
        windows = _windows(layout.plane_shape, layout.frames * layout.channels)
        return reader.jointly().with_guide().on_sample(self._learn, windows=windows)

    def estimate(self, reader: Reader) -> Node:
        return reader.shared if self.needs_stack else self.estimate_stack(reader)

    def _filled(self, series: Series, planes: Floats, guides: Floats, first: int) -> StageSteps:
        """Returns the `planes` (date, band, row, column), which begin at the `first` date."""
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
                yield [], number / len(series.steps)
                filling.take(step._replace(target=places[step.target], predictors=places[step.predictors]))
        return filling.result().reshape(planes.shape)  # type: ignore[return-value]

    def _fill(self, tiles: Sequence[TileData]) -> StageSteps:
        series = next(filter(None, (tile.estimate(self.name) for tile in tiles)), None)
        if series is None or not any(tile.unknown.any() for tile in tiles):
            return tiles
        shape, first = tiles[0].observed.shape, self.layout.frame_of(tiles[0].window.plane)
        planes = np.reshape(list(map(_in_own_units, tiles)), (-1, len(self.channels), *shape))
        count = len(series.means) - self.layout.frames * len(self.channels)
        guides = np.reshape(max((tile.guides for tile in tiles), key=len)[:count], (count, *shape))
        covered = np.isfinite(planes).any(axis=(0, 1)) | np.isfinite(guides).any(axis=0)
        if all(tile.model.sensor.kind == "classes" for tile in tiles if not tile.unknown.all()):
            filled: Floats = regression.interpolated(*self._as_series(planes, first), nearest=True)
        else:
            steps, shown = (
                self._filled(series, planes, guides, first),
                [tile.solution.image for tile in tiles],
            )
            try:
                while True:
                    yield shown, next(steps)[1]
            except StopIteration as end:
                filled = end.value
        return [_settled(*pair, covered) for pair in zip(tiles, filled.reshape(-1, *shape), strict=True)]

    @property
    def channels(self) -> range:
        return range(self.layout.channels - self.layout.alpha)

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        if recipe.fill_holes != "all":
            return ""
        times = "their real times" if recipe.times else "evenly spaced times"
        return (
            "Missing pixels were predicted by ridge regression on the other dates and bands, and the "
            "residual was interpolated into each gap. Dates without data were interpolated linearly, at "
            f"{times}."
        )

    def stages(self) -> list[Stage]:
        reach = min(regression.REACH, self.layout.frames - 1)
        return [
            Stage(self._fill, regression.HALO, takes="all planes", planes=reach, guides=True, mosaic=True)
        ]


def _settled(tile: TileData, filled: Floats, covered: Floats) -> TileData:
    scaling, pixels = tile.model.scaling, tile.unknown & covered & np.isfinite(filled)
    if not pixels.any():
        return tile
    image = ((filled - scaling.offset) / scaling.scale).astype(np.float32)
    return replace(tile.settling(image, pixels), void=tile.void & ~pixels)


OPERATION = FillSeries
