"""What a solver is given, and what it gives back."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._core.settings import Settings
from .._core.types import LIMIT, Floats, Mask
from .._noise.model import NoiseModel
from .._noise.search import patched

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S", bound=Settings)
#: Settings that were tuned at a few densities, by density.
Table: TypeAlias = dict[float, tuple[float, ...]]


@dataclass(frozen=True)
class Problem:
    """One channel of one tile with its halo, in C-contiguous planes. A signal is a plane of one row."""

    #: Finite everywhere, and meaningless where `unknown`.
    observed: Floats
    unknown: Mask
    #: The `unknown` pixels that stay nodata, so need no good estimate.
    stays_missing: Mask
    model: NoiseModel
    #: The solver's settings, with no None left.
    settings: Any = None
    psf: Floats | None = None
    #: What earlier steps made of it.
    found: "Solution | None" = None
    #: The pixels that only say that the light was at least so much, if there are any.
    saturated: Mask | None = None
    #: Whether pixels that no blurred scene could have given are taken for defects.
    rejects_misfits: bool = False

    @property
    def solution(self) -> "Solution":
        return self.found or Solution(self.observed, self.unknown)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any pixel is to be filled."""
        return bool(self.unknown.any() and (self.unknown & ~self.stays_missing).any())

    def not_fitted(self, bad: Mask) -> Mask:
        """The `bad` pixels, and under a blur the saturated ones: their flat tops fit no blurred scene."""
        return bad | self.saturated if self.model.blurred and self.saturated is not None else bad

    @cached_property
    def patched(self) -> Floats:
        """`observed` with something plausible in the unknown pixels."""
        return patched(self.observed, self.unknown, self.model.sensor)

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


@dataclass(frozen=True)
class Solver(Generic[S]):
    name: str
    title: str
    settings: type[S]
    #: Solves all channels of one plane. It is None for our own method, which the jobs carry out.
    solve: Callable[[Sequence[Problem]], ChannelSteps] | None
    #: Replaces each None in the settings by a value that suits the noise.
    resolve: Callable[[S, NoiseModel], S] = lambda settings, _: settings
    #: How many pixels it must see beyond a tile's edge, given whether the image is a 1-D signal.
    halo: Callable[[S, bool], int] = lambda *_: 16
    #: Which of "sigma", "psf" and "signal" it can deal with.
    accepts: tuple[str, ...] = ()

    @property
    def is_automatic(self) -> bool:
        return self.solve is None

    def takes(self, keyword: str) -> bool:
        return keyword in self.accepts or (self.is_automatic and keyword != "signal")


def in_step(
    solvers: Sequence[Generator[tuple[Floats, float], None, R]], starts: Sequence[Floats]
) -> Generator[tuple[list[Floats], float], None, list[R]]:
    """Advance one solver for each channel in turn, so that the channels sharpen together."""
    running, results = dict(enumerate(solvers)), {}
    images, fractions = list(starts), [0.0] * len(solvers)
    while True:
        for channel, steps in list(running.items()):
            try:
                images[channel], fractions[channel] = next(steps)
            except StopIteration as stop:
                results[channel], fractions[channel] = stop.value, 1.0
                del running[channel]
        if not running:
            return [results[channel] for channel in range(len(solvers))]
        yield images, min(fractions)


def each_channel(solve: Callable[[Problem], Steps]) -> Callable[[Sequence[Problem]], ChannelSteps]:
    """A solver for all channels, from one for a single plane."""
    return lambda problems: in_step(list(map(solve, problems)), [problem.observed for problem in problems])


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


def by_density(density: float, table: Table) -> list[float]:
    """Interpolate geometrically between the rows of a table."""
    columns = np.log(list(table.values())).T
    return [float(np.exp(np.interp(density, list(table), column))) for column in columns]
