"""The work inside tasks that restores a run of tiles. All on arrays in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.layout import Box, Layout, Plane, Tile
from .._core.types import Array, Floats, Mask, Window
from .._noise.assess import sample_windows
from .._noise.stack import Survey
from .._tiling.schedule import finish
from . import chain, modelling
from .block import Block, Change
from .image import Image, Source
from .inputs import Reading
from .loading import Counts, Loaded
from .plan import Plan, merged
from .setup import Setup

#: Called from a task at each iterate, with the fraction done and a function that returns the tile so far.
Watcher: TypeAlias = Callable[[Tile, float, Callable[[], Array]], None]


class SlabInput(NamedTuple):
    """What was read of one box, and what is known of its planes."""

    box: Box
    readings: Sequence[Reading]
    #: The plans of each plane. A task that sees a plane whole may be given None, and estimate them itself.
    plans: Sequence[Sequence[Plan] | None]
    cells: chain.Cells | None
    #: What such a task needs: the stack's surveys and plans, and by each step's name what it has pooled.
    surveys: Sequence[Survey] | None
    stack_plans: Sequence[Plan] | None
    pooled: Mapping[str, Any] | None
    #: It is also given what was estimated in advance, by the step's number and the plane.
    in_advance: Mapping[tuple[int, Plane], Sequence[Plan]] | None


class Restored(NamedTuple):
    image: Array
    defects: Mask
    #: What happened, and the summaries of the plans that were followed.
    account: tuple[Counts, tuple[Plan, ...]]


def summaries(setup: Setup, plans: Sequence[Plan]) -> tuple[Plan, ...]:
    """The `plans` with only what a recipe stores of each estimate."""

    def records(plan: Plan) -> dict[str, tuple[Any, ...]]:
        return {
            step.name: tuple(each and step.summary(each) for each in plan.estimates[step.name])
            for step in setup.steps
            if step.record and step.name in plan.estimates
        }

    return tuple(Plan(plan.model, records(plan), plan.verdicts) for plan in plans)


class _InMemory(NamedTuple):
    """A `Source` for one whole plane that was read already. Its results are the values themselves."""

    reading: Reading
    layout: Layout

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def read(self, image: Image | None, windows: Sequence[Window], real_steps: int) -> Any:
        return [[self.reading.cut(window, self.layout)] for window in windows]

    def each(
        self, tiles: list[Tile], planes: int, needs: list[Any], build: Callable[[Source, Tile], Any]
    ) -> list[Any]:
        return [build(self, tile) for tile in tiles]


@dataclass(frozen=True)
class Worker:
    setup: Setup

    def _planned(self, plane: Plane, reading: Reading, given: SlabInput) -> Sequence[Plan]:
        setup, source = self.setup, _InMemory(reading, self.setup.layout)
        patches = source.read(None, sample_windows(*setup.layout.plane_shape), 0)
        plans = tuple(Plan(each.model) for each in modelling.examine(setup, patches, given.surveys, False))
        for number, step in enumerate(setup.steps):
            if given.in_advance and (number, plane) in given.in_advance:
                plans = merged(plans, given.in_advance[number, plane])
                continue
            pooled = given.pooled.get(step.name) if given.pooled else None
            plans = Image(source, setup, plane, None, number, plans, pooled, given.stack_plans).planned(False)
        return plans

    def _load(self, given: SlabInput) -> tuple[dict[int, Loaded], dict[int, Sequence[Plan]]]:
        """By frame, what was read and the plans."""
        loaded, plans = {}, {}
        for frame, reading, known in zip(given.box.frames, given.readings, given.plans, strict=True):
            plane = self.setup.layout.plane_at(given.box.window.plane, frame)
            plans[frame] = known or self._planned(plane, reading, given)
            models = [plan.model for plan in plans[frame]]
            loaded[frame] = Loaded(self.setup, reading, given.box.window._replace(plane=plane), models)
        return loaded, plans

    def _links(
        self, count: int, wanted: Box, loaded: Mapping[int, Loaded], plans: chain.Plans
    ) -> list[chain.Link]:
        present = reduce(or_, (chain.bits_in(each.status) for each in loaded.values()))
        return chain.links(self.setup.steps[:count], wanted, plans, present, self.setup.layout)

    def _slab(self, box: Box, loaded: Mapping[int, Loaded]) -> chain.Slab:
        channels = self.setup.channels
        return {f: [loaded[f].block(c, box.window) for c in channels] for f in box.frames}

    def render(self, count: int, wanted: Box, given: SlabInput, stride: int) -> list[Block]:
        """The channels of a box of one frame after `count` steps, thinned to every `stride`-th pixel."""
        loaded, plans = self._load(given)
        links = self._links(count, wanted, loaded, plans)
        slab = self._slab(links[0].needed if links else wanted, loaded)
        blocks = finish(chain.run(links, slab, plans, given.cells or {}))[wanted.frames[0]]
        if not (links and links[-1].step.traits.reads_guesses):
            blocks = [block.guessed() for block in blocks]
        thinned = (b.mapped(lambda array: array[..., ::stride, ::stride].copy(), b.window) for b in blocks)
        return [replace(block, stride=stride) for block in thinned]

    def restore(self, tiles: Sequence[Tile], given: SlabInput, watch: Watcher | None) -> list[Restored]:
        """Restore the `tiles` of one window in nearby planes."""
        setup, (loaded, plans) = self.setup, self._load(given)
        tile_at = {setup.layout.frame_of(tile.plane): tile for tile in tiles}
        wanted = Box(tiles[0], range(min(tile_at), max(tile_at) + 1))
        slab: chain.Slab = {}
        if links := self._links(len(setup.steps), wanted, loaded, plans):
            iterates = chain.run(links, self._slab(links[0].needed, loaded), plans, given.cells or {})
            try:
                while True:
                    frame, blocks, fraction = next(iterates)
                    if watch and frame in tile_at:
                        watch(
                            tile_at[frame],
                            fraction,
                            partial(_snapshot, loaded[frame], tile_at[frame], blocks),
                        )
            except StopIteration as end:
                slab = end.value
        results = []
        for frame, tile in tile_at.items():
            image, defects, counts = loaded[frame].stored(tile, slab.pop(frame, ()))
            results.append(Restored(image, defects, (counts, summaries(setup, plans[frame]))))
        return results

    def count(self, tiles: Sequence[Tile], given: SlabInput) -> Floats:
        """For each channel of one tile, the pixels that are nodata and those that `restore` repairs.

        The latter are NaN for dense impulses in a plane. Those take long, and a sample tells as much.
        """
        layout = self.setup.layout
        loaded = self._load(given)[0][layout.frame_of(tiles[0].plane)]
        repaired = np.full(layout.channels, np.nan)
        if layout.is_signal or not any(model.impulses.is_dense for model in loaded.models):
            defects = self.restore(tiles, given, None)[0].defects
            repaired = np.count_nonzero(layout.unpack(defects), axis=(1, 2))
        return np.stack([loaded.count_missing(tiles[0]), repaired], axis=1)


def _snapshot(loaded: Loaded, tile: Tile, blocks: Callable[[], Sequence[Block]]) -> Array:
    """The tile as the step has it now, with its guesses in the gaps."""
    parts = (block.marked(block.gaps, 0).within(tile) for block in blocks())
    return loaded.stored(tile, [replace(part, change=max(part.change, Change.VALUES)) for part in parts])[0]
