"""A step takes an image and gives an image. It writes only the methods that it needs."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, NamedTuple, TypeAlias, TypeVar

from .._core.layout import Box, Layout, Plane, Tile
from .._core.types import Floats
from .._noise.model import NoiseModel
from .._noise.stack import Survey
from .._tiling.schedule import Running
from .block import Block, Change
from .plan import Verdict

if TYPE_CHECKING:
    from .image import Image
    from .reader import Reader

OptionsT = TypeVar("OptionsT")
#: What an `Image` gives for a value that is worked out later, once for each channel and colour.
Node: TypeAlias = Any
#: Yields the values of each block so far, and the fraction done. Returns the finished blocks.
Iterates: TypeAlias = Generator[tuple[Sequence[Floats], float], None, Sequence[Block]]
#: For each plane, the estimate and the verdict of each channel.
Outcomes: TypeAlias = Mapping[Plane, Sequence[tuple[Any, Verdict | None]]]


@dataclass(frozen=True)
class Traits:
    """What the engine must know of a step before it reads a pixel."""

    changes: Change = Change.VALUES
    #: The most pixels, and planes, that it needs beyond a window. If only the estimate can tell, the halo is
    #: None. The engine then makes that estimate for all planes before it reads any tile.
    halo: int | None = 0
    planes: int = 0
    #: What it is given at once: one block, several small ones with one noise model, the channels of a plane
    #: that it has work in, all of a plane's channels, one channel's consecutive planes, or all channels of
    #: those. Unless it takes such planes, they are its `Request.neighbours`.
    takes: Literal["one", "alike", "channels", "all channels", "volume", "all planes"] = "one"
    #: The most values that one of its tiles may have, if a device's memory sets a limit.
    room: int | None = None
    #: Whether it takes a colour mosaic whole. Otherwise it is given each colour as a plane.
    takes_mosaics: bool = False
    #: Whether it reads the guesses in missing pixels. Otherwise they may hold anything, before and after.
    reads_guesses: bool = True
    #: The `Status` bits that it may set for later steps.
    marks: int = 0
    #: Whether it fills nodata, or has it filled.
    fills_nodata: bool = False
    #: Whether the frames of a stack are sampled together, and also searched for defects that they all have.
    uses_stack: bool = False
    uses_fixed_pattern: bool = False
    #: Whether `Image.shared` is, for any but the first stack of a channel, the first one's estimate.
    is_per_channel: bool = False
    #: Whether it multiplies each plane, and so its noise, by a factor of its own.
    rescales_planes: bool = False
    #: Whether a replay can use the record. If not, it estimates again.
    replays: bool = True
    #: Whether it is light enough on memory for large tiles, or does best with a plane that is not cut.
    tiles: Literal["large", "usual", "uncut"] = "large"
    #: Its time beside that of other steps, for the progress bar.
    cost: float = 1.0


class Pooling(NamedTuple):
    """One estimate from overviews of many planes, which may lie in several stacks or files."""

    #: Stacks that name the same first plane share the estimate.
    planes: Sequence[Plane]
    #: Each is thinned to at most this many pixels a side.
    edge: int
    #: Makes something small of one plane's `Sample`.
    summarise: Callable[[Any], Any]
    #: Makes the estimate of a list of those.
    combine: Callable[[list[Any]], Any]
    #: If the files of a folder share it too, about how many of their planes are enough.
    of_files: int = 0


class Cell(NamedTuple):
    """An estimate for a fixed part of a plane or stack. It is made only once a tile near it is restored."""

    #: It is given the `Sample` of the cell with its halo, the cell, and the stack's `Survey` if there is one.
    function: Callable[..., Any]
    window: Tile
    halo: int
    of_stack: bool = False


@dataclass(frozen=True)
class Request:
    """One block that a step is to work on, with all that is known of it."""

    block: Block
    estimate: Any = None
    #: The same window of nearby planes, by their distance along the stack. Each is in its own units.
    neighbours: Mapping[int, "Request"] = field(default_factory=dict)
    cells: Sequence[tuple[Cell, Any]] = ()
    #: Whether a later step `refills` the block, so that a first guess will do for whatever is replaced.
    is_draft: bool = False
    #: What is kept of the result. A step that moves pixels need make no more.
    wanted: Box | None = None


class Step(Generic[OptionsT]):
    """One step, with its job's `options`. It holds no pixels, so it travels to a cluster cheaply."""

    #: The name of its estimate in a `Plan` and in the recipe.
    name: ClassVar[str]
    #: The dataclass of what the recipe stores of its estimate, or None if it stores nothing.
    record: ClassVar[type | None] = None

    def __init__(self, options: OptionsT, layout: Layout) -> None:
        self.options, self.layout = options, layout
        self.traits = self.declare()

    def declare(self) -> Traits:
        """Return its traits. By default it changes every value, and looks at no neighbour."""
        return Traits()

    def estimate(self, image: "Image") -> Node:
        """Return what all tiles of a plane must agree on. The `image` is what the earlier steps leave."""
        return None

    def check(self, image: "Image", estimate: Node) -> Node:
        """Return a `Verdict` on the estimate of a plane or a stack, or None if there is nothing to say."""
        return None

    def estimate_all(self, reader: "Reader") -> Running[Outcomes]:
        """Like `estimate` and `check`, for a step with no halo whose planes depend on each other."""
        raise NotImplementedError

    def has_work(self, estimate: Any, model: NoiseModel, present: int) -> bool:
        """Whether it would change a block in which these `Status` bits are `present`."""
        return estimate is not None

    def needs(self, box: Box, estimate: Any, model: NoiseModel) -> Box:
        """Return what it must see in order to make a `box`."""
        return box.grown(self.traits.halo or 0, self.traits.planes)

    def apply(self, block: Block, estimate: Any) -> Block:
        """Return the block that it makes of this one. The engine cuts that to what later steps need."""
        raise NotImplementedError

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        """Like `apply`, for a step that takes long, or that needs several blocks or their neighbours."""
        yield [each.block.values for each in requests], 0.0
        return [self.apply(each.block, each.estimate) for each in requests]

    # What follows only saves time, memory or precision.

    def pooling(self, stack: Plane) -> Pooling | None:
        """Return what a `stack` shares with many others. `estimate` finds it in `Image.shared`."""
        return None

    def estimate_stack(self, image: "Image") -> Node:
        """Return what the frames of a stack share. `estimate` finds it in `Image.shared`."""
        return image.shared

    def cells(self, tile: Tile, around: Tile, surveys: Sequence[Survey] | None) -> Sequence[Cell]:
        """Return the local estimates for a `tile`, and for the window `around` it that later steps use."""
        return ()

    def summary(self, estimate: Any) -> Any:
        """Return the `record` of an estimate."""
        return estimate

    def previews(self, is_overview: bool) -> Sequence["Step[Any]"] | None:
        """Return cheap steps that stand in for this one while later steps estimate, or None to be run itself.

        They are given no halo, may be given a block with a stride, and in a stack get the stack's estimate.
        """
        return None

    def refills(self, estimate: Any, model: NoiseModel) -> bool:
        """Whether it estimates every gap and repaired pixel afresh. See `Request.is_draft`."""
        return False
