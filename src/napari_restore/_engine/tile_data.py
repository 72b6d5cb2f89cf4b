"""What an operation is given: one channel of one tile, with all that was estimated for its plane."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.layout import Tile
from .._core.types import Array, Floats, Mask
from .._noise.model import NoiseModel
from .._solvers.base import Problem, Solution
from .._solvers.detect import repair_sparse

#: How many planes a colour mosaic makes.
COLOURS = 4


class Plan(NamedTuple):
    """What is known of one channel of one whole plane."""

    model: NoiseModel
    #: By each operation's name, its estimate: one, or one for each colour of a mosaic.
    estimates: Mapping[str, tuple[Any, ...]]

    @property
    def is_mosaic(self) -> bool:
        return self.model.sensor.kind == "mosaic"

    def estimate(self, name: str) -> Any:
        """That of an operation, or None. Of a whole mosaic it is the first that any colour has."""
        return next((each for each in self.estimates.get(name, ()) if each is not None), None)

    def of_colour(self, colour: int) -> "Plan":
        estimates = {name: (each[colour % len(each)],) for name, each in self.estimates.items()}
        return Plan(self.model.of_one_colour, estimates)


@dataclass(frozen=True, kw_only=True)
class TileData(Problem):
    estimates: Mapping[str, tuple[Any, ...]]
    #: Where it lies in its plane, which may be that of one `colour` of a mosaic.
    window: Tile
    colour: int | None = None
    #: Its number among all of the image's.
    channel: int = 0
    #: It holds every so many pixels of the window. Only an overview skips any.
    step: int = 1
    #: The same window of nearby planes, by their distance along the stack. Each is in its own units.
    frames: Mapping[int, "TileData"] = field(default_factory=dict)
    #: The same window of other bands and dates, in any units, with NaN where they have no data.
    guides: Sequence[Floats] = ()
    #: The same window of each plane of the camera's `Calibration`, in the image's units.
    calibration: Mapping[str, Floats] = field(default_factory=dict)
    #: The pixels that are off in every frame, if the stack was searched for them.
    fixed: Mask | None = None
    #: The pixels of `observed` that hold an estimate which later stages are to take as it is.
    settled: Mask | None = None
    #: Further values that a class map holds, in the image's units.
    classes: Array | None = None
    #: Whether a stage has changed every pixel.
    altered: bool = False

    @property
    def plan(self) -> Plan:
        return Plan(self.model, self.estimates)

    def estimate(self, name: str) -> Any:
        return self.plan.estimate(name)

    @property
    def unmeasured(self) -> Mask:
        return self.unknown if self.settled is None else self.unknown | self.settled

    def settling(self, image: Floats, pixels: Mask) -> Self:
        """With these `pixels` of `image` in place of what was observed, or was missing."""
        found = self.found and Solution(
            np.where(pixels, image, self.found.image), self.found.defects & ~pixels
        )
        return replace(
            self,
            observed=np.where(pixels, image, self.observed),
            unknown=self.unknown & ~pixels,
            settled=pixels if self.settled is None else self.settled | pixels,
            found=found,
        )

    def corrected(self, correct: Callable[[Floats], Floats]) -> Self:
        """As if the sensor had recorded ``correct(observed)``."""
        data = replace(
            self, observed=np.where(self.unknown, np.float32(0), correct(self.observed)), found=None
        )
        if self.found is None:
            return data
        image, defects = self.found
        if self.model.impulses.is_dense:
            return replace(data, found=Solution(correct(image), defects))
        # A repaired pixel has its neighbours' error and not its own, so it is repaired again.
        return replace(data, found=Solution(repair_sparse(data, defects & ~self.unknown), defects))

    def of_colour(self, colour: int) -> Self:
        """The plane that one colour of a mosaic makes."""
        lattice, plan = self.window.lattice(colour), self.plan.of_colour(colour)

        def cut(plane: Any) -> Any:
            return None if plane is None else np.ascontiguousarray(plane[lattice])

        planes = {name: cut(getattr(self, name)) for name in (*_CHANGEABLE, "fixed", "saturated")}
        return replace(
            self,
            model=plan.model,
            estimates=plan.estimates,
            window=self.window.of_colour(colour),
            colour=colour,
            frames={distance: frame.of_colour(colour) for distance, frame in self.frames.items()},
            guides=list(map(cut, self.guides)),
            calibration={name: cut(plane) for name, plane in self.calibration.items()},
            found=self.found and Solution(*map(cut, self.found)),
            **planes,
        )

    def from_colours(self, parts: Sequence["TileData"]) -> Self:
        """The inverse of `of_colour`."""

        def joined(planes: Sequence[Any]) -> Any:
            if not (given := [plane for plane in planes if plane is not None]):
                return None
            whole = np.zeros(self.observed.shape, given[0].dtype)
            for colour, plane in enumerate(planes):
                whole[self.window.lattice(colour)] = 0 if plane is None else plane
            return whole

        found = None
        if any(part.found for part in parts):
            found = Solution(
                joined([part.repaired for part in parts]), joined([p.solution.defects for p in parts])
            )
        planes = {name: joined([getattr(part, name) for part in parts]) for name in _CHANGEABLE}
        return replace(self, found=found, altered=any(part.altered for part in parts), **planes)


#: The planes that a stage may change, beside its solution.
_CHANGEABLE = "observed", "unknown", "void", "settled"
