"""What the Compare and Sweep panels share: several recipes tried on one layer or region."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image

from ..._core.layout import Tile
from ..._evaluate.trial import Outcome, Trial
from ..._recipe.recipe import Recipe
from ..._solvers.registry import SOLVERS
from ..._tiling import schedule
from ..forms import controls
from ..forms.jobs import JobsForm
from ..layers.sources import Source
from ..running.request import RunRequest
from .panel import Panel
from .solvers import latest_damage

SELF_TEST = (
    "With no reference, the score is an estimate of the PSNR: for denoising by Stein's unbiased risk, and "
    "otherwise from how well defects that are planted in good pixels are repaired."
)
FITTED = "The gains differ, so each result was fitted to the reference first."


def fit_choice() -> Any:
    help = "A long exposure has another gain and offset, which would otherwise count as error."
    return controls.choice("Fit the gain", help, [("If it differs", None), ("Yes", True), ("No", False)])


class TrialPanel(Panel):
    def __init__(self, viewer: Any, action: str, help: str) -> None:
        super().__init__(viewer, action, help)
        self.reference = controls.layer_choice(
            self.viewer, "Clean reference", "If you have one. " + SELF_TEST, Image
        )
        self.region = self.region_choice()
        self.damage = JobsForm(self.viewer, SOLVERS["auto"], self.changed)
        self.folds = [controls.Fold("Jobs, as in the solver's panel", self.damage.basic, self.damage.expert)]
        self.fit = fit_choice()
        self.body.add(self.reference, self.fit, self.region)
        self.layer_choices += [self.reference, *self.damage.layer_choices]
        self._undo.append(self.damage.psf.runner.cancel)
        if other := latest_damage(self.viewer):
            self.take_damage(other)

    def take_damage(self, other: JobsForm) -> None:
        self._update_choices()
        self.damage.copy_from(other)

    def recipes(self, source: Source) -> list[Recipe]:
        raise NotImplementedError

    def extent(self, source: Source) -> Tile | None:
        return self.region_in(source, self.region.value)

    def prepare(self, live: bool = False) -> tuple[RunRequest, Trial, list[Recipe]]:
        source = self.source()
        recipes, clean = self.recipes(source), self.reference.value and Source(self.reference.value).pixels
        order = self.damage.request(source, recipes[0], live)
        trial = Trial(source.pixels, order.recipe, order.given, self.extent(source), clean, self.fit.value)
        return order, trial, [recipe._with(earlier=source.history) for recipe in recipes]

    def refresh(self) -> None:
        super().refresh()
        self.body.show_row(self.fit, self.reference.value is not None)

    def caveat(self, figures: dict[str, float]) -> str:
        return SELF_TEST if "score" in figures else FITTED if "gain" in figures and not self.fit.value else ""

    def check(self) -> None:
        self.prepare(live=True)


def try_all(
    trial: Trial, recipes: Sequence[Recipe], arrived: Callable[[Outcome], None]
) -> schedule.Running[Any]:
    def attempt(recipe: Recipe) -> schedule.Running[None]:
        arrived((yield from trial.attempt(recipe)))

    return schedule.in_turn([attempt(recipe) for recipe in recipes])
