"""What is known of whole planes and stacks. Each fact is worked out once, and kept while tiles need it."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from dask.task_spec import DataNode, Task

from .._core.layout import Plane, Tile
from .._core.types import Window
from .._noise.assess import sample_windows
from .._noise.stack import sampled_frames
from .._operations.stripes import differences as tally
from .._operations.stripes import direction
from .._recipe.recipe import Plan
from .._tiling import schedule
from .._tiling.graph import Graph
from .._tiling.schedule import Running
from . import collar, gaps, striping
from .inputs import Inputs
from .piece import PlaneFacts
from .planner import Planner

#: A plane or stack of more bytes than this is not read ahead of what must be known of it first.
_MOST_READ_AHEAD = 2**26


class Facts:
    """Gives nodes for facts.

    Call `keep` with the value of `learnt`, so that later graphs need not find them.
    """

    def __init__(self, inputs: Inputs, planner: Planner, tile_shape: tuple[int, int]) -> None:
        self._inputs, self._planner, self._layout, self._tile_shape = (
            inputs,
            planner,
            inputs.layout,
            tile_shape,
        )
        self._striping = striping.Striping(planner)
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
        return graph.add(
            "facts", _by_key, frozenset(key[1] for key in graph.named), tuple(new), list(new.values())
        )

    def keep(self, learnt: tuple[frozenset[Plane], dict[Any, Any]]) -> None:
        in_use, new = learnt
        self._known = {key: fact for key, fact in (self._known | new).items() if key[1] in in_use}
        self.plans |= {key[1]: fact for key, fact in new.items() if key[0] == "plans"}

    def _are_large(self, planes: int) -> bool:
        values = planes * math.prod(self._layout.plane_shape) * self._layout.channels
        return bool(values * self._inputs.image.dtype.itemsize > _MOST_READ_AHEAD)

    def after(self, graph: Graph, nodes: list[Any], planes: int = 1, apart: bool = False) -> Graph:
        """A view of `graph` whose reads of so many `planes` wait for `nodes`, if they are large."""
        return graph.after(nodes, apart) if self._are_large(planes) else graph

    def after_stack(self, graph: Graph, stack: Plane, halo: int) -> Graph:
        """A view of `graph` whose reads wait for what is known of a whole `stack`, if it is large.

        The tiles of a large plane wait for their own fixed defects instead, so that one is quick to get.
        """
        known = [self.survey(graph, stack), self._shared_stripes(graph, stack)]
        if not self._are_large(1):
            tiles = self._layout.tiles(self._tile_shape, self._layout.whole(stack))
            known += [self.fixed(graph, self._layout.grow(tile, halo)) for tile in tiles]
        return self.after(graph, known, self._layout.frames)

    def _for_each(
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
        if self._planner.surveys:
            stacks = sorted(set(map(self._stack_of, planes)) - set(self._surveys))
            self._surveys.update(zip(stacks, (yield from schedule.gather(stacks, self._survey)), strict=True))

    def _survey(self, graph: Graph, stack: Plane) -> Any:
        frames, windows = sampled_frames(self._layout.frames), sample_windows(*self._layout.plane_shape)
        patches = [self._inputs.read_frames(graph, stack, window, frames) for window in windows]
        return graph.add("survey", self._planner.survey, patches)

    def survey(self, graph: Graph, plane: Plane) -> Any:
        if not self._planner.surveys:
            return None
        if (stack := self._stack_of(plane)) in self._surveys:
            return self._node(graph, ("survey", stack), lambda: DataNode(None, self._surveys[stack]))
        return self._node(graph, ("survey", stack), lambda: self._survey(graph, stack))

    def fixed(self, graph: Graph, outer: Tile) -> Any:
        """The fixed defects in one window of a stack."""
        stack = self._stack_of(outer.plane)
        known_to_have_none = stack in self._surveys and not any(each.fixed for each in self._surveys[stack])
        if known_to_have_none or not self._planner.finds_fixed:
            return None

        def build() -> Any:
            frames, survey = sampled_frames(self._layout.frames), self.survey(graph, stack)
            view = self.after(graph, [survey], len(frames), apart=True)
            readings = self._inputs.read_frames(view, stack, outer.window, frames)
            return graph.add("fixed", self._planner.fixed, readings, survey)

        return self._node(graph, ("fixed", stack, *outer[1:]), build)

    def patches(self, graph: Graph, plane: Plane) -> list[Any]:
        return [
            self._inputs.read(graph, plane, window) for window in sample_windows(*self._layout.plane_shape)
        ]

    def on_sample(self, function: Callable[..., Any], graph: Graph, plane: Plane) -> Any:
        """A node for `function` of patches spread over a plane, and of its stack's survey and its stripes."""
        return graph.add(
            "diagnose",
            function,
            self.patches(graph, plane),
            self.survey(graph, plane),
            self._stripes(graph, plane),
        )

    def _stripe_patches(self, graph: Graph, plane: Plane, frames: range | None) -> list[Any]:
        windows = direction.windows(*self._layout.plane_shape)
        return [self._read(graph, plane, window, frames) for window in windows]

    def _read(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        inputs = self._inputs
        return (
            inputs.read_frames(graph, plane, window, frames) if frames else inputs.read(graph, plane, window)
        )

    def _field(self, graph: Graph, plane: Plane, frames: range | None, shared: Any) -> Any:
        """The stripes of a plane, or those of the mean of some `frames` of its stack."""
        finder, planes = self._striping, len(frames) if frames else 1
        seen = graph.add("sight", finder.sight, self._stripe_patches(graph, plane, frames), shared)

        def count(view: Graph, tile: Tile) -> Any:
            outer = self._layout.grow(tile, tally.HALO)
            return view.add(
                "tally", finder.count, tile, outer, self._read(view, plane, outer.window, frames), seen
            )

        tiles = self._layout.tiles((striping.EDGE,) * 2, self._layout.whole(plane))
        tallies = self._for_each(self.after(graph, [seen], planes), tiles, count, planes)
        return graph.add("stripes", finder.solve, tallies, seen, shared)

    def _shared_stripes(self, graph: Graph, plane: Plane) -> Any:
        if self._planner.recipe.stripes is None or not self._planner.surveys:
            return None
        stack, frames = self._stack_of(plane), self._striping.shared_frames
        return self._node(graph, ("shared stripes", stack), lambda: self._field(graph, stack, frames, None))

    def _stripes(self, graph: Graph, plane: Plane) -> Any:
        if self._planner.recipe.stripes is None:
            return None
        shared = self._shared_stripes(graph, plane)
        return self._node(graph, ("stripes", plane), lambda: self._field(graph, plane, None, shared))

    def sketch_stripes(self, graph: Graph, plane: Plane, whole_stack: bool) -> Any:
        """A node for the stripes that patches show: of a plane, or of the mean of its stack."""
        frames = sampled_frames(self._layout.frames) if whole_stack else None
        return graph.add("sketch", self._striping.sketch, self._stripe_patches(graph, plane, frames))

    def _plans(self, graph: Graph, plane: Plane) -> Any:
        if plane in self.plans:
            return DataNode(None, self.plans[plane])
        return self._node(graph, ("plans", plane), lambda: self.on_sample(self._planner.plan, graph, plane))

    def _overview(self, graph: Graph, plane: Plane) -> Any:
        rows, columns = (slice(0, n, gaps.overview_step(self._layout)) for n in self._layout.plane_shape)
        coarse = self._inputs.read(graph, plane, (rows, columns))
        return graph.add("overview", self._planner.overview, self._plans(graph, plane), coarse)

    def _collar(self, graph: Graph, plane: Plane) -> Any:
        def sides(view: Graph, tile: Tile) -> Any:
            outer = self._layout.grow(tile, self._planner.recipe.max_gap + 1)
            return view.add(
                "sides", self._planner.sides, tile, outer, self._inputs.read(view, plane, outer.window)
            )

        tiles = self._layout.tiles(self._tile_shape, self._layout.whole(plane))
        return graph.add("collar", collar.join, tuple(tiles), self._for_each(graph, tiles, sides))

    def of_plane(self, graph: Graph, plane: Plane, seen_whole: bool) -> Any:
        """A node for `PlaneFacts`.

        A task that has `seen_whole` a frame of a stack plans it, to read it only once.
        """
        recipe = self._planner.recipe
        deep = (recipe.masked or recipe.fill_holes) and not self._layout.is_signal
        alone = not recipe.fill_holes and recipe.stripes is None
        if seen_whole and self._planner.surveys and alone and plane not in self.plans:
            return None
        overview = (
            self._node(graph, ("overview", plane), lambda: self._overview(graph, plane)) if deep else None
        )
        seeds = (
            self._node(graph, ("collar", plane), lambda: self._collar(graph, plane))
            if recipe.fill_holes
            else None
        )
        return Task(None, PlaneFacts, self._plans(graph, plane), overview, seeds, self._stripes(graph, plane))


def _by_key(in_use: frozenset[Plane], keys: Sequence[Hashable], facts: Sequence[Any]) -> tuple[Any, ...]:
    return in_use, dict(zip(keys, facts, strict=True))
