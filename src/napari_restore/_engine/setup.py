"""All that the engine knows of a run before it reads a pixel."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.layout import Layout
from .._core.types import Noise
from .operation import Operation
from .stages import Stage
from .tile_data import Plan


class Selection(NamedTuple):
    """Which pixels are to be replaced, beside those that an operation finds to be wrong."""

    #: Nodata in gaps up to this many pixels wide, and with `holes` all that is not joined to the edge.
    max_gap: int = 0
    holes: bool = False
    #: Whether there is a mask, which of its values or bits count, and by how many pixels it is grown.
    masked: bool = False
    values: tuple[float, ...] | None = None
    bits: tuple[int, ...] | None = None
    grow: int = 0
    #: Whether a stage fills even the collar, where another plane has data.
    everything: bool = False

    @property
    def takes_nodata(self) -> bool:
        return bool(self.max_gap or self.holes)

    @property
    def takes_any(self) -> bool:
        return self.masked or self.takes_nodata


@dataclass(frozen=True)
class Setup:
    """It holds no pixels, so it travels to a cluster cheaply."""

    layout: Layout
    #: The result's.
    dtype: np.dtype
    operations: tuple[Operation, ...] = ()
    selection: Selection = field(default_factory=Selection)
    nodata: float | None = None
    value_range: tuple[float, float] | None = None
    #: The kind of impulses that the user has named.
    noise: Noise = "auto"
    guided: bool = False
    tile_size: int | None = None
    #: The tile's edge on large planes, if the stages are light enough on memory to spend less on halos.
    large_tile: int | None = None

    @property
    def channels(self) -> range:
        """Those of a tile that are restored, which leaves out transparency."""
        return range(self.layout.channels - self.layout.alpha)

    @cached_property
    def stages(self) -> list[Stage]:
        return [stage for operation in self.operations for stage in operation.stages()]

    @cached_property
    def is_volume(self) -> bool:
        return any(stage.takes in ("volume", "all planes") for stage in self.stages)

    @cached_property
    def surveys(self) -> bool:
        """Whether stacks are looked at as a whole."""
        return any(operation.needs_stack for operation in self.operations)

    @cached_property
    def fixed_search(self) -> tuple[float, tuple[int, ...]] | None:
        return next((stage.fixed for stage in self.stages if stage.fixed), None)

    @cached_property
    def halo(self) -> int:
        """How far beyond a tile is read: enough for any stage, and to see across a gap."""
        most = max(stage.halo for stage in self.stages)
        across = self.selection.max_gap + (most if self.layout.is_signal else most // 2 + 1)
        return max(most, across) + self.selection.grow

    @cached_property
    def reach(self) -> int:
        """How many planes are read to either side of a tile."""
        return sum(stage.planes for stage in self.stages)

    def notes(self, plans: Sequence[Plan]) -> list[str]:
        """What the operations have to say of channels with these plans, each once."""
        records = dict.fromkeys(
            (each, plan.estimate(each.name)) for plan in plans for each in self.operations if each.record
        )
        notes = [note for each, record in records if record for note in each.notes(record)]
        notes += [
            note for plan in plans for each in self.operations for note in each.notes_on_model(plan.model)
        ]
        return list(dict.fromkeys(notes))
