"""Subtracting each plane's background.

It is fitted once to the whole plane, in bins. Only if those are too many is it fitted tile by tile.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core.layout import Box, Plane, Tile
from ..._core.types import Floats
from ..._core.words import listing, percent, span
from ..._engine.block import Block, Status
from ..._engine.image import Image
from ..._engine.plan import Plan, estimates_in, stricter
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Pooling, Request, Step, Traits
from ..._noise.model import NoiseModel
from ..base import Job
from . import plate
from .checks import IN_WORDS, UNEVEN, has_humps, verdict_on_plane, verdict_on_survey
from .declaration import Options
from .surface import Shape, bin_for, steadied
from .survey import Background, Estimate, survey

#: A plane of more bins than this is fitted tile by tile, with a halo of so many radii.
_MOST_BINS, _HALO = 6 * 2**20, 8
#: The objects are surveyed in a window of this edge, in so many planes. Larger ones than this need all of it.
_SURVEYED_EDGE, _SURVEYED_PLANES, _LARGE = 2048, 3, 128
#: A plane is read in tiles of this edge, and is helped by this many planes to either side.
_TILE, _NEIGHBOURS = 2048, 2
#: The diagnosis names a background that varies by this share of the objects' height and this many deviations.
_WORTH_SAYING, _ADVISED_EDGE = (0.5, 5.0), 256
#: Even a thinned view reads all of a file, so it does not look at a plane of more pixels than this.
_MOST_ADVISED = 2**27


def _sums(planes: Floats, window: Tile, edge: int, bins_a_cell: int = 1) -> tuple[Floats, tuple[int, int]]:
    """Return the sums and the counts of `planes` in bins of the plane's own grid, and their first pixel."""
    before = window.top % (edge * bins_a_cell), window.left % (edge * bins_a_cell)
    known = ~np.isnan(planes)
    parts = (
        np.pad(each, [(0, 0), *((n, 0) for n in before)]) for each in (np.where(known, planes, 0), known)
    )
    sums = np.array([plate.cell_sums(each, edge) for each in parts])
    return sums, (window.top - before[0], window.left - before[1])


def _own_and_all(sums: Floats, own: int) -> Floats:
    """Return the `sums` of one plane, and those of all planes if there are more."""
    return np.stack([sums[:, own], sums.sum(axis=1)], axis=1) if sums.shape[1] > 1 else sums


def _means(sums: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return sums[0] / sums[1]


def _nodes(sums: Floats, shape: Shape) -> Floats | None:
    plane, *around = _means(sums)
    return None if np.isnan(plane).all() else steadied(plane, around[0] if around else None, shape)


def _advised(sample: Sample) -> tuple[float, float] | None:
    """Return the lowest and highest level of a background that plainly falsifies the objects' light."""
    found = survey(sample, None, None)
    if found is None or verdict_on_survey(found, Options()) or found.over_noise > 2 * UNEVEN[0]:
        return None
    return (found.low, found.high) if np.greater(found.unevenness, _WORTH_SAYING).all() else None


def _first(findings: list[Any]) -> Any:
    return findings[0]


class SubtractBackground(Step[Options]):
    name, record = "glow", Background

    @property
    def _radius(self) -> float | None:
        return None if self.options.background == "auto" else float(self.options.background)

    def _is_local(self, radius: float) -> bool:
        return math.prod(self.layout.plane_shape) > _MOST_BINS * bin_for(radius) ** 2

    @cached_property
    def _largest_local(self) -> float:
        """The largest radius that may be fitted tile by tile, or 0."""
        if self._radius:
            return self._radius * self._is_local(self._radius)
        return next(radius for radius in range(2**16) if not self._is_local(radius))

    def declare(self) -> Traits:
        return Traits(
            halo=math.ceil(_HALO * self._largest_local),
            planes=_NEIGHBOURS * (self.layout.frames > 2),
            uses_stack=self.layout.frames > 2,
            is_per_channel="R" not in (self.layout.axes or ""),
            replays=False,
        )

    def _lags(self, radius: float) -> range:
        """Return how far off the planes lie that help a plane. In a z-stack they span its objects' height."""
        if not self.traits.planes:
            return range(1)
        if not self.options.z_step or self.layout.letter_at(self.layout.frame_place) == "T":
            return range(-_NEIGHBOURS, _NEIGHBOURS + 1)
        reach = min(max(round(radius / self.options.z_step / 2), 1), self.layout.frames)
        step = 1 if self._is_local(radius) else math.ceil(reach / _NEIGHBOURS)
        count = min(math.ceil(reach / step), _NEIGHBOURS)
        return range(-count * step, count * step + 1, step)

    def estimate_stack(self, image: Image) -> Node:
        if image.shared_plans is not None:
            return image.shared
        if image.frames:
            step = math.ceil(self.layout.frames / _SURVEYED_PLANES)
            image = image.of_frames(range(step // 2, self.layout.frames, step))
        objects = None if self.options.objects == "auto" else self.options.objects
        function = partial(survey, radius=self._radius, objects=objects)
        if (self._radius or 0) > _LARGE:
            found = image.on_overview(function, edge=_SURVEYED_EDGE)
        else:
            rows, columns = (
                slice(max(n - _SURVEYED_EDGE, 0) // 2, min((n + _SURVEYED_EDGE) // 2, n))
                for n in self.layout.plane_shape
            )
            found = image.on_sample(function, windows=[(rows, columns)])
        return image.combine(lambda each: each and Estimate(each), found)

    def _shape(self, found: Background, model: NoiseModel, colour: int | None) -> tuple[Shape, int]:
        """Return the shape in bins, and their edge."""
        radius = max(found.radius / (1 if colour is None else 2), 1)
        return Shape.of(radius, found.objects, model.sensor, found.length), bin_for(radius)

    def _binned(self, sample: Sample, tile: Tile, shared: Estimate | None, frames: range, own: int) -> Any:
        if shared is None or self._is_local(shared.found.radius):
            return None
        reach = self._lags(shared.found.radius)[-1]
        near = [k for k, frame in enumerate(frames) if abs(frame - own) <= reach]
        shape, edge = self._shape(shared.found, sample.model, sample.colour)
        sums, corner = _sums(sample.frames[near, 0], tile, edge)
        place = tuple(
            slice(start // edge, start // edge + n) for start, n in zip(corner, sums.shape[2:], strict=True)
        )
        return _own_and_all(sums, near.index(frames.index(own))), place, shape

    def estimate(self, image: Image) -> Node:
        shared = self.estimate_stack(image)
        if self._radius and self._is_local(self._radius):
            return shared
        own, lags = self.layout.frame_of(image.plane), self._lags(self._radius or 0)
        if self.traits.planes and not self._radius:  # The radius is not known yet, so the planes stay near.
            lags = range(-_NEIGHBOURS, _NEIGHBOURS + 1)
        inside = [own + lag for lag in lags if 0 <= own + lag < self.layout.frames]
        frames = range(inside[0], inside[-1] + 1, lags.step)
        planes = image.of_frames(frames) if len(frames) > 1 else image
        parts = planes.on_tiles(partial(self._binned, frames=frames, own=own), shared, edge=_TILE, halo=0)
        return image.combine(_fitted, parts, shared, image.model)

    def check(self, image: Image, estimate: Node) -> Node:
        own = image.combine(verdict_on_plane, estimate)
        if image.shared_plans is not None:
            return own
        whole = image.combine(lambda each: verdict_on_survey(each and each.found, self.options), estimate)
        return image.combine(stricter, whole, own)

    def summary(self, estimate: Estimate | Background) -> Background:
        return estimate.found if isinstance(estimate, Estimate) else estimate

    def needs(self, box: Box, estimate: Estimate, model: NoiseModel) -> Box:
        if estimate.nodes is not None:
            return box
        return box.grown(
            min(math.ceil(_HALO * estimate.found.radius), self.traits.halo or 0), self.traits.planes
        )

    def _background(self, request: Request) -> Floats:
        block, (found, nodes, _), corner = request.block, request.estimate, (0, 0)
        shape, edge = self._shape(found, block.model, block.colour)
        if nodes is None:
            near = (request.neighbours[k].block for k in self._lags(found.radius) if k in request.neighbours)
            planes = np.array([each.in_model(block.model).measured for each in (block, *near)])
            sums, corner = _sums(planes, block.window, edge, shape.cell)
            if (nodes := _nodes(_own_and_all(sums, 0), shape)) is None:
                return np.zeros_like(block.values)
        rows, columns = (
            np.arange(part.start, part.stop) - start
            for part, start in zip(block.window.window, corner, strict=True)
        )
        return plate.drawn(nodes, edge * shape.cell, rows, columns)

    def _made(self, request: Request) -> Block:
        block, scaling = request.block, request.block.model.scaling
        zero = np.float32(scaling.offset / scaling.scale)
        return block.with_values(block.values - self._background(request) - zero)

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        yield [each.block.values for each in requests], 0.0
        return list(map(self._made, requests))


def _fitted(parts: Sequence[Any], shared: Estimate | None, model: NoiseModel) -> Estimate | None:
    """Return the estimate of a whole plane, from the sums in its tiles."""
    if shared is None or parts[0] is None:
        return shared
    last, (rows, columns), shape = parts[-1]
    total = np.zeros((*last.shape[:2], rows.stop, columns.stop), np.float32)
    for sums, place, _ in parts:
        total[..., *place] += sums
    if (nodes := _nodes(total, shape)) is None:
        return None
    height = shared.found.height / model.scaling.scale
    return Estimate(shared.found, nodes, has_humps(_means(total)[0], nodes, shape, height))


class _ShowBackground(SubtractBackground):
    """It gives what the other subtracts, which is 0 wherever that is skipped, and in a blank margin."""

    def check(self, image: Image, estimate: Node) -> Node:
        return None

    def has_work(self, estimate: Estimate | None, model: NoiseModel, present: int) -> bool:
        return True

    def needs(self, box: Box, estimate: Estimate | None, model: NoiseModel) -> Box:
        return super().needs(box, estimate, model) if estimate else box

    def _made(self, request: Request) -> Block:
        verdict = verdict_on_survey(request.estimate and request.estimate.found, self.options)
        nothing = request.block.with_image_units(np.zeros(request.block.values.shape))
        made = nothing if verdict and verdict.is_skipped else nothing.with_values(self._background(request))
        return made.replaced(made.where(Status.BLANK), nothing.values, status=0)


class Subtraction(Job[Options]):
    kinds = (SubtractBackground,)

    def steps(self) -> list[Step[Any]]:
        if min(self.layout.plane_shape) < 8:
            raise ValueError(
                f"background needs planes of at least 8 pixels a side, not {self.layout.plane_shape}. If the "
                "last axis holds colours, pass channel_axis=-1."
            )
        return super().steps()

    def steps_showing(self, name: str) -> list[Step[Any]]:
        return [_ShowBackground(self.options, self.layout)]

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        found = estimates_in(plans, SubtractBackground.name)
        if plans and not found:
            return ""
        radii = [each.radius for each in found] or [options.background] * (options.background != "auto")
        size = f" of up to {span(radii)} pixels in radius" if radii else ""
        kinds = listing(IN_WORDS[each.objects] for each in found) if found else "the"
        return (
            "The background was subtracted, and negative values were not clipped unless the result's type "
            f"demanded it. It was a thin plate, fitted by least squares to the pixels between {kinds} "
            f"objects{size}."
            + " A channel that showed no background was left as it was."
            * any(plan.skips(SubtractBackground.name) for plan in plans)
        )

    @classmethod
    def check_line(cls, options: Options, plans: Sequence[Plan]) -> str:
        if not (found := estimates_in(plans, SubtractBackground.name)):
            return ""
        return (
            f"the background lay at {span(level for each in found for level in (each.low, each.high))} under "
            f"objects of up to {span(each.radius for each in found)} pixels in radius, and showed in "
            f"{percent(min(each.free for each in found))} of the field"
        )

    def advise_on(self, stack: Plane) -> Pooling | None:
        layout = self.layout
        if min(layout.plane_shape) < 64 or math.prod(layout.plane_shape) > _MOST_ADVISED or layout.is_cube:
            return None
        middle = layout.plane_at(layout.first_plane_of(stack), layout.frames // 2)
        return Pooling([middle], _ADVISED_EDGE, _advised, _first)

    def advice(self, finding: tuple[float, float]) -> str:
        return f"The background is uneven: it runs from {span(finding)}, which adds to each object's light"


JOB = Subtraction
