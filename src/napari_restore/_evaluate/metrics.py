"""How close an image is to a clean reference, measured tile by tile."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _kernels as kernels
from .._core.checks import check_array, check_layout
from .._core.labelled import keywords_of
from .._core.layout import Layout, Tile
from .._core.matching import ordered_like
from .._core.options import check_nodata
from .._core.types import Array, Floats, Mask
from .._core.values import absent
from .._tiling import schedule
from .._tiling.extremes import sensor_range
from .._tiling.graph import Graph
from . import fitting, fsim

SSIM_RADIUS = 5
#: Small planes are compared together, up to this many tiles.
_TILES_AT_ONCE = 64
METRICS = "psnr", "ssim", "fsim", "rmse", "snr0", "snr1", "snr2"


def compare(
    reference: Array,
    image: Array,
    data_range: float | None = None,
    *,
    nodata: float | None = None,
    channel_axis: int | None = None,
    metrics: str | Iterable[str] = METRICS,
    fit: bool = False,
) -> dict[str, float]:
    """Measure `image` against a clean `reference`. Pixels that are nodata in either are left out.

    Parameters
    ----------
    reference, image : array
        NumPy, dask or zarr arrays of one shape.
    data_range : float, optional
        White minus black. By default, that of the likely bit depth for whole numbers from 0, in any dtype,
        and otherwise the reference's maximum minus its minimum.
    nodata, channel_axis
        As for `restore`.
    metrics : str or sequence of str, optional
        Work out only these. SSIM and FSIM take most of the time.
    fit : bool
        First fit each channel's gain and offset to the reference, as a long exposure needs.

    Returns
    -------
    dict
        ``psnr`` in dB; ``ssim`` and ``fsim``, averaged over planes and channels (NaN for a 1-D signal);
        ``rmse`` in the image's units; ``snr0``, the percentage of pixels within 20/255 of the range;
        ``snr1`` and ``snr2``, the reference's absolute and squared deviation from its mean over the error's,
        in dB; and the ``data_range`` used. With `fit`, also the mean ``gain`` that the image was given.

    References
    ----------
    Wang, Bovik, Sheikh and Simoncelli, "Image Quality Assessment: From Error Visibility to Structural
    Similarity". Zhang, Zhang, Mou and Zhang, "FSIM: A Feature Similarity Index for Image Quality Assessment".

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> reference = np.arange(4096.0).reshape(64, 64)
    >>> nr.compare(reference, reference + 3)["rmse"]
    3.0
    >>> round(nr.compare(reference, reference / 5 + 3, fit=True)["rmse"], 6)
    0.0
    """
    facts = keywords_of(reference, nodata, channel_axis)
    image = ordered_like(image, reference)
    return schedule.finish(measure(reference, image, data_range, **facts, metrics=metrics, fit=bool(fit)))


def ssim_map(reference: Floats, image: Floats, data_range: float) -> Floats:
    """Wang's SSIM at each pixel: a Gaussian window of 1.5, and population covariances."""
    x, y = (np.ascontiguousarray(plane, float) for plane in (reference, image))
    out = np.empty(x.shape)
    kernels.similarity.ssim(x, y, float(x[::8].mean()), float(data_range), out)
    return out


class _Sums(NamedTuple):
    pixels: float
    absolute_error: float
    squared_error: float
    close: float
    absolute_deviation: float
    squared_deviation: float
    windows: float
    ssim: float


@dataclass(frozen=True)
class _Comparison:
    layout: Layout
    nodata: float | None
    black: float = 0.0
    data_range: float = 1.0
    mean: float = 0.0
    metrics: tuple[str, ...] = METRICS
    #: If the image is fitted to the reference: the gain and the offset of each channel.
    lines: Floats | None = None

    @property
    def _reduction(self) -> fsim.Reduction:
        return fsim.Reduction(*self.layout.plane_shape)

    def _pair(self, tile: Tile, reference: Array, image: Array) -> tuple[Floats, Floats, Mask]:
        valid = self.layout.unpack(~absent(reference, self.nodata) & ~absent(image, self.nodata))
        x, y = (self.layout.unpack(np.ma.getdata(block)).astype(np.float64) for block in (reference, image))
        if self.lines is not None:
            gains, offsets = self.lines[:, self.layout.channel_of(tile.plane, 0) :, None, None][:, : len(y)]
            y = np.where(valid, y, 0) * gains + offsets
        if not valid.all():
            x[~valid] = y[~valid] = self.mean
        return x, y, valid

    def total(self, reference: Array, image: Array) -> tuple[float, int]:
        valid = ~(absent(reference, self.nodata) | absent(image, self.nodata))
        return float(_among(np.ma.getdata(reference), valid).sum(dtype=float)), int(np.count_nonzero(valid))

    def _whole_windows(self, valid: Mask) -> Mask:
        """As in scikit-image, a window that leaves the plane does not count, unless all of them do."""
        size, margin = 2 * SSIM_RADIUS + 1, [(0, 0), *[(SSIM_RADIUS, SSIM_RADIUS)] * 2]
        whole = np.pad(valid, margin, "constant" if min(self.layout.plane_shape) >= size else "edge")
        for axis in (1, 2):
            whole = reduce(np.logical_and, np.moveaxis(sliding_window_view(whole, size, axis), -1, 0))
        return whole

    def tile(self, tile: Tile, outer: Tile, reference: Array, image: Array) -> tuple[_Sums, Floats | None]:
        """A tile's sums, and its part of the planes that FSIM is taken on."""
        x, y, valid = self._pair(tile, reference, image)
        core, ssim = (slice(None), *tile.within(outer)), np.zeros(0)
        if "ssim" in self.metrics:
            ssim = np.array([ssim_map(*pair, self.data_range) for pair in zip(x, y, strict=True)])[core]
            ssim = _among(ssim, self._whole_windows(valid)[core])
        x, y, valid = x[core], y[core], valid[core]
        error, deviation = _among(np.abs(x - y), valid), _among(np.abs(x - self.mean), valid)
        sums = _Sums(
            pixels=error.size,
            absolute_error=error.sum(),
            squared_error=np.square(error).sum(),
            close=int(np.count_nonzero(255 * error <= 20 * self.data_range)),
            absolute_deviation=deviation.sum(),
            squared_deviation=np.square(deviation).sum(),
            windows=ssim.size,
            ssim=ssim.sum(),
        )
        if "fsim" not in self.metrics:
            return sums, None
        x, y, share = (self._reduction.part(each, tile.window) for each in (x, y, valid))
        if self.black:  # Cells at the plane's edge are not whole.
            black = self.black * self._reduction.part(np.ones(tile.shape), tile.window)
            x, y = x - black, y - black
        return sums, np.stack([x * (255 / self.data_range), y * (255 / self.data_range), share])

    def plane_fsim(self, graph: Graph, plane: tuple[list[Tile], list[Floats]]) -> Any:
        """A node for that of each channel, from the parts of one plane."""
        tiles, parts = plane
        whole = graph.add("join", self._reduction.join, parts, [tile.window for tile in tiles])
        return graph.add(
            "fsim", _pooled, whole, *(graph.add("features", _features, whole, k) for k in (0, 1))
        )


def _features(whole: Floats, which: int) -> list[Floats]:
    return [fsim.features(channel) for channel in whole[which]]


def _pooled(whole: Floats, first: list[Floats], second: list[Floats]) -> list[float]:
    return [fsim.fsim(*channel) for channel in zip(first, second, whole[2], strict=True) if channel[2].any()]


def _among(values: Array, valid: Mask) -> Array:
    return values if valid.all() else values[valid]


def check_metrics(metrics: str | Iterable[str]) -> tuple[str, ...]:
    names = tuple(
        str(name).strip().lower() for name in (metrics.split(",") if isinstance(metrics, str) else metrics)
    )
    if not names or not set(names) <= set(METRICS):
        raise ValueError(f"metrics must be some of {', '.join(METRICS)}, not {metrics!r}.")
    return names


def _decibels(signal: float, noise: float) -> float:
    if not noise:
        return math.inf
    return 10 * math.log10(signal / noise) if signal else -math.inf


def measure(
    reference: Array,
    image: Array,
    data_range: float | None,
    nodata: float | None,
    channel_axis: int | None,
    plane_axes: tuple[int, int] | None = None,
    metrics: str | Iterable[str] = METRICS,
    fit: bool | None = False,
) -> schedule.Running[dict[str, float]]:
    """`compare`, as work that can be watched and stopped. With None, it fits only if the gains differ."""
    reference, image, nodata = check_array(reference, "reference"), check_array(image), check_nodata(nodata)
    if tuple(reference.shape) != tuple(image.shape):
        raise ValueError(
            f"The shapes differ: {reference.shape} and {image.shape}. Compare images of one shape."
        )
    if data_range is not None and not 0 < data_range < math.inf:
        raise ValueError(f"data_range must be a positive number, not {data_range!r}.")
    layout = check_layout(reference.shape, channel_axis, plane_axes)
    tiles, metrics = layout.tiles(), check_metrics(metrics)

    def read(graph: Graph, tile: Tile) -> list[Any]:
        return [graph.read(array, layout.at(tile)) for array in (reference, image)]

    black, white = yield from schedule.scaled(sensor_range(reference, layout, nodata, True), 0, 0.05)
    comparison = _Comparison(layout, nodata)
    work = schedule.gather(tiles, lambda graph, tile: graph.add("mean", comparison.total, *read(graph, tile)))
    total, pixels = np.sum((yield from schedule.scaled(work, 0.05, 0.15)), axis=0)
    if not pixels:
        raise ValueError("No pixel holds data in both images. Check the nodata value.")
    span = float(data_range or white - black)
    if data_range is not None and white <= span:  # The values fit a range that starts at 0.
        black = min(black, 0)
    lines = (
        None
        if fit is False
        else (
            yield from schedule.scaled(fitting.lines(reference, image, layout, nodata, bool(fit)), 0.15, 0.15)
        )
    )
    comparison = _Comparison(layout, nodata, black, span, total / pixels, metrics, lines)

    def examine(graph: Graph, tile: Tile) -> Any:
        outer = layout.grow(tile, SSIM_RADIUS * ("ssim" in metrics))
        return graph.add("compare", comparison.tile, tile, outer, *read(graph, outer))

    sums = np.zeros(len(_Sums._fields))
    fsims: list[float] = []
    per_plane = len(tiles) // math.prod(layout.stack_shape)
    for start in range(0, len(tiles), step := max(_TILES_AT_ONCE // per_plane, 1) * per_plane):
        some = tiles[start : start + step]
        ends = np.interp(
            [start, start + len(some) * 0.8, start + len(some)], [0, len(tiles)], [0.15, 1]
        ).tolist()
        found = yield from schedule.scaled(schedule.gather(some, examine), *ends[:2])
        sums += np.sum([part for part, _ in found], axis=0)
        if "fsim" in metrics and not layout.is_signal:
            parts = [part for _, part in found]
            planes = [
                (some[k : k + per_plane], parts[k : k + per_plane]) for k in range(0, len(some), per_plane)
            ]
            work = schedule.gather(planes, comparison.plane_fsim)
            fsims += itertools.chain(*(yield from schedule.scaled(work, *ends[1:])))
    s = _Sums(*sums.tolist())
    figures = {
        "psnr": _decibels(span**2, s.squared_error / s.pixels),
        "ssim": s.ssim / s.windows if s.windows and not layout.is_signal else math.nan,
        "fsim": float(np.mean(fsims)) if fsims else math.nan,
        "rmse": math.sqrt(s.squared_error / s.pixels),
        "snr0": 100 * s.close / s.pixels,
        "snr1": _decibels(s.absolute_deviation, s.absolute_error),
        "snr2": _decibels(s.squared_deviation, s.squared_error),
    }
    used = {"data_range": span} | ({} if lines is None else {"gain": float(lines[0].mean())})
    return {name: value for name, value in figures.items() if name in metrics} | used
