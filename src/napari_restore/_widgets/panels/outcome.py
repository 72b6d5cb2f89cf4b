"""What a solver panel shows of its last run: the checks, a plot, and what goes into a paper."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from ..._api.run import Run
from ..._batch import report_page
from ..._core.declarations import Product
from ..._jobs.base import Curves
from ..._recipe.recipe import Recipe
from ..forms import controls
from ..forms.words import for_panel
from ..running.restoration import Restoration
from .move_alike import MoveAlike
from .panel import Panel
from .plots import Plot


def _over_frames(run: Run, products: Mapping[Product, Any]) -> dict[str, Curves]:
    """Return by their labels the curves that the jobs have found, and the pixels repaired in each plane."""
    layout, counts = run.layout, [0] * run.layout.frames
    found = {each.label.capitalize(): value for each, value in products.items() if each.kind == "curves"}
    for plane, count in run.counts.items():
        counts[layout.frame_of(plane)] += count.pixels
    if len(counts) > 1 and any(counts):
        found["Pixels repaired"] = Curves("Plane", range(len(counts)), {"Pixels repaired": counts})
    return {label: each.on_dates(run.request.start, run.request.times) for label, each in found.items()}


class Outcome(controls.Rows):
    def __init__(self, panel: Panel) -> None:
        self._panel, self.checks, self.plot = panel, controls.Message(), Plot(panel)
        self.methods_button = controls.Button(
            "Copy methods",
            "Copy a paragraph on what was done, for the methods section of a paper.",
            self.copy,
        )
        self.report_button = controls.Button(
            "Save report…", "Save a web page with pictures, checks and that paragraph.", self._ask_report
        )
        self.shown, self.move_alike = controls.choice("Plot", "What the jobs found.", []), MoveAlike(panel)
        buttons = controls.side_by_side(self.methods_button, self.report_button)
        super().__init__(buttons, self.shown, self.plot, self.move_alike)
        self._curves: dict[str, Curves] = {}
        controls.on_change(self._draw, self.shown)
        self._recipe: Recipe | None = None
        self._entry: report_page.Entry | None = None
        #: The sources and the results of the run.
        self._layers: list[Any] = []
        self.forget()

    def forget(self) -> None:
        self._recipe, self._entry, self._layers = None, None, []
        self.checks.warn("", False)
        self.hide()

    def follow(self, layers: list[Any]) -> bool:
        """Forget the run if the panel now works on other `layers`. Returns whether it did."""
        if is_stale := bool(self._layers) and not set(layers) & set(self._layers):
            self.forget()
        return is_stale

    def show_run(self, done: Restoration, recipe: Recipe, layers: list[Any]) -> None:
        entry = done.entry
        self._recipe, self._entry, self._layers = recipe, entry, layers
        verdict = entry.verdict if entry else ""
        self.checks.warn(for_panel(verdict), "Warning" in verdict)
        self.report_button.block(None if entry else "A report is of the whole layer. Run on that first.")
        self._curves = _over_frames(done.run, done.products) if entry else {}
        with self.shown.changed.blocked():
            self.shown.choices = list(self._curves)
            if self._curves:
                self.shown.value = next(iter(self._curves))
        self.show_row(self.shown, len(self._curves) > 1)
        self.move_alike.offer(recipe if entry else None)
        self._draw()
        self.show()

    def _draw(self) -> None:
        self.plot.setVisible(bool(self._curves))
        if table := self._curves.get(self.shown.value):
            self.plot.plot([(k, table.x, y) for k, y in table.columns.items()], table.x_label, table=table)
        else:
            self.plot.clear()

    def copy(self) -> None:
        if self._recipe:
            QApplication.clipboard().setText(self._recipe.describe())
            self._panel.say("The paragraph and its references are on the clipboard.")

    def save_report(self, path: str) -> None:
        if self._entry:
            report_page.check(Path(path), overwrite=True)
            report_page.write(Path(path), self._entry.name, [self._entry], overwrite=True)

    def _ask_report(self) -> None:
        self._panel.ask_to_save("report", "report.html", "Web pages (*.html)", self.save_report)
