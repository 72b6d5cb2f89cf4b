"""What the engine asks of an operation. Every member has a default, so an operation writes only its own."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeAlias

from .._core.layout import Layout, Plane
from .._noise.model import NoiseModel
from .stages import Stage
from .tile_data import Plan

if TYPE_CHECKING:
    from .reader import Reader
    from .samples import Sample

#: What a `Reader` gives for a value that is worked out later, once for each channel and colour.
Node: TypeAlias = Any


class Pooling(NamedTuple):
    """One estimate from overviews of many planes, which may lie in several stacks or files."""

    #: Planes that have the same first one share the estimate.
    planes: Sequence[Plane]
    #: Each is thinned to at most this many pixels a side.
    edge: int
    #: Makes something small of one plane's `Sample`.
    summarise: Callable[[Any], Any]
    #: Makes the estimate of a list of those.
    combine: Callable[[list[Any]], Any]
    #: If the files of a folder share it too, about how many of their planes are enough.
    of_files: int = 0


class Operation(Protocol):
    """One job, for one recipe and one layout. It holds no pixels, so it travels to a cluster cheaply."""

    #: That of its package, and of its estimate in `Plan.estimates` and in the recipe.
    name: ClassVar[str]
    #: The dataclass of what the recipe stores of its estimate, or None if it stores nothing.
    record: ClassVar[type | None] = None

    recipe: Any
    layout: Layout

    def __init__(self, recipe: Any, layout: Layout) -> None:
        self.recipe, self.layout = recipe, layout

    @property
    def is_requested(self) -> bool:
        return True

    @property
    def replays(self) -> bool:
        """Whether the record is the whole estimate. If not, a replay estimates again."""
        return True

    @property
    def needs_stack(self) -> bool:
        """Whether the frames of a stack must be looked at together."""
        return False

    @property
    def joins_bands(self) -> bool:
        """Whether it asks for a `Layout.is_cube`. It is asked only of images with many bands."""
        return False

    def check(self) -> None:
        """Refuse a request that does not suit the layout, and warn of a likely mistake. It reads no pixel."""

    def pooling(self, plane: Plane) -> Pooling | None:
        """What this plane shares with many others. `estimate` finds it in `Reader.pooled`."""
        return None

    def estimate_stack(self, reader: "Reader") -> Node:
        """What the frames of a whole stack share. `estimate` finds it in `Reader.shared`."""
        return None

    def estimate(self, reader: "Reader") -> Node:
        """What all tiles of a plane must agree on. Stages find it in `TileData.estimate`."""
        return None

    def summary(self, estimate: Any) -> Any:
        """The `record` of an estimate."""
        return estimate

    def stages(self) -> list[Stage]:
        return []

    def previews(self) -> list[Stage]:
        """Quick stages that leave a window as later estimates should see it. They are shown no halo."""
        return []

    def acted(self, plan: Plan) -> bool:
        """Whether its job was done in a channel with this plan."""
        return plan.estimate(self.name) is not None

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        """Its part of a paper's methods, or nothing. `plans` has all channels', and is empty before a run."""
        return ""

    @classmethod
    def records_in(cls, plans: Sequence[Plan]) -> list[Any]:
        return [record for plan in plans for record in plan.estimates.get(cls.name, ()) if record]

    def notes(self, record: Any) -> list[str]:
        """What the user must be told of a channel with this record."""
        return []

    def notes_on_model(self, model: NoiseModel) -> list[str]:
        """What the user must be told of a channel with this noise, whatever its record."""
        return []

    def caution(self, sample: "Sample") -> str:
        """A likely mistake that a sample of one plane shows, or nothing. It is asked before any estimate."""
        return ""

    def advise(self, reader: "Reader") -> Node:
        """What the diagnosis should say of a plane or a stack, whether or not the operation is requested."""
        return None

    def advice(self, finding: Any) -> str:
        """What `advise` found, in words with no full stop. A finding's ``value`` is that for the switch."""
        return ""
