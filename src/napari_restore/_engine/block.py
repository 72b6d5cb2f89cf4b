"""What a step takes and gives: one channel of a window of one plane."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self

import numpy as np

from .._core.layout import Tile
from .._core.types import Array, Floats, Mask
from .._noise.model import NoiseModel
from .._noise.search import patched

#: How many planes a colour mosaic makes.
COLOURS = 4


class Status:
    """The bits of `Block.status`. A plain measurement has none."""

    #: No measurement, and a step is to fill it.
    GAP = 1
    #: No measurement: the file says so, or it lies in a blank border or is transparent.
    NODATA, BLANK = 2, 4
    MISSING = GAP | NODATA | BLANK
    #: A wrong value was replaced from its surroundings. A later step may estimate it again.
    REPAIRED = 8
    #: An estimate that later steps take as data.
    FILLED = 16
    REPLACED = REPAIRED | FILLED
    #: The light was at least this much.
    SATURATED = 32


class Change(IntEnum):
    """How much of a block may differ from the input. Whatever does not keeps its bits."""

    DEFECTS = 0
    VALUES = 1
    POSITIONS = 2


@dataclass(frozen=True)
class Block:
    """Pixels with their status. The arrays are C-contiguous and never written to. A signal has one row."""

    #: float32 in the units of the `model`. A missing pixel holds a rough guess from its neighbours.
    values: Floats
    status: Array
    model: NoiseModel
    #: Where it lies in its plane, which may be that of one `colour` of a mosaic.
    window: Tile
    #: Its number among all of the image's channels.
    channel: int = 0
    colour: int | None = None
    #: It holds every so many pixels of the window. Only an overview skips any.
    stride: int = 1
    #: The same window of the arrays that came with the image. Their last axes are its rows and columns.
    inputs: Mapping[str, Array] = field(default_factory=dict)
    change: Change = Change.DEFECTS
    #: Warnings that only these pixels showed.
    notes: tuple[str, ...] = ()

    def where(self, bits: int) -> Mask:
        """The pixels that have any of these `Status` bits."""
        return (self.status & bits).astype(bool)

    @property
    def missing(self) -> Mask:
        return self.where(Status.MISSING)

    @property
    def gaps(self) -> Mask:
        return self.where(Status.GAP)

    @property
    def stays_missing(self) -> Mask:
        """The missing pixels that are to stay so."""
        return self.missing & ~self.gaps

    @property
    def measured(self) -> Floats:
        """The values, with NaN in the missing pixels."""
        return np.where(self.missing, np.float32("nan"), self.values)

    @property
    def in_image_units(self) -> Floats:
        """The values as the file has them, in float64."""
        return self.model.scaling.restore(self.values)

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=np.ascontiguousarray(values, np.float32))

    def with_image_units(self, values: Floats) -> Self:
        """The inverse of `in_image_units`."""
        return self.with_values((values - self.model.scaling.offset) / self.model.scaling.scale)

    def in_model(self, model: NoiseModel) -> Self:
        """The same block in the units of another `model`."""
        old, new = self.model.scaling, model.scaling
        if old == new:
            return replace(self, model=model)
        values = self.values * (old.scale / new.scale) + (old.offset - new.offset) / new.scale
        return replace(self, values=values, model=model)

    def marked(self, pixels: Mask, status: int) -> Self:
        """The block in which these `pixels` have this `status` and no other."""
        if not pixels.any():
            return self
        marks = self.status.copy()
        marks[pixels] = status
        return replace(self, status=marks)

    def replaced(self, pixels: Mask, values: Floats, status: int = Status.FILLED) -> Self:
        """The block with these `pixels` taken from `values`."""
        return self.with_values(np.where(pixels, values, self.values)).marked(pixels, status)

    def guessed(self) -> Self:
        """The block with a new guess in each missing pixel."""
        return self.with_values(patched(self.values, self.missing, self.model.sensor))

    def mapped(self, move: Callable[[Array], Array], window: Tile) -> Self:
        """The block at another `window`. `move` rearranges the last two axes of each of its arrays."""
        values, status = (np.ascontiguousarray(move(each)) for each in (self.values, self.status))
        inputs = {name: move(each) for name, each in self.inputs.items()}
        return replace(self, values=values, status=status, inputs=inputs, window=window)

    def shifted(self, down: int, across: int) -> Self:
        """The block moved by whole pixels, with its status and its inputs."""
        return replace(self, window=self.window.shifted(down, across))

    def within(self, window: Tile) -> Self:
        """The block cut or extended to a `window` of its plane. What it did not cover is nodata."""
        own, window = self.window, window._replace(plane=self.window.plane)
        if window == own:
            return self
        if own.holds(window):
            return self.mapped(lambda array: array[..., *window.within(own)], window)
        rows, columns = (np.arange(part.start, part.stop) for part in window.within(own))
        inside = np.outer(np.isin(rows, range(own.shape[0])), np.isin(columns, range(own.shape[1])))
        nearest = self.mapped(lambda a: a.take(rows, -2, mode="clip").take(columns, -1, mode="clip"), window)
        return nearest.marked(~inside, Status.NODATA)

    def view_of(self, window: Tile) -> Self:
        """Like `within`, but it copies nothing if it can. Its arrays are then fit for no further step."""
        if not self.window.holds(window) or self.stride > 1:
            return self.within(window)
        part = window.within(self.window)
        inputs = {name: each[..., *part] for name, each in self.inputs.items()}
        window = window._replace(plane=self.window.plane)
        return replace(self, values=self.values[part], status=self.status[part], inputs=inputs, window=window)

    def of_colour(self, colour: int) -> Self:
        """The plane that one colour of a mosaic makes."""
        lattice = self.window.lattice(colour)
        part = self.mapped(lambda array: array[..., *lattice], self.window.of_colour(colour))
        return replace(part, model=self.model.of_one_colour, colour=colour)

    def with_colours(self, parts: Sequence["Block"]) -> Self:
        """The inverse of `of_colour`."""
        values, status = np.empty_like(self.values), np.empty_like(self.status)
        for colour, part in enumerate(parts):
            lattice = self.window.lattice(colour)
            values[lattice], status[lattice] = part.values, part.status
        notes = tuple(note for part in parts for note in part.notes)
        return replace(self, values=values, status=status, notes=notes)


def joined(rows: Sequence[Sequence[Block]], window: Tile) -> Block:
    """One block for a `window`, from the rows of blocks that tile it."""

    def whole(of: Callable[[Block], Array]) -> Array:
        return np.block([[of(block) for block in row] for row in rows])

    first = rows[0][0]
    inputs = {name: whole(lambda block, name=name: block.inputs[name]) for name in first.inputs}  # type: ignore[misc]
    values, status = whole(lambda block: block.values), whole(lambda block: block.status)
    return replace(first, values=values, status=status, inputs=inputs, window=window)
