"""One tile of one plane on its way from the image's own values to floats, and back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.layout import Tile
from .._core.types import Array, Floats, Mask
from .._core.values import cast, count_clipped
from . import collar, masks
from .masks import Reading
from .setup import Setup
from .tile_data import Plan, TileData


class Counts(NamedTuple):
    """How many pixels were replaced, did not fit the result's dtype, and had nothing to be filled from."""

    defects: int = 0
    clipped: int = 0
    unfilled: int = 0
    #: Nodata that was left as the collar, though a nearby plane has data there.
    passed_over: int = 0

    def plus(self, other: "Counts") -> "Counts":
        return Counts(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def _places(marks: Mask) -> tuple[Any, ...]:
    """An index for the `marks` that is quick whether they are few or all."""
    return np.s_[:, :] if marks.all() else np.divmod(np.flatnonzero(marks), marks.shape[-1])


class LoadedTile:
    """`reading` holds `outer`, which is `tile` with its halo. Arrays are (channel, row, column)."""

    def __init__(
        self,
        setup: Setup,
        reading: Reading,
        plans: Sequence[Plan],
        tile: Tile,
        outer: Tile,
        seeds: collar.Seeds | None = None,
        step: int = 1,
    ) -> None:
        self.plans, self._setup, self._tile, self._outer, self._step = plans, setup, tile, outer, step
        self._block, self._core = setup.layout.unpack(reading.block), (slice(None), *tile.within(outer))
        self._calibration = reading.calibration
        models = [plan.model for plan in plans]
        self.unknown, self._void = masks.unmeasured(reading, outer, setup, models, seeds, step)

    def count_missing(self) -> Floats:
        return np.count_nonzero(masks.no_data(self._block[self._core], self._setup), axis=(1, 2))

    def count_void_known_in(self, others: Sequence["LoadedTile"]) -> int:
        if not (void := self._void[self._core]).any():
            return 0
        return int(np.count_nonzero(void & ~np.all([each.unknown[self._core] for each in others], axis=0)))

    @property
    def is_idle(self) -> bool:
        """Whether the tile is sure to stay as it is."""
        if self._setup.selection.everything and self.unknown[self._core].any():
            return False
        if any(stage.applies(plan, False) for stage in self._setup.stages for plan in self.plans):
            return bool(self._void[self._core].all())
        return not (self.unknown[self._core] & ~self._void[self._core]).any()

    def channels(
        self, inner: Tile, guides: Sequence[Array] = (), fixed: Sequence[Mask | None] = ()
    ) -> list[TileData]:
        """Each channel, on the part `inner` of what was read."""
        crop, channels = inner.within(self._outer), []
        alters = any(stage.alters for stage in self._setup.stages)
        for c, (model, estimates) in enumerate(self.plans):
            values = np.ma.getdata(self._block)[c][crop]
            unknown, void = (np.ascontiguousarray(marks[c][crop]) for marks in (self.unknown, self._void))
            channels.append(
                TileData(
                    model.scaling.normalise(values, unknown),
                    unknown,
                    void,
                    model,
                    estimates=estimates,
                    window=inner,
                    channel=self._setup.layout.channel_of(inner.plane, c),
                    step=self._step,
                    guides=[guide[crop] for guide in guides],
                    calibration={
                        name: np.broadcast_to(planes, self._block.shape)[c][crop]
                        for name, planes in self._calibration.items()
                    },
                    fixed=marks[crop] if fixed and (marks := fixed[c]) is not None else None,
                    saturated=_saturated(values, unknown, model.sensor.saturation) if alters else None,
                )
            )
        return channels

    def snapshot(self, channels: Sequence[TileData], images: Sequence[Floats]) -> Array:
        """The tile as the solver has it now."""
        return self._stored(channels, images, ~self._void[self._core])[0]

    def restored(self, channels: Sequence[TileData]) -> tuple[Array, Mask, Counts]:
        """The tile with the solutions of its `channels`, and its defects. With none, the tile as it was."""
        defects, changed, unfilled = np.zeros(self._block[self._core].shape, bool), [], 0
        for c, data in enumerate(channels):
            core = self._tile.within(data.window)
            free = ~data.void[core]
            if data.unknown.all():
                unfilled, free[:] = unfilled + int(np.count_nonzero(free)), False
            np.logical_or(data.solution.defects[core], data.unmeasured[core], out=defects[c])
            defects[c] &= free
            changed.append(free if data.altered else defects[c])
        images = [
            data.repaired if marks.any() else data.observed
            for data, marks in zip(channels, changed, strict=True)
        ]
        image, clipped = self._stored(channels, images, changed)
        return (
            image,
            self._setup.layout.pack(defects),
            Counts(int(np.count_nonzero(defects)), clipped, unfilled),
        )

    def _stored(
        self, channels: Sequence[TileData], images: Sequence[Floats], changed: Sequence[Mask] | Mask
    ) -> tuple[Array, int]:
        """The original with its `changed` pixels from the `images`, and how many of those are clipped."""
        result, clipped = self._block[self._core].astype(self._setup.dtype, order="C"), 0
        for c, (data, image) in enumerate(zip(channels, images, strict=True)):
            if not changed[c].any():
                continue
            model, where = data.model, _places(changed[c])
            values = image[self._tile.within(data.window)][where]
            values = model.scaling.restore(values)
            clipped += count_clipped(values, result.dtype)
            values = cast(values, result.dtype, self._setup.nodata)
            if model.sensor.kind == "classes" and not data.altered:
                values = self._as_classes(values, c, data.classes)
            if model.impulses.noise == "cosmic_rays" and not data.altered:
                before = np.ma.getdata(result)[c][where]
                values = np.where(self.unknown[self._core][c][where], values, np.minimum(values, before))
            result[(c, *where)] = values
        return self._setup.layout.pack(result), clipped

    def _as_classes(self, values: Array, channel: int, further: Array | None) -> Array:
        """The nearest of the values that the image holds, whatever a solver or its rounding made of them."""
        held = np.unique(np.ma.getdata(self._block)[channel][~self.unknown[channel]])
        if further is not None:
            held = np.union1d(held, cast(further, held.dtype))
        if not len(held):
            return values
        return held[np.searchsorted(held[:-1] / 2 + held[1:] / 2, values)]


def _saturated(values: Array, unknown: Mask, white: float | None) -> Mask | None:
    """None if there are none, or if higher values show that `white` is not the sensor's."""
    if white is None or not (marks := (values >= white) & ~unknown).any():
        return None
    # Hot pixels and stripes can pass the white that the light is cut off at, but only a few do.
    return marks if np.mean(values[marks] == white) > 0.5 else None
