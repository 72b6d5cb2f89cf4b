"""The mean of each region in each frame, read piece by piece."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._core.checks import as_array, check_array, check_layout
from .._core.labelled import axes_of, is_labelled, keywords_of
from .._core.layout import Layout
from .._core.types import Array, Floats, Window
from .._core.values import absent
from .._tiling.graph import Graph
from .._tiling.schedule import Running, finish, gather

#: Regions are found in tiles of this edge, and a task reads up to so many values.
_EDGE, _READ = 1024, 2**22


class Regions(NamedTuple):
    numbers: list[int]
    #: Windows of the plane, each with a sparse matrix (region, pixel) that is 1 where one holds the other.
    parts: list[tuple[Window, Any]]


def regions_of(shape: tuple[int, int], members: Callable[[Window], Sequence[Array]]) -> Running[Regions]:
    """Return the regions of a plane. `members` gives the number, row and column of each pixel in a window."""
    found, tiles = [], Layout(shape).tiles((_EDGE, _EDGE))
    for done, tile in enumerate(tiles):
        numbers, rows, columns = members(tile.window)
        if len(numbers):
            found.append((numbers, rows + tile.top, columns + tile.left))
        yield done / len(tiles)
    if not found:
        raise ValueError("There is no region on the image. Draw or label one.")
    every, parts = np.unique(np.concatenate([each[0] for each in found])), []
    for numbers, *places in found:
        rows, columns = (slice(int(each.min()), int(each.max()) + 1) for each in places)
        size = rows.stop - rows.start, columns.stop - columns.start
        pixels = np.ravel_multi_index((places[0] - rows.start, places[1] - columns.start), size)
        entries = np.ones(len(pixels)), (np.searchsorted(every, numbers), pixels)
        parts.append(((rows, columns), scipy.sparse.csr_array(entries, (len(every), math.prod(size)))))
    return Regions(every.astype(int).tolist(), parts)


def of_labels(labels: Array, shape: tuple[int, int]) -> Running[Regions]:
    if tuple(labels.shape) != shape or labels.dtype.kind not in "biu":
        raise ValueError(
            f"The labels are {labels.dtype} of the shape {tuple(labels.shape)}. Give one plane of whole "
            f"numbers with the shape {shape}, which is 0 outside the regions."
        )

    def members(window: Window) -> Sequence[Array]:
        places = np.nonzero(part := np.asarray(labels[window]))
        return part[places], *places

    return regions_of(shape, members)


def of_pixel(window: Window) -> Running[Regions]:
    yield 0.0
    return Regions([1], [(window, np.ones((1, 1)))])


def _sums(block: Array, place: int, members: Any, nodata: float | None) -> Floats:
    """Return the sum and the count (region, frame) of a `block` whose frames lie along the axis `place`."""
    frames = np.moveaxis(block, place, 0).reshape(block.shape[place], -1).T
    known = ~absent(frames, nodata)
    return np.array([members @ np.where(known, np.ma.getdata(frames), 0), members @ known])


def means(
    pixels: Array, layout: Layout, index: Sequence[Any], axis: int, regions: Regions, nodata: float | None
) -> Running[Floats]:
    """Return (region, place along the `axis`). The `index` fixes the axes besides the plane's."""
    length, place = layout.shape[axis], sum(each < axis for each in layout.plane_axes)
    pieces = [
        (window, members, slice(start, min(start + step, length)))
        for window, members in regions.parts
        for step in [max(_READ // members.shape[1], 1)]
        for start in range(0, length, step)
    ]
    totals = np.zeros((2, len(regions.numbers), length))

    def task(graph: Graph, piece: tuple[Window, Any, slice]) -> Any:
        chosen = dict(zip(layout.plane_axes, piece[0], strict=True)) | {axis: piece[2]}
        block = graph.read(pixels, tuple(chosen.get(k, part) for k, part in enumerate(index)))
        return graph.add("trace", _sums, block, place, piece[1], nodata)

    def receive(piece: tuple[Window, Any, slice], sums: Floats) -> None:
        totals[..., piece[2]] += sums

    yield from gather(pieces, task, receive)
    return totals[0] / np.where(totals[1] > 0, totals[1], np.nan)


def relative_change(values: Floats) -> Floats:
    """Return dF/F of (region, frame, ...), with the median for F. It is NaN unless that is positive."""
    baseline = np.ma.median(np.ma.masked_invalid(values), axis=1, keepdims=True).filled(0)
    return values / np.where(baseline > 0, baseline, np.nan) - 1


def other_axes(layout: Layout) -> list[int]:
    """Return the axes of a movie that are neither its time nor its plane."""
    taken = layout.stack_axes[layout.time_place or 0], *layout.plane_axes
    return [k for k in range(len(layout.shape)) if k not in taken]


def over_time(
    pixels: Array, layout: Layout, labels: Array, nodata: float | None, relative: bool
) -> Running[dict[int, Floats]]:
    """Return what `traces` does."""
    if layout.time_place is None or layout.is_signal:
        raise ValueError(f"The shape {layout.shape} holds one frame. Traces need a movie.")
    regions, axis = (yield from of_labels(labels, layout.plane_shape)), layout.stack_axes[layout.time_place]
    others = other_axes(layout)
    found = np.empty((len(regions.numbers), *(layout.shape[k] for k in (axis, *others))))
    for places in np.ndindex(found.shape[2:]):
        index = [dict(zip(others, places, strict=True)).get(k) for k in range(len(layout.shape))]
        found[:, :, *places] = yield from means(pixels, layout, index, axis, regions, nodata)
    return dict(zip(regions.numbers, relative_change(found) if relative else found, strict=True))


def traces(
    movie: Array,
    labels: Array,
    *,
    relative: bool = False,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> dict[int, Floats]:
    """Measure the mean of each labelled region in each frame. Pixels without data are left out.

    Parameters
    ----------
    movie : array
        NumPy, dask, zarr or xarray, of any length. Unless its axes are named, time is the first.
    labels : array
        One plane of whole numbers, which is 0 outside the regions.
    relative : bool
        Give dF/F, with each trace's median for F. Any offset of the camera or background is in F too.
    nodata, channel_axis
        As for `restore`.

    Returns
    -------
    dict
        By its label, each region's trace. Time is its first axis, and any planes or channels follow.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> movie = np.multiply.outer([10, 10, 15], np.ones((8, 8)))
    >>> nr.traces(movie, np.eye(8, dtype=int), relative=True)[1].tolist()
    [0.0, 0.0, 0.5]
    """
    pixels, facts = check_array(as_array(movie)), keywords_of(movie, nodata, channel_axis)
    axes = axes_of(movie) if is_labelled(movie) else None
    layout = check_layout(pixels.shape, facts["channel_axis"], facts["plane_axes"], False, axes)
    return finish(over_time(pixels, layout, as_array(labels), facts["nodata"], relative))
