"""The work inside tasks that restores a run of tiles. All on arrays in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.layout import Layout, Plane, Tile
from .._core.types import Array, Floats, Mask, Window
from .._noise.assess import sample_windows
from .._noise.stack import Survey
from . import collar, modelling
from .estimator import first_plans, summaries
from .loading import Counts, LoadedTile
from .masks import Reading, marks_of, no_data
from .reader import Reader, Source, estimate_all
from .setup import Setup
from .stages import run
from .tile_data import Plan, TileData

#: Called from a task at each iterate, with the fraction done and a function that returns the tile so far.
Watcher: TypeAlias = Callable[[Tile, float, Callable[[], Array]], None]


class SlabInput(NamedTuple):
    """One window of consecutive planes, with what is known of them."""

    planes: Sequence[Plane]
    readings: Sequence[Reading]
    #: Those of each plane. A task that sees a plane whole may be left to estimate them, and is given None.
    plans: Sequence[Sequence[Plan] | None]
    collars: Sequence[collar.Seeds | None]
    surveys: Sequence[Survey] | None
    stack_plans: Sequence[Plan] | None
    #: For each plane that is left to the task, the `Estimator.pooled` estimates.
    pooled: Sequence[Mapping[str, Any] | None]
    #: For each channel, the flat places of the fixed defects.
    fixed: Sequence[Array | None] | None
    #: For each tile, the bands round its own if it holds only that. Then the guide's bands.
    bands: Sequence[Sequence[Reading] | None] | None
    guide: Array | None


class Restored(NamedTuple):
    image: Array
    defects: Mask
    #: What happened, and the summaries of the plans that were followed.
    account: tuple[Counts, tuple[Plan, ...]]


class _InMemory(NamedTuple):
    """A `Source` for one whole plane that was read already. Its results are the values themselves."""

    reading: Reading
    layout: Layout
    guide: Array | None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def read(self, plane: Plane, frames: range | None, windows: Sequence[Window]) -> Any:
        return [[self._part(window)] for window in windows]

    def read_guide(self, windows: Sequence[Window]) -> Any:
        return None if self.guide is None else [self.guide[:, *window] for window in windows]

    def _part(self, window: Window) -> Reading:
        block, mask, calibration = self.reading
        planes = {
            name: each if each.shape[1:] == (1, 1) else each[:, *window] for name, each in calibration.items()
        }
        return Reading(self._cropped(block, window), self._cropped(mask, window), planes)

    def _cropped(self, array: Array | None, window: Window) -> Array | None:
        if array is None or array.ndim == 2:
            return array if array is None else array[window]
        return self.layout.pack(self.layout.unpack(array)[:, *window])

    def each(
        self, tiles: list[Tile], planes: int, needs: list[Any], build: Callable[[Source, Tile], Any]
    ) -> list[Any]:
        return [build(self, tile) for tile in tiles]


@dataclass(frozen=True)
class Worker:
    setup: Setup

    def _planned(self, plane: Plane, reading: Reading, given: SlabInput) -> Sequence[Plan]:
        source = _InMemory(reading, self.setup.layout, given.guide)
        pooled = given.pooled[given.planes.index(plane)] or {}
        patches = source.read(plane, None, sample_windows(*self.setup.layout.plane_shape))
        plans = first_plans(modelling.examine(self.setup, patches, given.surveys, hints=False))
        return estimate_all(Reader(source, self.setup, plane, None, plans), given.stack_plans, pooled)

    def _load(self, tile: Tile, given: SlabInput) -> list[LoadedTile]:
        outer = self.setup.layout.grow(tile, self.setup.halo)
        return [
            LoadedTile(self.setup, reading, plans or self._planned(plane, reading, given), tile, outer, seeds)
            for plane, reading, plans, seeds in zip(*given[:4], strict=True)
        ]

    def _guides(self, bands: Sequence[Reading] | None, guide: Array | None) -> list[Array]:
        """The planes that may lend a tile their structure, with NaN where they have no data."""
        planes = [] if guide is None else list(guide)
        for block, mask, _ in bands or ():
            lacking = no_data(self.setup.layout.unpack(block), self.setup)
            if mask is not None:
                lacking = lacking | marks_of(mask, self.setup)
            planes.append(np.where(lacking[0], np.nan, np.ma.getdata(block)))
        return planes

    def _result(self, slab: Sequence[LoadedTile], place: int, channels: Sequence[TileData]) -> Restored:
        image, defects, counts = slab[place].restored(channels)
        if self.setup.selection.holes and not self.setup.selection.everything and len(slab) > 1:
            counts = counts._replace(passed_over=slab[place].count_void_known_in(slab))
        return Restored(image, defects, (counts, summaries(self.setup, slab[place].plans)))

    def restore(
        self, tiles: Sequence[Tile], places: Sequence[int], given: SlabInput, watch: Watcher | None
    ) -> list[Restored]:
        """Restore `tiles` of one window. They lie at `places` among the planes that are `given`."""
        setup, loaded = self.setup, self._load(tiles[0], given)
        if all(loaded[place].is_idle for place in places):
            return [self._result(loaded, place, []) for place in places]
        holed = any(each.unknown.any() for each in loaded)
        plans = [plan for each in loaded for plan in each.plans]
        active = [stage for stage in setup.stages if any(stage.applies(plan, holed) for plan in plans)]
        outer = setup.layout.grow(tiles[0], setup.halo)
        inner = outer if holed else setup.layout.grow(tiles[0], max(stage.halo for stage in active))
        guides = {
            place: self._guides(bands, given.guide)
            for place, bands in zip(places, given.bands or (), strict=False)
            if loaded[place].unknown.any() or setup.selection.everything
        }
        fixed = [None if found is None else _marked(found, outer) for found in given.fixed or ()]
        slab = [
            each.channels(inner._replace(plane=plane), guides.get(k, ()), fixed)
            for k, (plane, each) in enumerate(zip(given.planes, loaded, strict=True))
        ]
        steps, tile_at = (
            run(active, slab, range(places[0], places[-1] + 1)),
            dict(zip(places, tiles, strict=True)),
        )
        try:
            while True:
                place, images, fraction = next(steps)
                if watch and place in tile_at:
                    watch(tile_at[place], fraction, partial(loaded[place].snapshot, slab[place], images))
        except StopIteration as stop:
            return [self._result(loaded, place, stop.value[place]) for place in places]

    def count(self, tiles: Sequence[Tile], places: Sequence[int], given: SlabInput) -> Floats:
        """For each channel of one tile, the pixels that are nodata and those that `restore` repairs.

        The latter are NaN for dense impulses in a plane. Those take long, and a sample tells as much.
        """
        loaded, layout = self._load(tiles[0], given)[places[0]], self.setup.layout
        repaired = np.full(layout.channels, np.nan)
        if layout.is_signal or not any(plan.model.impulses.is_dense for plan in loaded.plans):
            defects = self.restore(tiles, places, given, None)[0].defects
            repaired = np.count_nonzero(layout.unpack(defects), axis=(1, 2))
        return np.stack([loaded.count_missing(), repaired], axis=1)


def _marked(places: Array, window: Tile) -> Array:
    marks = np.zeros(window.shape, bool)
    marks.flat[places] = True
    return marks
