"""A method as a list of stages, and running them over a slab of planes."""

import itertools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from .._core.settings import Settings
from .._core.types import Floats
from .._noise.model import NoiseModel
from .base import ChannelSteps, Problem

S = TypeVar("S", bound=Settings)
Solve: TypeAlias = Callable[[Sequence[Problem]], ChannelSteps]
#: One window of consecutive planes: for each plane, the problem of each channel.
Slab: TypeAlias = list[list[Problem]]
#: Yields a plane's place in the slab, the estimates of its channels, and the fraction of all work done.
SlabSteps: TypeAlias = Generator[tuple[int, list[Floats], float], None, Slab]
#: Planes that are alike are given together up to this many pixels, which stay in the processor's cache.
_ALIKE = 2**19


class Request(NamedTuple):
    """What is known of a run before any pixel is read."""

    settings: Any
    sigma: float | str | None
    psf: Floats | None
    signal: bool
    #: How many planes lie along the stack, whether any pixels may be filled, and whether the planes are
    #: repeats.
    frames: int = 1
    fills: bool = False
    repeats: bool = False
    #: Whether there are other bands, or a guide.
    guided: bool = False
    destripes: bool = False

    @property
    def is_volume(self) -> bool:
        return self.psf is not None and self.psf.ndim == 3

    @property
    def blur_reach(self) -> int:
        """How far undoing the blur carries an error at a tile's edge."""
        return 0 if self.psf is None else 3 * max(self.psf.shape[-2:]) // 2


@dataclass(frozen=True)
class Stage:
    """One step of a method, and what it must be shown. It finds earlier steps' work in `Problem.found`."""

    name: str
    solve: Solve
    #: How many pixels it must see beyond a tile's edge.
    halo: int
    #: Whether it has work in a channel with this model, given whether there are gaps to fill.
    applies: Callable[[NoiseModel, bool], bool] = lambda *_: True
    #: How many planes it must see to either side, as `Problem.frames`.
    planes: int = 0
    #: Whether it is given all channels of a plane at once. Otherwise they come one by one.
    bands: bool = False
    #: Whether it is given the consecutive planes of one channel at once, as far as it must see.
    volume: bool = False
    #: Whether it may be given several small planes of one channel at once, if they have one model.
    alike: bool = False
    #: Whether it uses `Problem.fixed`, and `Problem.guides`.
    fixed: bool = False
    guides: bool = False
    #: Whether later stages take its result for what was observed.
    corrects: bool = False
    #: Its time beside that of other stages, for the progress bar.
    cost: float = 1.0


@dataclass(frozen=True)
class Solver(Generic[S]):
    name: str
    title: str
    settings: type[S]
    stages: Callable[[Request], list[Stage]]
    #: Replaces each None in the settings by a value that suits the model.
    resolve: Callable[[S, NoiseModel], S] = lambda settings, _: settings
    #: Which of "sigma", "psf", "signal", "guide", "repeats", "stripes" and "photons" (a `Light`) it can deal
    #: with.
    accepts: tuple[str, ...] = ()
    #: The method that takes over a 1-D signal.
    for_signals: str | None = None
    #: The tile's edge on large planes, if it is light enough on memory to spend less on halos and reading.
    large_tile: int | None = None


def one_stage(solve: Solve, halo: int = 16) -> Callable[[Request], list[Stage]]:
    """The stages of a method that does everything at once."""
    return lambda request: [Stage("solve", solve, halo + request.blur_reach, bands=True)]


def _groups(stage: Stage, slab: Slab, planes: range) -> list[list[tuple[int, int]]]:
    """The places (plane, channel) that the stage has work in, as it takes them."""
    by_plane = [
        [(p, c) for c, problem in enumerate(slab[p]) if stage.applies(problem.model, problem.has_gaps)]
        for p in planes
    ]
    if stage.volume:
        near = range(max(planes.start - stage.planes, 0), min(planes.stop + stage.planes, len(slab)))
        channels = sorted({c for places in by_plane for _, c in places})
        return [[(p, c) for p in near] for c in channels]
    if stage.guides:  # Channels that have no work lend their structure.
        return [
            [(p, c) for c in range(len(slab[p]))]
            for p, places in zip(planes, by_plane, strict=True)
            if places
        ]
    if stage.bands:
        return list(filter(None, by_plane))
    if stage.alike:
        kinds: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for p, c in itertools.chain(*by_plane):
            kinds.setdefault((c, id(slab[p][c].model)), []).append((p, c))
        most = max(_ALIKE // slab[0][0].observed.size, 1)
        return [places[k : k + most] for places in kinds.values() for k in range(0, len(places), most)]
    return [[place] for places in by_plane for place in places]


def _with_frames(slab: Slab, plane: int, channel: int, reach: int) -> Problem:
    near = range(max(plane - reach, 0), min(plane + reach + 1, len(slab)))
    frames = {p - plane: slab[p][channel] for p in near if p != plane}
    return replace(slab[plane][channel], frames=frames) if frames else slab[plane][channel]


def run(stages: Sequence[Stage], slab: Slab, wanted: range) -> SlabSteps:
    """Take the `wanted` planes through all stages, and the others as far as later stages look at them."""
    done, total = 0.0, sum(stage.cost for stage in stages)
    for number, stage in enumerate(stages):
        reach = sum(later.planes for later in stages[number + 1 :])
        groups = _groups(
            stage, slab, range(max(wanted.start - reach, 0), min(wanted.stop + reach, len(slab)))
        )
        before, slab = slab, [list(plane) for plane in slab]
        for turn, group in enumerate(groups):
            steps = stage.solve(
                [_with_frames(before, p, c, 0 if stage.volume else stage.planes) for p, c in group]
            )
            shown = min(max(group[0][0], wanted.start), wanted.stop - 1)
            try:
                while True:
                    images, fraction = next(steps)
                    latest = dict(zip(group, images, strict=True))
                    estimates = [latest.get((shown, c), p.solution.image) for c, p in enumerate(slab[shown])]
                    yield shown, estimates, (done + stage.cost * (turn + fraction) / len(groups)) / total
            except StopIteration as end:
                for (p, c), solution in zip(group, end.value, strict=True):
                    made: dict[str, Any] = (
                        {"observed": solution.image} if stage.corrects else {"found": solution}
                    )
                    slab[p][c] = replace(before[p][c], **made)
        done += stage.cost
    return slab
