"""The work inside tasks that restores a run of tiles. All on arrays in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.layout import Tile
from .._core.types import Array, Floats, Window
from .._noise.assess import sample_windows
from .._noise.stack import Survey
from .._solvers.stages import run
from . import gaps
from .inputs import Reading
from .marks import marks_of, no_data
from .piece import Piece, PlaneFacts, Restored
from .planner import Planner

#: Called from a task at each iterate, with the fraction done and a function that returns the tile so far.
Watcher: TypeAlias = Callable[[Tile, float, Callable[[], Array]], None]


class Excerpt(NamedTuple):
    """One window of consecutive planes, with what is known of them."""

    readings: Sequence[Reading]
    facts: Sequence[PlaneFacts | None]
    surveys: Sequence[Survey] | None
    #: For each channel, the flat places of the fixed defects.
    fixed: Sequence[Array | None] | None
    #: For each tile, the bands round its own if it holds only that. Then the guide's bands.
    bands: Sequence[Sequence[Reading] | None] | None
    guide: Array | None


@dataclass(frozen=True)
class Worker:
    planner: Planner

    @cached_property
    def halo(self) -> int:
        """How far beyond a tile is read: enough for any stage, and to see across a gap."""
        recipe, most = self.planner.recipe, max(stage.halo for stage in self.planner.stages)
        across = recipe.max_gap + (most if self.planner.layout.is_signal else most // 2 + 1)
        return max(most, across) + recipe.mask_grow

    @cached_property
    def reach(self) -> int:
        """How many planes are read to either side of a tile."""
        return sum(stage.planes for stage in self.planner.stages)

    def _planned(self, reading: Reading, surveys: Sequence[Survey] | None) -> PlaneFacts:
        """From a whole plane. The same patches are taken as would be read."""
        planner, layout = self.planner, self.planner.layout
        windows = sample_windows(*layout.plane_shape)
        plans = planner.plan([[self._cropped(reading, window)] for window in windows], surveys, None)
        if reading.mask is None:
            return PlaneFacts(plans, None, None)
        coarse = self._cropped(reading, (slice(None, None, gaps.overview_step(layout)),) * 2)
        return PlaneFacts(plans, partial(planner.overview, plans, [coarse]), None)

    def _cropped(self, reading: Reading, window: Window) -> Reading:
        layout, (block, mask) = self.planner.layout, reading
        if mask is not None:
            mask = mask[window] if mask.ndim == 2 else layout.pack(layout.unpack(mask)[:, *window])
        return Reading(layout.pack(layout.unpack(block)[:, *window]), mask)

    def _pieces(self, tile: Tile, excerpt: Excerpt) -> list[Piece]:
        recipe, layout = self.planner.recipe, self.planner.layout
        outer = layout.grow(tile, self.halo)
        fixed = [None if places is None else _marked(places, outer) for places in excerpt.fixed or ()]
        return [
            Piece(
                reading, facts or self._planned(reading, excerpt.surveys), fixed, tile, outer, recipe, layout
            )
            for reading, facts in zip(excerpt.readings, excerpt.facts, strict=True)
        ]

    def _lenders(self, bands: Sequence[Reading] | None, guide: Array | None) -> list[Array]:
        """The planes that may lend a tile their structure, with NaN where they have no data."""
        recipe, layout = self.planner.recipe, self.planner.layout
        planes = [] if guide is None else list(guide)
        for block, mask in bands or ():
            lacking = no_data(layout.unpack(block), recipe) | (
                mask is not None and marks_of(mask, layout, recipe)
            )
            planes.append(np.where(lacking[0], np.nan, np.ma.getdata(block)))
        return planes

    def restore(
        self, tiles: Sequence[Tile], places: Sequence[int], excerpt: Excerpt, watch: Watcher | None
    ) -> list[Restored]:
        """Restore `tiles` of one window. They lie at `places` among the planes of the `excerpt`."""
        pieces = self._pieces(tiles[0], excerpt)
        if all(pieces[place].is_idle for place in places):
            return [pieces[place].restored([]) for place in places]
        holed = any(piece.unknown.any() for piece in pieces)
        damages = {id(plan.damage): plan.damage for piece in pieces for plan in piece.plans}.values()
        active = [
            stage for stage in self.planner.stages if any(stage.applies(damage, holed) for damage in damages)
        ]
        inner = self.planner.layout.grow(
            tiles[0], self.halo if holed else max(stage.halo for stage in active)
        )
        lenders = {
            place: self._lenders(bands, excerpt.guide)
            for place, bands in zip(places, excerpt.bands or (), strict=False)
            if pieces[place].unknown.any()
        }
        slab = [piece.problems(inner, self.planner.psf, lenders.get(k, ())) for k, piece in enumerate(pieces)]
        steps, tile_at = (
            run(active, slab, range(places[0], places[-1] + 1)),
            dict(zip(places, tiles, strict=True)),
        )
        try:
            while True:
                place, images, fraction = next(steps)
                if watch and place in tile_at:
                    watch(tile_at[place], fraction, partial(pieces[place].snapshot, images))
        except StopIteration as stop:
            return [pieces[place].restored(stop.value[place]) for place in places]

    def count(self, tiles: Sequence[Tile], places: Sequence[int], excerpt: Excerpt) -> Floats:
        """For each channel of one tile, the pixels that are nodata and those that `restore` repairs.

        The latter are NaN for dense impulses in a plane. Those take long to repair, and a sample tells as much.
        """
        piece, layout = self._pieces(tiles[0], excerpt)[places[0]], self.planner.layout
        repaired = np.full(layout.channels, np.nan)
        if layout.is_signal or not any(plan.damage.impulses.is_dense for plan in piece.plans):
            defects = self.restore(tiles, places, excerpt, None)[0].defects
            repaired = np.count_nonzero(layout.unpack(defects), axis=(1, 2))
        return np.stack([piece.count_missing(), repaired], axis=1)


def _marked(places: Array, window: Tile) -> Array:
    marks = np.zeros(window.shape, bool)
    marks.flat[places] = True
    return marks
