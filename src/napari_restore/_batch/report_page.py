"""One self-contained HTML page on a run: pictures, checks, warnings and the methods paragraph."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path

import numpy as np

from .._api.run import Run
from .._core.types import Array
from .._evaluate import assessment, probe
from .._jobs.base import Curves
from .._recipe.recipe import Recipe
from .._tiling.schedule import Running
from .._version import __version__
from . import report_pictures
from .report_pictures import View

#: A file is an outlier if a figure lies this many deviations from the other files'.
_UNUSUAL = 4.0
#: The figures that are compared, their words, and the least deviation that each is taken to have.
_COMPARED = {
    "light_kept": ("light kept", 0.002),
    "structure_lost": ("structure lost", 0.01),
    "filled": ("share of repaired pixels", 2e-4),
    "clipped": ("share of clipped pixels", 1e-5),
}


@dataclass
class Entry:
    """What the page says of one image."""

    name: str = ""
    summary: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    #: Those of the figures that mean anything for its jobs, and what `probe` found.
    telling: dict[str, float] = field(default_factory=dict)
    probed: dict[str, list[float]] | None = None
    verdict: str = ""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    methods: str = ""
    views: list[View] = field(default_factory=list)
    #: The caption and the data address of each further picture.
    products: list[tuple[str, str]] = field(default_factory=list)


def illustrating(
    entry: Entry, run: Run, restored: Array, defects: Array | None, names: Sequence[str]
) -> Running[None]:
    """Give an `entry` its pictures: of the image, of the jobs' products and figures, and of the probe."""
    entry.views, figures = report_pictures.views_of(run, restored, names), []
    for product, value in (yield from run.products("planes", "curves", "image")).items():
        if product.kind == "image":
            figures += report_pictures.figures_of_image(product.label, value, run)
        elif product.kind == "planes":
            figures += report_pictures.figures_of_planes(product.label, value, run.layout.plane_shape)
        else:
            figures.append((f"The {product.label}", value))
    figures += report_pictures.figures_of_jobs(run, restored, defects)
    if kept := entry.probed:
        labels = {
            "spot": "Light kept (%), of a spot",
            "transient": "Light kept (%), of a flash in one frame",
            "band": "Light kept (%), in one band",
        }
        columns = {
            label: [100 * each for each in kept[kind]] for kind, label in labels.items() if kind in kept
        }
        figures.append(
            ("What came through of planted spots", Curves("Peak over the noise", kept["snr"], columns))
        )
    entry.products = report_pictures.drawn(figures, run.request)


def checking(
    run: Run, restored: Array, defects: Array | None, recipe: Recipe, is_probed: bool = True
) -> Running[Entry]:
    """The entry of a finished run, as yet without pictures."""
    layout, kept = replace(run.layout, is_cube=False), None
    figures = yield from assessment.assessing(
        run.image, restored, defects, layout, recipe.nodata, assessment.SAMPLED_TILES
    )
    figures |= {"filled": run.count / layout.size, "clipped": run.total.clipped / layout.size}
    if is_probed and figures["changed"] and any(step._declared.removes_noise for step in recipe._asked):
        kept = yield from probe.probing(run)
    return Entry(
        figures=figures,
        telling=assessment.telling(figures, recipe),
        probed=kept,
        verdict=assessment.verdict(figures, recipe, probe.in_words(kept) if kept else ""),
        methods=recipe.describe(),
    )


def _oddities(entries: Sequence[Entry]) -> list[tuple[float, list[str]]]:
    """For each entry, how unusual it is beside the others, and in what."""
    found: list[tuple[float, list[str]]] = [(0.0, []) for _ in entries]
    for key, (words, least) in _COMPARED.items():
        values = np.array([entry.telling.get(key, np.nan) for entry in entries])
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
    """Failures come first, then outliers, then files with warnings. Those that most files have stand once."""
    import jinja2

    counts = Counter(warning for entry in entries for warning in set(entry.warnings))
    common = {warning: count for warning, count in counts.items() if count > max(len(entries) / 2, 2)}
    entries = [replace(each, warnings=[w for w in each.warnings if w not in common]) for each in entries]
    rows = list(zip(entries, _oddities(entries), strict=True))
    rows.sort(key=lambda row: (not row[0].error, -row[1][0] if row[1][1] else 0, not row[0].warnings))
    text = (resources.files(__package__) / "report_page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(text)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w" if overwrite else "x", encoding="utf-8", errors="replace") as file:
        file.writelines(
            page.generate(
                title=title, version=__version__, common=common, rows=[(e, why) for e, (_, why) in rows]
            )
        )
