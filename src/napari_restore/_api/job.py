"""One image and one recipe, checked and turned into dask tasks."""

import operator
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeAlias

from dask.task_spec import List, Task

from .._core.checks import check_array, check_layout
from .._core.layout import Plane, Tile
from .._core.notes import warn
from .._core.types import Array
from .._engine import input_checks as slips
from .._engine import sizes
from .._engine import validation as fitness
from .._engine.facts import Facts
from .._engine.inputs import Inputs
from .._engine.planner import Planner
from .._engine.worker import Excerpt, Watcher, Worker
from .._recipe.recipe import Plan, Recipe
from .._recipe.stored import lacks_sensor
from .._solvers.registry import solver_for
from .._tiling import schedule, store
from .._tiling.graph import Graph
from .._tiling.schedule import Cancelled, Running

#: The tiles of one window in nearby planes, which one task restores.
Run: TypeAlias = list[Tile]


class Job:
    """Constructing it checks everything and reads no pixel."""

    def __init__(
        self, image: Array, recipe: Recipe, mask: Array | None = None, guide: Array | None = None
    ) -> None:
        self.image = check_array(image)
        self.layout = layout = check_layout(
            self.image.shape, recipe.channel_axis, recipe.plane_axes, recipe.alpha
        )
        fitness.check(recipe, layout, guide is not None)
        if layout.is_signal and (substitute := solver_for(recipe.method).for_signals):
            recipe = replace(recipe, method=substitute, resolved=None)
        self.dtype = fitness.result_dtype(recipe, self.image.dtype)
        self.inputs = Inputs(self.image, layout, recipe, mask, guide)
        #: The recipe without its estimates.
        self.request = replace(recipe.afresh(), masked=mask is not None, guided=guide is not None)
        self._planner = Planner(self.request, layout)
        self._worker = Worker(self._planner)
        self.tile_shape, self._depth = sizes.choose(self._worker)
        self.chunks = layout.chunks(self.tile_shape)
        self._facts = Facts(self.inputs, self._planner, self.tile_shape)
        self.plans = self._facts.plans
        self.plans |= self._replayed(recipe)
        slips.in_recipe(self.request, self.image)
        #: How many defects the finished tiles of each plane hold.
        self.counts = Counter[Plane]()

    @property
    def count(self) -> int:
        return self.counts.total()

    @property
    def done(self) -> Recipe:
        """The request, less any stripes that none of the planes turned out to have."""
        striped = any(plan.damage.stripes for plans in self.plans.values() for plan in plans)
        return self.request if striped else replace(self.request, stripes=None)

    def _replayed(self, recipe: Recipe) -> dict[Plane, tuple[Plan, ...]]:
        if recipe.resolved is None:
            return {}
        planes, channels = list(self.layout.planes()), len(self._planner.channels)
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

    def _first_frame(self, plane: Plane) -> int:
        return self.layout.frame_of(plane) // self._depth * self._depth

    def _runs(self, tiles: Sequence[Tile]) -> list[Run]:
        """The groups are fixed, so no order of work alters a bit."""
        runs: dict[Tile, Run] = {}
        for tile in tiles:
            first = self.layout.plane_at(tile.plane, self._first_frame(tile.plane))
            runs.setdefault(Tile(first, *tile[1:]), []).append(tile)
        return [sorted(run) for run in runs.values()]

    def _frames_for(self, run: Run) -> range:
        """Those that are read to restore a run of tiles."""
        first, last = (self.layout.frame_of(tile.plane) for tile in (run[0], run[-1]))
        if self._planner.is_volume:
            first = self._first_frame(run[0].plane)
            last = first + self._depth - 1
        return range(
            max(first - self._worker.reach, 0), min(last + self._worker.reach + 1, self.layout.frames)
        )

    def _arguments(self, graph: Graph, run: Run) -> tuple[Any, ...]:
        """Those of `Worker.restore`, but for the watcher."""
        layout, inputs, facts, plane = self.layout, self.inputs, self._facts, run[0].plane
        outer, frames = layout.grow(run[0], self._worker.halo), self._frames_for(run)
        whole, lent = outer.shape == layout.plane_shape, [None, None]
        of_planes = [facts.of_plane(graph, layout.plane_at(plane, frame), whole) for frame in frames]
        fixed = facts.fixed(graph, outer)
        graph = facts.after(graph, [*of_planes, fixed])
        if any(stage.guides for stage in self._planner.stages):
            bands = [inputs.read_bands(graph, tile.plane, outer.window) for tile in run]
            lent = [List(*bands), inputs.read_guide(graph, outer.window)]
        excerpt = Task(
            None,
            Excerpt,
            inputs.read_frames(graph, plane, outer.window, frames),
            List(*of_planes),
            facts.survey(graph, plane),
            fixed,
            *lent,
        )
        return tuple(run), tuple(layout.frame_of(tile.plane) - frames.start for tile in run), excerpt

    def lazy(self) -> list[Array]:
        """The image and the defects as dask arrays."""
        graph, results = Graph(), dict[Tile, Any]()
        view_of = cache(partial(self._facts.after_stack, graph, halo=self._worker.halo))
        for run in self._runs(self.tiles()):
            arguments = self._arguments(view_of(self.layout.plane_at(run[0].plane, 0)), run)
            restored = graph.add("restore", self._worker.restore, *arguments, None)
            results |= {tile: graph.add("tile", operator.getitem, restored, k) for k, tile in enumerate(run)}
        return graph.to_arrays(self.layout, results, self.image._meta.astype(self.dtype))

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
            share = done / len(tiles)
            yield from schedule.scaled(self._facts.prepare(run[0].plane for run in batch), share, share)
            graph = Graph()
            stored = [
                sinks.deliver(
                    graph, Task(None, self._worker.restore, *self._arguments(graph, run), local), run
                )
                for run in batch
            ]
            with closing(schedule.compute(graph, [*stored, self._facts.learnt(graph)], stop)) as events:
                for event in events:
                    if event and event[0] == len(batch):
                        self._facts.keep(event[1])
                    elif event:
                        for tile, value in zip(batch[event[0]], event[1], strict=True):
                            count, self.plans[tile.plane] = sinks.receive(tile, value)
                            self.counts[tile.plane] += count
                            done += 1
                            under_way.pop(tile, None)
                            if finished:
                                finished(tile, count)
                    yield (done + sum(list(under_way.values()))) / len(tiles)

    def _on_samples(self, function: Callable[..., Any], planes: Sequence[Plane]) -> Running[list[Any]]:
        yield from schedule.scaled(self._facts.prepare(planes), 0, 0)
        return (yield from schedule.gather(planes, partial(self._facts.on_sample, function)))

    def examine(self, planes: Sequence[Plane]) -> Running[list[Any]]:
        """What a sample shows of each channel of each plane. Later work on these planes goes by it."""
        findings = yield from self._on_samples(self._planner.examine, planes)
        self.plans |= dict(zip(planes, map(self._planner.plan_for, findings), strict=True))
        return findings

    def stripes_in(self, planes: Sequence[Plane]) -> Running[list[Any]]:
        """The stripes that a sample shows in each channel of each plane, or else in its stack as a whole."""
        if self.layout.is_signal:
            return [[None] * self.layout.channels for _ in planes]
        own = yield from schedule.gather(planes, partial(self._facts.sketch_stripes, whole_stack=False))
        stacks = sorted({self.layout.plane_at(plane, 0) for plane in planes}) if self._planner.surveys else []
        found = yield from schedule.gather(stacks, partial(self._facts.sketch_stripes, whole_stack=True))
        shared = dict(zip(stacks, found, strict=True))
        return [
            [a or b for a, b in zip(mine, shared.get(self.layout.plane_at(plane, 0), mine), strict=True)]
            for plane, mine in zip(planes, own, strict=True)
        ]

    def cautions(self) -> Running[list[str]]:
        """The likely slips that only the pixels show, from a sample of the first plane."""
        if not slips.may_be_in_sample(self.request):
            return []
        look = partial(slips.in_sample, self.request, self.layout)
        first = [next(self.layout.planes())]
        return (
            yield from schedule.gather(
                first, lambda graph, plane: graph.add("slips", look, self._facts.patches(graph, plane))
            )
        )[0]

    @property
    def holds_classes(self) -> bool:
        """Whether the planes that were looked at are labels or class maps."""
        return {plan.damage.sensor.kind for plans in self.plans.values() for plan in plans} == {"classes"}

    def count_in(self, planes: Sequence[Plane]) -> Running[dict[Plane, Array]]:
        """For each plane, the sum over its tiles of `Worker.count`."""

        def build(graph: Graph, tile: Tile) -> Any:
            return graph.add("count", self._worker.count, *self._arguments(graph, [tile]))

        tiles = [
            tile for plane in planes for tile in self.layout.tiles(self.tile_shape, self.layout.whole(plane))
        ]
        tiles.sort(key=lambda tile: tile[1:])  # The planes of one window share its fixed defects.
        totals: dict[Plane, Array] = {}
        for tile, counts in zip(tiles, (yield from schedule.gather(tiles, build)), strict=True):
            totals[tile.plane] = totals.get(tile.plane, 0) + counts
        return totals

    def plan(self, planes: Sequence[Plane]) -> Running[Recipe]:
        """The recipe with the estimates for `planes`. Those not made yet are made now."""
        missing = [plane for plane in planes if plane not in self.plans]
        self.plans.update(
            zip(missing, (yield from self._on_samples(self._planner.plan, missing)), strict=True)
        )
        return replace(self.request, resolved=tuple(self.plans[plane] for plane in planes))

    def recipe(self) -> Recipe:
        return schedule.finish(self.plan(list(self.layout.planes())))
