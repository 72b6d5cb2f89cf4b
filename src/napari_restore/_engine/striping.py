"""The work inside tasks that learns the stripes of a whole plane, or those that a stack shares.

A few patches show the direction. Then every part of the plane is tallied, and the tallies are solved as one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.layout import Tile
from .._core.types import Floats
from .._core.values import solid
from .._noise import origin
from .._noise.model import Stripes
from .._operations.stripes import differences as tally
from .._operations.stripes import direction, solve
from .._operations.stripes.frame import Field, Frame
from .inputs import Reading
from .planner import Patches, Planner

#: The edge of the parts that are tallied. It is fixed, so that the tile size changes no estimate.
EDGE = 1024
#: A stack's shared stripes are learnt from the mean of as many frames as make this many values in a part.
_MOST_VALUES, _MOST_FRAMES = 2**23, 256
#: A value at either end of the sample that this share of it holds is clipped, and so has no stripes.
_CLIPPED = 1e-3
#: On a background of this many times the signal's span, gains look like offsets, and float32 loses the signal.
_HIGH_BACKGROUND = 100
_ANGLES = {"rows": 0.0, "columns": 90.0}


class StripeDirection(NamedTuple):
    """What patches show of one channel. It is tallied as ``(image - background) / unit``."""

    angle: float
    background: float
    unit: float
    busyness: float
    clipped: tuple[float, ...]


StripeDirections: TypeAlias = Sequence[StripeDirection | None]
Fields: TypeAlias = Sequence[Field | None]


@dataclass(frozen=True)
class Striping:
    planner: Planner

    @property
    def shared_frames(self) -> range:
        layout = self.planner.layout
        size = np.prod(layout.tile_shape(EDGE)) * layout.channels
        return range(
            0, layout.frames, -(-layout.frames // int(np.clip(_MOST_VALUES // size, 3, _MOST_FRAMES)))
        )

    def _mean(self, readings: Sequence[Reading]) -> Floats:
        """That of one window of some frames, as (channel, row, column), with NaN for no data."""
        values, missing, wanted = self.planner.sample(readings)
        valid = ~(missing | wanted)
        if valid.all():
            return values.mean(axis=1, dtype=float) if len(readings) > 1 else values[:, 0].astype(float)
        with np.errstate(invalid="ignore"):
            return values.sum(axis=1, dtype=float, where=valid) / valid.sum(axis=1)

    def sight(self, patches: Patches, shared: Fields | None = None) -> StripeDirections:
        """The stripes of a plane run as those that its stack shares, if there are any."""
        asked, means = self.planner.recipe.stripes or "auto", np.stack(list(map(self._mean, patches)), axis=1)
        angle = None if asked == "auto" else _ANGLES[asked] if isinstance(asked, str) else asked
        return [
            _sighting(means[c], field.frame.angle if shared and (field := shared[c]) else angle)
            for c in self.planner.channels
        ]

    def _frame(self, seen: StripeDirection) -> Frame:
        return Frame(seen.angle, self.planner.layout.plane_shape)

    def count(
        self, tile: Tile, outer: Tile, readings: Sequence[Reading], sightings: StripeDirections
    ) -> list[tally.LineDifferences | None]:
        if not any(sightings):
            return [None] * len(sightings)
        return [
            seen and tally.count(_scaled(values, seen), tile, outer, self._frame(seen), seen.busyness)
            for values, seen in zip(self._mean(readings), sightings, strict=False)
        ]

    def solve(
        self,
        tallies: Sequence[Sequence[tally.LineDifferences]],
        sightings: StripeDirections,
        shared: Fields | None,
    ) -> Fields:
        return [
            seen
            and _field([part[c] for part in tallies], seen, self._frame(seen), shared[c] if shared else None)
            for c, seen in enumerate(sightings)
        ]

    def sketch(self, patches: Patches) -> list[Stripes | None]:
        """The stripes of each channel, with their strength in the middle patch alone."""
        found: list[Stripes | None] = []
        for values, seen in zip(self._mean(patches[len(patches) // 2]), self.sight(patches), strict=False):
            whole, field = Tile((), 0, values.shape[0], 0, values.shape[1]), None
            if seen:
                frame = Frame(seen.angle, whole.shape)
                counted = tally.count(_scaled(values, seen), whole, whole, frame, seen.busyness)
                field = _field([counted], seen, frame, None)
            found.append(field.facts if field else seen and Stripes(seen.angle))
        return found


def _scaled(values: Floats, seen: StripeDirection) -> Floats:
    scaled = np.clip((values - seen.background) / seen.unit, -1e6, 1e6).astype(np.float32)
    for value in seen.clipped:
        scaled[solid(values == value, 3)] = np.nan
    return scaled


def _sighting(patches: Floats, angle: float | None) -> StripeDirection | None:
    valid = np.isfinite(patches)
    if not len(values := patches[valid]) or (low := values.min()) == (high := values.max()):
        return None
    if angle is None and origin.is_drawn(patches, valid):
        return None
    clipped = tuple(
        float(end) for end in (low, high) if np.count_nonzero(values == end) > _CLIPPED * len(values) + 4
    )
    start, stop = np.quantile(values[:: len(values) // 4096 + 1], [0.05, 0.95]).tolist()
    unit = stop - start or float(high - low)
    seen = StripeDirection(0.0, start * (abs(start) > _HIGH_BACKGROUND * unit), unit, 0.0, clipped)
    scaled = [_scaled(patch, seen) for patch in patches]
    angle = direction.find(scaled) if angle is None else angle
    return None if angle is None else seen._replace(angle=angle, busyness=tally.busyness(scaled))


def _field(
    tallies: Sequence[tally.LineDifferences], seen: StripeDirection, frame: Frame, shared: Field | None
) -> Field | None:
    sums = solve.total(tallies, frame)
    if shared:
        gains = shared.facts.gains
    else:
        gains = not seen.background and all(each.positive for each in tallies) and solve.are_gains(sums)
    unit = 1.0 if gains else seen.unit
    grid = solve.field_of(sums[int(gains)], (shared.grid / unit).astype(np.float32) if shared else None)
    if not grid.any():
        return None
    grid = solve.centred(grid, sums, gains) * np.float64(unit)
    return Field(frame, Stripes(seen.angle, gains, float(f"{grid.std():.3g}")), grid, seen.clipped)
