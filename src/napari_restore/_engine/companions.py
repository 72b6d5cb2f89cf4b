"""What travels beside an image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from .._core.layout import Layout
from .._core.types import Array
from .._tiling.schedule import Running


class Calibration(Protocol):
    """What is known of each pixel of the camera. It is worked out once, and serves any number of runs."""

    @property
    def planes(self) -> Mapping[str, Array]:
        """Each is (channel, row, column), where an axis of length 1 holds for all. NaN marks a bad pixel."""

    def check(self, layout: Layout) -> None:
        """Refuse an image that it does not fit. It reads no pixel."""

    def prepare(self, layout: Layout) -> Running[None]:
        """Make the `planes`, unless that was done before."""


@dataclass(frozen=True)
class Companions:
    mask: Array | None = None
    guide: Array | None = None
    calibration: Calibration | None = None
    #: By an operation's name, its pooled estimate for each channel, if that was made over many files.
    pooled: Mapping[str, Sequence[tuple[Any, ...]]] = field(default_factory=dict)
