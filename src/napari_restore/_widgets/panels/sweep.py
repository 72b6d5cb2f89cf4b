"""The Sweep panel: one setting over a range of values."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.layout import Tile
from ..._core.settings import Setting, Settings, describe
from ..._evaluate.trial import Outcome
from ..._recipe.recipe import Recipe
from ..._solvers.registry import SOLVERS, solver_for
from ..forms import controls
from ..layers import results
from ..layers.sources import Source
from .plots import Plot
from .solvers import current_settings, panel_for
from .table import COLUMNS
from .trials import TrialPanel, try_all

_MOST_VALUES = 50


class _Range(NamedTuple):
    item: Setting
    first: float | None
    last: float | None
    number: int

    def values(self, usual: float) -> list[Any]:
        """An end that is not given lies a factor of 4 from the `usual` value."""
        first = max(usual / 4, self.item.low) if self.first is None else self.first
        last = min(usual * 4, self.item.high) if self.last is None else self.last
        spaced = (np.geomspace if min(first, last) > 0 else np.linspace)(first, last, self.number).tolist()
        if self.item.kind is int:
            return sorted(set(map(round, spaced)))
        return sorted({min(float(f"{x:.3g}"), self.item.high) for x in spaced})


class SweepPanel(TrialPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Sweep", "Restore the plane on screen once for each value.")
        self.method = controls.choice(
            "Method", "Its other settings come from its panel.", [(s.title, n) for n, s in SOLVERS.items()]
        )
        self.setting = controls.choice("Setting", "The setting to vary.", [])
        usual = "By default, a range round the value that would be used."
        self.first, self.last = (controls.entry(label, usual, "auto") for label in ("From", "To"))
        self.count = controls.entry("Values", "How many values to try.", "7")
        self.metric = controls.choice(
            "Metric",
            "What to judge by, if there is a reference.",
            [(COLUMNS[k][0], k) for k in ("psnr", "ssim", "fsim")],
        )
        self.plot = Plot(self)
        self.adopt_button = controls.Button(
            "Adopt the best value", "Put it into the method's panel.", self.adopt
        )
        self.best: Settings | None = None
        self.body.add(self.method, self.setting, self.first, self.last, self.count, self.metric)
        self.body.add(*self.folds, self.plot, self.adopt_button)
        self.method.changed.connect(self._list_settings)
        self.method.value = "l0tv"
        controls.on_change(self.changed, self.setting, self.first, self.last, self.count)
        self.ready()

    def _list_settings(self) -> None:
        items = describe(SOLVERS[self.method.value].settings)
        with self.setting.changed.blocked():
            self.setting.choices = [(item.label, item) for item in items if item.kind in (int, float)]
            self.setting.value = self.setting.choices[0]
        self.changed()

    def extent(self, source: Source) -> Tile:
        return super().extent(source) or source.whole_plane(self.viewer)

    def _range(self) -> _Range:
        first, last, count = (controls.number(control) for control in (self.first, self.last, self.count))
        item = self.setting.value
        if count is not None and count not in range(2, _MOST_VALUES + 1):
            raise ValueError(f"Values must be a whole number from 2 to {_MOST_VALUES}.")
        if not all(end is None or item.low <= end <= item.high for end in (first, last)):
            raise ValueError(f"{item.label} must be {item.allowed}. Change From or To.")
        return _Range(item, first, last, int(count or 7))

    def recipes(self, source: Source) -> list[Recipe]:
        self._range()
        return [self.damage.recipe(current_settings(self.viewer, self.method.value), source)]

    def refresh(self) -> None:
        super().refresh()
        self.body.show_row(self.metric, self.reference.value is not None)
        self.adopt_button.block(None if self.best else "There is no best value yet. Press Sweep first.")

    def start(self) -> None:
        order, trial, (base,) = self.prepare()
        source = order.source
        item, key = self.setting.value, self.metric.value if self.reference.value else "score"
        spaced = self._range().values
        outcomes: list[Outcome] = []
        self.best, drawn = None, 0

        def work() -> Any:
            resolved = (yield from trial.resolve(base)).resolved or ()
            usual = getattr(resolved[0][0].settings, item.name)
            recipes = [replace(base, method=replace(base.method, **{item.name: v})) for v in spaced(usual)]
            yield from try_all(trial, recipes, outcomes.append)
            return np.stack([outcome.image for outcome in outcomes])

        def draw(mark: float | None = None) -> None:
            nonlocal drawn
            if len(outcomes) > drawn or mark is not None:
                drawn = len(outcomes)
                values = [getattr(outcome.recipe.method, item.name) for outcome in outcomes[:drawn]]
                curve = COLUMNS[key][0], values, [outcome.figures[key] for outcome in outcomes[:drawn]]
                self.plot.plot([curve], item.label, values[0] > 0 and values[-1] > 20 * values[0], mark)

        def done(stack: Any) -> str:
            place = int(np.argmax([outcome.figures[key] for outcome in outcomes]))
            values = [getattr(outcome.recipe.method, item.name) for outcome in outcomes]
            self.best = outcomes[place].recipe.method
            looks = (
                source.placing(trial.box, item.label)
                | source.look(covering=True)
                | {"metadata": {item.name: values}}
            )
            name = f"{source.layer.name} sweep of {item.label.lower()}"
            with results.arranging():
                layer = self.viewer.add_image(stack, name=name, **looks)
            self.viewer.dims.set_point(self.viewer.dims.ndim - layer.ndim, place)
            draw(values[place])
            listing = ", ".join(f"{value:g}" for value in values)
            return (
                f"Best: {values[place]:g}. The first slider runs through {listing}. "
                f"{self.caveat(outcomes[place].figures)}"
            )

        self.launch(work(), [source.layer], done, draw)

    def adopt(self) -> None:
        if self.best:
            panel = panel_for(self.viewer, solver_for(self.best).name)
            panel.adopt(self.best)
            panel.damage.copy_from(self.damage)
            if self.image.value is not None:
                panel.image.value = self.image.value
            self.say(f"The {panel.title} panel has the best value now.")
