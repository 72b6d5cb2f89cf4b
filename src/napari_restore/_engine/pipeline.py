"""One image and one setup, turned into dask tasks."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from dask.task_spec import List, Task

from .._core.layout import Plane, Tile
from .._core.notes import warn
from .._core.types import Array
from .._noise.assess import Finding, sample_windows
from .._tiling import schedule, store
from .._tiling.graph import Graph, by_name
from .._tiling.schedule import Cancelled, Running
from . import input_checks, sizes
from .companions import Companions
from .estimator import Estimator, first_plans, summaries
from .inputs import Inputs
from .loading import Counts
from .operation import Operation, Pooling
from .setup import Setup
from .worker import Restored, SlabInput, Watcher, Worker

#: The tiles of one window in nearby planes, which one task restores.
Run: TypeAlias = list[Tile]


def shortfalls(counts: Counts, dtype: np.dtype, exact: bool = True) -> list[str]:
    """A warning for whatever was clipped or left unfilled. Unless `exact`, it gives no numbers."""
    clipped, unfilled = (f"{count:,}" if exact else "Some" for count in (counts.clipped, counts.unfilled))
    notes = []
    if counts.clipped:
        cure = "float64" if dtype.kind == "f" and dtype.itemsize > 2 else "float32"
        notes.append(
            f"{clipped} values of the result do not fit {dtype.name} and were clipped, which falsifies "
            f'intensities there. Ask for dtype="{cure}".'
        )
    if counts.unfilled:
        notes.append(
            f"{unfilled} pixels were not filled, since their plane has no data to fill them from. They stay "
            "as they were, and are not listed among the defects."
        )
    if counts.passed_over:
        notes.append(
            "Some nodata was left because it is joined to the edge, though other dates have data there. "
            'fill_holes="all" would fill it.'
        )
    return notes


def _lazy_tile(setup: Setup, restored: Sequence[Restored], number: int) -> Restored:
    """Nobody waits for a lazy result to end, so each task warns by itself."""
    counts, plans = restored[number].account
    for note in *shortfalls(counts, setup.dtype, exact=False), *setup.notes(plans):
        warn(note)
    return restored[number]


class Pipeline:
    """Constructing it checks everything and reads no pixel."""

    def __init__(self, image: Array, setup: Setup, companions: Companions) -> None:
        self.image, self.setup, self.layout, self.dtype = image, setup, setup.layout, setup.dtype
        self.inputs, self._worker = Inputs(image, setup, companions), Worker(setup)
        self.tile_shape, self._depth = sizes.choose(setup)
        self.chunks = self.layout.chunks(self.tile_shape)
        self._estimator = Estimator(self.inputs, setup, self.tile_shape)
        #: What a recipe stores of each plane that was estimated.
        self.plans = self._estimator.plans
        #: What happened in the finished tiles of each plane.
        self.counts: dict[Plane, Counts] = defaultdict(Counts)
        input_checks.before_reading(setup, image)

    @property
    def total(self) -> Counts:
        return Counts(*map(sum, zip(*self.counts.values(), strict=True)))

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
        if self.setup.is_volume:
            first = self._first_frame(run[0].plane)
            last = first + self._depth - 1
        return range(max(first - self.setup.reach, 0), min(last + self.setup.reach + 1, self.layout.frames))

    def _arguments(self, graph: Graph, run: Run) -> tuple[Any, ...]:
        """Those of `Worker.restore`, but for the watcher."""
        setup, layout, inputs, estimator = self.setup, self.layout, self.inputs, self._estimator
        outer, frames, first = layout.grow(run[0], setup.halo), self._frames_for(run), run[0].plane
        planes = tuple(layout.plane_at(first, frame) for frame in frames)
        # A task that sees a frame of a stack whole estimates it too, so that it is read only once.
        repeated = setup.reach and not all(operation.replays for operation in setup.operations)
        in_task = outer.shape == layout.plane_shape and setup.surveys and not repeated
        plans = [None if in_task and p not in self.plans else estimator.of_plane(graph, p) for p in planes]
        collars, fixed = [estimator.collar(graph, plane) for plane in planes], estimator.fixed(graph, outer)
        of_stack = estimator.survey(graph, first), estimator.of_stack(graph, first)
        pooled = [
            by_name(estimator.pooled(graph, p)) if plan is None else None
            for p, plan in zip(planes, plans, strict=True)
        ]
        graph, guides = estimator.after(graph, [*plans, *collars, fixed]), [None, None]
        if any(stage.guides for stage in setup.stages):
            bands = [inputs.read_bands(graph, tile.plane, outer.window) for tile in run]
            guides = [List(*bands), inputs.read_guide(graph, outer.window)]
        readings = inputs.read_frames(graph, first, outer.window, frames)
        given = Task(
            None,
            SlabInput,
            planes,
            readings,
            List(*plans),
            List(*collars),
            *of_stack,
            List(*pooled),
            fixed,
            *guides,
        )
        return tuple(run), tuple(layout.frame_of(tile.plane) - frames.start for tile in run), given

    def lazy(self) -> list[Array]:
        """The image and the defects as dask arrays."""
        schedule.finish(self.inputs.prepare())
        graph, results = Graph(), dict[Tile, Any]()
        view_of = cache(partial(self._estimator.after_stack, graph))
        for run in self._runs(self.tiles()):
            arguments = self._arguments(view_of(self.layout.plane_at(run[0].plane, 0)), run)
            restored = graph.add("restore", self._worker.restore, *arguments, None)
            results |= {
                tile: graph.add("tile", _lazy_tile, self.setup, restored, k) for k, tile in enumerate(run)
            }
        return graph.to_arrays(self.layout, results, self.image._meta.astype(self.dtype))

    def run(
        self,
        image: Array,
        defects: Array | None,
        tiles: Sequence[Tile] | None = None,
        *,
        urgent: int = 0,
        watch: Watcher | None = None,
        finished: Callable[[Tile, Counts], None] | None = None,
    ) -> Running[None]:
        """Restore `tiles`, the first `urgent` of them before any other, into `image` and `defects`.

        `watch` sees iterates, on the workers' threads. `finished` is told of each stored tile and its counts.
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

        yield from self.inputs.prepare()
        local = None if schedule.active_client() else on_iterate
        for batch in schedule.batches(self._runs(tiles), len(self._runs(tiles[:urgent]))):
            share = done / len(tiles)
            yield from schedule.scaled(self._estimator.prepare(run[0].plane for run in batch), share, share)
            graph = Graph()
            stored = [
                sinks.deliver(
                    graph, Task(None, self._worker.restore, *self._arguments(graph, run), local), run
                )
                for run in batch
            ]
            with closing(schedule.compute(graph, [*stored, self._estimator.learnt(graph)], stop)) as events:
                for event in events:
                    if event and event[0] == len(batch):
                        self._estimator.keep(event[1])
                    elif event:
                        for tile, value in zip(batch[event[0]], event[1], strict=True):
                            counts, self.plans[tile.plane] = sinks.receive(tile, value)
                            self.counts[tile.plane] = self.counts[tile.plane].plus(counts)
                            done += 1
                            under_way.pop(tile, None)
                            if finished:
                                finished(tile, counts)
                    yield (done + sum(list(under_way.values()))) / len(tiles)

    def _for_planes(
        self, planes: Sequence[Plane], build: Callable[[Graph, Plane], Any]
    ) -> Running[list[Any]]:
        yield from self.inputs.prepare()
        yield from schedule.scaled(self._estimator.prepare(planes), 0, 0)
        return (yield from schedule.gather(planes, build))

    def estimate(self, planes: Sequence[Plane]) -> Running[None]:
        """Make the `plans` of those `planes` that have none yet."""

        def build(graph: Graph, plane: Plane) -> Any:
            return graph.add("summary", summaries, self.setup, self._estimator.of_plane(graph, plane))

        def learn(graph: Graph, plane: Plane) -> Any:
            self._estimator.pooled(graph, plane)
            return self._estimator.learnt(graph)

        missing = [plane for plane in planes if plane not in self.plans]
        # What is pooled is worked out with the first plane, and kept for the others.
        for learnt in (yield from self._for_planes(missing[:1], learn)):
            self._estimator.keep(learnt)
        self.plans.update(zip(missing, (yield from self._for_planes(missing, build)), strict=True))

    def overviews(self, operation: Operation, pooling: Pooling) -> Running[Any]:
        """For each channel and colour, what `pooling` makes of each of its planes."""

        def build(graph: Graph, _: Plane) -> Any:
            return self._estimator.overviews(graph, operation, pooling)

        return (yield from self._for_planes(pooling.planes[:1], build))[0]

    def examine(self, planes: Sequence[Plane]) -> Running[list[list[Finding]]]:
        """What a sample shows of each channel of each plane. Later work on these planes uses it."""
        findings = yield from self._for_planes(planes, partial(self._estimator.examine, hints=True))
        self.plans |= dict(zip(planes, map(first_plans, findings), strict=True))
        return findings

    def advise(self, operation: Operation, planes: Sequence[Plane]) -> Running[list[list[Any]]]:
        """What an `operation` finds in each channel of each plane, or else in its stack as a whole."""

        def builder(reader_of: Callable[[Graph, Plane], Any]) -> Callable[[Graph, Plane], Any]:
            def build(graph: Graph, plane: Plane) -> Any:
                reader = replace(reader_of(graph, plane), earlier=self.setup.operations)
                return graph.add("advice", _first_of_colours, operation.advise(reader))

            return build

        stacks = sorted({self.layout.plane_at(plane, 0) for plane in planes}) if self.setup.surveys else []
        own = yield from self._for_planes(planes, builder(self._estimator.reader))
        found = yield from self._for_planes(stacks, builder(self._estimator.stack_reader))
        shared = dict(zip(stacks, found, strict=True))
        return [
            [
                mine.get(c) or shared.get(self.layout.plane_at(plane, 0), {}).get(c)
                for c in self.setup.channels
            ]
            for plane, mine in zip(planes, own, strict=True)
        ]

    def cautions(self) -> Running[list[str]]:
        """The likely mistakes that only the pixels show."""
        return (yield from self._cautions_on_inputs()) + (yield from self._cautions_of_operations())

    def _cautions_of_operations(self) -> Running[list[str]]:
        """From a sample of the middle plane of the first stack."""
        wary = [each for each in self.setup.operations if type(each).caution is not Operation.caution]
        if not wary:
            return []

        def build(graph: Graph, plane: Plane) -> Any:
            reader = replace(self._estimator.reader(graph, plane), earlier=self.setup.operations)
            return graph.add("cautions", list, [reader.on_sample(each.caution) for each in wary])

        middle = self.layout.plane_at(next(self.layout.planes()), self.layout.frames // 2)
        (found,) = yield from self._for_planes([middle], build)
        return sorted({text for channels in found for colours in channels for text in colours if text})

    def _cautions_on_inputs(self) -> Running[list[str]]:
        """From a sample of the first plane."""
        if not input_checks.may_be_in_sample(self.setup):
            return []
        yield from self.inputs.prepare()

        def build(graph: Graph, plane: Plane) -> Any:
            patches = [
                self.inputs.read(graph, plane, each) for each in sample_windows(*self.layout.plane_shape)
            ]
            return graph.add("checks", input_checks.in_sample, self.setup, patches)

        return (yield from schedule.gather([next(self.layout.planes())], build))[0]

    @property
    def holds_classes(self) -> bool:
        """Whether the planes that were looked at are labels or class maps."""
        return {plan.model.sensor.kind for plans in self.plans.values() for plan in plans} == {"classes"}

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


def _first_of_colours(values: Sequence[tuple[Any, ...]] | None) -> dict[int, Any]:
    return {channel: next(filter(None, colours), None) for channel, colours in enumerate(values or ())}
