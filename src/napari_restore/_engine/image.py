"""How a step looks at a whole plane or stack, as the steps before it leave that.

It names a function and what that is to be shown. The engine reads the pixels, tile by tile if need be, and
calls the function once for each channel, and for each colour of a mosaic.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias

from .._core.layout import Layout, Plane, Tile
from .._core.types import Window
from .._noise.assess import sample_windows
from .plan import Plan, strictest
from .samples import Sample, Windows
from .setup import Setup
from .step import Node, Pooling, Step

#: The value of a `Node`: for each channel, for each colour.
Values: TypeAlias = Sequence[tuple[Any, ...]]


class Source(Protocol):
    """Where an image's work is done: in tasks of a graph, or at once."""

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function` of the `arguments`, among which this source's results stand for their values."""

    def read(self, image: "Image", windows: Sequence[Window], real_steps: int) -> Any:
        """Return the `Windows.patches` of an `image`, after so many of the steps have really been run."""

    def each(
        self, tiles: list[Tile], planes: int, needs: list[Any], build: Callable[["Source", Tile], Any]
    ) -> list[Any]:
        """Return what `build` gives for each of the `tiles`, once the `needs` are known."""


@dataclass(frozen=True)
class Image:
    """Further arguments of its methods are nodes or None, and each function is given their values."""

    source: Source
    setup: Setup
    plane: Plane
    #: The frames of the stack that it stands for, or None if it is one plane.
    frames: range | None
    #: How many steps it has been through, and a node for the plan of each channel after those.
    number: int
    plans: Any
    #: What the step's `pooling` or `estimate_stack` gave.
    shared: Node = None
    #: A node for the plans that `shared` is taken from: the stack's, or those of the channel's first plane.
    shared_plans: Any = None
    is_joint: bool = False
    is_previewed: bool = True
    inputs: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout:
        return self.setup.layout

    @property
    def is_in_stack(self) -> bool:
        """Whether it is a plane whose stack was estimated and checked before it."""
        return self.setup.uses_stacks and not self.frames

    @property
    def has_one_scale(self) -> bool:
        """Whether the planes of a channel can still share a noise level after the earlier steps."""
        return not any(each.rescales_planes for each in self.setup.traits[: self.number])

    @property
    def model(self) -> Node:
        """The noise model."""
        return self.source.call(_models, self.plans)

    @property
    def shared_model(self) -> Node:
        """The noise model in whose units `shared` is, if that is the estimate of a stack or another plane."""
        return None if self.shared_plans is None else self.source.call(_models, self.shared_plans)

    def of_frames(self, frames: range) -> "Image":
        return replace(self, frames=frames)

    def jointly(self) -> "Image":
        """An image that calls a function once, with all channels' samples. Its value is each channel's."""
        return replace(self, is_joint=True)

    def with_input(self, name: str) -> "Image":
        """An image whose samples have an input that is not always read."""
        return replace(self, inputs=(*self.inputs, name))

    def without_previews(self) -> "Image":
        """An image for looking at where the pixels are missing, which no preview changes."""
        return replace(self, is_previewed=False)

    def on_sample(
        self, function: Callable[..., Any], *nodes: Node, windows: Sequence[Window] | None = None
    ) -> Node:
        """``function(sample, *nodes)``, for `windows` of one shape. By default they spread over the plane."""
        return self._on(function, windows or sample_windows(*self.layout.plane_shape), (), nodes)

    def on_overview(self, function: Callable[..., Any], *nodes: Node, edge: int) -> Node:
        """``function(sample, *nodes)``, for the whole plane, thinned to at most `edge` pixels."""
        stride = -(-max(self.layout.plane_shape) // edge) | 1  # An odd stride leaves a mosaic a mosaic.
        rows, columns = (slice(0, n, stride) for n in self.layout.plane_shape)
        return self._on(function, [(rows, columns)], (), nodes, is_overview=True)

    def on_tile(self, function: Callable[..., Any], *nodes: Node, tile: Tile, halo: int) -> Node:
        """``function(sample, tile, *nodes)``, for the sample of one `tile` with its `halo`."""
        return self._on(function, [self.layout.grow(tile, halo).window], (tile,), nodes)

    def on_tiles(self, function: Callable[..., Any], *nodes: Node, edge: int, halo: int) -> Node:
        """A list of `on_tile` for all tiles of this `edge`."""

        def build(source: Source, tile: Tile) -> Node:
            return replace(self, source=source).on_tile(function, *nodes, tile=tile, halo=halo)

        tiles = self.layout.tiles((edge, edge), self.layout.whole(self.plane))
        needs = [self.plans, *(node for node in nodes if node is not None)]
        return self.source.call(_as_lists, self.source.each(tiles, len(self.frames or [0]), needs, build))

    def on_planes(self, pooling: Pooling) -> Node:
        """A list of what `pooling` makes of each of its planes."""

        def build(source: Source, tile: Tile) -> Node:
            image = replace(self, source=source, plane=tile.plane, frames=None)
            return image.on_overview(pooling.summarise, edge=pooling.edge)

        planes = list(map(self.layout.whole, pooling.planes))
        return self.source.call(_as_lists, self.source.each(planes, len(planes), [self.plans], build))

    def combine(self, function: Callable[..., Any], *nodes: Node) -> Node:
        """``function(*nodes)``."""
        return self.source.call(_combined_once if self.is_joint else combined, function, *nodes)

    def _on(
        self,
        function: Callable[..., Any],
        windows: Sequence[Window],
        tiles: tuple[Tile, ...],
        nodes: Sequence[Node],
        is_overview: bool = False,
    ) -> Node:
        real_steps, previews = self.setup.view_before(self.number, is_overview)
        shown = partial(
            Windows,
            self.setup,
            tuple(previews * self.is_previewed),
            tuple(Tile.over(self.plane, window) for window in windows),
            tuple(self.layout.plane_at(self.plane, k) for k in self.frames) if self.frames else (self.plane,),
            windows[0][0].step or 1,
        )
        call = _Call(function, shown, tiles, self.is_joint)
        return self.source.call(call, self.plans, self.source.read(self, windows, real_steps), *nodes)

    def planned(self, known: bool) -> Any:
        """A node for the plans with the next step's verdict, and its estimate unless that is `known`."""
        step, image, call = self.setup.steps[self.number], self, self.source.call
        if self.shared_plans is not None and self.shared is None:
            image = replace(self, shared=call(_of_stack, self.shared_plans, self.plans, step.name))
        if known:
            estimate = call(_estimates, self.plans, step.name)
        else:
            estimate = step.estimate_stack(image) if self.frames else step.estimate(image)
        verdict = step.check(image, estimate)
        if estimate is None and verdict is None and type(step).check is Step.check:
            return self.plans
        return call(_with_step, self.plans, step.name, estimate, verdict, self.shared_plans, known)


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    #: Makes the `Windows` of the plans and the patches.
    shown: Callable[..., Windows]
    #: Rectangles that the function is given too.
    tiles: tuple[Tile, ...]
    is_joint: bool

    def __call__(self, plans: Sequence[Plan], patches: Any, *nodes: Values | None) -> Values:
        windows = self.shown(plans, patches)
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


def _picked(nodes: Sequence[Values | None], channel: int, colour: int) -> list[Any]:
    return [node and node[channel][colour % len(node[channel])] for node in nodes]


def combined(function: Callable[..., Any], *nodes: Values | None) -> Values | None:
    """The `function` of each channel and colour of the `nodes`, or None if they are all None."""
    if (first := next((node for node in nodes if node is not None), None)) is None:
        return None
    return [
        tuple(function(*_picked(nodes, channel, colour)) for colour in range(len(colours)))
        for channel, colours in enumerate(first)
    ]


def _combined_once(function: Callable[..., Any], *nodes: Values) -> Values:
    return [(function(*_picked(nodes, 0, 0)),)] * len(nodes[0])


def _as_lists(parts: Sequence[Values]) -> Values:
    return [tuple(map(list, zip(*channel, strict=True))) for channel in zip(*parts, strict=True)]


def _models(plans: Sequence[Plan]) -> Values:
    return [(plan.model,) for plan in plans]


def _estimates(plans: Sequence[Plan], name: str) -> Values:
    return [plan.estimates[name] for plan in plans]


def _of_stack(shared_plans: Sequence[Plan], plans: Sequence[Plan], name: str) -> Values:
    """A stack's estimate, for each channel that is a mosaic in both stack and plane, or in neither."""
    return [
        whole.estimates.get(name, (None,)) if whole.is_mosaic == own.is_mosaic else (None,)
        for whole, own in zip(shared_plans, plans, strict=True)
    ]


def _with_step(
    plans: Sequence[Plan],
    name: str,
    estimates: Values | None,
    verdicts: Values | None,
    shared_plans: Sequence[Plan] | None,
    known: bool,
) -> tuple[Plan, ...]:
    """A plane keeps the verdict of its stack, or of an estimate that is `known`.

    A step that is skipped keeps no estimate.
    """
    found = []
    for c, plan in enumerate(plans):
        earlier = plan if known else shared_plans[c] if shared_plans else None
        inherited = earlier.verdicts.get(name) if earlier else None
        verdict = strictest([inherited, *(verdicts[c] if verdicts else ())])
        own = {name: (None,) if verdict and verdict.is_skipped else estimates[c]} if estimates else {}
        others = {key: each for key, each in plan.verdicts.items() if key != name}
        found.append(
            Plan(plan.model, {**plan.estimates, **own}, others | {name: verdict} if verdict else others)
        )
    return tuple(found)
