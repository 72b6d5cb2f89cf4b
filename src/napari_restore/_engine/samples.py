"""What an estimate is shown: windows of the image as floats, as the steps before it leave them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.layout import Plane, Tile
from .._core.types import Floats
from .._noise.stack import pooled
from . import chain
from .block import COLOURS, Block
from .inputs import Reading
from .loading import Loaded
from .plan import Plan
from .setup import Setup
from .step import Step


@dataclass(frozen=True)
class Windows:
    """The same windows of one or more planes, in all channels. Each part is worked out when asked for."""

    setup: Setup
    previews: Sequence[Step[Any]]
    windows: Sequence[Tile]
    planes: Sequence[Plane]
    stride: int
    plans: Sequence[Plan]
    #: For each window and plane, what was read, or else the blocks that real steps made of it.
    patches: Sequence[Sequence[Reading | list[Block]]]
    _kept: dict[str, Floats] = field(default_factory=dict)

    def blocks(self, frame: int, patch: int, channels: Sequence[int] | None = None) -> list[Block]:
        """The blocks of one window of one plane, in all or some `channels`."""
        source, models = self.patches[patch][frame], [plan.model for plan in self.plans]
        wanted = self.setup.channels if channels is None else channels
        previews = [
            step for step in self.previews if any(chain.has_work(step, plan, 0) for plan in self.plans)
        ]
        needed = self.setup.channels if previews else wanted
        if isinstance(source, Reading):
            window = self.windows[patch]._replace(plane=self.planes[frame])
            loaded = Loaded(self.setup, source, window, models, self.stride)
            blocks = [loaded.block(c) for c in needed]
        else:
            blocks = [source[c].in_model(models[c]) for c in needed]
        if previews:
            blocks = chain.preview(previews, blocks, self.plans)
            return [blocks[c] for c in wanted]
        return blocks

    def _measured(self, frame: int, patch: int) -> Floats:
        return np.array([block.measured for block in self.blocks(frame, patch)])

    @property
    def frames(self) -> Floats:
        """(channel, frame, patch, row, column)."""
        if "frames" not in self._kept:
            shape = len(self.planes), len(self.windows)
            loaded = np.stack([self._measured(*place) for place in np.ndindex(shape)], axis=1)
            self._kept["frames"] = loaded.reshape(len(loaded), *shape, *loaded.shape[2:])
        return self._kept["frames"]

    @property
    def mixture(self) -> tuple[Floats, Floats]:
        """The frame and the window of each patch in `mixed`."""
        if len(self.planes) == 1:
            return np.zeros(len(self.windows), int), np.arange(len(self.windows))
        return pooled(np.arange(len(self.planes)), (len(self.windows), *self.windows[0].shape))

    @property
    def mixed(self) -> Floats:
        """(channel, patch, row, column), drawn from all over the frames."""
        if len(self.planes) == 1:
            return self.frames[:, 0]
        if "mixed" not in self._kept:
            places = zip(*self.mixture, strict=True)
            self._kept["mixed"] = np.stack([self._measured(*place) for place in places], axis=1)
        return self._kept["mixed"]

    @property
    def mean(self) -> Floats:
        """(channel, patch, row, column), averaged over the frames."""
        if len(self.planes) == 1:
            return self.frames[:, 0]
        if "mean" not in self._kept:
            self._kept["mean"] = np.stack([self._mean_of(k) for k in range(len(self.windows))], axis=1)
        return self._kept["mean"]

    def _mean_of(self, patch: int) -> Floats:
        total: Any = 0.0
        count: Any = 0
        for frame in range(len(self.planes)):
            known = ~np.isnan(values := self._measured(frame, patch))
            total, count = total + np.where(known, values, np.float64(0)), count + known
        with np.errstate(invalid="ignore"):
            return (total / count).astype(np.float32)

    def samples(self, channel: int) -> list["Sample"]:
        """One, or one for each colour of a mosaic."""
        colours: Sequence[int | None] = range(COLOURS) if self.plans[channel].is_mosaic else [None]
        return [Sample(self, channel, colour) for colour in colours]


class Sample:
    """Windows of one channel, or of one colour of a mosaic.

    Values are float32 in the units of `model`, with NaN wherever there is no measurement.
    """

    def __init__(self, source: Windows, channel: int, colour: int | None) -> None:
        self._source, self._channel, self.colour = source, channel, colour
        self._plan, layout = source.plans[channel], source.setup.layout
        self.model = self._plan.model if colour is None else self._plan.model.of_one_colour
        #: The channel's number in the whole image.
        self.channel = layout.channel_of(source.planes[0], channel)
        self.stride, self.frame_count = source.stride, len(source.planes)
        self.windows = list(map(self.placed, source.windows))
        #: The shape of the whole plane.
        self.shape = self.placed(layout.whole(())).shape

    def estimate_of(self, step: type[Step[Any]]) -> Any:
        """What an earlier `step` of the same job estimated here, or None."""
        return self._plan.estimate(step.name, self.colour)

    @property
    def colours(self) -> list["Sample"]:
        """All four of a mosaic, or else only this one."""
        return self._source.samples(self._channel)

    def placed(self, tile: Tile) -> Tile:
        """A rectangle of the image's plane, in that of this sample."""
        return tile if self.colour is None else tile.of_colour(self.colour)

    def _own(self, patches: Floats, numbers: Sequence[int] | Floats | None = None) -> Floats:
        """This colour of `patches` (..., patch, row, column), from the windows with those `numbers`."""
        if self.colour is None:
            return patches
        windows = [
            self._source.windows[k] for k in (range(len(self.windows)) if numbers is None else numbers)
        ]
        parts = [patches[..., k, :, :][..., *window.lattice(self.colour)] for k, window in enumerate(windows)]
        height, width = (min(part.shape[axis] for part in parts) for axis in (-2, -1))
        return np.stack([part[..., :height, :width] for part in parts], axis=-3)

    @property
    def patches(self) -> Floats:
        """(patch, row, column). In a stack they are drawn from all over its frames."""
        return self._own(self._source.mixed[self._channel], self._source.mixture[1])

    @property
    def mean(self) -> Floats:
        """(patch, row, column): each window, averaged over the frames."""
        return self._own(self._source.mean[self._channel])

    @property
    def frames(self) -> Floats:
        """(frame, patch, row, column)."""
        return self._own(self._source.frames[self._channel])

    def blocks(self) -> Iterator[Block]:
        """Each window of each frame, one at a time. Those of a mosaic hold all four colours."""
        for frame, patch in np.ndindex(self.frame_count, len(self.windows)):
            yield from self._source.blocks(frame, patch, [self._channel])

    def input(self, name: str) -> Floats | None:
        """These windows of an input as a masked array (..., patch, row, column), or None without one."""
        plain = replace(self._source, previews=())
        blocks = [plain.blocks(0, patch, [self._channel])[0] for patch in range(len(self.windows))]
        if name not in blocks[0].inputs:
            return None
        return self._own(np.ma.stack([block.inputs[name] for block in blocks], axis=-3))
