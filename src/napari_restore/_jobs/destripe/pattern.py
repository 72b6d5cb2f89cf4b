"""Learning the stripes of a whole plane, or those that a stack shares, and taking them out of each tile.

A few patches show the direction. Then the differences between lines are summed over every part of the plane,
and the sums are solved as one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.layout import Tile
from ..._core.types import Floats
from ..._core.values import solid
from ..._engine.block import Block
from ..._engine.image import Image
from ..._engine.plan import Verdict
from ..._engine.samples import Sample
from ..._engine.step import Node, Step, Traits
from ..._noise import origin
from ..common import blocks
from . import checks, differences, direction, levelling, lines, ripples
from .bands import RemoveBandStripes
from .declaration import Options
from .frame import Field, Frame, Stripes

#: The edge of the parts that are summed. It is fixed, so that the tile size changes no estimate.
EDGE = 1024
#: The edge of parts that hold all bands of a cube.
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
    #: The shape of the plane.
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


def _verdict(sample: Sample, pattern: Pattern | None, is_guess: bool = False) -> Verdict | None:
    return checks.verdict(pattern.fields, pattern.waves, _values(sample), is_guess) if pattern else None


def sketch(sample: Sample) -> Stripes | None:
    """The stripes that are worth naming in a diagnosis, with their strength in the middle patch alone."""
    if direction.is_small(sample.shape) or not (seen := _direction(sample, None, sample.frame_count == 1)):
        return None
    values = _values(sample)[len(sample.windows) // 2]
    whole = Tile((), 0, values.shape[0], 0, values.shape[1])
    seen = seen._replace(frames=tuple(Frame(f.angle, whole.shape) for f in seen.frames), shape=whole.shape)
    if (pattern := _solve([_counted(values, whole, whole, seen)], seen, None)) is None:
        return None
    if (verdict := _verdict(sample, pattern)) and (verdict.is_skipped or not pattern.waves):
        return None
    found, level = pattern.summary, abs(np.nanmean(values))
    size = found.strength * (level if found.gains else 1)
    noise = sample.model.sensor.typical_noise * sample.model.scaling.scale
    is_faint = size < _FAINT * noise or size < min(noise, _TRIFLING * level)
    has_gains = found.gains_too and found.angle % 90 == 0  # Those of a detector's own lines.
    return None if is_faint and not (has_gains or found.periods) else found


class RemoveStripes(Step[Options]):
    name, record = "stripes", Stripes

    def declare(self) -> Traits:
        return Traits(replays=False, cost=0.05)

    @property
    def _edge(self) -> int:
        return _CUBE_EDGE if self.layout.is_cube else EDGE

    def _direction(self, sample: Sample, shared: Pattern | None = None) -> StripeDirection | None:
        """The stripes of a plane run as those that its stack shares, if there are any."""
        if (of_bands := sample.estimate_of(RemoveBandStripes)) and not of_bands.has_common:
            return None
        asked = self.options.stripes
        angles = None if asked == "auto" else [_ANGLES.get(asked, asked)]
        # Interference moves from frame to frame, so a stack shares none.
        finds_waves = asked == "auto" and sample.frame_count == 1
        return _direction(
            sample, [each.frame.angle for each in shared.fields] if shared else angles, finds_waves
        )

    def estimate(self, image: Image) -> Node:
        if self.options.stripes == "level":
            return image.on_sample(
                levelling.solve, image.on_tiles(levelling.thinned, edge=self._edge, halo=0)
            )
        seen = image.on_sample(
            self._direction, image.shared, windows=direction.windows(*self.layout.plane_shape)
        )
        parts = image.on_tiles(_count, seen, edge=self._edge, halo=differences.HALO)
        return image.combine(_solve, parts, seen, image.shared)

    def estimate_stack(self, image: Image) -> Node:
        if self.options.stripes == "level":
            return None
        layout = self.layout
        count = int(
            np.clip(
                _MOST_VALUES // (np.prod(layout.tile_shape(self._edge)) * layout.channels), 3, _MOST_FRAMES
            )
        )
        return self.estimate(image.of_frames(range(0, layout.frames, -(-layout.frames // count))))

    def check(self, image: Image, estimate: Node) -> Node:
        if self.options.stripes == "level" or image.frames:
            return None
        is_guess = self.options.stripes == "auto" and direction.is_small(self.layout.plane_shape)
        return image.on_sample(partial(_verdict, is_guess=is_guess), estimate)

    def summary(self, estimate: Pattern | levelling.Levels) -> Stripes:
        return estimate.summary

    def apply(self, block: Block, estimate: Pattern | levelling.Levels) -> Block:
        scaling = block.model.scaling

        def correct(values: Floats) -> Floats:
            added = estimate.share_of(scaling.restore(values), block.window)
            return values - (added / scaling.scale).astype(np.float32)

        return block if block.stride > 1 else blocks.corrected(block, correct)

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return [self]
