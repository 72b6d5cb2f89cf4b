"""What a solver is given, and what it gives back."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .. import _kernels as kernels
from .._core.types import LIMIT, Floats, Mask, Window
from .._noise.model import NoiseModel, Sensor

T = TypeVar("T")
R = TypeVar("R")
#: Settings that were tuned at a few densities, by density.
Table: TypeAlias = dict[float, tuple[float, ...]]


@dataclass(frozen=True)
class Problem:
    """One channel of one tile with its halo, in C-contiguous planes. A signal is a plane of one row."""

    #: Finite everywhere, and meaningless where `unknown`.
    observed: Floats
    unknown: Mask
    #: The `unknown` pixels that stay nodata, so need no good estimate.
    void: Mask
    model: NoiseModel
    #: The solver's settings, with no None left.
    settings: Any
    psf: Floats | None = None
    #: The same window of nearby planes, by their distance along the stack. Each is in its own units.
    frames: Mapping[int, "Problem"] = field(default_factory=dict)
    #: What earlier stages made of it.
    found: "Solution | None" = None
    #: The pixels that are off in every frame, if the stack was searched for them.
    fixed: Mask | None = None
    #: The same window of other bands and dates, in any units, with NaN where they have no data.
    guides: Sequence[Floats] = ()
    #: What the stripes of the whole plane add to this window.
    stripes: Floats | None = None
    #: The depths of large holes. They are not `unknown`, since `observed` has them from the plane's overview.
    deep: Mask | None = None

    @property
    def unmeasured(self) -> Mask:
        return self.unknown if self.deep is None else self.unknown | self.deep

    @property
    def solution(self) -> "Solution":
        return self.found or Solution(self.observed, self.unknown)

    @property
    def repaired(self) -> Floats:
        """The best estimate so far, with something plausible in every pixel."""
        return self.found.image if self.found else self.patched

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any pixel is to be filled."""
        return bool(self.unknown.any() and (self.unknown & ~self.void).any())

    def converted(self, image: Floats, other: "Problem") -> Floats:
        """An `image` in the units of an `other` problem, in those of this one."""
        mine, theirs = self.model.scaling, other.model.scaling
        if mine == theirs:
            return image
        return image * (theirs.scale / mine.scale) + (theirs.offset - mine.offset) / mine.scale

    @cached_property
    def patched(self) -> Floats:
        """`observed` with something plausible in the unknown pixels."""
        if not self.unknown.any():
            return self.observed
        image = np.empty_like(self.observed)
        for lattice in lattices(self.model.sensor):
            parts = np.ascontiguousarray(self.observed[lattice]), np.ascontiguousarray(self.unknown[lattice])
            image[lattice] = kernels.interpolate.interpolate(*parts)
        return image

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The values between which the solution must lie."""
        model = self.model
        if model.scaling.bounded or model.impulses.has_extremes or model.impulses.has_random_values:
            return model.scaling.black, model.scaling.white
        if model.blurred:  # A sharp image has higher peaks than its blurred copy.
            return -LIMIT, LIMIT
        known = self.observed[~self.unknown] if self.unknown.any() else self.observed
        return float(known.min(initial=model.scaling.black)), float(known.max(initial=model.scaling.white))


class Solution(NamedTuple):
    """Unless noise or blur is removed, only the `defects` of `image` are used."""

    image: Floats
    defects: Mask


#: Yields the current estimate and the fraction of the work done. The estimate may be overwritten later.
Steps: TypeAlias = Generator[tuple[Floats, float], None, Solution]
ChannelSteps: TypeAlias = Generator[tuple[list[Floats], float], None, list[Solution]]


def each_channel(solve: Callable[[Problem], Steps]) -> Callable[[Sequence[Problem]], ChannelSteps]:
    """Advance a one-plane solver on all channels in step, so that they sharpen together."""

    def solve_all(problems: Sequence[Problem]) -> ChannelSteps:
        running = dict(enumerate(map(solve, problems)))
        images, fractions = [problem.observed for problem in problems], [0.0] * len(problems)
        solutions = {}
        while True:
            for channel, steps in list(running.items()):
                try:
                    images[channel], fractions[channel] = next(steps)
                except StopIteration as stop:
                    solutions[channel] = stop.value
                    images[channel], fractions[channel] = stop.value.image, 1.0
                    del running[channel]
            if not running:
                return [solutions[channel] for channel in range(len(problems))]
            yield images, min(fractions)

    return solve_all


def portion(
    steps: Generator[tuple[T, float], None, R], start: float, stop: float
) -> Generator[tuple[T, float], None, R]:
    """Run `steps` as the stretch of a longer job between two fractions."""
    while True:
        try:
            estimate, fraction = next(steps)
        except StopIteration as end:
            return end.value
        yield estimate, start + fraction * (stop - start)


def lattices(sensor: Sensor) -> list[Window]:
    """The parts of a plane that are images of their own: each colour of a mosaic, or else the whole."""
    return [np.s_[i::2, j::2] for i, j in np.ndindex(2, 2)] if sensor.kind == "mosaic" else [np.s_[:, :]]


def by_density(density: float, table: Table) -> list[float]:
    """Interpolate geometrically between the rows of a table."""
    columns = np.log(list(table.values())).T
    return [float(np.exp(np.interp(density, list(table), column))) for column in columns]
