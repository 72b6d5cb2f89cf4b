"""Line plots in napari's theme."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..._batch.products import save_curves
from ..._jobs.base import Curves, by_axis
from ..forms import controls

Curve = tuple[str, Sequence[Any], Sequence[float]]

_COLOURS = "#3d8fe0", "#e07b1a", "#3fa95c", "#d6508f", "#9472d6", "#b5a51f", "#25b0b8", "#d65050"
#: Curves with more points than this are drawn without dots, and more curves than this without a legend.
_MOST_DOTS, _MOST_IN_LEGEND = 100, 8


class Plot(QWidget):
    """Curves on one axis or two. Matplotlib loads when there is first something to see."""

    def __init__(self, panel: Any) -> None:
        super().__init__()
        self._panel, self._canvas = panel, None
        self.curves: list[Curve] = []
        self._options: dict[str, Any] = {}
        self.save_button = controls.Button("Save plot…", "Save the plot as a picture.", self._ask)
        self.save_button.block("There is no plot yet. Run first.")
        self.csv_button = controls.Button("Save CSV…", "Save the numbers behind the plot.", self._ask_csv)
        self._table: Curves | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addWidget(controls.side_by_side(self.save_button, self.csv_button))
        self.csv_button.native.hide()
        #: A folded plot is not drawn.
        self.active = True
        panel.listen(panel.viewer.events.theme, self.redraw)

    def plot(
        self,
        curves: list[Curve],
        x_label: str,
        log_x: bool = False,
        mark: float | None = None,
        table: Curves | None = None,
        in_pairs: bool = False,
    ) -> None:
        """Draw the `curves` of the first two axes that `by_axis` finds. A `table` can be saved as CSV.

        Curves `in_pairs` share a colour, in which the first is faint.
        """
        self._table = table
        self.csv_button.native.setVisible(table is not None)
        self.curves, self._options = (
            curves,
            {"x_label": x_label, "log_x": log_x, "mark": mark, "in_pairs": in_pairs},
        )
        self.save_button.block(None)
        self.redraw()

    def clear(self) -> None:
        self.curves = []
        self.csv_button.native.hide()
        self.save_button.block("There is no plot yet. Run first.")
        if self._canvas is not None:
            self._canvas.hide()

    def activate(self, active: bool) -> None:
        self.active = active
        self.redraw()

    def redraw(self) -> None:
        if not (self.curves and self.active):
            return
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

        canvas = self._canvas
        if canvas is None:
            canvas = self._canvas = FigureCanvasQTAgg()
            canvas.setFixedHeight(190)
            self._layout.insertWidget(0, canvas)
        self._draw(canvas.figure, **self._options)
        canvas.show()
        canvas.draw_idle()

    def _draw(self, figure: Any, x_label: str, log_x: bool, mark: float | None, in_pairs: bool) -> None:
        theme = get_theme(self._panel.viewer.theme)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        figure.clear()
        figure.set_facecolor(paper)
        points, colours = (
            {label: xy for label, *xy in self.curves},
            itertools.cycle(each for each in _COLOURS for _ in range(1 + in_pairs)),
        )
        sides = list(by_axis(points).items())[:2]
        axes = figure.add_axes((0.2, 0.21, 0.62 if len(sides) > 1 else 0.76, 0.74), facecolor=paper)
        axes.set_xlabel(x_label, color=ink, fontsize=8)
        axes.set_xscale("log" if log_x else "linear")
        if mark is not None:
            axes.axvline(mark, color=ink, linestyle=":", linewidth=1)
        for number, (title, labels) in enumerate(sides):
            side = axes.twinx() if number else axes
            for place, label in enumerate(labels):
                # Two axes can lay one curve over the other, so the second has dashes.
                style = "." * (len(points[label][0]) <= _MOST_DOTS) + ("--" if number else "-")
                name, colour = label.rpartition(", ")[2], next(colours)
                looks = (
                    {"alpha": 0.35}
                    if in_pairs and place % 2 == 0
                    else {"label": name.removesuffix(" restored")}
                )
                side.plot(*points[label], style, color=colour, linewidth=1.2, markersize=4, **looks)
            if 1 < len(labels) <= _MOST_IN_LEGEND * (1 + in_pairs):
                side.legend(fontsize=7, labelcolor="linecolor", ncols=2, facecolor=paper, edgecolor=paper)
            title, colour = (title, ink) if len(labels) > 1 else (labels[0], colour)
            side.set_ylabel(title, color=colour, fontsize=8, parse_math=False)
            side.tick_params(which="both", colors=ink, labelsize=7)
            side.spines[:].set_color(theme.secondary.as_hex())
        if x_label == "Date":
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            axes.xaxis.get_offset_text().set_fontsize(7)

    def save(self, path: str) -> None:
        from matplotlib.figure import Figure

        self._draw(figure := Figure(figsize=(5, 3)), **self._options)
        figure.savefig(path, dpi=200)

    def _ask(self) -> None:
        self._panel.ask_to_save("plot", "plot.png", "Pictures (*.png *.svg *.pdf)", self.save)

    def _ask_csv(self) -> None:
        if table := self._table:
            self._panel.ask_to_save(
                "numbers", "plot.csv", "CSV (*.csv)", lambda to: save_curves(Path(to), table)
            )
