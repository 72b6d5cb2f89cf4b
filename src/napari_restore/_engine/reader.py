"""How an operation looks at a whole plane or stack.

It names a function and what that is to be shown. The engine reads the pixels, tile by tile if need be, and
calls the function once for each channel, and for each colour of a mosaic.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

from .._core.layout import Layout, Plane, Tile
from .._core.types import Window
from .._noise.assess import sample_windows
from .modelling import Patches
from .operation import Node, Operation, Pooling
from .samples import Sample, Windows
from .setup import Setup
from .tile_data import Plan

#: The value of a `Node`: for each channel, for each colour.
Values: TypeAlias = Sequence[tuple[Any, ...]]


class Source(Protocol):
    """Where a reader's work is done: in tasks of a graph, or at once."""

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function` of the `arguments`, among which results of this source stand for their values."""

    def read(self, plane: Plane, frames: range | None, windows: Sequence[Window]) -> Any:
        """The `Patches` of a plane, or of some `frames` of its stack."""

    def read_guide(self, windows: Sequence[Window]) -> Any:
        """The guide's bands in each window, or None if there is no guide."""

    def each(
        self, tiles: list[Tile], planes: int, needs: list[Any], build: Callable[["Source", Tile], Any]
    ) -> list[Any]:
        """What `build` gives for each of the `tiles` of so many `planes`, once the `needs` are known."""


@dataclass(frozen=True)
class Reader:
    """Further arguments of its methods are nodes or None, and each function is given their values."""

    source: Source
    setup: Setup
    plane: Plane
    #: Those of the stack that it reads, or None if it reads one plane.
    frames: range | None
    #: The plan of each channel so far, and the operations that made it.
    plans: Any
    earlier: tuple[Operation, ...] = ()
    #: What `Operation.estimate_stack` gave, if the plane lies in a stack that was looked at as a whole.
    shared: Node = None
    #: The plans of that stack.
    of_stack: Any = None
    #: The estimate of `Operation.pooling`.
    pooled: Node = None
    #: Whether a function is called once, with a list of all channels' samples, and its value is each one's.
    is_joint: bool = False
    #: Whether the samples have `Sample.guides`.
    is_guided: bool = False

    @property
    def layout(self) -> Layout:
        return self.setup.layout

    @property
    def is_like_stack(self) -> Node:
        """Whether the plane shares its stack's noise model, and so its units."""
        return None if self.of_stack is None else self.source.call(_alike, self.of_stack, self.plans)

    def of_frames(self, frames: range) -> "Reader":
        return replace(self, frames=frames)

    def jointly(self) -> "Reader":
        return replace(self, is_joint=True)

    def with_guide(self) -> "Reader":
        return replace(self, is_guided=True)

    def _on(
        self,
        function: Callable[..., Any],
        windows: Sequence[Window],
        extra: tuple[Any, ...],
        nodes: Sequence[Node],
    ) -> Node:
        planes = (
            tuple(self.layout.plane_at(self.plane, k) for k in self.frames) if self.frames else (self.plane,)
        )
        tiles = tuple(Tile.over(self.plane, window) for window in windows)
        call = _Call(
            function, self.setup, self.earlier, tiles, planes, windows[0][0].step or 1, extra, self.is_joint
        )
        guide = self.source.read_guide(windows) if self.is_guided else None
        return self.source.call(
            call, self.plans, self.source.read(self.plane, self.frames, windows), guide, *nodes
        )

    def on_sample(
        self, function: Callable[..., Any], *nodes: Node, windows: Sequence[Window] | None = None
    ) -> Node:
        """``function(sample, *nodes)``, for `windows` of one shape. By default they spread over the plane."""
        return self._on(function, windows or sample_windows(*self.layout.plane_shape), (), nodes)

    def on_overview(self, function: Callable[..., Any], *nodes: Node, edge: int) -> Node:
        """``function(sample, *nodes)``, for the whole plane, thinned to at most `edge` pixels."""
        step = -(-max(self.layout.plane_shape) // edge) | 1  # An odd step leaves a mosaic a mosaic.
        rows, columns = (slice(0, n, step) for n in self.layout.plane_shape)
        return self._on(function, [(rows, columns)], (), nodes)

    def on_tiles(self, function: Callable[..., Any], *nodes: Node, edge: int, halo: int) -> Node:
        """A list of ``function(sample, tile, *nodes)`` for all tiles. A sample is one with its `halo`."""

        def build(source: Source, tile: Tile) -> Node:
            return replace(self, source=source)._on(
                function, [self.layout.grow(tile, halo).window], (tile,), nodes
            )

        tiles = self.layout.tiles((edge, edge), self.layout.whole(self.plane))
        needs = [self.plans, *(node for node in nodes if node is not None)]
        return self.source.call(_as_lists, self.source.each(tiles, len(self.frames or [0]), needs, build))

    def on_planes(self, pooling: Pooling) -> Node:
        """A list of what `pooling` makes of each of its planes."""

        def build(source: Source, tile: Tile) -> Node:
            reader = replace(self, source=source, plane=tile.plane, frames=None)
            return reader.on_overview(pooling.summarise, edge=pooling.edge)

        planes = list(map(self.layout.whole, pooling.planes))
        return self.source.call(_as_lists, self.source.each(planes, len(planes), [self.plans], build))

    def knowing(self, operation: Operation, estimate: Node) -> "Reader":
        """A reader that sees the image as `operation` leaves it too."""
        plans = self.plans
        if estimate is not None:
            plans = self.source.call(_with_estimate, plans, operation.name, estimate)
        return replace(self, plans=plans, earlier=(*self.earlier, operation))

    def combine(self, function: Callable[..., Any], *nodes: Node) -> Node:
        """``function(*nodes)``."""
        return self.source.call(_combined_once if self.is_joint else combined, function, *nodes)


def _picked(nodes: Sequence[Values | None], channel: int, colour: int) -> list[Any]:
    return [node and node[channel][colour % len(node[channel])] for node in nodes]


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    setup: Setup
    earlier: tuple[Operation, ...]
    windows: tuple[Tile, ...]
    planes: tuple[Plane, ...]
    step: int
    #: Rectangles that the function is given too.
    tiles: tuple[Tile, ...]
    is_joint: bool

    def __call__(self, plans: Sequence[Plan], patches: Patches, guide: Any, *nodes: Values | None) -> Values:
        windows = Windows(
            self.setup, self.earlier, plans, patches, self.windows, self.planes, self.step, guide
        )
        if self.is_joint:
            samples = [Sample(windows, channel, None) for channel in range(len(plans))]
            return [(self.function(samples, *self.tiles, *_picked(nodes, 0, 0)),)] * len(plans)
        return [
            tuple(
                self.function(sample, *map(sample.placed, self.tiles), *_picked(nodes, channel, colour))
                for colour, sample in enumerate(windows.samples(channel))
            )
            for channel in range(len(plans))
        ]


def combined(function: Callable[..., Any], *nodes: Values | None) -> Values:
    first = next(node for node in nodes if node is not None)
    return [
        tuple(function(*_picked(nodes, channel, colour)) for colour in range(len(colours)))
        for channel, colours in enumerate(first)
    ]


def _combined_once(function: Callable[..., Any], *nodes: Values) -> Values:
    return [(function(*_picked(nodes, 0, 0)),)] * len(nodes[0])


def _as_lists(parts: Sequence[Values]) -> Values:
    return [tuple(map(list, zip(*channel, strict=True))) for channel in zip(*parts, strict=True)]


def _alike(of_stack: Sequence[Plan], plans: Sequence[Plan]) -> Values:
    return [(whole.model.sensor == own.model.sensor,) for whole, own in zip(of_stack, plans, strict=True)]


def _with_estimate(plans: Sequence[Plan], name: str, estimates: Values) -> tuple[Plan, ...]:
    return tuple(
        Plan(plan.model, {**plan.estimates, name: each}) for plan, each in zip(plans, estimates, strict=True)
    )


def _shared(of_stack: Sequence[Plan], plans: Sequence[Plan], name: str) -> Values:
    """A stack's estimate, for each channel that is a mosaic in both stack and plane, or in neither."""
    return [
        whole.estimates.get(name, (None,)) if whole.is_mosaic == own.is_mosaic else (None,)
        for whole, own in zip(of_stack, plans, strict=True)
    ]


def estimate_all(
    reader: Reader, of_stack: Any, pooled: Mapping[str, Node], known: frozenset[str] = frozenset()
) -> Any:
    """The reader's plans with the estimate of every operation in turn, but for those that are `known`.

    `of_stack` gives the plans of the stack that the reader's plane lies in, and `pooled` each operation's
    pooled estimate.
    """
    for operation in reader.setup.operations:
        reader = replace(reader, pooled=pooled.get(operation.name))
        if reader.frames:
            node = operation.estimate_stack(reader)
        elif operation.name in known:
            node = None
        else:
            shared = (
                None
                if of_stack is None
                else reader.source.call(_shared, of_stack, reader.plans, operation.name)
            )
            node = operation.estimate(replace(reader, shared=shared, of_stack=of_stack))
        reader = reader.knowing(operation, node)
    return reader.plans
