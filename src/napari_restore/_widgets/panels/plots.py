"""Line plots in napari's theme."""

from collections.abc import Sequence
from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..forms import controls

Curve = tuple[str, Sequence[float], Sequence[float]]

_COLOURS = "#3d8fe0", "#e07b1a"


class Plot(QWidget):
    """One curve or two. Matplotlib loads when there is first something to see."""

    def __init__(self, panel: Any) -> None:
        super().__init__()
        self._panel, self._canvas = panel, None
        self.curves: list[Curve] = []
        self._options: dict[str, Any] = {}
        self.save_button = controls.Button("Save plot…", "Save the plot as a picture.", self._ask)
        self.save_button.block("There is no plot yet. Run first.")
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addWidget(self.save_button.native)
        #: A folded plot is not drawn.
        self.active = True
        panel.listen(panel.viewer.events.theme, self.redraw)

    def plot(
        self,
        curves: list[Curve],
        x_label: str,
        log_x: bool = False,
        mark: float | None = None,
        shared: bool = False,
    ) -> None:
        """The curves have an axis each, unless it is `shared`."""
        self.curves, self._options = (
            curves,
            {"x_label": x_label, "log_x": log_x, "mark": mark, "shared": shared},
        )
        self.save_button.block(None)
        self.redraw()

    def clear(self) -> None:
        self.curves = []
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

    def _draw(self, figure: Any, x_label: str, log_x: bool, mark: float | None, shared: bool) -> None:
        theme = get_theme(self._panel.viewer.theme)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        figure.clear()
        figure.set_facecolor(paper)
        axes = figure.add_axes(
            (0.2, 0.21, 0.62 if len(self.curves) > 1 and not shared else 0.76, 0.74), facecolor=paper
        )
        axes.set_xlabel(x_label, color=ink, fontsize=8)
        axes.set_xscale("log" if log_x else "linear")
        if mark is not None:
            axes.axvline(mark, color=ink, linestyle=":", linewidth=1)
        for number, (label, x, y) in enumerate(self.curves):
            side, colour = axes.twinx() if number and not shared else axes, _COLOURS[number]
            style = ".--" if number and not shared else ".-"  # Two axes can lay one curve over the other.
            side.plot(x, y, style, color=colour, linewidth=1.2, markersize=4, label=label)
            if shared:
                side.legend(fontsize=7, frameon=False, labelcolor="linecolor")
            else:
                side.set_ylabel(label, color=colour, fontsize=8)
            side.tick_params(which="both", colors=ink, labelsize=7)
            side.spines[:].set_color(theme.secondary.as_hex())

    def save(self, path: str) -> None:
        from matplotlib.figure import Figure

        self._draw(figure := Figure(figsize=(5, 3)), **self._options)
        figure.savefig(path, dpi=200)

    def _ask(self) -> None:
        self._panel.ask_to_save("plot", "plot.png", "Pictures (*.png *.svg *.pdf)", self.save)
