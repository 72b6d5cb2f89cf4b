"""Learning the stripes of a whole plane, or those that a stack shares, and taking them out of each tile.

A few patches show the direction. Then the differences between lines are summed over every part of the plane,
and the sums are solved as one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.layout import Tile
from ..._core.types import Floats
from ..._core.values import solid
from ..._core.words import percent
from ..._engine.operation import Node, Operation
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, at_once
from ..._engine.tile_data import TileData
from ..._noise import origin
from . import differences, direction, levelling, solve
from .frame import Field, Frame, Stripes

#: The edge of the parts that are summed. It is fixed, so that the tile size changes no estimate.
EDGE = 1024
#: A stack's shared stripes are learnt from the mean of as many frames as make this many values in a part.
_MOST_VALUES = 2**23
#: More frames than this add nothing that can be seen.
_MOST_FRAMES = 256
#: A value at either end of the sample that this share of it holds is clipped, and so has no stripes.
_CLIPPED = 1e-3
#: On a background of this many times the signal's span, gains look like offsets, and float32 loses the
#: signal.
_HIGH_BACKGROUND = 100
_ANGLES = {"rows": 0.0, "columns": 90.0, "level": 0.0}


class StripeDirection(NamedTuple):
    """What patches show of one channel. Its differences are those of ``(image - background) / unit``."""

    angle: float
    background: float
    unit: float
    busyness: float
    clipped: tuple[float, ...]
    #: That of the plane.
    shape: tuple[int, int] = (0, 0)

    @property
    def frame(self) -> Frame:
        return Frame(self.angle, self.shape)


def _values(sample: Sample) -> Floats:
    """Gains multiply the light, so the stripes are learnt in the image's own units."""
    return sample.model.scaling.restore(sample.mean)


def _count(sample: Sample, tile: Tile, seen: StripeDirection | None) -> differences.LineDifferences | None:
    if seen is None:
        return None
    return differences.count(
        _scaled(_values(sample)[0], seen), tile, sample.windows[0], seen.frame, seen.busyness
    )


def _solve(
    parts: Sequence[differences.LineDifferences], seen: StripeDirection | None, shared: Field | None
) -> Field | None:
    return seen and _field(parts, seen, seen.frame, shared)


def _removed(tile: TileData) -> TileData:
    field, scaling = tile.estimate("stripes"), tile.model.scaling
    if field is None or tile.step > 1:
        return tile

    def correct(image: Floats) -> Floats:
        return image - (field.share_of(scaling.restore(image), tile.window) / scaling.scale).astype(
            np.float32
        )

    return tile.corrected(correct)


class Destripe(Operation):
    name, record = "stripes", Stripes

    @property
    def replays(self) -> bool:
        return False

    @property
    def is_requested(self) -> bool:
        return self.recipe.stripes is not None

    def _direction(self, sample: Sample, shared: Field | None = None) -> StripeDirection | None:
        """The stripes of a plane run as those that its stack shares, if there are any."""
        asked: Any = "auto" if self.recipe.stripes is None else self.recipe.stripes
        angle = None if asked == "auto" else _ANGLES.get(asked, asked)
        seen = _direction(sample, shared.frame.angle if shared else angle)
        return seen and seen._replace(shape=sample.shape)

    def estimate(self, reader: Reader) -> Node:
        if self.recipe.stripes == "level":
            return reader.on_sample(levelling.solve, reader.on_tiles(levelling.thinned, edge=EDGE, halo=0))
        seen = reader.on_sample(
            self._direction, reader.shared, windows=direction.windows(*self.layout.plane_shape)
        )
        parts = reader.on_tiles(_count, seen, edge=EDGE, halo=differences.HALO)
        return reader.combine(_solve, parts, seen, reader.shared)

    def estimate_stack(self, reader: Reader) -> Node:
        if self.recipe.stripes == "level":
            return None
        layout = self.layout
        count = int(
            np.clip(_MOST_VALUES // (np.prod(layout.tile_shape(EDGE)) * layout.channels), 3, _MOST_FRAMES)
        )
        return self.estimate(reader.of_frames(range(0, layout.frames, -(-layout.frames // count))))

    def summary(self, estimate: Field | levelling.Levels) -> Stripes:
        return estimate.summary

    def stages(self) -> list[Stage]:
        return [
            Stage(
                at_once(_removed), 0, lambda plan, _: bool(plan.estimate(self.name)), alters=True, cost=0.05
            )
        ]

    previews = stages

    def _sketch(self, sample: Sample) -> Stripes | None:
        """With their strength in the middle patch alone."""
        if (seen := self._direction(sample)) is None:
            return None
        values = _values(sample)[len(sample.windows) // 2]
        whole, frame = Tile((), 0, values.shape[0], 0, values.shape[1]), Frame(seen.angle, values.shape)
        field = _field(
            [differences.count(_scaled(values, seen), whole, whole, frame, seen.busyness)], seen, frame, None
        )
        return field.summary if field else Stripes(seen.angle)

    def advise(self, reader: Reader) -> Node:
        return reader.on_sample(self._sketch, windows=direction.windows(*self.layout.plane_shape))

    def advice(self, finding: Stripes) -> str:
        way = {0.0: "along the rows", 90.0: "along the columns"}.get(
            finding.angle, f"at {finding.angle:.1f} degrees"
        )
        size = f"{percent(finding.strength)} of the light" if finding.gains else f"{finding.strength:.3g}"
        about = f", of about {size}" if finding.strength else ""
        return f"There are stripes {way}{about}: {{cure}} would remove them."


def _scaled(values: Floats, seen: StripeDirection) -> Floats:
    scaled = np.clip((values - seen.background) / seen.unit, -1e6, 1e6).astype(np.float32)
    for value in seen.clipped:
        scaled[solid(values == value, 3)] = np.nan
    return scaled


def _direction(sample: Sample, angle: float | None) -> StripeDirection | None:
    valid = np.isfinite(patches := _values(sample))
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
    if angle is None and sample.colour is None:
        angle = direction.find([[patch] for patch in scaled])
    elif angle is None:
        angle = direction.find(list(zip(*(colour.mean for colour in sample.colours), strict=True)))
    return None if angle is None else seen._replace(angle=angle, busyness=differences.busyness(scaled))


def _field(
    parts: Sequence[differences.LineDifferences], seen: StripeDirection, frame: Frame, shared: Field | None
) -> Field | None:
    sums = solve.total(parts, frame)
    if shared:
        gains = shared.summary.gains
    else:
        gains = not seen.background and all(each.positive for each in parts) and solve.are_gains(sums)
    unit = 1.0 if gains else seen.unit
    grid = solve.field_of(sums[int(gains)], (shared.grid / unit).astype(np.float32) if shared else None)
    if not grid.any():
        return None
    grid = solve.centred(grid, sums, gains) * np.float64(unit)
    return Field(frame, Stripes(seen.angle, gains, float(f"{grid.std():.3g}")), grid, seen.clipped)


OPERATION = Destripe
