"""A job turns its options into steps, and says in words and figures what those did."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias

from .._core.dates import dates_of
from .._core.layout import Layout, Plane
from .._core.types import Array, Floats
from .._engine.image import Image
from .._engine.inputs import Input
from .._engine.plan import Plan
from .._engine.reader import Reader
from .._engine.step import Node, OptionsT, Pooling, Step
from .._tiling.schedule import Running

#: For each plane that was estimated, the plan of each channel.
PlansByPlane: TypeAlias = Mapping[Plane, Sequence[Plan]]


class Curves(NamedTuple):
    """A product with some numbers for each frame."""

    x_label: str
    #: Numbers, or dates.
    x: Sequence[Any]
    #: By their label, as many numbers as `x` has.
    columns: Mapping[str, Sequence[float]]

    def on_dates(self, start: str | None, days: Sequence[float] | None) -> "Curves":
        """Return the curves against their frames' dates, if those have any."""
        dates = dates_of(start, days)
        is_dated = self.x_label in ("Frame", "Plane") and len(dates) == len(self.x)
        return Curves("Date", dates, self.columns) if is_dated else self


def by_axis(labels: Iterable[str]) -> dict[str, list[str]]:
    """Return the `labels` of curves by the title of their axis, which is all up to their last comma."""
    axes: dict[str, list[str]] = {}
    for label in labels:
        axes.setdefault(label.rpartition(", ")[0] or label, []).append(label)
    return axes


#: A caption, and a plane or curves.
Figure: TypeAlias = tuple[str, Floats | Curves]


class Shown(NamedTuple):
    """One channel of the plane that a report shows. Its functions give it before and after."""

    channel: int
    plan: Plan
    #: The middle of the plane, pixel for pixel, and a cut down through the stack along one row of that.
    #: Both have NaN for no data.
    middle: Callable[[], list[Floats]]
    side: Callable[[], list[Floats]]


class Job(Generic[OptionsT]):
    """Making one reads no pixel. `given` has the arrays that its declaration lists as inputs."""

    #: The classes of its steps, in order.
    kinds: ClassVar[tuple[type[Step[Any]], ...]] = ()

    def __init__(self, options: OptionsT, layout: Layout, given: Mapping[str, Any]) -> None:
        self.options, self.layout, self.given = options, layout, given

    @property
    def joins_bands(self) -> bool:
        """Whether a tile must hold all channels. It is asked only if they would be taken one at a time."""
        return False

    def steps(self) -> list[Step[Any]]:
        """Return its steps, or refuse options that do not suit the layout."""
        return [kind(self.options, self.layout) for kind in self.kinds]

    def inputs(self, image: Array, nodata: float | None) -> dict[str, Input]:
        """Return what the engine is to read beside the `image`, or refuse arrays that do not fit it."""
        return {}

    @classmethod
    def describe(cls, options: OptionsT, plans: Sequence[Plan]) -> str:
        """Return its part of a paper's methods. `plans` has all channels', and is empty before a run."""
        return ""

    @classmethod
    def check_line(cls, options: OptionsT, plans: Sequence[Plan]) -> str:
        """Return its clause in the Check line after a run: what it found, and how sure that is."""
        return ""

    @classmethod
    def margins(cls, plans: Sequence[Plan]) -> tuple[int, ...]:
        """Return how many pixels it left without data in any plane, at each end of z, y and x."""
        return (0,) * 6

    @classmethod
    def move_alike(cls, plans: Sequence[Plan], image: Array, layout: Layout, fill: Any) -> Array:
        """Return another `image` as a dask array whose frames are moved as it moved those of the movie."""
        raise NotImplementedError

    def product(self, name: str, plans: PlansByPlane) -> Any:
        """Return one of the products that it declares, or None if there is none."""
        return None

    def steps_showing(self, name: str) -> list[Step[Any]]:
        """Return steps that give a product of the kind "image" or "mask", in the place of its own steps."""
        raise NotImplementedError

    def illustrate(self, shown: Shown) -> list[Figure]:
        """Return its figures for the report, beyond its products."""
        return []

    def advise(self, image: Image) -> Node:
        """Return what the diagnosis should say of a plane or a stack. It is asked even if the job is not."""
        return None

    def advise_on(self, stack: Plane) -> Pooling | None:
        """Like `advise`, for a job that pools many planes. Their `combine` gives the finding."""
        return None

    def advise_from(self, reader: Reader) -> Running[Sequence[Any]]:
        """Like `advise`, for a job that compares frames or channels. It gives each channel's finding."""
        raise NotImplementedError

    def advice(self, finding: Any) -> str:
        """Return what `advise` found, with no full stop. A finding's ``value`` is that for the switch."""
        return ""
