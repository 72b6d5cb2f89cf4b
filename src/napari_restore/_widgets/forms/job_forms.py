"""The controls under each operation's tick. They follow from its options, unless it has a form of its own."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image, Labels, Shapes

from ..._core.options import Declaration
from ..._recipe.recipe import Recipe
from ..._solvers.base import Solver
from ..layers.sources import Source
from . import controls
from .blur import PsfForm
from .fields import Field, OptionField

#: The scan gaps of Landsat 7, the widest that users commonly meet, reach 14 pixels.
_USUAL_GAP = 16


class JobForm:
    """A control for each option. A switch that is only on or off needs none beside the tick."""

    def __init__(
        self, declared: Declaration, viewer: Any, solver: Solver[Any], changed: Callable[[], None]
    ) -> None:
        self.declared, self.viewer, self.solver, self._changed = declared, viewer, solver, changed
        self.fields: dict[str, Any] = {
            item.name: OptionField(item) if item.validate else Field(item)
            for item in declared.settings
            if item.kind is not object and not (item.name == declared.switch and item.kind is bool)
        }
        #: The controls that offer layers.
        self.layer_choices: list[Any] = []
        self.controls = self._make_controls()
        help = declared.help + (" This changes every pixel." if declared.verb else "")
        self.row = controls.JobRow(declared.title, help, *self._shown())
        self.tick = self.row.tick

    def _make_controls(self) -> list[Any]:
        return [control for field in self.fields.values() for control in field.controls]

    def _shown(self) -> list[Any]:
        return self.controls

    @property
    def is_offered(self) -> bool:
        return not self.declared.verb or self.solver.takes(self.declared.switch or "")

    @property
    def is_on(self) -> bool:
        return self.is_offered and bool(self.tick.value)

    def touched(self, control: Any) -> None:
        """Changing a job's control ticks it."""
        if control.value not in (None, ""):
            self.tick.value = True

    def reveal(self) -> None:
        for field in self.fields.values():
            if isinstance(field, OptionField) and field.choice:
                self.row.content.show_row(field.entry, field.takes_text)

    def keywords(self, source: Source | None) -> dict[str, Any]:
        if not self.is_on:
            return {}
        switch = {self.declared.switch: self.declared.switched_on} if self.declared.switch else {}
        return switch | {name: field.value for name, field in self.fields.items()}

    def load(self, recipe: Recipe) -> None:
        for name, field in self.fields.items():
            field.value = getattr(recipe, name)
        self.tick.value = self.declared.switch in recipe._switches

    def copy_from(self, other: Any) -> None:
        controls.copy_values(other.controls, self.controls)
        self.tick.value = other.tick.value


class DefectsForm(JobForm):
    def _make_controls(self) -> list[Any]:
        evidence = [("The image alone", None), ("Dark frames", "darks")]
        if self.solver.takes("repeats"):
            evidence.append(("Repeats of one scene", "repeats"))
        help = "Dark frames show a camera's bad pixels. Repeats show zingers."
        self.evidence = controls.choice("Detect from", help, evidence)
        self.darks = controls.layer_choice(
            self.viewer, "Dark frames", "Dark or flat frames from the same camera.", Image
        )
        self.layer_choices = [self.darks]
        return [*super()._make_controls(), self.evidence, self.darks]

    def reveal(self) -> None:
        self.row.content.show_row(self.darks, self.evidence.value == "darks")

    @property
    def dark_layer(self) -> Any:
        if not self.is_on or self.evidence.value != "darks":
            return None
        if self.darks.value is None:
            raise ValueError("Choose the layer of the dark frames.")
        return self.darks.value

    def keywords(self, source: Source | None) -> dict[str, Any]:
        if not self.is_on:
            return {"noise": "none"}
        return super().keywords(source) | {"repeats": self.evidence.value == "repeats"}

    def load(self, recipe: Recipe) -> None:
        super().load(recipe)
        if recipe.repeats or self.evidence.value == "repeats":
            self.evidence.value = "repeats" if recipe.repeats else None
        self.tick.value = True


class GapsForm(JobForm):
    def _make_controls(self) -> list[Any]:
        holes = [
            ("Gaps and holes", "holes"),
            *([("All, from other dates", "all")] if self.solver.is_automatic else []),
            ("Narrow gaps", "gaps"),
            ("Leave it", None),
        ]
        self.holes = controls.choice(
            "Nodata",
            "Holes of any size can be filled. The collar round a scene stays, unless other dates have data "
            "there.",
            holes,
        )
        self.max_gap = controls.entry("Gaps up to", "The widest gap to fill, in pixels.", str(_USUAL_GAP))
        help = "Pixels to fill: painted, drawn, or a class raster."
        self.mask = controls.layer_choice(self.viewer, "Mask", help, (Labels, Shapes, Image))
        help = "Another date or sensor. All bands of its file lend their structure."
        self.guide = controls.layer_choice(self.viewer, "Guide", help, Image)
        self.layer_choices = [self.mask, self.guide]
        self.fields = {name: field for name, field in self.fields.items() if name.startswith("mask_")}
        found = [self.holes, self.max_gap, self.mask, *super()._make_controls()]
        return [*found, self.guide] if self.solver.takes("guide") else found

    def touched(self, control: Any) -> None:
        if control is self.mask and control.value is not None and not self.tick.value:
            self.holes.value = None
        super().touched(control)

    def _applies(self, name: str) -> bool:
        """Whether an option of the mask means anything for the layer that is chosen."""
        return isinstance(self.mask.value, Labels | Image) or (
            name == "mask_grow" and self.mask.value is not None
        )

    def reveal(self) -> None:
        self.row.content.show_row(self.max_gap, self.holes.value is not None)
        for name, field in self.fields.items():
            self.row.content.show_row(field.controls[0], self._applies(name))

    @property
    def mask_layer(self) -> Any:
        return self.mask.value if self.is_on else None

    @property
    def needs(self) -> list[str]:
        """What a solver must take for it, as `Solver.takes` names that."""
        return ["guide"] if self.guide_layer is not None or (self.is_on and self.holes.value == "all") else []

    @property
    def guide_layer(self) -> Any:
        return self.guide.value if self.is_on and self.solver.takes("guide") else None

    def keywords(self, source: Source | None) -> dict[str, Any]:
        if not self.is_on:
            return {}
        found = {name: field.value for name, field in self.fields.items() if self._applies(name)}
        if self.holes.value:
            width = controls.number(self.max_gap)
            found |= {
                "max_gap": _USUAL_GAP if width is None else width,
                "fill_holes": "all" if self.holes.value == "all" else self.holes.value == "holes",
            }
        return found

    def load(self, recipe: Recipe) -> None:
        super().load(recipe)
        fills = bool(recipe.max_gap or recipe.fill_holes)
        controls.set_numbers(self.max_gap, recipe.max_gap if fills else None)
        self.holes.value = {"all": "all", True: "holes", False: "gaps" if fills else None}[recipe.fill_holes]
        self.tick.value = fills or recipe.masked or recipe.guided or self.mask.value is not None


class DeconvolveForm(JobForm):
    def _make_controls(self) -> list[Any]:
        self.psf = PsfForm(self.viewer, "The blur to undo.", self._changed, deep=self.solver.is_automatic)
        self.layer_choices = [self.psf.layer]
        return list(self.psf.controls)

    def _shown(self) -> list[Any]:
        return [self.psf]

    def keywords(self, source: Source | None) -> dict[str, Any]:
        if not self.is_on:
            return {}
        if (psf := self.psf.value_for(source)) is None:
            raise ValueError("Choose the blur to undo, or untick Deconvolve.")
        return {"psf": psf}

    def load(self, recipe: Recipe) -> None:
        super().load(recipe)
        self.psf.store(recipe.psf)

    def copy_from(self, other: Any) -> None:
        if other.psf.stored is not None:
            self.psf.store(other.psf.stored)
        super().copy_from(other)
