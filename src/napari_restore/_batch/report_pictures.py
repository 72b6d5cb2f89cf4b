"""The pictures on a report's page, each as a data address."""

import base64
import io
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._api.run import Run
from .._core.dates import labels_of
from .._core.layout import Plane
from .._core.types import Array, Floats
from .._core.values import absent
from .._jobs.base import Curves, Figure, Shown, by_axis
from .._recipe.recipe import Recipe

#: The most pixels a side of a picture.
_EDGE = 300
#: The most pixels a side that are worked out for a picture of a product.
_LARGEST = 2560
#: The gray scale spans at most this many times the raw image's range.
_MOST_BRIGHTER = 2.0
#: So many channels of an image are shown.
_MOST_CHANNELS = 4


class View(NamedTuple):
    caption: str
    #: Before, after and what was removed, each as a data address.
    pictures: list[str]
    removed_range: float


def _encoded(shades: Floats) -> str:
    """`shades` run from 0 to 1, with NaN for no data."""
    from PIL import Image

    gray = np.uint8(np.rint(255 * np.nan_to_num(shades).clip(0, 1)))
    Image.fromarray(gray).save(buffer := io.BytesIO(), "JPEG", quality=88)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()


def _view(caption: str, before: Floats, after: Floats) -> View | None:
    if not len(known := after[np.isfinite(after)]):
        return None
    low, high = np.quantile(known, [0.001, 0.999])
    # The raw image would be black beside sharpened spots, or beside a background that was raised.
    if len(raw := before[np.isfinite(before)]):
        ends = np.quantile(raw, [0.001, 0.999])
        low, high = min(low, ends[0]), min(high, low + _MOST_BRIGHTER * (np.ptp(ends) or np.inf))
    removed = np.nan_to_num(before - after)
    size = float(np.quantile(np.abs(removed[removed != 0]), 0.98)) if removed.any() else 0.0
    shades = [(each - low) / (high - low or 1) for each in (before, after)] + [
        0.5 + removed / (2 * size or 1)
    ]
    return View(caption, list(map(_encoded, shades)), size)


def _middle(run: Run) -> tuple[slice, slice]:
    rows, columns = (slice(max(n - _EDGE, 0) // 2, (min(n, _EDGE) + n) // 2) for n in run.layout.plane_shape)
    return rows, columns


def _read(run: Run, arrays: Sequence[Array], index: Sequence[Any], channel: int) -> list[Floats]:
    """Return one `channel` of what an `index` takes of each of the `arrays`, with NaN for no data."""
    index = tuple(channel if axis == run.layout.channel_axis else part for axis, part in enumerate(index))
    blocks = (np.asanyarray(each[index]) for each in arrays)
    return [np.where(absent(b, run.request.nodata), np.nan, np.ma.getdata(b)).astype(float) for b in blocks]


def views_of(run: Run, restored: Array, names: Sequence[str]) -> list[View]:
    """The whole of one plane in some channels, and for a large one its middle, pixel for pixel."""
    layout, plane = run.layout, _telling_plane(run)
    if layout.is_signal:
        return []
    step = -(-max(layout.plane_shape) // _EDGE)
    windows: dict[str, Any] = {"": [slice(0, n, step) for n in layout.plane_shape]}
    if step > 1:
        windows = {"the whole plane, reduced": windows[""], "the middle, pixel for pixel": _middle(run)}
    axis, views = layout.channel_axis, []
    count = 1 if axis is None else layout.shape[axis] - layout.alpha
    numbers = ", ".join(str(n) for k, n in enumerate(plane) if k != layout.channel_place)
    where = f"plane {numbers}" if numbers else ""
    if (dates := labels_of(run.request.start, run.request.times)) and layout.stack_shape == (len(dates),):
        where = dates[plane[0]]
    for channel in sorted({k * count // _MOST_CHANNELS for k in range(_MOST_CHANNELS)}):
        name = names[channel] if channel < len(names) and names[channel] else f"channel {channel + 1}"
        for words, window in windows.items():
            pair = _read(run, [run.image, restored], layout.index(plane, tuple(window)), channel)
            views.append(_view(", ".join(filter(None, [name if count > 1 else "", where, words])), *pair))
    return list(filter(None, views))


def _telling_plane(run: Run) -> Plane:
    """The last plane if a job follows the frames, and else the middle one of the most repaired."""
    if not run.counts:
        return next(run.layout.planes())
    if any(each.kind == "curves" for step in run.request.steps for each in step._declared.products):
        return max(run.counts)
    area = math.prod(run.layout.plane_shape) * run.layout.channels
    repairs = {plane: count.defects % area for plane, count in sorted(run.counts.items())}
    most = max(repairs.values())
    planes = [plane for plane, count in repairs.items() if count == most]
    return planes[len(planes) // 2]


def _plotted(curves: Curves) -> str:
    from matplotlib.figure import Figure

    shown = list(by_axis(curves.columns).items())[: 2 * _MOST_CHANNELS]
    figure = Figure(figsize=(6, 1.4 + 1.3 * len(shown)), layout="constrained")
    for axes, (title, labels) in zip(
        figure.subplots(len(shown), sharex=True, squeeze=False).flat, shown, strict=True
    ):
        for label in labels:
            axes.plot(curves.x, curves.columns[label], linewidth=1.2, label=label.rpartition(", ")[2])
        axes.set_title(title if len(labels) > 1 else labels[0], loc="left", fontsize=9)
        if len(labels) > 1:
            axes.legend(fontsize=8)
    if curves.x_label == "Date":
        figure.autofmt_xdate()
    figure.supxlabel(curves.x_label, fontsize=9)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def figures_of_planes(label: str, planes: Floats, shape: tuple[int, int]) -> list[Figure]:
    """Return some channels of a product that is a plane, or one for each channel."""
    planes = planes if planes.shape[-2:] == shape else np.moveaxis(planes, -1, 0)
    step = -(-max(shape) // _EDGE)
    return [
        (f"The {label}" + f" of channel {number}" * (planes.ndim > 2), plane)
        for number, plane in enumerate(planes.reshape(-1, *shape)[:_MOST_CHANNELS, ::step, ::step], 1)
    ]


def figures_of_image(label: str, image: Array, run: Run) -> list[Figure]:
    """Return some channels of one plane of a lazy product. Of a large plane, that is the middle."""
    layout = run.layout
    rows, columns = (
        slice(max(n - _LARGEST, 0) // 2, min((n + _LARGEST) // 2, n)) for n in layout.plane_shape
    )
    block = np.asanyarray(image[layout.index(_telling_plane(run), (rows, columns))])
    planes = layout.unpack(np.where(absent(block, run.request.nodata), np.nan, np.ma.getdata(block)))
    label += " in the middle of the plane" * (max(layout.plane_shape) > _LARGEST)
    return figures_of_planes(label, planes if len(planes) > 1 else planes[0], planes.shape[1:])


def figures_of_jobs(run: Run, restored: Array, defects: Array | None) -> list[Figure]:
    """Return what each job shows of the first channel of one plane, and which of its pixels were replaced."""
    layout, plane = run.layout, _telling_plane(run)
    if layout.is_signal or plane not in run.plans:
        return []
    channel, middle = layout.channel_of(plane, 0), layout.index(plane, _middle(run))
    side = list(middle)
    if layout.frame_axis is not None:
        side[layout.frame_axis] = slice(0, min(layout.frames, _EDGE))
        side[layout.plane_axes[0]] = layout.plane_shape[0] // 2
    read = partial(_read, run, [run.image, restored], channel=channel)
    shown = Shown(channel, run.plans[plane][0], partial(read, middle), partial(read, side))
    figures = [figure for job in run.jobs.values() for figure in job.illustrate(shown)]
    if defects is not None:
        marks = np.asarray(defects[middle]) != 0
        replaced = layout.unpack(marks).any(axis=0).astype(np.float32)
        figures.append(("The pixels that were replaced in the middle of the plane", replaced))
    return figures


def drawn(figures: Sequence[Figure], recipe: Recipe) -> list[tuple[str, str]]:
    """Return the caption and the picture of each of the `figures`. A plane of one value needs none."""
    pictures = []
    for caption, figure in figures:
        if isinstance(figure, Curves):
            pictures.append((caption, _plotted(figure.on_dates(recipe.start, recipe.times))))
        elif len(values := figure[np.isfinite(figure)]) and (low := values.min()) < (high := values.max()):
            scale = "" if {low, high} == {0, 1} else f", from {low:.4g} to {high:.4g}"
            pictures.append((caption + scale, _encoded((figure - low) / (high - low))))
    return pictures
