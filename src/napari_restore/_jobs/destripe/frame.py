"""Coordinates in which stripes run straight down, and the stripes of a plane in them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core.layout import Tile
from ..._core.types import Floats

#: A cell is one line wide and at least this long.
_SHORTEST = 8
#: It is longer where a plane would have more cells than this, which bounds the memory.
_MOST_CELLS = 2**20


@dataclass(frozen=True)
class Stripes:
    #: The direction that they run in, in degrees anticlockwise from the rows: 0 for rows, and 90 for columns.
    angle: float = 90.0
    #: Whether they multiply the light, and do not add to it.
    gains: bool = False
    #: Their standard deviation: in the image's units, or for gains as a share of the light.
    strength: float = 0.0
    #: Whether each line has a gain beside its offset.
    gains_too: bool = False
    #: Whether there are stripes at right angles to them too.
    crossed: bool = False
    #: The periods of any interference, in pixels.
    periods: tuple[float, ...] = ()

    @property
    def way(self) -> str:
        if self.crossed:
            return "along the rows and the columns"
        return {0.0: "along the rows", 90.0: "along the columns"}.get(
            self.angle, f"at {self.angle:.1f} degrees"
        )


@dataclass(frozen=True)
class Frame:
    """A pixel at `along` and `across` lies on the line ``across + slope * along + first``."""

    angle: float
    shape: tuple[int, int]

    @property
    def lying(self) -> bool:
        """Whether the stripes are nearer to the rows, so that planes are transposed."""
        return abs(self.angle % 180 - 90) > 45

    @property
    def slope(self) -> float:
        tangent = math.tan(math.radians(self.angle if self.lying else 90 - self.angle))
        return round(tangent, 12)

    def turned(self, plane: Floats) -> Floats:
        return plane.T if self.lying else plane

    def spans(self, tile: Tile) -> tuple[range, range]:
        """The ranges that a tile covers, along the stripes and across them."""
        rows, columns = range(tile.top, tile.bottom), range(tile.left, tile.right)
        return (columns, rows) if self.lying else (rows, columns)

    @property
    def _extent(self) -> tuple[int, int]:
        return self.shape[::-1] if self.lying else self.shape

    def shifts(self, along: range) -> Floats:
        """What is added to `across` to give the line."""
        return self.slope * np.array(along) + math.ceil(max(-self.slope, 0) * self._extent[0])

    @property
    def lines(self) -> int:
        return self._extent[1] + math.ceil(abs(self.slope) * self._extent[0])

    @property
    def cell(self) -> int:
        return max(_SHORTEST, 2 ** math.ceil(math.log2(self._extent[0] * self.lines / _MOST_CELLS)))

    @property
    def segments(self) -> int:
        return math.ceil(self._extent[0] / self.cell)


def resample(rows: Floats, starts: Floats, width: int) -> Floats:
    """Each of the `rows` at `width` whole steps from its start, by Keys's cubic. Beyond its ends is NaN."""
    first = np.floor(starts).astype(int)
    t, margin = (
        (starts - first).astype(np.float32)[:, np.newaxis],
        max(2 - first.min(), first.max() + width + 3 - rows.shape[1], 0),
    )
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(rows, ((0, 0), (margin, margin)), constant_values=np.nan), width + 3, 1
    )
    near = windows[np.arange(len(rows)), first + margin - 1]
    a, b, c, d = (near[:, k : k + width] for k in range(4))
    return b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


@dataclass(frozen=True)
class Field:
    """The stripes of one channel of a plane: offsets in its units, or the logarithms of gains."""

    frame: Frame
    summary: Stripes
    #: (segment, line). Stripes that do not fade have one segment.
    grid: Floats
    #: The values at which the sensor clips, which have no stripes.
    clipped: tuple[float, ...] = ()
    #: If the offsets come with gains: their logarithms (1, line), and the level that they leave as it is.
    slopes: Floats | None = None
    pivot: float = 0.0

    def within(self, tile: Tile) -> Floats:
        frame, (along, across) = self.frame, self.frame.spans(tile)
        places = np.clip((np.array(along) + 0.5) / frame.cell - 0.5, 0, len(self.grid) - 1)
        starts, lower = frame.shifts(along) + across.start, places.astype(int)
        first, last = math.floor(starts.min()) - 2, math.ceil(starts.max()) + len(across) + 2
        near = self.grid[lower[0] : lower[-1] + 2].take(range(first, last), 1, mode="clip")
        share, lower = (places - lower).astype(np.float32)[:, np.newaxis], lower - lower[0]
        rows = near[lower] * (1 - share) + near[np.minimum(lower + 1, len(near) - 1)] * share
        return frame.turned(resample(rows, starts - first, len(across)) if frame.slope else rows[:, 2:-2])

    def share_of(self, values: Floats, tile: Tile) -> Floats:
        """What the stripes add to the `values` of a tile."""
        added = values * -np.expm1(-self.within(tile)) if self.summary.gains else self.within(tile)
        if self.slopes is not None:
            added = added - (values - added - self.pivot) * np.expm1(
                -replace(self, grid=self.slopes).within(tile)
            )
        return np.where(np.isin(values, self.clipped), 0, added) if self.clipped else added
