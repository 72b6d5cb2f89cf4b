"""One self-contained HTML page on a run: pictures, checks, warnings and the methods paragraph."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._api.run import Run
from .._core.layout import Plane
from .._core.types import Array, Floats
from .._core.values import absent
from .._evaluate import assessment
from .._jobs.base import Curves
from .._recipe.recipe import Recipe
from .._tiling.schedule import Running
from .._version import __version__

#: The most pixels a side of a picture.
_EDGE = 300
#: The gray scale spans at most this many times the raw image's range.
_MOST_BRIGHTER = 2.0
#: So many channels of an image are shown.
_MOST_CHANNELS = 4
#: A file is an outlier if a figure lies this many deviations from the other files'.
_UNUSUAL = 4.0
#: The figures that are compared, their words, and the least deviation that each is taken to have.
_COMPARED = {
    "light_kept": ("light kept", 0.002),
    "structure_lost": ("structure lost", 0.01),
    "filled": ("share of repaired pixels", 2e-4),
    "clipped": ("share of clipped pixels", 1e-5),
}


class View(NamedTuple):
    caption: str
    #: Before, after and what was removed, each as a data address.
    pictures: list[str]
    removed_range: float


@dataclass
class Entry:
    """What the page says of one image."""

    name: str = ""
    summary: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    verdict: str = ""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    methods: str = ""
    views: list[View] = field(default_factory=list)
    #: The caption and the data address of a picture of each product.
    products: list[tuple[str, str]] = field(default_factory=list)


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
    if len(raw := before[np.isfinite(before)]):  # Sharpened spots would leave the raw image black.
        high = min(high, low + _MOST_BRIGHTER * (np.ptp(np.quantile(raw, [0.001, 0.999])) or np.inf))
    removed = np.nan_to_num(before - after)
    size = float(np.quantile(np.abs(removed[removed != 0]), 0.98)) if removed.any() else 0.0
    shades = [(each - low) / (high - low or 1) for each in (before, after)] + [
        0.5 + removed / (2 * size or 1)
    ]
    return View(caption, list(map(_encoded, shades)), size)


def _views_of(run: Run, restored: Array, names: Sequence[str]) -> list[View]:
    """The whole of one plane in some channels, and for a large one its middle, pixel for pixel."""
    raw, layout, plane, nodata = run.image, run.layout, _telling_plane(run), run.request.nodata
    if layout.is_signal:
        return []
    step = -(-max(layout.plane_shape) // _EDGE)
    windows: dict[str, Any] = {"": [slice(0, n, step) for n in layout.plane_shape]}
    if step > 1:
        middle = [slice(max(n - _EDGE, 0) // 2, (min(n, _EDGE) + n) // 2) for n in layout.plane_shape]
        windows = {"the whole plane, reduced": windows[""], "the middle, pixel for pixel": middle}
    axis, views = layout.channel_axis, []
    count = 1 if axis is None else layout.shape[axis] - layout.alpha
    numbers = ", ".join(str(n) for k, n in enumerate(plane) if k != layout.channel_place)
    where = f"plane {numbers}" if numbers else ""
    for channel in sorted({k * count // _MOST_CHANNELS for k in range(_MOST_CHANNELS)}):
        name = names[channel] if channel < len(names) and names[channel] else f"channel {channel + 1}"
        for words, window in windows.items():
            index = tuple(
                channel if k == axis else part for k, part in enumerate(layout.index(plane, tuple(window)))
            )
            blocks = (np.asanyarray(each[index]) for each in (raw, restored))
            pair = [
                np.where(absent(block, nodata), np.nan, np.ma.getdata(block)).astype(float)
                for block in blocks
            ]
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

    shown = list(curves.columns.items())[: 2 * _MOST_CHANNELS]
    figure = Figure(figsize=(6, 0.6 + 1.2 * len(shown)), layout="constrained")
    for axes, (label, values) in zip(
        figure.subplots(len(shown), sharex=True, squeeze=False).flat, shown, strict=True
    ):
        axes.plot(curves.x, values, linewidth=1.2)
        axes.set_title(label, loc="left", fontsize=9)
    figure.supxlabel(curves.x_label, fontsize=9)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _pictures_of(label: str, planes: Floats, shape: tuple[int, int]) -> list[tuple[str, str]]:
    """A caption and a picture for each of some channels. A plane that holds one value needs none."""
    planes = planes if planes.shape[-2:] == shape else np.moveaxis(planes, -1, 0)
    step, pictures = -(-max(shape) // _EDGE), []
    for number, plane in enumerate(planes.reshape(-1, *shape)[:_MOST_CHANNELS, ::step, ::step], 1):
        if (low := np.nanmin(plane)) < (high := np.nanmax(plane)):
            where = f" of channel {number}" if planes.ndim > 2 else ""
            pictures.append(
                (f"The {label}{where}, from {low:.4g} to {high:.4g}", _encoded((plane - low) / (high - low)))
            )
    return pictures


def illustrating(entry: Entry, run: Run, restored: Array, names: Sequence[str]) -> Running[None]:
    """Give an `entry` its pictures: of the image, and of each product of the jobs."""
    entry.views = _views_of(run, restored, names)
    for product, value in (yield from run.products("planes", "curves")).items():
        if product.kind == "planes":
            entry.products += _pictures_of(product.label, value, run.layout.plane_shape)
        else:
            entry.products.append((f"The {product.label}", _plotted(value)))


def checking(run: Run, restored: Array, defects: Array | None, recipe: Recipe) -> Running[Entry]:
    """The entry of a finished run, as yet without pictures."""
    layout = replace(run.layout, is_cube=False)
    figures = yield from assessment.assessing(
        run.image, restored, defects, layout, recipe.nodata, assessment.SAMPLED_TILES
    )
    figures |= {"filled": run.count / layout.size, "clipped": run.total.clipped / layout.size}
    return Entry(figures=figures, verdict=assessment.verdict(figures, recipe), methods=recipe.describe())


def _oddities(entries: Sequence[Entry]) -> list[tuple[float, list[str]]]:
    """For each entry, how unusual it is beside the others, and in what."""
    found: list[tuple[float, list[str]]] = [(0.0, []) for _ in entries]
    for key, (words, least) in _COMPARED.items():
        values = np.array([entry.figures.get(key, np.nan) for entry in entries])
        if np.count_nonzero(np.isfinite(values)) > 2:
            apart = np.abs(values - np.nanmedian(values))
            sizes = np.nan_to_num(apart / max(1.48 * np.nanmedian(apart), least)).tolist()
            found = [
                (max(most, size), [*why, words] if size > _UNUSUAL else why)
                for (most, why), size in zip(found, sizes, strict=True)
            ]
    return found


def check(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page. End its name with .html, not {path.name}.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass --overwrite.")


def write(path: Path, title: str, entries: Sequence[Entry], overwrite: bool) -> None:
    """Failures come first, then outliers, then files with warnings."""
    import jinja2

    rows = list(zip(entries, _oddities(entries), strict=True))
    rows.sort(key=lambda row: (not row[0].error, -row[1][0] if row[1][1] else 0, not row[0].warnings))
    text = (resources.files(__package__) / "report_page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(text)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w" if overwrite else "x", encoding="utf-8", errors="replace") as file:
        file.writelines(
            page.generate(title=title, version=__version__, rows=[(e, why) for e, (_, why) in rows])
        )
