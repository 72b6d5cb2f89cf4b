"""One window of one plane on its way from the image's own values to blocks, and back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.layout import Tile
from .._core.types import Array, Mask
from .._core.values import absent, cast, count_clipped, solid
from .._noise import blanks
from .._noise.model import NoiseModel
from .block import Block, Change, Status
from .inputs import Reading
from .setup import Setup

#: Flags that fill a square of this edge mark a gap between modules, and not a bad pixel or line.
_FLAGGED_AREA = 3
#: Several times the error that float32 leaves in a normalised value.
_ROUNDING = 1e-6
#: The inputs that take a pixel's own bits, and its transparency, to wherever it is moved.
_STORED, _ALPHA = "stored", "alpha"
_UNCOVERED = (
    "What a moved frame or channel no longer covers is 0, which is no measurement. Crop the result to the "
    'box that all cover. Ask for dtype="float32" to have NaN there.'
)


class Counts(NamedTuple):
    """How many values were replaced, did not fit the result's dtype, and had nothing to be filled from."""

    defects: int = 0
    clipped: int = 0
    unfilled: int = 0
    #: The `Block.notes`, each once.
    notes: Sequence[str] = ()
    #: How many pixels were replaced in any channel of their tile.
    pixels: int = 0

    def plus(self, other: "Counts") -> "Counts":
        numbers = self.defects + other.defects, self.clipped + other.clipped, self.unfilled + other.unfilled
        return Counts(*numbers, tuple(dict.fromkeys([*self.notes, *other.notes])), self.pixels + other.pixels)


def no_data(planes: Array, setup: Setup) -> Mask:
    """Where `planes` (channel, ...) hold nodata or are fully transparent."""
    missing = absent(planes, setup.nodata)
    return missing | (np.ma.getdata(planes)[-1] == 0) if setup.layout.alpha else missing


def _status(reading: Reading, window: Tile, setup: Setup, models: Sequence[NoiseModel]) -> Array:
    """(channel, row, column): the `Status.MISSING` bits of each pixel."""
    planes, (height, width) = setup.layout.unpack(reading.block), setup.layout.plane_shape
    values, nodata = np.ma.getdata(planes), absent(planes, setup.nodata)
    status = nodata * np.uint8(Status.NODATA) if nodata.any() else np.zeros(nodata.shape, np.uint8)
    edges = window.top == 0, window.bottom == height, window.left == 0, window.right == width
    for c, model in enumerate(models):
        if (areas := blanks.areas(values[c], model.blanks, edges)) is not None:
            status[c][areas & ~nodata[c]] = Status.BLANK
        if (flags := blanks.flagged(values[c], model.blanks)) is not None:
            # A lone flag marks a bad pixel, and is repaired as those are.
            wide = flags if setup.noise == "none" else solid(flags, _FLAGGED_AREA)
            status[c][flags & (status[c] == 0)] = Status.GAP | Status.BLANK
            status[c][wide & ~nodata[c]] = Status.BLANK
    if reading.extras.gaps is not None:
        status |= reading.extras.gaps * np.uint8(Status.GAP)
    if setup.layout.alpha:  # The colour under a fully transparent pixel means nothing.
        status[:, values[-1] == 0] = Status.BLANK
    return status[: len(models)]


def _with_saturation(status: Array, values: Array, white: float | None) -> Array:
    """The `status` as it is, if higher values show that `white` is not the sensor's."""
    if white is None or not (marks := values >= white).any() or not (marks := marks & (status == 0)).any():
        return status
    # Hot pixels and stripes can pass the white that the light is cut off at, but only a few do.
    return status | marks * np.uint8(Status.SATURATED) if np.mean(values[marks] == white) > 0.5 else status


def _index_of(marks: Mask) -> tuple[Any, ...]:
    """An index for the `marks` that is quick whether they are few or all."""
    return np.s_[:, :] if marks.all() else np.divmod(np.flatnonzero(marks), marks.shape[-1])


class Loaded:
    """The `reading` of a `window`, with the status of each pixel. Arrays are (channel, row, column)."""

    def __init__(
        self, setup: Setup, reading: Reading, window: Tile, models: Sequence[NoiseModel], stride: int = 1
    ) -> None:
        self._setup, self._window, self.models, self._stride = setup, window, models, stride
        self._planes, self._extras = setup.layout.unpack(reading.block), reading.extras
        self.status = _status(reading, window, setup, models)

    def block(self, c: int, part: Tile | None = None) -> Block:
        """One channel, or a `part` of it. It has no guesses yet: see `Block.guessed`."""
        crop = np.s_[:, :] if part is None else part.within(self._window)
        values, status = np.ma.getdata(self._planes)[c][crop], np.ascontiguousarray(self.status[c][crop])
        model, (_, by_channel, shared) = self.models[c], self._extras
        inputs = {
            name: np.broadcast_to(each, self._planes.shape)[c][crop] for name, each in by_channel.items()
        }
        if self._setup.moves_pixels:
            inputs[_STORED] = values
            if self._setup.layout.alpha:
                inputs[_ALPHA] = np.ma.getdata(self._planes)[-1][crop]
        normalised = model.scaling.normalise(values, status > Status.GAP)
        if any(each.changes for each in self._setup.traits):
            status = _with_saturation(status, values, model.sensor.saturation)
        return Block(
            normalised,
            status,
            model,
            self._window if part is None else part._replace(plane=self._window.plane),
            self._setup.layout.channel_of(self._window.plane, c),
            stride=self._stride,
            inputs=inputs | {name: each[:, *crop] for name, each in shared.items()},
        )

    def count_missing(self, tile: Tile) -> Array:
        return np.count_nonzero(
            no_data(self._planes[:, *tile.within(self._window)], self._setup), axis=(1, 2)
        )

    def stored(self, tile: Tile, blocks: Sequence[Block]) -> tuple[Array, Mask, Counts]:
        """The `tile` in the result's dtype, and its defects. Pixels that no step changed keep their bits."""
        setup, counts = self._setup, Counts()
        if self._window.holds(tile):
            result = self._planes[:, *tile.within(self._window)].astype(setup.dtype, order="C")
        else:  # All of it was moved here from elsewhere.
            result = np.zeros_like(self._planes, setup.dtype, "C", shape=(len(self._planes), *tile.shape))
        defects = np.zeros(result.shape, bool)
        for c, block in enumerate(blocks):
            np.not_equal(block.status & Status.REPLACED, 0, out=defects[c])
            changed = ~block.missing if block.change else defects[c]
            clipped = self._write(result, c, block, changed) if changed.any() else 0
            notes = self._write_unmeasured(result, c, block) if block.change is Change.POSITIONS else ()
            unfilled = np.count_nonzero(block.status & Status.GAP)
            counts = counts.plus(
                Counts(int(np.count_nonzero(defects[c])), clipped, int(unfilled), (*block.notes, *notes))
            )
        pixels = counts.defects if len(defects) == 1 else int(np.count_nonzero(defects.any(axis=0)))
        return setup.layout.pack(result), setup.layout.pack(defects), counts._replace(pixels=pixels)

    def _write(self, result: Array, c: int, block: Block, changed: Mask) -> int:
        """Write the `changed` pixels into a channel of the `result`, and return how many were clipped."""
        where = _index_of(changed)
        values = block.model.scaling.restore(block.values[where])
        stored = cast(values, result.dtype, self._setup.nodata)
        if block.model.sensor.kind == "classes":
            stored = self._exact_labels(stored, c)
        result[(c, *where)] = stored
        return count_clipped(values, result.dtype)

    def _exact_labels(self, values: Array, c: int) -> Array:
        """The `values`, with the image's own label wherever only float32's rounding parts the two."""
        held = np.unique(np.ma.getdata(self._planes)[c][self.status[c] == 0])
        if not len(held):
            return values
        nearest = held[np.searchsorted(held[:-1] / 2 + held[1:] / 2, values)]
        is_rounded = np.abs(values - nearest.astype(float)) <= _ROUNDING * self.models[c].scaling.scale
        return np.where(is_rounded, nearest, values)

    def _write_unmeasured(self, result: Array, c: int, block: Block) -> tuple[str, ...]:
        """Write the missing pixels of a `block` that was moved, and return any warning on their value."""
        setup, nodata = self._setup, block.where(Status.NODATA)
        if setup.layout.alpha:
            result[-1] = np.where(nodata, 0, block.inputs[_ALPHA])
        if (blank := block.missing & ~nodata).any():
            result[c, blank] = block.inputs[_STORED][blank]
        unnamed = np.nan if result.dtype.kind == "f" else 0
        result[c, nodata] = unnamed if setup.nodata is None else setup.nodata
        if np.ma.isMaskedArray(result):
            result[c, nodata] = np.ma.masked
        is_marked = setup.nodata is not None or setup.layout.alpha or np.ma.isMaskedArray(result)
        return () if is_marked or unnamed != 0 or not nodata.any() else (_UNCOVERED,)
