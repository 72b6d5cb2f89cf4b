"""One image and one setup, turned into dask tasks."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any, TypeAlias

import numpy as np
from dask.task_spec import Task

from .._core.layout import Box, Plane, Tile
from .._core.notes import warn
from .._core.types import Array
from .._noise.assess import Finding
from .._tiling import schedule, store
from .._tiling.graph import Graph
from .._tiling.schedule import Cancelled, Running
from . import sizes
from .estimator import Estimator, Pooled, first_plans
from .image import Image
from .inputs import Input, Inputs
from .loading import Counts
from .plan import warnings_in
from .reader import Reader
from .setup import Setup
from .step import Node, Pooling, Step
from .worker import Restored, Watcher, Worker, summaries

#: The tiles of one window in nearby planes, which one task restores.
Column: TypeAlias = list[Tile]
#: The share of the progress bar for estimates that must read every plane before any tile is restored.
_IN_ADVANCE = 0.5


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
    return [*notes, *counts.notes]


def _lazy_tile(setup: Setup, restored: Sequence[Restored], number: int, warns: bool) -> Restored:
    """Nobody waits for a lazy result to end, so each task warns by itself."""
    counts, plans = restored[number].account
    for note in (*shortfalls(counts, setup.dtype, exact=False), *warnings_in(plans)) if warns else ():
        warn(note)
    return restored[number]


class Pipeline:
    """Constructing it checks everything and reads no pixel."""

    def __init__(self, image: Array, setup: Setup, inputs: Mapping[str, Input], pooled: Pooled) -> None:
        self.image, self.setup, self.layout, self.dtype = image, setup, setup.layout, setup.dtype
        self.inputs, self._worker = Inputs(image, setup.layout, inputs), Worker(setup)
        self.tile_shape, self._depth = sizes.choose(setup)
        self.chunks = self.layout.chunks(self.tile_shape)
        self._estimator = Estimator(self.inputs, setup, pooled)
        #: What a recipe stores of each plane that was estimated.
        self.plans = self._estimator.plans
        #: What happened in the finished tiles of each plane.
        self.counts: dict[Plane, Counts] = defaultdict(Counts)

    @property
    def total(self) -> Counts:
        return reduce(Counts.plus, self.counts.values(), Counts())

    def on(self, image: Array) -> "Pipeline":
        """Return the same steps with the estimates made so far, for another `image` of the same shape."""
        other = Pipeline(image, self.setup, self.inputs.others, {})
        other._estimator.copy_from(self._estimator)
        return other

    def tiles(self) -> list[Tile]:
        return self.layout.tiles(self.tile_shape)

    def _columns(self, tiles: Sequence[Tile]) -> list[Column]:
        """The `tiles` in groups. Those are fixed, so no order of work alters a bit."""
        columns: dict[Tile, Column] = {}
        for tile in tiles:
            first = self.layout.frame_of(tile.plane) // self._depth * self._depth
            columns.setdefault(tile._replace(plane=self.layout.plane_at(tile.plane, first)), []).append(tile)
        return [sorted(column) for column in columns.values()]

    def _arguments(self, graph: Graph, column: Column) -> tuple[Any, Any]:
        """The arguments of `Worker.restore`, but for the watcher."""
        first, last = (self.layout.frame_of(tile.plane) for tile in (column[0], column[-1]))
        wanted = Box(column[0], range(first, last + 1))
        return tuple(column), self._estimator.slab_input(graph, wanted, len(self.setup.steps))

    def _prepare(self, share: float = 0.0) -> Running[None]:
        """Do what must be done before any graph is built, as this `share` of the work."""
        yield from self.inputs.prepare()
        yield from schedule.scaled(self._estimator.estimate_in_advance(), 0, share)

    def with_steps(self, steps: Sequence[Step[Any]]) -> "Pipeline":
        """Return a float32 run of other `steps` of the same names, which replays what was recorded so far."""
        setup = replace(self.setup, steps=tuple(steps), dtype=np.dtype(np.float32))
        other = Pipeline(self.image, setup, self.inputs.others, {})
        other.plans |= self.plans
        return other

    def lazy(self, warns: bool = True) -> list[Array]:
        """The image and the defects as dask arrays."""
        schedule.finish(self._prepare())
        graph, results = Graph(), dict[Tile, Any]()
        view_of = cache(partial(self._estimator.after_stack, graph))
        for column in self._columns(self.tiles()):
            arguments = self._arguments(view_of(self.layout.plane_at(column[0].plane, 0)), column)
            restored = graph.add("restore", self._worker.restore, *arguments, None)
            results |= {
                tile: graph.add("tile", _lazy_tile, self.setup, restored, k, warns)
                for k, tile in enumerate(column)
            }
        return graph.to_arrays(
            self.layout,
            results,
            getattr(self.image, "_meta", np.empty((0,) * len(self.layout.shape))).astype(self.dtype),
        )

    def write(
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

        yield from self._prepare(start := _IN_ADVANCE * bool(self._estimator.unknown_halos))
        local = None if schedule.active_client() else on_iterate
        for batch in schedule.batches(self._columns(tiles), len(self._columns(tiles[:urgent]))):
            share = start + (1 - start) * done / len(tiles)
            yield from schedule.scaled(
                self._estimator.survey(column[0].plane for column in batch), share, share
            )
            graph = Graph()
            stored = [
                sinks.deliver(
                    graph, Task(None, self._worker.restore, *self._arguments(graph, column), local), column
                )
                for column in batch
            ]
            wanted = [*stored, self._estimator.learnt(graph)]
            with closing(schedule.compute(graph, wanted, stop, sizes.most_workers(self.setup))) as events:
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
                    yield start + (1 - start) * (done + sum(list(under_way.values()))) / len(tiles)

    def _for_planes(
        self, planes: Sequence[Plane], build: Callable[[Graph, Plane], Any]
    ) -> Running[list[Any]]:
        yield from self._prepare()
        yield from schedule.scaled(self._estimator.survey(planes), 0, 0)
        return (yield from schedule.gather(planes, build))

    def estimate(self, planes: Sequence[Plane]) -> Running[None]:
        """Make the `plans` of those `planes` that have none yet."""

        def build(graph: Graph, plane: Plane) -> Any:
            return graph.add("summary", summaries, self.setup, self._estimator.plans_of(graph, plane))

        def learn(graph: Graph, plane: Plane) -> Any:
            self._estimator.plans_of(graph, plane)
            return self._estimator.learnt(graph)

        # What is pooled is worked out with the first plane, and kept for the others.
        for learnt in (yield from self._for_planes([p for p in planes if p not in self.plans][:1], learn)):
            self._estimator.keep(learnt)
        missing = [plane for plane in planes if plane not in self.plans]
        self.plans.update(zip(missing, (yield from self._for_planes(missing, build)), strict=True))

    def reader(self) -> Running[Reader]:
        """Return the image as the previews of all steps leave it."""
        yield from self._prepare()
        return (yield from self._estimator.reader(len(self.setup.steps)))

    def overviews(self, number: int, pooling: Pooling) -> Running[Any]:
        """For each channel and colour, what the `pooling` of step `number` makes of each plane."""

        def build(graph: Graph, _: Plane) -> Any:
            return self._estimator.overviews(graph, number, pooling)

        return (yield from self._for_planes(pooling.planes[:1], build))[0]

    def examine(self, planes: Sequence[Plane]) -> Running[list[list[Finding]]]:
        """What a sample shows of each channel of each plane. Later work on these planes uses it."""
        findings = yield from self._for_planes(planes, partial(self._estimator.examine, hints=True))
        self.plans |= dict(zip(planes, map(first_plans, findings), strict=True))
        return findings

    def look(self, question: Callable[[Image], Node], planes: Sequence[Plane]) -> Running[list[list[Any]]]:
        """What a `question` finds in each channel of each plane, or of its stack, after all steps."""

        def build(graph: Graph, plane: Plane, is_stack: bool = False) -> Any:
            image = self._estimator.image(graph, plane, len(self.setup.steps), is_stack)
            return graph.add("look", _first_of_colours, question(image))

        stack_of = partial(self.layout.plane_at, frame=0)
        stacks = sorted(set(map(stack_of, planes))) if self.setup.uses_stacks else []
        own = yield from self._for_planes(planes, build)
        found = yield from self._for_planes(stacks, partial(build, is_stack=True))
        shared = dict(zip(stacks, found, strict=True))
        return [
            [mine.get(c) or shared.get(stack_of(plane), {}).get(c) for c in self.setup.channels]
            for plane, mine in zip(planes, own, strict=True)
        ]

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
