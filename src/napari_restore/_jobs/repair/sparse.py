"""Hot and dead pixels, small clusters and bad lines, with what the other frames of a stack say of them.

The method is our own. A pixel is judged by its surroundings, but a line by its whole length. So lines are
judged in cells that follow from the plane's shape alone, and the tiles change no verdict.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core.layout import Tile
from ..._core.types import GAUSSIAN_SCALE, LIMIT, Array, Floats, Mask
from ..._engine.block import Block, Change, Status
from ..._engine.image import Image
from ..._engine.samples import Sample
from ..._engine.step import Cell, Iterates, Node, Request, Step, Traits
from ..._noise import outliers
from ..._noise.fixed_pattern import long_exposure
from ..._noise.model import NoiseModel, Sensor, Tail
from ..._noise.search import find_lines, find_peaks, find_sparse
from ..._noise.stack import Survey
from ..._solvers import detect
from ..._solvers.auto import Auto
from ..common import blocks
from ..common.options import uses_frames
from .cells import cells_meeting
from .checks import verdict_on_peaks
from .declaration import Options

#: Sparse defects need only their own surroundings.
_HALO = 12
#: The noise of the median of three frames, beside that of one.
_MEDIAN_OF_THREE = 0.67
#: The chance that a good pixel is taken for one that is off in a single frame.
_PASSING_RISK = 1e-9
#: A lone defect in neighbouring bands is a real target, unless it is in over this share of all bands.
_MOST_BANDS_OF_TARGET = 0.8
#: It must be in so many of them that defects line up as long only this seldom.
_BY_CHANCE = 1e-7


def _has_sparse(model: NoiseModel) -> bool:
    return model.impulses.noise == "hot_pixels"


def _repaired(block: Block, found: Mask) -> Block:
    if block.status.any():
        found = found & ~block.missing
    values = detect.repair_sparse(block.values, found, block.model.sensor)
    return block.with_values(values).marked(found, Status.REPAIRED)


def _stacked(planes: Sequence[Floats]) -> Floats:
    return np.stack(planes) if len(planes) > 1 else planes[0][np.newaxis]


def _change(own: Floats, before: Floats, after: Floats, sensor: Sensor) -> tuple[Floats, Floats]:
    """The median of three frames, and how far the middle one is from the others in units of the noise."""
    steady = np.clip(own, np.minimum(before, after), np.maximum(before, after))
    noise = np.sqrt(np.float32(sensor.floor) + np.float32(sensor.gain) * steady.clip(0))
    return steady, (own - (before + after) / 2) / noise


def _usual_change(sample: Sample) -> float:
    """The robust deviation of the `_change` in three consecutive frames."""
    before, own, after = sample.frames
    change = _change(own, before, after, sample.model.sensor)[1]
    return max(1.48 * float(np.nanmedian(np.abs(change))), 1e-3) if np.isfinite(change).any() else 1.0


def _real_targets(found: Mask, models: Sequence[NoiseModel]) -> Mask:
    """The pixels (band, row, column) that were `found`, but stand out in neighbouring bands too."""
    from scipy import ndimage

    beside = np.pad(found, ((0, 0), (1, 1), (1, 1)))
    in_line = beside[:, :-2, 1:-1] | beside[:, 2:, 1:-1] | beside[:, 1:-1, :-2] | beside[:, 1:-1, 2:]
    share = np.mean([model.impulses.hot + model.impulses.dead for model in models])
    bands = max(math.ceil(math.log(_BY_CHANCE) / math.log(np.clip(share, _BY_CHANCE, 0.5))), 2)
    in_run = ndimage.binary_opening(found, np.ones((bands, 1, 1), bool))
    return in_run & ~in_line & (found.mean(axis=0) < _MOST_BANDS_OF_TARGET)


class HotPixels(Step[Options]):
    name = "hot_pixels"

    @cached_property
    def _settings(self) -> Auto:
        return self.options.method if self.options.is_automatic else Auto()

    @property
    def _search(self) -> tuple[float, tuple[int, ...]]:
        return self._settings.sensitivity, self._settings._signs

    def declare(self) -> Traits:
        in_stack = uses_frames(self.options, self.layout.frames)
        is_sought = self.options.noise in ("auto", "hot_pixels")
        return Traits(
            Change.DEFECTS,
            halo=_HALO if is_sought else 0,
            planes=2 if is_sought and self._settings.use_frames else 0,
            takes="all channels" if self.layout.is_cube else "alike",
            takes_mosaics=True,
            marks=Status.REPAIRED,
            uses_stack=in_stack,
            uses_fixed_pattern=in_stack and is_sought,
        )

    def has_work(self, estimate: float | None, model: NoiseModel, present: int) -> bool:
        # A published solver searches by itself, but it is shown only one colour of a mosaic.
        return _has_sparse(model) and (self.options.is_automatic or model.sensor.kind == "mosaic")

    def estimate_stack(self, image: Image) -> Node:
        if not (self.traits.planes and self.traits.uses_stack):
            return None
        middle = self.layout.frames // 2
        return image.of_frames(range(middle - 1, middle + 2)).on_sample(_usual_change)

    def estimate(self, image: Image) -> Node:
        return image.shared if self.traits.planes else None

    def check(self, image: Image, estimate: Node) -> Node:
        is_sought = self.traits.halo and self.options.is_automatic and 1 in self._settings._signs
        if not is_sought or image.is_in_stack or self.layout.is_signal:
            return None
        return image.on_sample(partial(verdict_on_peaks, sensitivity=self._settings.sensitivity))

    def cells(self, tile: Tile, around: Tile, surveys: Sequence[Survey] | None) -> Sequence[Cell]:
        """The lines of a cell that lies in the `tile` are left to `iterate`, which then has its pixels."""
        if not self.traits.halo or self.layout.is_signal:
            return ()
        windows = cells_meeting(around, self.options, self.layout)
        cells = [Cell(self._lines_of_cell, each, _HALO) for each in windows if not tile.holds(each)]
        if self.traits.uses_fixed_pattern and (surveys is None or any(each.fixed for each in surveys)):
            cells += [Cell(self._fixed_in_cell, each, _HALO, of_stack=True) for each in windows]
        return cells

    def _lines_of_cell(self, sample: Sample, cell: Tile, survey: Survey | None) -> Array:
        """The flat places of the bad lines in a cell and its halo."""
        if not self.has_work(None, sample.model, 0):
            return np.empty(0, int)
        (block,) = sample.blocks()
        return np.flatnonzero(
            find_lines(block.guessed().values[np.newaxis], block.model.sensor, *self._search)
        )

    def _fixed_in_cell(self, sample: Sample, cell: Tile, survey: Survey) -> Array | None:
        """The flat indices of the defects that all frames have in a cell and its halo, if there are any."""
        if survey.fixed is None:
            return None
        units = replace(sample.model, scaling=survey.fixed.scaling)
        frames = ((block.in_model(units).values, block.missing) for block in sample.blocks())
        exposure = long_exposure(frames, sample.frame_count, sample.windows[0].shape)
        return np.flatnonzero(survey.fixed.find(exposure, *self._search))

    def _painted(self, window: Tile, cells: Sequence[tuple[Tile, Mask]]) -> Mask:
        """One mask from those of `cells` with their halos. Each cell has the last word on its own pixels."""
        if len(cells) == 1 and self.layout.grow(cells[0][0], _HALO)[1:] == window[1:]:
            return cells[0][1]
        marks = np.zeros(window.shape, bool)
        for halo in _HALO, 0:
            for cell, own in cells:
                if part := self.layout.grow(cell, halo).overlap(window):
                    marks[part.within(window)] = own[part.within(self.layout.grow(cell, _HALO))]
        return marks

    def _given(self, request: Request, of_stack: bool) -> list[tuple[Tile, Mask]]:
        """The masks of the cells that were estimated ahead."""
        found = []
        for cell, places in request.cells:
            if cell.of_stack == of_stack and places is not None:
                marks = np.zeros(self.layout.grow(cell.window, _HALO).shape, bool)
                marks.flat[places] = True
                found.append((cell.window, marks))
        return found

    def _lines(self, requests: Sequence[Request]) -> list[Mask]:
        """The bad lines of each block, from the cells that are given and from those that it holds."""
        first, cells = requests[0].block, [self._given(request, of_stack=False) for request in requests]
        for cell in cells_meeting(first.window, self.options, self.layout):
            window = self.layout.grow(cell, _HALO)
            if first.window.holds(window) and cell not in dict(cells[0]):
                parts = [request.block for request in requests]
                if window[1:] != first.window[1:]:
                    parts = [block.within(window).guessed() for block in parts]
                found = find_lines(
                    _stacked([each.values for each in parts]), first.model.sensor, *self._search
                )
                for own, marks in zip(cells, found, strict=True):
                    own.append((cell, marks))
        return [self._painted(first.window, own) for own in cells]

    def _across_frames(self, request: Request) -> Mask:
        """What stays from frame to frame has less noise, and what does not has no texture."""
        block, (sensitivity, signs) = request.block, self._search
        image, sensor = block.values, block.model.sensor
        nearest = (request.neighbours[distance].block for distance in sorted(request.neighbours, key=abs)[:2])
        before, after = (np.where(each.missing, image, each.in_model(block.model).values) for each in nearest)
        steady, change = _change(image, before, after, sensor)
        scale = GAUSSIAN_SCALE * (request.estimate or 1.0)
        tail = Tail((-LIMIT, LIMIT), (scale, scale), scale)
        found, step = np.zeros(image.shape, bool), 1 + (sensor.kind == "mosaic")
        for sign in signs:
            found |= outliers.Search(steady, sensor, step).turn(sign).find(sensitivity / _MEDIAN_OF_THREE, 0)
            passing = outliers.Search(change, Sensor(bright=tail, dark=tail)).turn(sign)
            found |= passing.find(sensitivity, _PASSING_RISK) & (
                sign * (image - steady) > np.abs(before - after)
            )
        return found

    def _find(self, requests: Sequence[Request]) -> Mask:
        """The defects in planes of one window and noise model. Small ones are searched faster together."""
        first, planes = requests[0].block, [request.block.values for request in requests]
        if not self.has_work(None, first.model, 0):
            return np.zeros((len(planes), *first.values.shape), bool)
        fixed = (
            self._painted(first.window, cells) if (cells := self._given(requests[0], of_stack=True)) else None
        )
        if fixed is not None and fixed.any():
            planes = [detect.repair_sparse(plane, fixed, first.model.sensor) for plane in planes]
        found = find_peaks(_stacked(planes), first.model, *self._search, fixed_known=fixed is not None)
        if fixed is not None:
            found |= fixed
        for request, marks, lines in zip(requests, found, self._lines(requests), strict=True):
            marks |= lines
            if first.model.impulses.salt or first.model.impulses.pepper:  # They need no other proof.
                marks |= detect.extremes(blocks.problem_of(request.block), self._search[1])
            if len(request.neighbours) > 1:
                marks |= self._across_frames(request)
        return found

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        given = [request.block for request in requests]
        yield [block.values for block in given], 0.0
        if not self.layout.is_cube:
            return list(map(_repaired, given, self._find(requests)))
        found = np.concatenate([self._find([request]) & ~request.block.missing for request in requests])
        if found.any():
            found &= ~_real_targets(found, [block.model for block in given])
        return list(map(_repaired, given, found))

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return [_QuickRepair(self.options, self.layout)]


class _QuickRepair(HotPixels):
    """Where the sample showed no bad pixel, they are too rare to bear on an estimate. A bad line is not."""

    def declare(self) -> Traits:
        return Traits(Change.DEFECTS, takes_mosaics=True)

    def has_work(self, estimate: float | None, model: NoiseModel, present: int) -> bool:
        return _has_sparse(model)

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        block, model = requests[0].block, requests[0].block.model
        yield [block.values], 0.0
        if block.stride > 1:
            return [block]
        if not (model.impulses.hot or model.impulses.dead):
            return [_repaired(block, find_lines(block.values[np.newaxis], model.sensor, *self._search)[0])]
        found = find_sparse(block.values[np.newaxis], model, *self._search)[0]
        if model.impulses.salt or model.impulses.pepper:
            found |= detect.extremes(blocks.problem_of(block), self._search[1])
        return [_repaired(block, found)]
