"""One image and one recipe, checked and turned into dask tasks."""

import math
import operator
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from dask.task_spec import DataNode, List, Task

from .._core.checks import as_array, check_array, check_layout
from .._core.layout import Index, Layout, Plane, Tile
from .._core.notes import warn
from .._core.types import Array, Window
from .._diagnose.assess import sample_windows
from .._methods.registry import able_to, solver_for
from .._tiling import schedule, store
from .._tiling.graph import Graph
from .._tiling.schedule import Cancelled, Running
from . import gaps, slips
from .piece import Excerpt
from .recipe import Plan, Recipe
from .stored import lacks_sensor
from .worker import Watcher, Worker

_LARGE_PLANE = 2000**2
#: A task restores up to this many planes of a window. They share the planes that are read around them.
_RUN = 16
#: The list of tiles is held in memory.
_MOST_TILES = 2**22

Run: TypeAlias = list[Tile]


class Job:
    """Constructing it checks everything and reads no pixel."""

    def __init__(self, image: Array, recipe: Recipe, mask: Array | None = None) -> None:
        self.image = check_array(image)
        self.layout = layout = check_layout(
            self.image.shape, recipe.channel_axis, recipe.plane_axes, recipe.alpha
        )
        if layout.is_signal and (substitute := solver_for(recipe.method).for_signals):
            if recipe.sigma or recipe.psf:
                raise ValueError("sigma and psf need rows and columns. Leave them out for a 1-D signal.")
            recipe = replace(recipe, method=substitute, resolved=None)
        _check_axes(layout, recipe)
        self.mask = _check_mask(mask, layout, recipe)
        self._worker = Worker(replace(recipe.afresh(), masked=mask is not None), layout)
        self.plans = self._replayed(recipe)
        self._overviews: dict[Plane, Any] = {}
        large = math.prod(layout.plane_shape) > _LARGE_PLANE and not self._worker.reach
        self.tile_shape = layout.tile_shape(
            recipe.tile_size or (self._worker.solver.large_tile if large else None)
        )
        self.chunks = layout.chunks(self.tile_shape)
        if math.prod(map(math.ceil, np.divide(layout.shape, self.chunks))) > _MOST_TILES:
            raise ValueError(
                f"The shape {layout.shape} makes too many tiles. Split it, or raise the tile size."
            )
        slips.in_recipe(recipe, self.image)
        #: How many defects the finished tiles hold.
        self.count = 0

    def _replayed(self, recipe: Recipe) -> dict[Plane, tuple[Plan, ...]]:
        if recipe.resolved is None:
            return {}
        planes, channels = list(self.layout.planes()), len(self._worker.channels)
        if len(recipe.resolved) != len(planes) or any(len(plans) != channels for plans in recipe.resolved):
            raise ValueError(
                f"The recipe's estimates are not for {len(planes)} plane(s) of {channels} channel(s). "
                "Estimate afresh: use recipe.afresh(), or leave out --replay."
            )
        stored = dict(zip(planes, recipe.resolved, strict=True))
        usable = {
            plane: plans for plane, plans in stored.items() if not any(lacks_sensor(p.damage) for p in plans)
        }
        if len(usable) < len(stored):
            warn(
                "This recipe is from before hot pixels were judged against a model of the sensor. They are "
                "estimated afresh, so the result can differ from the first. Release 0.1.0 gives the old bits."
            )
        return usable

    def tiles(self) -> list[Tile]:
        return self.layout.tiles(self.tile_shape)

    def mask_index(self, index: Index) -> Index:
        """The part of an index into the image that applies to the mask."""
        assert self.mask is not None
        ndim = len(self.mask.shape)
        return index if ndim == len(index) else tuple(index[axis] for axis in _mask_axes(ndim, self.layout))

    def _read(self, graph: Graph, plane: Plane, window: Window) -> tuple[Any, Any]:
        """Nodes for a window of the image, and of the mask or None."""
        index = self.layout.index(plane, window)
        if self.mask is None:
            return graph.read(self.image, index), None
        return graph.read(self.image, index), graph.read(self.mask, self.mask_index(index))

    def _on_sample(self, function: Callable[..., Any], graph: Graph, plane: Plane) -> Any:
        """A node for `function` of patches spread over a plane, and of the same patches of any mask."""
        nodes = [self._read(graph, plane, window) for window in sample_windows(*self.layout.plane_shape)]
        patches, masks = [patch for patch, _ in nodes], [mask for _, mask in nodes if mask is not None]
        return graph.add("diagnose", function, patches, masks)

    def _plane_nodes(self, graph: Graph, plane: Plane) -> tuple[Any, Any]:
        """Nodes for the plane's plans and its overview, which is needed only under a mask."""
        if plane in self.plans:
            plans = DataNode(None, self.plans[plane])
        else:
            plans = self._on_sample(self._worker.plan, graph, plane)
        if self.mask is None or self.layout.is_signal:
            return plans, None
        if plane in self._overviews:
            return plans, DataNode(None, self._overviews[plane])
        rows, columns = (slice(0, n, gaps.overview_step(self.layout)) for n in self.layout.plane_shape)
        coarse = self._read(graph, plane, (rows, columns))
        return plans, graph.add("overview", self._worker.overview, plans, *coarse)

    def _runs(self, tiles: Sequence[Tile]) -> list[Run]:
        """Group the tiles that one task restores. The groups are fixed, so no order of work alters a bit."""
        layout, depth = self.layout, _RUN if self._worker.reach else 1
        runs: dict[Tile, Run] = {}
        for tile in tiles:
            first = layout.plane_at(tile.plane, layout.frame_of(tile.plane) // depth * depth)
            runs.setdefault(tile._replace(plane=first), []).append(tile)
        return [sorted(run) for run in runs.values()]

    def _planes_for(self, run: Run) -> list[Plane]:
        """The planes that are read to restore a run of tiles."""
        layout, reach = self.layout, self._worker.reach
        first, last = layout.frame_of(run[0].plane) - reach, layout.frame_of(run[-1].plane) + reach
        return [layout.plane_at(run[0].plane, k) for k in range(max(first, 0), min(last + 1, layout.frames))]

    def _arguments(self, graph: Graph, run: Run, nodes: dict[Plane, Any], watch: Watcher | None) -> Any:
        """Those of `Worker.restore`, given the `nodes` of each plane."""
        window, planes = self.layout.grow(run[0], self._worker.halo).window, self._planes_for(run)
        excerpts = [
            Task(None, Excerpt, nodes[plane][0], *self._read(graph, plane, window), nodes[plane][1])
            for plane in planes
        ]
        return tuple(run), tuple(planes.index(tile.plane) for tile in run), List(*excerpts), watch

    def lazy(self) -> list[Array]:
        """The image and the defects as dask arrays."""
        graph, results = Graph(), dict[Tile, Any]()
        nodes = {plane: self._plane_nodes(graph, plane) for plane in self.layout.planes()}
        for run in self._runs(self.tiles()):
            restored = graph.add("restore", self._worker.restore, *self._arguments(graph, run, nodes, None))
            results |= {tile: graph.add("tile", operator.getitem, restored, k) for k, tile in enumerate(run)}
        return graph.to_arrays(self.layout, results, self.image)

    def run(
        self,
        image: Array,
        defects: Array | None,
        tiles: Sequence[Tile] | None = None,
        *,
        urgent: int = 0,
        watch: Watcher | None = None,
        finished: Callable[[Tile, int], None] | None = None,
    ) -> Running[None]:
        """Restore `tiles`, the first `urgent` of them before any other, into `image` and `defects`.

        `watch` sees iterates, on the workers' threads. `finished` is told of each stored tile and its count.
        """
        tiles = self.tiles() if tiles is None else tiles
        sinks = store.Sinks([image, defects], self.layout, self.tile_shape)
        stop, done, under_way = threading.Event(), 0, dict[Tile, float]()

        def on_iterate(tile: Tile, fraction: float, snapshot: Callable[[], Array]) -> None:
            if stop.is_set():
                raise Cancelled
            under_way[tile] = fraction
            if watch:
                watch(tile, fraction, snapshot)

        local = None if schedule.active_client() else on_iterate
        for batch in schedule.batches(self._runs(tiles), len(self._runs(tiles[:urgent]))):
            graph, stored = Graph(), []
            read = {plane for run in batch for plane in self._planes_for(run)}
            nodes = {plane: self._plane_nodes(graph, plane) for plane in sorted(read)}
            for run in batch:
                results = Task(None, self._worker.restore, *self._arguments(graph, run, nodes, local))
                stored.append(sinks.deliver(graph, results, run))
            # What is worked out for the planes comes back too, for later batches and for the recipe.
            planes = graph.add("planes", list, [List(*pair) for pair in nodes.values()])
            with closing(schedule.compute(graph, [*stored, planes], stop)) as events:
                for event in events:
                    if event and event[0] == len(batch):
                        self._remember(dict(zip(nodes, event[1], strict=True)))
                    elif event:
                        for tile, value in zip(batch[event[0]], event[1], strict=True):
                            count = sinks.receive(tile, value)
                            self.count, done = self.count + count, done + 1
                            under_way.pop(tile, None)
                            if finished:
                                finished(tile, count)
                    yield (done + sum(list(under_way.values()))) / len(tiles)

    def _remember(self, found: dict[Plane, Any]) -> None:
        self.plans |= {plane: plans for plane, (plans, _) in found.items()}
        self._overviews = {plane: overview for plane, (_, overview) in found.items()}

    def examine(self, planes: Sequence[Plane]) -> Running[list[Any]]:
        """What a sample shows of each channel of each plane. Later work on these planes goes by it."""
        findings = yield from schedule.gather(planes, partial(self._on_sample, self._worker.examine))
        self.plans |= {
            plane: self._worker.plan_for(found) for plane, found in zip(planes, findings, strict=True)
        }
        return findings

    def cautions(self) -> Running[list[str]]:
        """The likely slips that only the pixels show, from a sample of the first plane."""
        recipe = self._worker.recipe
        if self.mask is None and not (recipe.max_gap and recipe.nodata is None):
            return []
        look = partial(self._on_sample, partial(slips.in_sample, recipe, self.layout))
        return (yield from schedule.gather([next(self.layout.planes())], look))[0]

    @property
    def holds_classes(self) -> bool:
        """Whether the planes that were looked at are labels or class maps."""
        return {plan.damage.sensor.kind for plans in self.plans.values() for plan in plans} == {"classes"}

    def count_in(self, planes: Sequence[Plane]) -> Running[dict[Plane, Array]]:
        """For each plane, the sum over its tiles of `Worker.count`."""

        def build(graph: Graph, tile: Tile) -> Any:
            nodes = {plane: self._plane_nodes(graph, plane) for plane in self._planes_for([tile])}
            return graph.add("count", self._worker.count, *self._arguments(graph, [tile], nodes, None)[:-1])

        tiles = [
            tile for plane in planes for tile in self.layout.tiles(self.tile_shape, self.layout.whole(plane))
        ]
        totals: dict[Plane, Array] = {}
        for tile, counts in zip(tiles, (yield from schedule.gather(tiles, build)), strict=True):
            totals[tile.plane] = totals.get(tile.plane, 0) + counts
        return totals

    def plan(self, planes: Sequence[Plane]) -> Running[Recipe]:
        """The recipe with the estimates for `planes`. Those not made yet are made now."""
        missing = [plane for plane in planes if plane not in self.plans]
        work = schedule.gather(missing, partial(self._on_sample, self._worker.plan))
        self.plans.update(zip(missing, (yield from work), strict=True))
        return replace(self._worker.recipe, resolved=tuple(self.plans[plane] for plane in planes))

    def recipe(self) -> Recipe:
        return schedule.finish(self.plan(list(self.layout.planes())))


def _check_axes(layout: Layout, recipe: Recipe) -> None:
    solver = solver_for(recipe.method)
    if layout.is_signal and "signal" not in solver.accepts:
        raise ValueError(
            f"{solver.name!r} needs rows and columns. For a 1-D signal choose {able_to('signal')}."
        )
    if recipe.alpha and layout.channels < 2:
        raise ValueError("The recipe is for an image with an alpha channel. Set its 'alpha' to false.")


def _mask_axes(ndim: int, layout: Layout) -> tuple[int, ...]:
    """The image's axes that a mask has: one plane, or all but the channels."""
    others = tuple(axis for axis in range(len(layout.shape)) if axis != layout.channel_axis)
    return others if ndim == len(others) else layout.plane_axes


def _check_mask(mask: Array | None, layout: Layout, recipe: Recipe) -> Array | None:
    if mask is None:
        if recipe.masked:
            raise ValueError("This recipe was made with a mask. Pass the same mask, or estimate afresh.")
        return None
    mask = as_array(mask)
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"mask must hold booleans or numbers, not {mask.dtype}. True or nonzero means fill.")
    fits = [layout.shape, tuple(layout.shape[axis] for axis in _mask_axes(len(mask.shape), layout))]
    if tuple(mask.shape) not in fits:
        raise ValueError(f"mask has the shape {mask.shape}. Give it the image's {fits[0]}, or {fits[1]}.")
    if isinstance(mask, np.ndarray) and mask.flat[0] and mask.all():
        raise ValueError("mask covers every pixel, which leaves nothing to fill from. True means fill.")
    return mask
