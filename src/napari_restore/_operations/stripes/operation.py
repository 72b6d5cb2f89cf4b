"""Learning the stripes of a whole plane, or those that a stack shares, and taking them out of each tile.

A few patches show the direction. Then the differences between lines are summed over every part of the plane,
and the sums are solved as one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.layout import Tile
from ..._core.types import Floats
from ..._core.values import solid
from ..._core.words import listing, percent, span
from ..._engine.operation import Node, Operation
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, at_once
from ..._engine.tile_data import Plan, TileData
from ..._noise import origin
from . import differences, direction, levelling, lines, ripples, streaks
from .frame import Field, Frame, Stripes

#: The edge of the parts that are summed. It is fixed, so that the tile size changes no estimate.
EDGE = 1024
#: That of parts which hold all bands of a cube.
_CUBE_EDGE = 160
#: A stack's shared stripes are learnt from the mean of as many frames as make this many values in a part.
_MOST_VALUES = 2**23
#: More frames than this add nothing that can be seen.
_MOST_FRAMES = 256
#: A value at either end of the sample that this share of it holds is clipped, and so has no stripes.
_CLIPPED = 1e-3
#: On a background of this many times the signal's span, gains look like offsets, and float32 loses the
#: signal.
_HIGH_BACKGROUND = 100
#: Stripes under this share of the noise are not worth advice.
_FAINT = 0.3
#: Nor are any under the noise that are less than this share of the signal.
_TRIFLING = 1e-4
_ANGLES = {"rows": 0.0, "columns": 90.0, "level": 0.0}


class StripeDirection(NamedTuple):
    """What patches show of one channel."""

    frames: tuple[Frame, ...]
    frequencies: tuple[ripples.Frequency, ...]
    units: lines.Units
    busyness: float
    #: That of the plane.
    shape: tuple[int, int]


class _Counted(NamedTuple):
    along: list[differences.LineDifferences]
    phasors: ripples.Phasors | None


@dataclass(frozen=True)
class Pattern:
    """All that is taken out of one channel of a plane."""

    fields: tuple[Field, ...]
    waves: tuple[ripples.Ripple, ...]
    clipped: tuple[float, ...]

    @property
    def summary(self) -> Stripes:
        periods = tuple(float(f"{1 / np.hypot(*wave.frequency):.3g}") for wave in self.waves)
        if self.fields:
            return replace(self.fields[0].summary, crossed=len(self.fields) > 1, periods=periods)
        strength = np.sqrt(sum(np.mean(np.abs(wave.amplitudes) ** 2) / 2 for wave in self.waves))
        angle = np.degrees(np.arctan2(*self.waves[0].frequency[::-1])) % 180
        return Stripes(round(float(angle), 1), strength=float(f"{strength:.3g}"), periods=periods)

    def share_of(self, values: Floats, tile: Tile) -> Floats:
        """What it adds to the `values` of a tile."""
        added: Any = 0.0
        if self.waves:
            added = sum(wave.within(tile) for wave in self.waves) * ~np.isin(values, self.clipped)
        for field in self.fields:
            added = added + field.share_of(values - added, tile)
        return added


def _values(sample: Sample) -> Floats:
    """Gains multiply the light, so the stripes are learnt in the image's own units."""
    return sample.model.scaling.restore(sample.mean)


def _scaled(values: Floats, units: lines.Units) -> Floats:
    scaled = np.clip((values - units.background) / units.unit, -1e6, 1e6).astype(np.float32)
    for value in units.clipped:
        scaled[solid(values == value, 3)] = np.nan
    return scaled


def _direction(sample: Sample, angles: Sequence[float] | None, finds_waves: bool) -> StripeDirection | None:
    valid = np.isfinite(patches := _values(sample))
    if not len(values := patches[valid]) or (low := values.min()) == (high := values.max()):
        return None
    if angles is None and origin.is_drawn(patches, valid):
        return None
    clipped = tuple(
        float(end) for end in (low, high) if np.count_nonzero(values == end) > _CLIPPED * len(values) + 4
    )
    start, stop = np.quantile(values[:: len(values) // 4096 + 1], [0.05, 0.95]).tolist()
    unit = stop - start or float(high - low)
    units = lines.Units(start * (abs(start) > _HIGH_BACKGROUND * unit), unit, clipped)
    scaled = [_scaled(patch, units) for patch in patches]
    frequencies = ripples.find(scaled) if finds_waves else ()
    if angles is None and sample.colour is None:
        slanted = ripples.apart_from(frequencies, (0, 90))
        angles = direction.find([[ripples.without(patch, slanted)] for patch in scaled])
    elif angles is None:
        angles = direction.find(list(zip(*(colour.mean for colour in sample.colours), strict=True)))
    frequencies = ripples.apart_from(frequencies, angles)
    if not angles and not frequencies:
        return None
    frames = tuple(Frame(angle, sample.shape) for angle in angles)
    return StripeDirection(frames, frequencies, units, differences.busyness(scaled), sample.shape)


def _counted(values: Floats, tile: Tile, outer: Tile, seen: StripeDirection) -> _Counted:
    scaled = _scaled(values, seen.units)
    along = [differences.count(scaled, tile, outer, frame, seen.busyness) for frame in seen.frames]
    return _Counted(along, ripples.count(scaled, tile, outer, seen.frequencies) if seen.frequencies else None)


def _count(sample: Sample, tile: Tile, seen: StripeDirection | None) -> _Counted | None:
    return seen and _counted(_values(sample)[0], tile, sample.windows[0], seen)


def _solve(parts: Sequence[_Counted], seen: StripeDirection | None, shared: Pattern | None) -> Pattern | None:
    if seen is None:
        return None
    known = {field.frame.angle: field for field in shared.fields} if shared else {}
    fields = [
        lines.field_of([part.along[k] for part in parts], seen.units, frame, known.get(frame.angle))
        for k, frame in enumerate(seen.frames)
    ]
    phasors = [part.phasors for part in parts if part.phasors]
    waves = ripples.solve(phasors, seen.frequencies, seen.shape, seen.units.unit)
    return Pattern(tuple(filter(None, fields)), waves, seen.units.clipped) if any(fields) or waves else None


def _removed(tile: TileData) -> TileData:
    pattern, scaling = tile.estimate("stripes"), tile.model.scaling
    if pattern is None or tile.step > 1:
        return tile

    def correct(image: Floats) -> Floats:
        added = pattern.share_of(scaling.restore(image), tile.window)
        return image - (added / scaling.scale).astype(np.float32)

    return tile.corrected(correct)


def _has_noise(plan: Plan, _: bool) -> bool:
    return not plan.model.sensor.is_drawn


class Destripe(Operation):
    name, record = "stripes", Stripes

    @property
    def replays(self) -> bool:
        return False

    @property
    def is_requested(self) -> bool:
        return self.recipe.stripes is not None

    @property
    def _edge(self) -> int:
        return _CUBE_EDGE if self.layout.is_cube else EDGE

    def acted(self, plan: Plan) -> bool:
        return bool(plan.estimate("band_stripes")) or super().acted(plan)

    def _direction(self, sample: Sample, shared: Pattern | None = None) -> StripeDirection | None:
        """The stripes of a plane run as those that its stack shares, if there are any."""
        if (of_bands := sample.plan.estimate("band_stripes")) and not of_bands.has_common:
            return None
        asked: Any = "auto" if self.recipe.stripes is None else self.recipe.stripes
        angles = None if asked == "auto" else [_ANGLES.get(asked, asked)]
        # Interference moves from frame to frame, so a stack shares none.
        finds_waves = asked == "auto" and sample.is_one_plane
        return _direction(
            sample, [each.frame.angle for each in shared.fields] if shared else angles, finds_waves
        )

    def estimate(self, reader: Reader) -> Node:
        if self.recipe.stripes == "level":
            return reader.on_sample(
                levelling.solve, reader.on_tiles(levelling.thinned, edge=self._edge, halo=0)
            )
        seen = reader.on_sample(
            self._direction, reader.shared, windows=direction.windows(*self.layout.plane_shape)
        )
        parts = reader.on_tiles(_count, seen, edge=self._edge, halo=differences.HALO)
        return reader.combine(_solve, parts, seen, reader.shared)

    def estimate_stack(self, reader: Reader) -> Node:
        if self.recipe.stripes == "level":
            return None
        layout = self.layout
        count = int(
            np.clip(
                _MOST_VALUES // (np.prod(layout.tile_shape(self._edge)) * layout.channels), 3, _MOST_FRAMES
            )
        )
        return self.estimate(reader.of_frames(range(0, layout.frames, -(-layout.frames // count))))

    def summary(self, estimate: Pattern | levelling.Levels) -> Stripes:
        return estimate.summary

    def _without_streaks(self, tile: TileData) -> TileData:
        turned: Any = np.transpose if self.recipe.stripes == "columns" else np.asarray
        found, beside = map(turned, streaks.find(turned(tile.repaired), tile.model.sensor))
        return tile.settling(beside, found & ~tile.unknown) if found.any() else tile

    def previews(self) -> list[Stage]:
        return [
            Stage(
                at_once(_removed), 0, lambda plan, _: bool(plan.estimate(self.name)), alters=True, cost=0.05
            )
        ]

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        if recipe.stripes is None:
            return ""
        if recipe.stripes == "level":
            return "Each row was levelled by an offset and a tilt, which were fitted to the substrate."
        if not (found := cls.records_in(plans)):
            return (
                ""
                if plans
                else "Stripes were estimated from the differences between neighbouring lines, and removed."
            )
        kinds = listing(
            "gains and offsets" if each.gains_too else "gains" if each.gains else "offsets" for each in found
        )
        sizes = span(each.strength for each in found)
        text = (
            f"Stripes {found[0].way} ({kinds}, with a standard deviation of {sizes}) were estimated by "
            "robust least squares from the differences between neighbouring lines, and removed."
        )
        periods = [period for each in found for period in each.periods]
        return text + (
            f" So was periodic interference, with periods of {span(periods)} pixels." if periods else ""
        )

    def stages(self) -> list[Stage]:
        if self.recipe.stripes not in ("rows", "columns"):
            return self.previews()
        return [
            *self.previews(),
            Stage(at_once(self._without_streaks), streaks.LONGEST + 4, _has_noise, cost=0.02),
        ]

    def _sketch(self, sample: Sample) -> Stripes | None:
        """With their strength in the middle patch alone."""
        if (seen := self._direction(sample)) is None:
            return None
        values = _values(sample)[len(sample.windows) // 2]
        whole = Tile((), 0, values.shape[0], 0, values.shape[1])
        seen = seen._replace(
            frames=tuple(Frame(f.angle, whole.shape) for f in seen.frames), shape=whole.shape
        )
        if (pattern := _solve([_counted(values, whole, whole, seen)], seen, None)) is None:
            return None
        found, level = pattern.summary, abs(np.nanmean(values))
        size = found.strength * (level if found.gains else 1)
        noise = sample.model.sensor.typical_noise * sample.model.scaling.scale
        is_faint = size < _FAINT * noise or size < min(noise, _TRIFLING * level)
        return None if is_faint and not (found.gains_too or found.periods) else found

    def advise(self, reader: Reader) -> Node:
        return reader.on_sample(self._sketch, windows=direction.windows(*self.layout.plane_shape))

    def advice(self, finding: Stripes) -> str:
        size = f"{percent(finding.strength)} of the light" if finding.gains else f"{finding.strength:.3g}"
        about = f", of about {size}" if finding.strength else ""
        ripple = f", with a ripple every {finding.periods[0]:g} pixels" if finding.periods else ""
        return f"There are stripes {finding.way}{about}{ripple}"


OPERATION = Destripe
