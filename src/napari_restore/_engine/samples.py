"""What an estimate is shown: windows of the image as floats, as the operations before it leave them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._core.layout import Tile
from .._core.types import Floats
from .._noise.stack import pooled
from .loading import LoadedTile
from .modelling import Patches
from .operation import Operation
from .setup import Setup
from .stages import run_plane
from .tile_data import COLOURS, Plan


class Windows:
    """The same windows of one or more planes, in all channels. Each part is worked out when asked for."""

    def __init__(
        self,
        setup: Setup,
        earlier: Sequence[Operation],
        plans: Sequence[Plan],
        patches: Patches,
        windows: Sequence[Tile],
        planes: Sequence[tuple[int, ...]],
        step: int = 1,
        guide: Sequence[Floats] | None = None,
    ) -> None:
        self.layout, self.plans, self.windows, self.planes, self.step = (
            setup.layout,
            plans,
            windows,
            planes,
            step,
        )
        self._setup, self._patches, self.guide = setup, patches, guide
        self._previews = [stage for operation in earlier for stage in operation.previews()]

    def _load(self, frame: int, patch: int) -> Floats:
        window = self.windows[patch]._replace(plane=self.planes[frame])
        loaded = LoadedTile(
            self._setup, self._patches[patch][frame], self.plans, window, window, step=self.step
        )
        channels = run_plane(self._previews, loaded.channels(window))
        return np.array([np.where(data.unknown, np.float32("nan"), data.solution.image) for data in channels])

    @cached_property
    def frames(self) -> Floats:
        """(channel, frame, patch, row, column)."""
        shape = len(self.planes), len(self.windows)
        loaded = np.stack([self._load(*place) for place in np.ndindex(shape)], axis=1)
        return loaded.reshape(len(loaded), *shape, *loaded.shape[2:])

    @cached_property
    def mixed(self) -> Floats:
        if len(self.planes) == 1:
            return self.frames[:, 0]
        return np.stack([self._load(*place) for place in zip(*self.mixture, strict=True)], axis=1)

    @cached_property
    def mixture(self) -> tuple[Floats, Floats]:
        """The frame and the window of each patch in `mixed`."""
        if len(self.planes) == 1:
            return np.zeros(len(self.windows), int), np.arange(len(self.windows))
        return pooled(np.arange(len(self.planes)), (len(self.windows), *self.windows[0].shape))

    @cached_property
    def mean(self) -> Floats:
        if len(self.planes) == 1:
            return self.frames[:, 0]
        return np.stack([self._mean_of(patch) for patch in range(len(self.windows))], axis=1)

    def _mean_of(self, patch: int) -> Floats:
        total: Any = 0.0
        count: Any = 0
        for frame in range(len(self.planes)):
            known = ~np.isnan(values := self._load(frame, patch))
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
        self.plan = source.plans[channel] if colour is None else source.plans[channel].of_colour(colour)
        self.model, self.step = self.plan.model, source.step
        #: Its number among all of the image's.
        self.channel = source.layout.channel_of(source.planes[0], channel)
        self.is_one_plane = len(source.planes) == 1
        self.windows = list(map(self.placed, source.windows))
        #: That of the whole plane.
        self.shape = self.placed(source.layout.whole(())).shape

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
    def guides(self) -> Floats:
        """(band, patch, row, column), in the guide's own units. Without a guide there are no bands."""
        if self._source.guide is None:
            return np.empty((0, *self.frames.shape[1:]))
        return self._own(np.stack(self._source.guide, axis=1))

    @property
    def mean(self) -> Floats:
        """(patch, row, column): each window, averaged over the frames."""
        return self._own(self._source.mean[self._channel])

    @property
    def frames(self) -> Floats:
        """(frame, patch, row, column)."""
        return self._own(self._source.frames[self._channel])
