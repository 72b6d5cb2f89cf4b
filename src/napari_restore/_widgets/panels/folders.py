"""Running a panel's settings on a folder of files."""

import csv
import itertools
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from ..._batch import report_page
from ..._batch.folders import FolderJob
from ..._batch.runs import Options, Report
from ..._core.declarations import FRAMES
from ..._core.words import as_cell, shared_start
from ..._jobs.registry import INPUTS
from ..._recipe.recipe import Recipe
from ..._tiling.schedule import Running
from ..forms import controls
from ..forms.jobs import JobsForm
from ..forms.words import for_panel
from ..layers.origin import origin_of
from ..layers.sources import full_resolution
from .panel import Panel

_HEADINGS = "File", "Status", "Result"


def _file_of(layer: Any) -> Path | None:
    origin = origin_of(layer)
    if (
        origin
        and origin.files
        and not origin.series
        and "recipe" not in layer.metadata
        and not hasattr(layer, "paint")
    ):
        return origin.files[0]
    return None


class FolderFold(controls.Fold):
    def __init__(self, panel: Panel, damage: JobsForm, recipe: Callable[[], Recipe]) -> None:
        self._panel, self._damage, self._recipe = panel, damage, recipe
        self.source = controls.folder_choice("From", "Every image in this folder and below is restored.", "")
        self.target = controls.folder_choice(
            "To", "A run that was stopped goes on here. No file is replaced.", ""
        )
        self.with_defects = controls.check(
            "Also save the masks of defects", "In a folder beside the results."
        )
        self.with_products = controls.check(
            "Also save flats and curves", "What the jobs found, in a folder beside the results."
        )
        self.with_report = controls.check(
            "Also save a report", "One web page beside the results, with outliers first."
        )
        self.start_button = controls.Button(
            "Start or resume", "Use the jobs that are ticked above.", self.start
        )
        self.save_button = controls.Button("Save CSV…", "Save the table.", self._ask_save)
        self.table = QTableWidget(0, len(_HEADINGS), wordWrap=False, visible=False)
        self.table.setHorizontalHeaderLabels(_HEADINGS)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.table.setFixedHeight(170)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(22)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.setColumnWidth(1, 60)
        self.rows: list[tuple[str, str, str]] = []
        self._shared = ""
        buttons = controls.side_by_side(self.start_button, self.save_button)
        super().__init__(
            "Run on a folder",
            self.source,
            self.target,
            self.with_defects,
            self.with_products,
            self.with_report,
            buttons,
            self.table,
        )

    def refresh(self) -> None:
        self.start_button.block("It is running. Wait, or press Cancel." if self._panel.runner.busy else None)
        self.save_button.block(None if self.rows else "There is no table yet. Start first.")

    def _options(self) -> Options:
        """Frames, and a mask painted on one plane, serve all files. Other layers are read from disk."""
        files, arrays = {}, dict[str, Any]()
        for name, layer in self._damage.layers.items():
            if INPUTS[name].kind == "sets":
                arrays[name] = self._damage.sets(name, layer, None)
                continue
            if file := _file_of(layer):
                files[name] = (file,)
            if INPUTS[name].kind == FRAMES:
                arrays[name] = self._damage.frames(name, layer, None)
            elif hasattr(layer, "paint") and layer.ndim == 2:
                arrays[name] = np.array(full_resolution(layer))
            elif not file:
                raise ValueError(f"A folder's {name} must be a file. Save {layer.name}, and open that.")
        nodata, illustrated = controls.number(self._damage.nodata), self.with_report.value
        return Options(resume=True, nodata=nodata, files=files, arrays=arrays, illustrated=illustrated)

    def start(self) -> None:
        with self._panel.plain_errors():
            source, target = Path(self.source.value), Path(self.target.value)
            if not (
                self.source.line_edit.value.strip(". ")
                and self.target.line_edit.value.strip(". ")
                and source.is_dir()
            ):
                raise ValueError("Choose the folder to read from, and another to write to.")
            defects = target.with_name(f"{target.name}-defects") if self.with_defects.value else None
            options = self._options()
            if self.with_products.value:
                options = replace(options, products=target.with_name(f"{target.name}-products"))
            self._launch(source, target, defects, self._recipe(), options)

    def _launch(
        self,
        source: Path,
        target: Path,
        defects: Path | None,
        recipe: Recipe,
        options: Options,
    ) -> None:
        arrived: deque[Report] = deque()
        entries: list[report_page.Entry] = []
        pages = (
            target.with_name(f"{target.name}-report{f'-{k}' if k > 1 else ''}.html")
            for k in itertools.count(1)
        )
        page = next(each for each in pages if not each.exists())

        def receive(report: Report) -> None:
            entries.append(report.as_entry(source))
            arrived.append(report)

        self.rows = []
        self.table.setRowCount(0)
        self.table.show()

        def work() -> Running[None]:
            yield 0.0
            yield from FolderJob(source, target, defects, recipe, options).run(receive)
            if options.illustrated:
                report_page.write(page, source.name, entries, overwrite=False)

        def list_files() -> None:
            while arrived:
                report = arrived.popleft()
                words = " ".join(filter(None, [report.error, report.summary, report.verdict, *report.notes]))
                self._append(str(Path(report.input).relative_to(source)), report.status, for_panel(words))

        def done(_: None) -> str:
            list_files()
            counts = Counter(status for _, status, _ in self.rows)
            words = [
                f"{counts['done']} restored, {counts['skipped']} done before, {counts['failed']} failed."
            ]
            if counts["passed over"]:
                words.append(f"{counts['passed over']} passed over.")
            return " ".join([*words, f"The report is {page}."] if options.illustrated else words)

        self._panel.launch(work(), [], done, list_files, list_files, f"Restoring {source.name}…")

    def _append(self, *cells: str) -> None:
        self.table.insertRow(len(self.rows))
        for column, text in enumerate(cells):
            self.table.setItem(len(self.rows), column, item := QTableWidgetItem(text))
            item.setToolTip(controls.tip(text))
        self.rows.append((cells[0], cells[1], cells[2]))
        # The column is narrow, so it leaves out what all names start with.
        shared = shared_start([self.rows[0][0], cells[0], *[self._shared + " "] * (len(self.rows) > 2)])
        for row in range(0 if shared != self._shared else len(self.rows) - 1, len(self.rows)):
            self.table.item(row, 0).setText("…" * bool(shared) + self.rows[row][0].removeprefix(shared))
        self._shared = shared
        self.table.scrollToBottom()

    def _save(self, path: str) -> None:
        with Path(path).open("w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file).writerows(
                [[name.lower() for name in _HEADINGS], *(map(as_cell, row) for row in self.rows)]
            )

    def _ask_save(self) -> None:
        self._panel.ask_to_save("table", "files.csv", "CSV (*.csv)", self._save)
