"""Checks on a result that need no reference: what was removed, and whether that looks like noise."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._core.checks import as_array, check_array, check_layout
from .._core.labelled import keywords_of
from .._core.layout import Layout, Tile
from .._core.matching import ordered_like
from .._core.options import check_nodata
from .._core.types import Array, Floats, Mask
from .._core.values import absent
from .._core.words import percent
from .._denoiser import spectrum
from .._denoiser.inputs import BAND_EDGES
from .._denoiser.level import SHARES
from .._jobs.common.thumbnails import spread
from .._jobs.registry import job_named
from .._noise.variance import variance_line
from .._tiling import schedule
from .._tiling.graph import Graph

#: The widths in pixels of the blurs that part an image into fine, middle and broad detail.
_WIDTHS = 1.0, 3.0
_EDGE, _HALO = 256, 9
#: The check after a run reads no more tiles than this.
SAMPLED_TILES = 48
#: Beyond these, a figure draws a warning.
_MOST_LIGHT_MOVED = 0.02
_MOST_STRUCTURE_LOST = 0.15


def assess(
    raw: Array,
    restored: Array,
    *,
    defects: Array | None = None,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> dict[str, float]:
    """Check a result without a clean reference.

    Parameters
    ----------
    raw, restored : array
        NumPy, dask or zarr arrays of one shape.
    defects : array of bool, optional
        The pixels that were replaced on purpose. They count as filled, and are left out of the other figures.
    nodata, channel_axis
        As for `restore`.

    Returns
    -------
    dict
        ``light_kept``, the result's sum over the raw image's, camera offset included. ``structure_lost``, the
        part of what was removed that the image's noise cannot explain, as a share of the image's own
        contrast. ``noise``, the raw image's standard deviation, and ``least_error``, a rough lower bound on
        the result's error, by which results can be ranked. Then the shares of pixels that were ``changed``,
        ``filled``, and newly ``clipped`` at an end of the dtype.

    Notes
    -----
    Whatever a correction of stripes, shading or blur is meant to change counts as structure too.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> raw = np.random.default_rng(0).poisson(50, (64, 64))
    >>> round(nr.assess(raw, 0.9 * raw)["light_kept"], 3)
    0.9
    """
    facts = keywords_of(raw, nodata, channel_axis)
    restored, raw = check_array(ordered_like(restored, raw), "restored"), check_array(raw, "raw")
    layout = check_layout(raw.shape, facts["channel_axis"], facts["plane_axes"])
    marks = None if defects is None else as_array(defects)
    return schedule.finish(assessing(raw, restored, marks, layout, check_nodata(facts["nodata"])))


def _bands(plane: Floats) -> list[Floats]:
    blurred = [plane, *(kernels.windows.gaussian(plane, width) for width in _WIDTHS)]
    return [blurred[0] - blurred[1], blurred[1] - blurred[2], blurred[2]]


@cache
def _responses() -> Floats:
    """(band of `_bands`, band of the denoiser): the variance that noise of power 1 in the latter gives."""
    impulse = np.pad(np.ones((1, 1), np.float32), ((0, 63), (0, 63)))
    powers = np.square(np.abs(np.fft.fft2(_bands(np.roll(impulse, 32, (0, 1)))))) / impulse.size
    places = np.searchsorted(BAND_EDGES[1:-1], np.abs(np.fft.fftfreq(64)), "right")
    numbers = np.add.outer((len(BAND_EDGES) - 1) * places, places).ravel()
    return np.array([np.bincount(numbers, each.ravel()) for each in powers])


class _Sums(NamedTuple):
    pixels: float = 0
    changed: float = 0
    filled: float = 0
    clipped: float = 0
    raw: float = 0
    restored: float = 0
    #: Of the raw image's variation, its noise, the structure that was removed, and the error.
    contrast: float = 0
    noise: float = 0
    lost: float = 0
    error: float = 0
    compared: float = 0


def _noise_in(plane: Floats, valid: Mask) -> Floats:
    """The noise's power in each of the denoiser's bands, as the denoiser would measure it."""
    plane = plane - np.quantile(plane[valid], 0.01)
    if (line := variance_line(plane[np.newaxis], valid[np.newaxis])) is None:
        return np.zeros(SHARES.size)
    floor, mean = line.at(0), max(line.at(float(plane[valid].mean())), 0)
    power = (
        spectrum.measure(np.where(valid, plane, np.nan)[np.newaxis], floor, line.gain, 0) if mean else None
    )
    return mean * (np.ones(SHARES.size) if power is None else power.ravel())


def _of_plane(raw: Array, restored: Array, marks: Any, core: Any, nodata: float | None) -> _Sums:
    before, after = ~absent(raw, nodata), ~absent(restored, nodata)
    valid, (raw, restored) = before & after & ~marks, map(np.ma.getdata, (raw, restored))
    ends = np.iinfo(restored.dtype) if restored.dtype.kind in "iu" else np.finfo(restored.dtype)
    changed = after & (~before | (raw != restored))
    clipped = changed & ((restored == ends.max) | ((restored == ends.min) & (raw > ends.min + 1)))
    counts: Any = [
        np.count_nonzero(each[core]) for each in (before | after, changed, after & (~before | marks), clipped)
    ]
    if not (count := np.count_nonzero(own := valid[core])):
        return _Sums(*counts)
    x, y = (np.where(valid, each, 0).astype(float) for each in (raw, restored))
    middle, unit = x[valid].mean(), x[valid].std() or 1.0
    scene, removed = (np.where(valid, each / unit, 0).astype(np.float32) for each in (x - middle, x - y))
    powers = _noise_in(scene, valid)
    noise = _responses() @ powers
    held, taken = (
        np.array([np.mean(np.square(band[core][own])) for band in _bands(each)]) for each in (scene, removed)
    )
    squares = (
        max(np.sum((held - noise)[1:]), 0),
        powers @ SHARES.ravel(),
        np.sum(np.maximum(taken - noise, 0)[1:]),
        np.sum(np.square(np.sqrt(taken) - np.sqrt(noise))),
    )
    sums: Any = x[core].sum(), y[core].sum(), *(float(each) * unit**2 * count for each in squares), count
    return _Sums(*counts, *sums)


def _of_tile(
    layout: Layout, core: Any, nodata: float | None, raw: Array, restored: Array, defects: Any
) -> Floats:
    marks = np.zeros(raw.shape, bool) if defects is None else np.asarray(defects) != 0
    planes = list(zip(*map(layout.unpack, (raw, restored, marks)), strict=True))[
        : layout.channels - layout.alpha
    ]
    return np.array([_of_plane(x, y, z, core, nodata) for x, y, z in planes], float).sum(axis=0)


def assessing(
    raw: Array, restored: Array, defects: Array | None, layout: Layout, nodata: float | None, most: int = 0
) -> schedule.Running[dict[str, float]]:
    """`assess`, as work that can be watched and stopped. With `most`, only so many tiles are read."""
    for other in restored, defects:
        if other is not None and tuple(other.shape) != layout.shape:
            raise ValueError(
                f"The shapes differ: {layout.shape} and {other.shape}. Pass arrays of one shape."
            )

    def build(graph: Graph, tile: Tile) -> Any:
        outer = layout.grow(tile, _HALO)
        blocks = [
            None if each is None else graph.read(each, layout.at(outer)) for each in (raw, restored, defects)
        ]
        return graph.add("assess", _of_tile, layout, tile.within(outer), nodata, *blocks)

    tiles = layout.tiles(layout.tile_shape(_EDGE**2 if layout.is_signal else _EDGE))
    sums = _Sums(
        *np.sum((yield from schedule.gather(spread(tiles, most or len(tiles)), build)), axis=0).tolist()
    )
    pixels, compared = max(sums.pixels, 1), max(sums.compared, 1)
    return {
        "light_kept": sums.restored / sums.raw if sums.raw else math.nan,
        "structure_lost": math.sqrt(max(sums.lost, 0) / max(sums.contrast, 0.1 * sums.noise, 1e-300)),
        "noise": math.sqrt(sums.noise / compared),
        "least_error": math.sqrt(sums.error / compared),
        "changed": sums.changed / pixels,
        "filled": sums.filled / pixels,
        "clipped": sums.clipped / pixels,
    }


def telling(figures: dict[str, float], recipe: Any) -> dict[str, float]:
    """Return the `figures` that mean anything for the jobs of a `recipe`."""
    means_nothing = {
        "light_kept": any(step.options.light in ("rescaled", "moved") for step in recipe._asked),
        "structure_lost": recipe._switches != ["sigma"],
    }
    return {
        name: value for name, value in figures.items() if math.isfinite(value) and not means_nothing.get(name)
    }


def verdict(figures: dict[str, float], recipe: Any, probed: str = "") -> str:
    """Return the Check line: what each job says of itself, the `telling` figures, and what was `probed`."""
    figures, parts, worries = telling(figures, recipe), [], []
    plans = recipe._plans
    for step in recipe._asked if plans else ():
        job = job_named(step.job)
        if all(any(plan.skips(kind.name) for kind in job.kinds) for plan in plans):
            parts.append(
                f"the image was not {step._declared.verb or 'repaired'}, since that failed its check"
            )
        elif step in recipe.steps:
            parts.append(job.check_line(step.options, plans))
    if figures["changed"] and (light := figures.get("light_kept")) is not None:
        parts.append(f"{100 * light:.1f}% of the light was kept")
        if abs(light - 1) > _MOST_LIGHT_MOVED and all(step.options.light == "kept" for step in recipe._asked):
            worries.append("The sum of the light has changed, so check intensities against the raw image.")
    if (lost := figures.get("structure_lost")) is not None:
        parts.append(f"{percent(round(lost, 3))} of the broad structure went out with the noise")
        if lost > _MOST_STRUCTURE_LOST:
            worries.append("That is much, unless the noise itself is coarse. Look at what was removed.")
    parts += [
        f"{percent(figures[name])} of the pixels were {name}"
        for name in ("filled", "clipped")
        if figures[name]
    ]
    if figures["clipped"] and recipe.changes_every_pixel:
        worries.append("Clipped pixels have lost their intensity.")
    text = f"Check: {'; '.join(filter(None, parts))}." if any(parts) else ""
    return " ".join(filter(None, [text, probed, *(f"Warning: {each}" for each in worries)]))
