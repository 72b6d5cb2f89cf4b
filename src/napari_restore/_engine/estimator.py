"""The tasks that learn about whole planes and stacks. Each runs once, and is kept while tiles need it."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from dask.task_spec import DataNode

from .._core.layout import Plane, Tile
from .._core.types import Window
from .._noise.assess import Finding, sample_windows
from .._noise.stack import Survey, sampled_frames
from .._tiling import schedule
from .._tiling.graph import Graph
from .._tiling.schedule import Running
from . import collar, masks, modelling
from .inputs import Inputs
from .operation import Operation, Pooling
from .reader import Reader, Source, combined, estimate_all
from .setup import Setup
from .tile_data import Plan

#: A plane or stack of more bytes than this is not read ahead of what must be known of it first.
_MOST_READ_AHEAD = 2**26


def first_plans(findings: Sequence[Finding]) -> tuple[Plan, ...]:
    return tuple(Plan(finding.model, {}) for finding in findings)


def _plans_of_stack(surveys: Sequence[Survey]) -> tuple[Plan, ...]:
    return first_plans([survey.finding for survey in surveys])


def summaries(setup: Setup, plans: Sequence[Plan]) -> tuple[Plan, ...]:
    """The `plans` with only what a recipe stores of each estimate."""
    recorded = [operation for operation in setup.operations if operation.record]
    return tuple(
        Plan(
            model,
            {
                operation.name: tuple(each and operation.summary(each) for each in estimates[operation.name])
                for operation in recorded
                if operation.name in estimates
            },
        )
        for model, estimates in plans
    )


class _InGraph:
    """A `Source` whose results are nodes of a graph."""

    def __init__(self, estimator: "Estimator", graph: Graph) -> None:
        self._estimator, self._graph = estimator, graph
        self._read: dict[str, Any] = {}

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._graph.add("estimate", function, *arguments)

    def read(self, plane: Plane, frames: range | None, windows: Sequence[Window]) -> Any:
        if (key := repr((plane, frames, windows))) not in self._read:
            inputs, graph = self._estimator.inputs, self._graph
            patches = [
                inputs.read_frames(graph, plane, window, frames)
                if frames
                else inputs.read(graph, plane, window)
                for window in windows
            ]
            # Only the usual sample is shared. Anything else is read inside the task that uses it.
            if windows != sample_windows(*inputs.layout.plane_shape):
                return patches
            self._read[key] = graph.add("sample", list, patches)
        return self._read[key]

    def read_guide(self, windows: Sequence[Window]) -> Any:
        inputs = self._estimator.inputs
        return None if inputs.guide is None else [inputs.read_guide(self._graph, each) for each in windows]

    def each(
        self, tiles: list[Tile], planes: int, needs: list[Any], build: Callable[[Source, Tile], Any]
    ) -> list[Any]:
        estimator = self._estimator

        def in_view(view: Graph, tile: Tile) -> Any:
            return build(_InGraph(estimator, view), tile)

        return estimator.for_each(estimator.after(self._graph, needs, planes), tiles, in_view, planes)


class Estimator:
    """Gives nodes for estimates. Call `keep` with the value of `learnt`, so that later graphs have them."""

    def __init__(self, inputs: Inputs, setup: Setup, tile_shape: tuple[int, int]) -> None:
        self.inputs, self._setup, self._layout, self._tile_shape = inputs, setup, setup.layout, tile_shape
        #: The `summaries` of the planes that were estimated, or that a recipe brought.
        self.plans: dict[Plane, tuple[Plan, ...]] = {}
        self._surveys: dict[Plane, Any] = {}
        #: By their kind, their plane or stack, and whatever else tells them apart.
        self._known: dict[tuple[Any, ...], Any] = {}

    def _node(self, graph: Graph, key: tuple[Any, ...], build: Callable[[], Any]) -> Any:
        if key not in graph.named:
            graph.named[key] = DataNode(None, self._known[key]) if key in self._known else build()
        return graph.named[key]

    def learnt(self, graph: Graph) -> Any:
        new = {key: node for key, node in graph.named.items() if not isinstance(node, DataNode)}
        in_use = frozenset(key[1] for key in graph.named)
        return graph.add("learnt", _by_key, in_use, tuple(new), list(new.values()))

    def keep(self, learnt: tuple[frozenset[Plane], dict[Any, Any]]) -> None:
        in_use, new = learnt
        self._known = {
            key: value for key, value in (self._known | new).items() if key[1] in in_use or key[0] == "pooled"
        }
        self.plans |= {
            key[1]: summaries(self._setup, value) for key, value in new.items() if key[0] == "plans"
        }

    def _are_large(self, planes: int) -> bool:
        values = planes * math.prod(self._layout.plane_shape) * self._layout.channels
        return bool(values * self.inputs.image.dtype.itemsize > _MOST_READ_AHEAD)

    def after(self, graph: Graph, nodes: list[Any], planes: int = 1, apart: bool = False) -> Graph:
        """A view of `graph` whose reads of so many `planes` wait for `nodes`, if they are large."""
        return graph.after(nodes, apart) if self._are_large(planes) else graph

    def after_stack(self, graph: Graph, stack: Plane) -> Graph:
        """A view of `graph` whose reads wait for what is known of a whole `stack`, if it is large.

        The tiles of a large plane wait for their own fixed defects instead, so that one is quick to get.
        """
        known = [self.survey(graph, stack), self.of_stack(graph, stack)]
        if not self._are_large(1):
            tiles = self._layout.tiles(self._tile_shape, self._layout.whole(stack))
            known += [self.fixed(graph, self._layout.grow(tile, self._setup.halo)) for tile in tiles]
        return self.after(graph, known, self._layout.frames)

    def for_each(
        self, graph: Graph, tiles: list[Tile], build: Callable[[Graph, Tile], Any], planes: int = 1
    ) -> list[Any]:
        """A node for each tile of a pass over so many whole `planes`."""
        if self._are_large(planes):
            return schedule.in_waves(graph, tiles, build)
        return [build(graph, tile) for tile in tiles]

    def _stack_of(self, plane: Plane) -> Plane:
        return self._layout.plane_at(plane, 0)

    def prepare(self, planes: Iterable[Plane]) -> Running[None]:
        """Survey the stacks that `planes` lie in."""
        if self._setup.surveys:
            stacks = sorted(set(map(self._stack_of, planes)) - set(self._surveys))
            self._surveys.update(zip(stacks, (yield from schedule.gather(stacks, self._survey)), strict=True))

    def _survey(self, graph: Graph, stack: Plane) -> Any:
        frames, windows = sampled_frames(self._layout.frames), sample_windows(*self._layout.plane_shape)
        patches = [self.inputs.read_frames(graph, stack, window, frames) for window in windows]
        return graph.add("survey", modelling.survey, self._setup, patches)

    def survey(self, graph: Graph, plane: Plane) -> Any:
        if not self._setup.surveys:
            return None
        if (stack := self._stack_of(plane)) in self._surveys:
            return self._node(graph, ("survey", stack), lambda: DataNode(None, self._surveys[stack]))
        return self._node(graph, ("survey", stack), lambda: self._survey(graph, stack))

    def fixed(self, graph: Graph, outer: Tile) -> Any:
        """The fixed defects in one window of a stack."""
        stack = self._stack_of(outer.plane)
        known_to_have_none = stack in self._surveys and not any(each.fixed for each in self._surveys[stack])
        if known_to_have_none or not self._setup.fixed_search:
            return None

        def build() -> Any:
            frames, survey = sampled_frames(self._layout.frames), self.survey(graph, stack)
            view = self.after(graph, [survey], len(frames), apart=True)
            readings = self.inputs.read_frames(view, stack, outer.window, frames)
            return graph.add("fixed", modelling.fixed_defects, self._setup, readings, survey)

        return self._node(graph, ("fixed", stack, *outer[1:]), build)

    def stack_reader(self, graph: Graph, plane: Plane) -> Reader:
        plans = graph.add("model", _plans_of_stack, self.survey(graph, plane))
        frames = sampled_frames(self._layout.frames)
        return Reader(_InGraph(self, graph), self._setup, self._stack_of(plane), frames, plans)

    def of_stack(self, graph: Graph, plane: Plane) -> Any:
        """The plans of the stack that a plane lies in, if stacks are looked at as a whole."""
        if not self._setup.surveys:
            return None
        key = "stack", self._stack_of(plane)
        return self._node(
            graph, key, lambda: estimate_all(self.stack_reader(graph, plane), None, self.pooled(graph, plane))
        )

    def _pool_reader(self, graph: Graph, operation: Operation, first: Plane) -> Reader:
        """It sees the image through the noise model of the `first` plane's stack, and what is pooled."""
        reader = (self.stack_reader if self._setup.surveys else self._fresh_reader)(graph, first)
        for each in self._setup.operations[: self._setup.operations.index(operation)]:
            reader = reader.knowing(each, self._pooled(graph, each, first))
        return reader.knowing(operation, None)

    def overviews(self, graph: Graph, operation: Operation, pooling: Pooling) -> Any:
        return self._pool_reader(graph, operation, pooling.planes[0]).on_planes(pooling)

    def _pooled(self, graph: Graph, operation: Operation, plane: Plane) -> Any:
        if (pooling := operation.pooling(plane)) is None:
            return None
        if given := self.inputs.companions.pooled.get(operation.name):
            return DataNode(None, [given[self._layout.channel_of(plane, c)] for c in self._setup.channels])

        def build() -> Any:
            return graph.add("pooled", combined, pooling.combine, self.overviews(graph, operation, pooling))

        return self._node(graph, ("pooled", pooling.planes[0], operation.name), build)

    def pooled(self, graph: Graph, plane: Plane) -> dict[str, Any]:
        """By the name of each operation, what the plane shares with many others."""
        nodes = {each.name: self._pooled(graph, each, plane) for each in self._setup.operations}
        return {name: node for name, node in nodes.items() if node is not None}

    def examine(self, graph: Graph, plane: Plane, hints: bool, source: Source | None = None) -> Any:
        """The `Finding` of each channel."""
        patches = (source or _InGraph(self, graph)).read(
            plane, None, sample_windows(*self._layout.plane_shape)
        )
        return graph.add("examine", modelling.examine, self._setup, patches, self.survey(graph, plane), hints)

    def reader(self, graph: Graph, plane: Plane) -> Reader:
        """It starts from the plans that are known of the plane, or else from its noise model."""
        if plane not in self.plans:
            return self._fresh_reader(graph, plane)
        return Reader(_InGraph(self, graph), self._setup, plane, None, DataNode(None, self.plans[plane]))

    def _fresh_reader(self, graph: Graph, plane: Plane) -> Reader:
        source = _InGraph(self, graph)
        plans = graph.add("model", first_plans, self.examine(graph, plane, False, source))
        return Reader(source, self._setup, plane, None, plans)

    def of_plane(self, graph: Graph, plane: Plane) -> Any:
        """The `Plan` of each channel."""
        stored = self.plans[plane][0].estimates if plane in self.plans else {}
        known = frozenset(
            each.name for each in self._setup.operations if each.replays and each.name in stored
        )

        def build() -> Any:
            return estimate_all(
                self.reader(graph, plane), self.of_stack(graph, plane), self.pooled(graph, plane), known
            )

        return self._node(graph, ("plans", plane), build)

    def collar(self, graph: Graph, plane: Plane) -> Any:
        """Where the nodata lies that is no hole, if all holes are to be filled."""
        if not self._setup.selection.holes:
            return None

        def sides(view: Graph, tile: Tile) -> Any:
            outer = self._layout.grow(tile, self._setup.selection.max_gap + 1)
            readings = self.inputs.read(view, plane, outer.window)
            return view.add("sides", masks.collar_sides, self._setup, tile, outer, readings)

        def build() -> Any:
            tiles = self._layout.tiles(self._tile_shape, self._layout.whole(plane))
            return graph.add("collar", collar.join, tuple(tiles), self.for_each(graph, tiles, sides))

        return self._node(graph, ("collar", plane), build)


def _by_key(in_use: frozenset[Plane], keys: Sequence[Hashable], values: Sequence[Any]) -> tuple[Any, ...]:
    return in_use, dict(zip(keys, values, strict=True))
