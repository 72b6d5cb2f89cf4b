"""The steps of an operation, and running them over a slab of planes."""

import itertools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from .._core.types import Floats
from .._core.values import solid
from .._solvers.base import Solution
from .tile_data import COLOURS, Plan, TileData

#: Yields the estimates so far and the fraction done. It returns a solution for each tile, or a changed tile.
StageSteps: TypeAlias = Generator[tuple[list[Floats], float], None, Sequence[Solution | TileData]]
Solve: TypeAlias = Callable[[Sequence[TileData]], StageSteps]
#: One window of consecutive planes: for each plane, each channel.
Slab: TypeAlias = list[list[TileData]]
#: Yields a plane's place in the slab, the estimates of its channels, and the fraction of all work done.
SlabSteps: TypeAlias = Generator[tuple[int, list[Floats], float], None, Slab]
#: Planes that are alike are given together up to this many pixels, which stay in the processor's cache.
_ALIKE = 2**19


@dataclass(frozen=True)
class Stage:
    """One step of an operation, and what it must be shown. It finds earlier work in `TileData.found`."""

    solve: Solve
    #: How many pixels it must see beyond a tile's edge.
    halo: int
    #: Whether it has work in a channel with this plan, given whether there are gaps to fill.
    applies: Callable[[Plan, bool], bool] = lambda *_: True
    #: What it is given at once: one channel of one plane, several small ones with one noise model, the
    #: channels of a plane that it has work in, all of a plane's channels, one channel's consecutive
    #: planes, or all channels of those.
    takes: Literal["one", "alike", "channels", "all channels", "volume", "all planes"] = "one"
    #: How many planes it must see to either side. Unless it takes a volume, they are `TileData.frames`.
    planes: int = 0
    #: Whether it uses `TileData.guides`.
    guides: bool = False
    #: If it uses `TileData.fixed`, the sensitivity and the signs with which those are looked for.
    fixed: tuple[float, tuple[int, ...]] | None = None
    #: Whether it takes a colour mosaic whole. Otherwise it is given each colour as a plane.
    mosaic: bool = False
    #: Whether it changes every pixel, and whether that is only to smooth it, which leaves saturation as it
    #: is.
    alters: bool = False
    smooths: bool = False
    #: Its time beside that of other stages, for the progress bar.
    cost: float = 1.0


def at_once(change: Callable[[TileData], Solution | TileData]) -> Solve:
    """A stage's `solve` for work that is too quick to be watched."""

    def solve(tiles: Sequence[TileData]) -> StageSteps:
        yield [tile.solution.image for tile in tiles], 0.0
        return list(map(change, tiles))

    return solve


def _groups(stage: Stage, slab: Slab, planes: range) -> list[list[tuple[int, int]]]:
    """The places (plane, channel) that the stage has work in, as it takes them."""
    by_plane = [
        [(p, c) for c, tile in enumerate(slab[p]) if stage.applies(tile.plan, tile.has_gaps)] for p in planes
    ]
    busy = list(filter(None, by_plane))
    near = range(max(planes.start - stage.planes, 0), min(planes.stop + stage.planes, len(slab)))
    if stage.takes == "all planes":
        return [[(p, c) for p in near for c in range(len(slab[0]))]] if busy else []
    if stage.takes == "volume":
        return [[(p, c) for p in near] for c in sorted({c for places in busy for _, c in places})]
    if stage.takes == "all channels":
        return [[(places[0][0], c) for c in range(len(slab[0]))] for places in busy]
    if stage.takes == "channels":
        return busy
    if stage.takes == "alike":
        kinds: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for p, c in itertools.chain(*busy):
            kinds.setdefault((c, id(slab[p][c].model)), []).append((p, c))
        most = max(_ALIKE // slab[0][0].observed.size, 1)
        return [places[k : k + most] for places in kinds.values() for k in range(0, len(places), most)]
    return [[place] for places in busy for place in places]


def _with_frames(slab: Slab, plane: int, channel: int, reach: int) -> TileData:
    near = range(max(plane - reach, 0), min(plane + reach + 1, len(slab)))
    frames = {p - plane: slab[p][channel] for p in near if p != plane}
    return replace(slab[plane][channel], frames=frames) if frames else slab[plane][channel]


def _after(stage: Stage, tile: TileData, result: Solution | TileData) -> TileData:
    altered = tile.altered or stage.alters
    if isinstance(result, TileData):
        return replace(result, frames={}, altered=altered)
    if stage.smooths and tile.saturated is not None and (white := tile.saturated & ~result.defects).any():
        before = tile.repaired
        capped = np.minimum(result.image, np.maximum(before, before[white].max()))
        # A lone white pixel is only noise that was clipped, and is smoothed like any other.
        result = Solution(np.where(solid(white, 3), before, capped), result.defects)
    return replace(tile, found=result, frames={}, altered=altered)


def _solved(
    stage: Stage, tiles: Sequence[TileData]
) -> Generator[tuple[list[Floats], float], None, list[TileData]]:
    is_mosaic = any(tile.plan.is_mosaic for tile in tiles) and min(tiles[0].observed.shape) > 1
    if stage.mosaic or not is_mosaic:
        results = yield from stage.solve(tiles)
        return [_after(stage, *pair) for pair in zip(tiles, results, strict=True)]
    colours = []
    for colour in range(COLOURS):
        parts = [tile.of_colour(colour) for tile in tiles]
        if any(stage.applies(part.plan, part.has_gaps) for part in parts):
            steps = _solved(stage, parts)
            try:
                while True:
                    yield [tile.solution.image for tile in tiles], (colour + next(steps)[1]) / COLOURS
            except StopIteration as end:
                parts = end.value
        colours.append(parts)
    return [
        replace(tile, frames={}).from_colours(parts) for tile, *parts in zip(tiles, *colours, strict=True)
    ]


def run(stages: Sequence[Stage], slab: Slab, wanted: range) -> SlabSteps:
    """Take the `wanted` planes through all stages, and the others as far as later stages look at them."""
    done, total = 0.0, sum(stage.cost for stage in stages)
    for number, stage in enumerate(stages):
        reach = sum(later.planes for later in stages[number + 1 :])
        groups = _groups(
            stage, slab, range(max(wanted.start - reach, 0), min(wanted.stop + reach, len(slab)))
        )
        before, slab = slab, [list(plane) for plane in slab]
        beside = 0 if stage.takes in ("volume", "all planes") else stage.planes
        for turn, group in enumerate(groups):
            steps = _solved(stage, [_with_frames(before, p, c, beside) for p, c in group])
            shown = min(max(group[0][0], wanted.start), wanted.stop - 1)
            try:
                while True:
                    images, fraction = next(steps)
                    latest = dict(zip(group, images, strict=True))
                    estimates = [latest.get((shown, c), t.solution.image) for c, t in enumerate(slab[shown])]
                    yield shown, estimates, (done + stage.cost * (turn + fraction) / len(groups)) / total
            except StopIteration as end:
                for (p, c), tile in zip(group, end.value, strict=True):
                    slab[p][c] = tile
        done += stage.cost
    return slab


def run_plane(stages: Sequence[Stage], channels: list[TileData]) -> list[TileData]:
    """Take one plane through all stages, unwatched."""
    steps = run(stages, [channels], range(1))
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value[0]
