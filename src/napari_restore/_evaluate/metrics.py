"""How close an image is to a clean reference, measured tile by tile."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._core.checks import check_array, check_layout, check_nodata
from .._core.labelled import keywords_of, ordered_like
from .._core.layout import Layout, Tile
from .._core.types import Array, Floats, Mask
from .._core.values import absent
from .._tiling import schedule
from .._tiling.extremes import sensor_range
from .._tiling.graph import Graph
from . import fsim

SSIM_RADIUS = 5


def compare(
    reference: Array,
    image: Array,
    data_range: float | None = None,
    *,
    nodata: float | None = None,
    channel_axis: int | None = None,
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

    Returns
    -------
    dict
        ``psnr`` in dB; ``ssim`` and ``fsim``, averaged over planes and channels (NaN for a 1-D signal);
        ``rmse`` in the image's units; ``snr0``, the percentage of pixels within 20/255 of the range;
        ``snr1`` and ``snr2``, the reference's absolute and squared deviation from its mean over the error's,
        in dB; and the ``data_range`` used.
    """
    facts = keywords_of(reference, nodata, channel_axis)
    return schedule.finish(measure(reference, ordered_like(image, reference), data_range, **facts))


def ssim_map(reference: Floats, image: Floats, data_range: float) -> Floats:
    """Wang's SSIM at each pixel: a Gaussian window of 1.5, and population covariances."""

    def local(values: Floats) -> Floats:
        return ndimage.gaussian_filter(values, 1.5, radius=SSIM_RADIUS)

    level = reference.mean()  # Variances lose no precision to a large offset.
    x, y = (reference - level) / data_range, (image - level) / data_range
    mean_x, mean_y = local(x), local(y)
    spread, shared = local(x * x + y * y) - mean_x**2 - mean_y**2, local(x * y) - mean_x * mean_y
    mean_x, mean_y = mean_x + level / data_range, mean_y + level / data_range
    brightness = (2 * mean_x * mean_y + 0.01**2) / (mean_x**2 + mean_y**2 + 0.01**2)
    return brightness * (2 * shared + 0.03**2) / (spread + 0.03**2)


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

    @property
    def _reduction(self) -> fsim.Reduction:
        return fsim.Reduction(*self.layout.plane_shape)

    def _pair(self, reference: Array, image: Array) -> tuple[Floats, Floats, Mask]:
        valid = self.layout.unpack(~absent(reference, self.nodata) & ~absent(image, self.nodata))
        x, y = (self.layout.unpack(np.ma.getdata(block)).astype(np.float64) for block in (reference, image))
        return np.where(valid, x, self.mean), np.where(valid, y, self.mean), valid

    def total(self, reference: Array, image: Array) -> tuple[float, int]:
        x, _, valid = self._pair(reference, image)
        return float(x[valid].sum()), int(valid.sum())

    def _whole_windows(self, valid: Mask) -> Mask:
        """As in scikit-image, a window that leaves the plane does not count, unless all of them do."""
        size = 2 * SSIM_RADIUS + 1
        edge = "constant" if min(self.layout.plane_shape) >= size else "nearest"
        return ndimage.minimum_filter(valid, (1, size, size), mode=edge)

    def tile(self, tile: Tile, outer: Tile, reference: Array, image: Array) -> tuple[_Sums, Floats]:
        """A tile's sums, and its part of the planes that FSIM is taken on."""
        x, y, valid = self._pair(reference, image)
        core = (slice(None), *tile.within(outer))
        ssim = np.array([ssim_map(*pair, self.data_range) for pair in zip(x, y, strict=True)])[core]
        ssim = ssim[self._whole_windows(valid)[core]]
        x, y, valid = x[core], y[core], valid[core]
        error, deviation = np.abs(x - y)[valid], np.abs(x - self.mean)[valid]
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
        x, y = ((values - self.black) * (255 / self.data_range) for values in (x, y))
        return sums, self._reduction.part(np.stack([x, y, valid]), tile.window)

    def plane_fsim(self, tiles: list[Tile], parts: list[Floats]) -> list[float]:
        """That of each channel of one plane."""
        x, y, valid = self._reduction.join(parts, [tile.window for tile in tiles])
        return [fsim.fsim(*channel) for channel in zip(x, y, valid, strict=True) if channel[2].any()]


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
) -> schedule.Running[dict[str, float]]:
    """`compare`, as work that can be watched and stopped."""
    reference, image, nodata = check_array(reference, "reference"), check_array(image), check_nodata(nodata)
    if tuple(reference.shape) != tuple(image.shape):
        raise ValueError(
            f"The shapes differ: {reference.shape} and {image.shape}. Compare images of one shape."
        )
    if data_range is not None and not 0 < data_range < math.inf:
        raise ValueError(f"data_range must be a positive number, not {data_range!r}.")
    layout = check_layout(reference.shape, channel_axis, plane_axes)
    tiles = layout.tiles()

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
    comparison = _Comparison(layout, nodata, black, span, total / pixels)

    def examine(graph: Graph, tile: Tile) -> Any:
        outer = layout.grow(tile, SSIM_RADIUS)
        return graph.add("compare", comparison.tile, tile, outer, *read(graph, outer))

    sums, fsims, share = np.zeros(len(_Sums._fields)), [], 0.85 / math.prod(layout.stack_shape)
    for number, (_, group) in enumerate(itertools.groupby(tiles, lambda tile: tile.plane)):
        start, plane = 0.15 + number * share, list(group)
        found = yield from schedule.scaled(schedule.gather(plane, examine), start, start + share)
        sums += np.sum([part for part, _ in found], axis=0)
        if not layout.is_signal:
            fsims += comparison.plane_fsim(plane, [part for _, part in found])
    s = _Sums(*sums.tolist())
    return {
        "psnr": _decibels(span**2, s.squared_error / s.pixels),
        "ssim": s.ssim / s.windows if s.windows and not layout.is_signal else math.nan,
        "fsim": float(np.mean(fsims)) if fsims else math.nan,
        "rmse": math.sqrt(s.squared_error / s.pixels),
        "snr0": 100 * s.close / s.pixels,
        "snr1": _decibels(s.absolute_deviation, s.absolute_error),
        "snr2": _decibels(s.squared_deviation, s.squared_error),
        "data_range": span,
    }
