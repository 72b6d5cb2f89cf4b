"""Watching a run from its worker threads: iterates go to the canvas, and one tile's figures to a curve."""

import math
import time
from collections.abc import Callable

import numpy as np

from ..._api.run import Run
from ..._core.layout import Tile
from ..._core.types import Array
from ..._core.values import absent, likely_range
from ..layers.canvas import Inlet
from ..panels.plots import Curve

_PICTURE_EVERY, _POINTS = 0.12, 25


def screen_first(tiles: list[Tile], seen: Tile) -> tuple[list[Tile], int]:
    """The `tiles` from the middle of the screen outwards, and how many of them are on it."""

    def rank(tile: Tile) -> tuple[bool, int, int]:
        away = sum(abs(a - b) for a, b in zip(tile.plane, seen.plane, strict=False))
        down = tile.top + tile.bottom - seen.top - seen.bottom
        right = tile.left + tile.right - seen.left - seen.right
        return bool(away) or not tile.meets(seen.window), away, down**2 + right**2

    ranked = sorted((rank(tile), tile) for tile in tiles)
    return [tile for _, tile in ranked], sum(not place[0] for place, _ in ranked)


class Watcher:
    """Draws every tile's iterates on the `canvas`, and measures those of the `lead` tile."""

    def __init__(
        self, run: Run, canvas: Inlet | None, lead: Tile, reference: Array | None, nodata: float | None
    ) -> None:
        self._layout, self._canvas, self._lead = run.layout, canvas, lead
        self._reference, self._nodata = reference, nodata
        self._shown: dict[Tile, float] = {}
        self._steps, self._fraction = 0, -1.0
        self._previous: Array = None
        self._clean: Array = None
        #: The step, the RMS change for each step, and the PSNR.
        self.points: list[tuple[int, float, float]] = []

    def __call__(self, tile: Tile, fraction: float, snapshot: Callable[[], Array]) -> None:
        index = self._layout.at(tile)
        self._steps += tile == self._lead
        measured = tile == self._lead and fraction >= self._fraction + 1 / _POINTS
        shown = self._canvas is not None and time.monotonic() > self._shown.get(tile, 0) + _PICTURE_EVERY
        block = snapshot() if measured or shown else None
        if shown and self._canvas is not None:
            self._canvas[index], self._shown[tile] = block, time.monotonic()
        if measured:
            self._fraction = fraction
            if self._clean is None and self._reference is not None:
                self._clean = self._floats(np.asarray(self._reference[index]))
            self._measure(self._floats(block))

    def _floats(self, block: Array) -> Array:
        return np.where(absent(block, self._nodata), np.nan, block)

    def _measure(self, values: Array) -> None:
        def rms(other: Array) -> float:
            squares = np.square(values - other)
            return math.sqrt(np.nansum(squares) / max(np.count_nonzero(~np.isnan(squares)), 1))

        change = rms(self._previous) / (self._steps - self.points[-1][0]) if self.points else math.nan
        psnr = math.nan
        if self._clean is not None and self._reference is not None and (error := rms(self._clean)):
            black, white = likely_range(np.nanmin(self._clean), np.nanmax(self._clean), self._reference.dtype)
            psnr = 20 * math.log10((white - black) / error)
        self.points.append((self._steps, change, psnr))
        self._previous = values

    def curves(self) -> list[Curve]:
        if len(self.points) < 2:
            return []
        steps, changes, psnrs = zip(*self.points, strict=True)
        change, psnr = ("Change per step (RMS)", steps, changes), ("PSNR (dB)", steps, psnrs)
        return [change] if self._reference is None else [change, psnr]
