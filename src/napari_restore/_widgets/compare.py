"""The Compare panel: several methods on one image."""

from collections import deque
from typing import Any

from qtpy.QtWidgets import QGridLayout, QWidget

from .._evaluate.trial import Outcome
from .._methods.registry import SOLVERS, solver_for
from .._pipeline.recipe import Recipe
from . import controls
from .solvers import current_settings
from .sources import Source
from .table import Table
from .trials import SELF_TEST, TrialPanel, try_all

FLIP_KEY = "Shift+F"
_TICKED = "auto", "l0tv", "idt", "acwmf"


class ComparePanel(TrialPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare", "Run each ticked method into a layer of its own.")
        help = "It uses the settings in its own panel, if that is open."
        self.ticks = {name: controls.check(s.title, help, name in _TICKED) for name, s in SOLVERS.items()}
        boxes = QGridLayout(grid := QWidget())
        boxes.setContentsMargins(0, 0, 0, 0)
        for number, tick in enumerate(self.ticks.values()):
            boxes.addWidget(tick.native, *divmod(number, 3))
        controls.on_change(self.changed, *self.ticks.values())
        self.table = Table(self, "Method", self.show_layer)
        self.flip_button = controls.Button(
            f"Flip ({FLIP_KEY})", "Switch between before and after.", self.flip
        )
        self.grid_button = controls.Button(
            "Side by side", "Show all in napari's grid, or leave it.", self.toggle_grid
        )
        buttons = controls.side_by_side(self.flip_button, self.grid_button, self.table.save_button)
        self.body.add(grid, *self.folds, self.table, buttons)
        self._before: Any = None
        self._after: Any = None
        self.viewer.bind_key(FLIP_KEY, lambda _: self.flip(), overwrite=True)
        self._undo.append(lambda: self.viewer.bind_key(FLIP_KEY, None, overwrite=True))
        self.ready()

    def recipes(self, source: Source) -> list[Recipe]:
        names = [name for name, tick in self.ticks.items() if tick.value]
        if not names:
            raise ValueError("No method is ticked. Tick at least one.")
        return [self.damage.recipe(current_settings(self.viewer, name), source) for name in names]

    def _results(self) -> list[Any]:
        return [layer for *_, layer in self.table.entries if layer in self.viewer.layers]

    def refresh(self) -> None:
        super().refresh()
        shown = self._results() and self._before in self.viewer.layers
        for button in self.flip_button, self.grid_button:
            button.block(None if shown else "There are no results with their source. Press Compare first.")

    def start(self) -> None:
        source, trial, recipes = self.prepare()
        arrived: deque[Outcome] = deque()
        self.table.reset_rows()
        self._before = source.layer

        def add_layers() -> None:
            while arrived:
                outcome = arrived.popleft()
                title = solver_for(outcome.recipe.method).title
                name, metadata = f"{source.layer.name} {title}", source.heritage(recipe=outcome.recipe)
                looks = source.placing(trial.box) | source.look()
                self._after = self.viewer.add_image(outcome.image, name=name, metadata=metadata, **looks)
                self.table.append(title, outcome.figures, self._after)

        def done(_: None) -> str:
            add_layers()
            key = "score" if "score" in self.table.entries[0][1] else "psnr"
            title, _figures, layer = max(self.table.entries, key=lambda entry: entry[1][key])
            self.show_layer(layer)
            return f"{title} is best. Click a row to see its layer. " + SELF_TEST * (key == "score")

        self.launch(try_all(trial, recipes, arrived.append), [source.layer], done, add_layers)

    def show_layer(self, chosen: Any) -> None:
        if chosen not in self.viewer.layers:
            self.say("That layer was deleted. Press Compare to make it again.")
            return
        self._after = self.viewer.layers.selection.active = chosen
        for layer in self._results():
            layer.visible = layer is chosen or self.viewer.canvas.grid.enabled

    def flip(self) -> None:
        if self._after in self.viewer.layers and self._before in self.viewer.layers:
            self._before.visible = True
            after = not self._after.visible
            for layer in self._results():
                layer.visible = after and layer is self._after
            self.say(f"After: {self._after.name}" if after else f"Before: {self._before.name}")

    def toggle_grid(self) -> None:
        grid = self.viewer.canvas.grid
        grid.enabled = not grid.enabled
        self._before.visible = True
        self.show_layer(self._after if self._after in self.viewer.layers else self._results()[0])
        for layer in self._before, *self._results():
            layer.name_overlay.visible = grid.enabled
        self.viewer.reset_view()
