"""The Compare panel: several methods on one image."""

from collections import deque
from typing import Any

import numpy as np
from qtpy.QtWidgets import QGridLayout, QWidget

from ..._core.notes import warn
from ..._evaluate.trial import Outcome
from ..._jobs.registry import INPUTS
from ..._recipe.recipe import Recipe
from ..._solvers.registry import SOLVERS, solver_for
from ..._tiling.schedule import Running
from ..forms import controls
from ..layers import results
from ..layers.sources import Source
from .solvers import current_settings
from .table import Table
from .trials import TrialPanel, try_all

#: A letter of a caption is about this many pixels wide for each point of its size.
_LETTER_WIDTH = 0.8
#: A caption's least and greatest size, in points.
_CAPTION_POINTS = (7, 12)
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
            "Before/after", f"Flip between them ({results.FLIP_KEY}).", self.flip
        )
        self.grid_button = controls.Button(
            "Side by side", "Show all in napari's grid, or leave it.", self.toggle_grid
        )
        buttons = controls.side_by_side(self.flip_button, self.grid_button, self.table.save_button)
        self.body.add(grid, *self.folds, self.table, buttons)
        self._before: Any = None
        self._after: Any = None
        self.ready()

    def _can_do(self, method: str, recipe: Recipe) -> bool:
        """Whether a `method` takes the jobs of a `recipe`, and the inputs that are chosen."""
        guides = (name for name in self.damage.layers if INPUTS[name].kind == "bands")
        try:
            return bool(recipe._with(method=method)) and all(map(SOLVERS[method].takes, guides))
        except ValueError:
            return False

    def recipes(self, source: Source) -> list[Recipe]:
        names = [name for name, tick in self.ticks.items() if tick.value]
        if not names:
            raise ValueError("No method is ticked. Tick at least one.")
        ours = self.damage.recipe("auto", source)
        if (able := [name for name in names if self._can_do(name, ours)]) and able != names:
            warn(
                f"Left out, as they cannot do the ticked jobs: "
                f"{', '.join(SOLVERS[n].title for n in names if n not in able)}."
            )
            names = able
        return [self.damage.recipe(current_settings(self.viewer, name), source) for name in names]

    def _results(self) -> list[Any]:
        return [layer for *_, layer in self.table.entries if layer in self.viewer.layers]

    def refresh(self) -> None:
        super().refresh()
        shown = self._results() and self._before in self.viewer.layers
        for button in self.flip_button, self.grid_button:
            button.block(None if shown else "There are no results with their source. Press Compare first.")

    def start(self) -> None:
        order, trial, recipes = self.prepare()
        source, arrived, origins_of_trial = order.source, deque[Outcome](), []

        def work() -> Running[Any]:
            origins_of_trial.append(source.current_origin(trial.box))
            return (yield from try_all(trial, recipes, arrived.append))

        self.table.reset_rows()
        self._before = source.layer

        def add_layers() -> None:
            while arrived:
                outcome = arrived.popleft()
                title = solver_for(outcome.recipe.method).title
                run = results.Lineage([source.layer], whole := outcome.image.shape == source.layout.shape)
                metadata = source.heritage(origins_of_trial[0], outcome.image, recipe=outcome.recipe)
                looks = source.placing(trial.box) | source.look(covering=not whole)
                with results.arranging():
                    self._after = self.viewer.add_image(
                        outcome.image, name=f"{source.layer.name} {title}", metadata=metadata, **looks
                    )
                run.results.append(self._after)
                run.mark()
                self.table.append(title, outcome.figures, self._after)

        def done(_: None) -> str:
            add_layers()
            key = "score" if "score" in self.table.entries[0][1] else "psnr"
            title, figures, layer = max(self.table.entries, key=lambda entry: entry[1][key])
            self.show_layer(layer)
            if len(self.table.entries) == 1:
                return f"Only {title} was run, so there is nothing to rank. {self.caveat(figures)}"
            return f"{title} is best. Click a row to see its layer. {self.caveat(figures)}"

        self.launch(work(), [source.layer], done, add_layers)

    def show_layer(self, chosen: Any) -> None:
        if chosen not in self.viewer.layers:
            self.say("That layer was deleted. Press Compare to make it again.")
            return
        with results.arranging():
            self._after = self.viewer.layers.selection.active = chosen
        results.show(self.viewer, chosen.metadata[results.KEY])
        for layer in (self._before, *self._results()) if self.viewer.canvas.grid.enabled else ():
            layer.visible = True

    def flip(self) -> None:
        self.say(results.flip(self.viewer))

    def toggle_grid(self) -> None:
        grid = self.viewer.canvas.grid
        grid.enabled = not grid.enabled
        self.show_layer(self._after if self._after in self.viewer.layers else self._results()[0])
        layers = self._before, *self._results()
        room = self.viewer.canvas.size[1] / grid.actual_shape(self.viewer.layers)[1]
        points = np.clip(room / (_LETTER_WIDTH * max(len(layer.name) for layer in layers)), *_CAPTION_POINTS)
        # On the right, so that a name that is still too long loses its start, not the method.
        for layer in layers:
            layer.name_overlay.update({"visible": grid.enabled, "font_size": points, "position": "top_right"})
        self.viewer.reset_view()
