"""The tick of one job and the controls under it, which all follow from its declaration."""

from collections.abc import Callable, Mapping
from typing import Any

from napari.layers import Image, Labels, Shapes

from ..._core.declarations import FRAMES, Declaration, Mode, Modes
from ..._recipe.recipe import Recipe
from ..._solvers.base import Solver
from ..layers.sources import Source
from . import controls
from .blur import PsfForm
from .fields import Field, OptionField

#: The layers that can serve as each kind of input.
_LAYERS = {"mask": (Labels, Shapes, Image), "bands": Image, FRAMES: Image}
#: The panel takes so many sets of frames.
_MOST_SETS = 8


class JobForm:
    """`of_method` has the controls of the method's settings, which a job may show as its own."""

    def __init__(
        self,
        declared: Declaration,
        viewer: Any,
        solver: Solver[Any],
        changed: Callable[[], None],
        of_method: Mapping[str, Any],
    ) -> None:
        self.declared, self._viewer, self._solver, self._changed = declared, viewer, solver, changed
        #: By name: the controls of its options, and the pickers of the layers for its inputs.
        self.fields: dict[str, Any] = {}
        self.pickers: dict[str, Any] = {}
        #: For an input that is a list of sets, a picker for each. The first is in `pickers` too.
        self._sets: dict[str, list[Any]] = {}
        self.mode: Any = None
        self.psf: PsfForm | None = None
        self._modes: dict[Any, Mode] = {}
        #: Whether it would help, and the value that its switch should then have, if the diagnosis names one.
        self.is_advised, self._advised_value = False, None
        rows = []
        for entry in declared.controls:
            if isinstance(entry, Modes):
                rows += self._mode_rows(entry)
            else:
                rows += [of_method[entry]] if entry in of_method else self._rows(entry)
        own = [row for row in rows if row not in of_method.values() and row is not self.psf]
        self.controls = [*own, *(self.psf.controls if self.psf else ())]
        further = [picker for each in self._sets.values() for picker in each[1:]]
        self.layer_choices = [*self.pickers.values(), *further, *([self.psf.layer] if self.psf else [])]
        help = declared.help + (" This changes every pixel." if declared.changes_every_pixel else "")
        self.row = controls.JobRow(declared.title, help, *rows)
        self.tick = self.row.tick
        self.tick.value = bool(declared.unticked)

    def _mode_rows(self, modes: Modes) -> list[Any]:
        offered = [each for each in modes.choices if self._is_possible(each)]
        self._modes = {each.value: each for each in offered}
        self.mode = controls.choice(modes.label, modes.help, [(each.words, each.value) for each in offered])
        shown = dict.fromkeys(name for each in offered for name in each.shows)
        rows = [self.mode, *(row for name in shown for row in self._rows(name))]
        self._reset_mode()
        return rows

    def _reset_mode(self) -> None:
        """Choose the first mode, and empty the boxes for which a mode has a value of its own."""
        self.mode.value = next(iter(self._modes), None)
        for name in self.fields.keys() & {name for each in self._modes.values() for name in each.keywords}:
            self.fields[name].value = None

    def _is_possible(self, mode: Mode) -> bool:
        """Whether the panel's solver can work in that `mode`."""
        try:
            return not self.is_offered or bool(Recipe(method=self._solver.name)._with(**mode.keywords))
        except ValueError:
            return False

    def _rows(self, name: str) -> list[Any]:
        """The controls of an input with its options, or of an option."""
        item, rows = next((each for each in self.declared.inputs if each.name == name), None), []
        setting = self.declared.settings.get(name)
        if item and item.kind == "sets":
            rows = self._sets[name] = [
                controls.layer_choice(self._viewer, f"{item.label} {number}", item.help, Image)
                for number in range(1, _MOST_SETS + 1)
            ]
            self.pickers[name] = rows[0]
        elif item and (item.kind != "bands" or self._solver.takes(name)):
            self.pickers[name] = controls.layer_choice(
                self._viewer, item.label, item.help, _LAYERS[item.kind]
            )
            rows = [self.pickers[name], *(row for option in item.options for row in self._rows(option))]
        # Only a job that divides or subtracts can take numbers in place of frames.
        if setting is None or (item and (setting.kind is str or not self.declared.changes_every_pixel)):
            return rows
        if name == "psf":
            self.psf = PsfForm(self._viewer, "The blur to undo.", self._changed, self._solver.is_automatic)
            return [self.psf]
        self.fields[name] = OptionField(setting) if setting.is_option else Field(setting)
        return [*rows, *self.fields[name].controls]

    @property
    def is_offered(self) -> bool:
        return not self.declared.is_switched_by_tick or self._solver.takes(self.declared.switch or "")

    @property
    def is_on(self) -> bool:
        return self.is_offered and bool(self.tick.value)

    @property
    def _mode(self) -> Mode:
        return self._modes[self.mode.value] if self._modes else Mode("", None)

    def _applies(self, name: str) -> bool:
        """Whether an input or an option means anything in this mode, and with the layers that are chosen."""
        if any(name in each.shows for each in self._modes.values()):
            return name in self._mode.shows
        owner = next((each for each in self.declared.inputs if name in each.options), None)
        if owner is None:
            return True
        layer = self.pickers[owner.name].value  # A shape has no values or bits to choose among.
        return layer is not None and not (isinstance(layer, Shapes) and self.fields[name].item.kind is tuple)

    def _is_typed(self, name: str) -> bool:
        return self._applies(name) and not (name in self.pickers and self.pickers[name].value is not None)

    def advise(self, finding: str, value: Any = None) -> None:
        self.is_advised, self._advised_value = bool(finding), value
        self.row.suggest(finding)

    def take_advice(self) -> None:
        """Tick it if it would help. One that the user has ticked keeps its settings."""
        if self.is_advised and not self.is_on:
            if self._advised_value is not None and self.declared.switch in self.fields:
                self.fields[self.declared.switch].value = self._advised_value
            self.tick.value = True

    def touched(self, control: Any) -> None:
        """Changing a job's control ticks it. A mask that does so asks for nothing else."""
        if control.value in (None, ""):
            return
        masks = (self.pickers[each.name] for each in self.declared.inputs if each.kind == "mask")
        if not self.tick.value and None in self._modes and any(control is each for each in masks):
            self.mode.value = None
        self.tick.value = True

    def reveal(self) -> None:
        for name, picker in self.pickers.items():
            self.row.content.show_row(picker, self._applies(name))
        for pickers in self._sets.values():
            for number, picker in enumerate(pickers[1:], 1):
                self.row.content.show_row(picker, any(each.value for each in pickers[number - 1 :]))
        for name, field in self.fields.items():
            for control in field.controls:
                is_unused = isinstance(field, OptionField) and control is field.entry and not field.takes_text
                self.row.content.show_row(control, self._is_typed(name) and not is_unused)
            if name in self._mode.keywords:
                field.control.native.setPlaceholderText(str(self._mode.keywords[name]))

    @property
    def layers(self) -> dict[str, Any]:
        """By the name of each input that is in use, its layer."""
        chosen = {
            name: each.value for name, each in self.pickers.items() if self.is_on and self._applies(name)
        }
        for item in self.declared.inputs:
            if item.name in self._mode.shows and self.is_on and chosen[item.name] is None:
                raise ValueError(f"Choose the layer of the {item.label.lower()}.")
        for name in self._sets.keys() & chosen.keys():
            chosen[name] = [each.value for each in self._sets[name] if each.value] or None
        return {name: layer for name, layer in chosen.items() if layer is not None}

    def keywords(self, source: Source | None) -> dict[str, Any]:
        declared, mode = self.declared, self._mode
        if not self.is_on:
            return dict(declared.unticked)
        found = {declared.switch or "": declared.switched_on} if declared.is_switched_by_tick else {}
        found |= mode.keywords
        for name, field in self.fields.items():
            if self._is_typed(name) and (name not in mode.keywords or field.control.value.strip()):
                found[name] = field.value
        found |= {
            each.name: FRAMES for each in declared.inputs if each.name in self.layers and not each.noted_in
        }
        for item in (each for each in declared.inputs if each.kind == "sets" and found[each.name] is None):
            raise ValueError(f"Choose a {item.label.lower()} for each channel, or untick {declared.title}.")
        if self.psf:
            if (psf := self.psf.value_for(source)) is None:
                raise ValueError(f"Choose the blur to undo, or untick {declared.title}.")
            found["psf"] = psf
        return found

    def _fit(self, mode: Mode, options: Any) -> int:
        """How many of the `options` a mode explains, or -1 if it would not give them."""
        fixed = {name: value for name, value in mode.keywords.items() if name not in mode.shows}
        is_given = [getattr(options, name) not in (None, 0, "auto") for name in mode.shows]
        is_equal = all(getattr(options, name) == value for name, value in fixed.items())
        return 2 * len(fixed) + len(mode.shows) if is_equal and (fixed or all(is_given)) else -1

    def load(self, recipe: Recipe) -> None:
        options = next((step.options for step in recipe.steps if step._declared is self.declared), recipe)
        if self._modes:
            self.mode.value = max(self._modes.values(), key=lambda mode: self._fit(mode, options)).value
        for name, field in self.fields.items():
            is_unused = not self._applies(name) and any(name in each.shows for each in self._modes.values())
            field.value = None if is_unused else getattr(recipe, name)
            if name in self.pickers and getattr(recipe, name) != FRAMES:
                for picker in self._sets.get(name, [self.pickers[name]]):
                    picker.value = None
        if self.psf:
            self.psf.store(recipe.psf)
        noted = [each for each in self.declared.inputs if each.noted_in and each.name in self.pickers]
        has_input = any(getattr(recipe, each.noted_in) or self.pickers[each.name].value for each in noted)
        is_asked = any(step._declared is self.declared for step in recipe._asked)
        self.tick.value = is_asked or has_input or bool(self.declared.unticked)
        if self._modes and not self.tick.value:
            self._reset_mode()

    def copy_from(self, other: "JobForm") -> None:
        """Take over all that both forms have."""
        if self.psf and other.psf and other.psf.stored is not None:
            self.psf.store(other.psf.stored)
        controls.copy_values(other.controls, self.controls)
        self.tick.value = other.tick.value
