"""The user's flat and dark frames, combined into one plane of each for each channel."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from dask.task_spec import Task

from ..._core.layout import Layout, Plane, Tile
from ..._core.notes import warn
from ..._core.types import Array, Floats, Mask, Window
from ..._core.values import absent
from ..._core.words import counted, percent
from ..._engine.inputs import Extras, Input
from ..._noise.assess import sample_windows
from ..._tiling import schedule, store
from ..._tiling.graph import Graph, by_name
from ..._tiling.schedule import Running
from ..common.darks import bad_pixels_in
from ..common.frames import Frames

#: More frames than this add nothing that can be seen.
_MOST_FRAMES = 256
#: A task combines about this many values.
_VALUES = 2**22
#: A frame's pixel is left out if it lies this many deviations from the others, as a cosmic ray does.
_DEVIATIONS = 5
#: A pixel is bad if its response is under this share of its neighbours', or theirs under this share of its.
_WEAK = 0.5
#: A flat under this share of its mean is near zero, and dividing by it would give only noise.
_UNLIT = 0.02
#: No more than this share of a flat may be saturated or unlit.
_MOST_UNUSABLE = 0.01
#: A flat of floats whose mean is this near to 1 has lost its dark already, as one that we saved has.
_NORMALISED = 0.02
#: A dark whose pixels differ by less than this share of its range is a smooth model, with no bad pixels.
_SMOOTH = 1e-3


class _Exposures:
    """The frames, read for all channels at once."""

    def __init__(self, frames: Frames, image: Layout) -> None:
        self.pixels, self.layout = frames.pixels, frames.layout_for(image)
        groups: dict[int, list[Plane]] = {}
        for plane in self.layout.planes():
            groups.setdefault(self.layout.channel_of(plane, 0), []).append(plane)
        self._groups = [group[:: -(-len(group) // _MOST_FRAMES)] for group in groups.values()]
        self.count, self.channels = len(self._groups[0]), len(groups) * self.layout.channels

    def read(self, graph: Graph, tile: Tile) -> Any:
        """A node for (channel, frame, row, column), with NaN where there is no data."""
        blocks = [
            [graph.read(self.pixels, self.layout.index(plane, tile.window)) for plane in group]
            for group in self._groups
        ]
        return graph.add("frames", _as_floats, blocks, self.layout)

    def sample(self) -> Running[Floats]:
        """(channel, frame, pixel)."""
        tiles = [Tile.over((), window) for window in sample_windows(*self.layout.plane_shape)]
        parts = yield from schedule.gather(tiles, self.read, lambda _, part: part[..., ::3, ::3].copy())
        return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)


def _as_floats(blocks: Sequence[Sequence[Array]], layout: Layout) -> Floats:
    planes = [
        np.stack([layout.unpack(np.where(absent(b, None), np.nan, np.ma.getdata(b))) for b in group], axis=1)
        for group in blocks
    ]
    return np.concatenate(planes)


def _robust_mean(frames: Floats) -> Floats:
    """Over the second axis of (channel, frame, row, column). A pixel that any frame lacks is NaN."""
    middle = np.median(frames, axis=1, keepdims=True)
    distance = np.abs(frames - middle)
    # A few frames tell little of one pixel's noise, so it is at least that of the channel.
    usual = np.mean(np.nan_to_num(distance[..., ::4, ::4]), axis=(1, 2, 3), keepdims=True)
    kept = distance <= _DEVIATIONS * np.maximum(1.48 * np.median(distance, axis=1, keepdims=True), usual)
    with np.errstate(invalid="ignore"):
        return np.sum(frames * kept, axis=1) / kept.sum(axis=1)


def _weak_or_strong(flat: Floats) -> Mask:
    """Beside the four nearest diagonal pixels of its colour, were this a mosaic."""
    padded, (height, width) = np.pad(flat, [(0, 0), (2, 2), (2, 2)], "reflect"), flat.shape[1:]
    corners = [padded[:, y : y + height, x : x + width] for y, x in itertools.product((0, 4), repeat=2)]
    ranked = np.sort(corners, axis=0)
    return (flat < _WEAK * ranked[1]) | (_WEAK * flat > ranked[2]) | (flat < _UNLIT)


def _combined_flat(frames: Floats, dark: Any, levels: Floats, tile: Tile, outer: Tile) -> Floats:
    """Each frame is scaled by its own level first, since lamps and twilight change."""
    flat = _robust_mean((frames - np.expand_dims(dark, 1)) / levels[..., np.newaxis, np.newaxis])
    return np.where(_weak_or_strong(flat), np.nan, flat)[:, *tile.within(outer)]


def _check_flat(sample: Floats, light: Floats, levels: Floats) -> None:
    top = float(np.nanmax(sample, initial=0))
    is_white = top >= 255 and 2 ** math.ceil(math.log2(top + 1)) < 1.005 * (top + 1)
    if is_white and (share := np.median(np.mean(sample == top, axis=2), axis=1).max()) > _MOST_UNUSABLE:
        raise ValueError(
            f"The flat is saturated: {percent(share)} of it is {top:g}. Take it with a shorter exposure."
        )
    if not (levels > 0).all():
        raise ValueError(
            "The flat is near zero: a frame of it is no brighter than the dark. Take it with more light. "
            "If it has lost its dark already, scale it to a mean of 1."
        )
    flat = np.median(light / levels[..., np.newaxis], axis=1)
    if (share := np.mean(flat <= _UNLIT, axis=1).max()) > _MOST_UNUSABLE:
        raise ValueError(
            f"The flat is near zero in {percent(share)} of its pixels, so dividing by it would give only "
            "noise there. Take it with more light, or crop it and the image to the part that is lit."
        )


class Calibration(Input):
    """The planes ``flat`` with a mean of 1, ``dark``, and the dark's mean ``offset``, as far as given."""

    def __init__(self, flat: Frames | None, dark: Frames | None, offset: float, layout: Layout) -> None:
        """`offset` stands in for dark frames."""
        self.flat, self.dark, self._offset, self._layout = flat, dark, offset, layout
        given = [each for each in (flat, dark) if each]
        key = dark, offset, layout.alpha, *(each.layout_for(layout) for each in given)
        #: Each is (channel, row, column), where an axis of length 1 holds for all. NaN marks a bad pixel.
        self.planes: dict[str, Array] = given[0].kept.setdefault(key, {})

    def read(self, graph: Graph, plane: Plane, window: Window, frames: range | None) -> Any:
        layout, nodes = self._layout, {}
        first = layout.channel_of(plane, 0)
        for name, planes in self.planes.items():
            channels = slice(first, first + layout.channels) if planes.shape[0] > 1 else slice(0, 1)
            part = window if planes.shape[1:] == layout.plane_shape else (slice(0, 1),) * 2
            nodes[name] = graph.read(planes, (channels, *part))
        return Task(None, _with_bad_pixels, by_name(nodes))

    def prepare(self) -> Running[None]:
        if self.planes:
            return
        layout = self._layout
        planes: dict[str, Array] = {}
        dark_sample = np.full((1, 1, 1), self._offset)
        if self.dark:
            exposures = _Exposures(self.dark, layout)
            dark_sample = np.median((yield from exposures.sample()), axis=1, keepdims=True)
            planes["dark"], planes["offset"] = yield from _dark(exposures, dark_sample)
        if self.flat:
            dark = planes.get("dark", np.broadcast_to(self._offset, (1, *layout.plane_shape)))
            planes["flat"] = yield from _flat(_Exposures(self.flat, layout), dark, dark_sample)
        if layout.alpha:  # It is never changed, so any plane does for it.
            count = layout.channels
            planes = {name: _with_channels(each, count) for name, each in planes.items()}
        self.planes |= planes


def _with_bad_pixels(planes: dict[str, Array]) -> list[Extras]:
    return [Extras(reduce(np.logical_or, map(np.isnan, planes.values())), planes)]


def _with_channels(planes: Array, count: int) -> Array:
    return np.asarray(planes)[[*range(count - 1), 0]] if 1 < planes.shape[0] < count else planes


def _fill(exposures: _Exposures, channels: int, build: Any) -> Running[tuple[Array, Floats]]:
    """Planes of what `build` gives for each tile, and the mean of each."""
    layout, edge = exposures.layout, max(math.isqrt(_VALUES // (exposures.count * exposures.channels)), 32)
    planes = store.scratch((channels, *layout.plane_shape), np.float32, (1, *layout.tile_shape(edge)))

    def receive(tile: Tile, part: Floats) -> Floats:
        planes[:, *tile.window] = part
        return np.array([np.nansum(part, axis=(1, 2)), np.isfinite(part).sum(axis=(1, 2))])

    parts = yield from schedule.gather(
        layout.tiles(layout.tile_shape(edge), layout.whole(())), build, receive
    )
    total, count = np.sum(parts, axis=0)
    return planes, (total / np.maximum(count, 1))[:, np.newaxis, np.newaxis]


def _dark(exposures: _Exposures, sample: Floats) -> Running[tuple[Array, Floats]]:
    bad = np.zeros(exposures.layout.plane_shape, bool)
    if np.nanmedian(np.abs(np.diff(sample, 2))) > _SMOOTH * np.ptp(np.nanquantile(sample, [0.05, 0.95])) or (
        exposures.pixels.dtype.kind != "f"
    ):
        bad = yield from bad_pixels_in(exposures.pixels, exposures.layout)

    def build(graph: Graph, tile: Tile) -> Any:
        mean = graph.add("dark", _robust_mean, exposures.read(graph, tile))
        return graph.add("dark", np.where, bad[tile.window], np.nan, mean)

    return (yield from _fill(exposures, exposures.channels, build))


def _flat(exposures: _Exposures, dark: Array, dark_sample: Floats) -> Running[Array]:
    sample = yield from exposures.sample()
    if exposures.pixels.dtype.kind == "f" and abs(np.nanmean(sample) - 1) < _NORMALISED + _spread(sample):
        dark, dark_sample = np.broadcast_to(0.0, (1, *dark.shape[1:])), np.zeros((1, 1, 1))
    levels = np.nanmedian(light := sample - dark_sample, axis=2)
    _check_flat(sample, light, levels)

    def build(graph: Graph, tile: Tile) -> Any:
        outer = exposures.layout.grow(tile, 2)
        darkness = graph.read(dark, (slice(0, dark.shape[0]), *outer.window))
        return graph.add("flat", _combined_flat, exposures.read(graph, outer), darkness, levels, tile, outer)

    flat, means = yield from _fill(exposures, len(levels), build)
    for tile in exposures.layout.tiles(meeting=exposures.layout.whole(())):
        flat[:, *tile.window] /= means
    _extend_to_edges(flat)
    return flat


def _extend_to_edges(flat: Array) -> None:
    """Give the rows and columns along the edges that hold nothing the values of the nearest that do."""
    lacking = 0
    for axis in 1, 2:
        for lines in range(flat.shape[axis]), range(flat.shape[axis])[::-1]:
            places = [(*[slice(None)] * axis, line) for line in lines]
            empty = list(itertools.takewhile(lambda place: np.isnan(flat[place]).all(), places[:-1]))
            for place in empty:
                flat[place] = flat[places[len(empty)]]
            lacking += len(empty)
    if lacking:
        warn(
            f"The flat has no values in {counted(lacking, 'line')} along its edges, so the nearest ones "
            "serve there."
        )


def of_lines(frames: Frames, image: Layout) -> Frames:
    """Return the `frames`. A line-scan camera's few lines are averaged, for each line of the `image`."""
    import dask.array as da

    shape = tuple(frames.pixels.shape)
    axes = (
        frames.named_layout.plane_axes
        if frames.named_layout
        else image.plane_axes
        if len(shape) == len(image.shape)
        else (len(shape) - 2, len(shape) - 1)
    )
    if len(axes) < 2 or shape[axes[1]] != image.plane_shape[1] or shape[axes[0]] >= image.plane_shape[0]:
        return frames
    warn(
        f"The {frames.name} frames have {counted(shape[axes[0]], 'row')}, and the image "
        f"{image.plane_shape[0]:,}. They are taken for those of a line-scan camera, so their mean row "
        "serves for every row."
    )
    if image not in frames.kept:
        line = da.from_array(
            frames.pixels, name=False, fancy=False, meta=np.empty(0, frames.pixels.dtype)
        ).mean(axes[0], np.float32, keepdims=True)
        shape = (*shape[: axes[0]], image.plane_shape[0], *shape[axes[0] + 1 :])
        named = frames.named_layout and replace(frames.named_layout, shape=shape)
        frames.kept[image] = Frames(da.broadcast_to(line, shape), frames.name, named)
    return frames.kept[image]


def _spread(sample: Floats) -> float:
    """By how much the mean of a sample can miss that of the plane."""
    return min(float(np.nanstd(sample)), 0.25)
