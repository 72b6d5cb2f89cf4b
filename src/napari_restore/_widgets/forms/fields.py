"""Controls that are built from a settings class."""

from collections.abc import Callable, Sequence
from typing import Any

from ..._core.declarations import FRAMES
from ..._core.settings import Setting, Settings, describe
from . import controls

_WORDS = {
    "auto": "Automatic",
    "rows": "Along rows",
    "columns": "Along columns",
    "level": "Level each row (AFM)",
    "salt_pepper": "Salt and pepper",
    "random_valued": "Random values",
    "mixed": "Both, mixed",
    "hot_pixels": "Hot or dead pixels",
    "cosmic_rays": "Cosmic rays",
    "dB": "dB",
    "both": "Bright and dark",
    "bright": "Bright only",
    "dark": "Dark only",
}


def words_for(value: str) -> str:
    """Return the entry of a list that stands for a keyword's `value`."""
    return _WORDS.get(value, value.capitalize())


class Field:
    """The control for one setting."""

    def __init__(self, item: Setting) -> None:
        self.item = item
        if item.choices:
            options = [(_WORDS.get(name, name.capitalize()), name) for name in item.choices]
            self.control = controls.choice(item.label, item.help, options)
        elif item.kind is bool and item.optional:
            self.control = controls.choice(
                item.label, item.help, [("If it helps", None), ("Yes", True), ("No", False)]
            )
        elif item.kind is bool:
            self.control = controls.check(item.label, item.help)
        else:
            self.control = controls.entry(item.label, f"{item.help} It is {item.allowed}.")
        self.controls, self.value = [self.control], item.default
        self.hint(None)

    @property
    def value(self) -> Any:
        if self.item.kind in (str, bool):
            return self.control.value
        typed = controls.number(self.control)
        try:
            return self.item.check(self.item.default if typed is None else typed)
        except (ValueError, TypeError):
            raise ValueError(f"{self.item.label} must be {self.item.allowed}.") from None

    @value.setter
    def value(self, value: Any) -> None:
        plain = self.item.kind in (str, bool)
        self.control.value = value if plain else "" if value is None else repr(value).removesuffix(".0")

    def hint(self, chosen: Any) -> None:
        """Show what an empty box stands for."""
        if self.item.kind in (int, float):
            automatic = "auto" if chosen is None else f"auto ({chosen:.3g})"
            text = automatic if self.item.optional else f"{self.item.default:g}"
            self.control.native.setPlaceholderText(text)


class OptionField:
    """The controls for an option that is a word, a number or several. Left empty, it is the first word."""

    def __init__(self, item: Setting) -> None:
        typed = [word for word in item.words if word != FRAMES]
        self.item, self._default = item, typed[0] if typed else None
        if len(typed) > 1:
            words = [(words_for(word), word) for word in typed]
            self.choice = controls.choice(
                item.label, item.help, words if item.kind is str else [*words, ("As given below", None)]
            )
            self.entry = controls.entry("Value", item.help, "0")
            self.controls = [self.choice, self.entry]
        else:
            hint = self._default or "optional"
            self.choice, self.entry = None, controls.entry(item.label, item.help, hint)
            self.controls = [self.entry]

    @property
    def takes_text(self) -> bool:
        return self.choice is None or self.choice.value is None

    @property
    def value(self) -> Any:
        if not self.takes_text:
            return self.choice.value
        if self.item.kind is tuple:
            return controls.numbers(self.entry) or None
        if self.item.kind is object:
            return self.entry.value.strip() or None
        typed = controls.number(self.entry)
        return typed if typed is not None else self._default if self.choice is None else 0.0

    @value.setter
    def value(self, value: Any) -> None:
        is_word = value is None or isinstance(value, str)
        controls.set_numbers(self.entry, None if is_word else value)
        if self.item.kind is object and not is_word:
            self.entry.value = "; ".join(", ".join(map(repr, row)) for row in value)
        if self.choice is not None:
            self.choice.value = (value or self._default) if is_word else None


class SettingsForm:
    """The controls for a settings class: a `basic` part, and an `expert` one to fold away.

    Those that are named `apart` are in neither, and are the caller's to place.
    """

    def __init__(self, owner: type[Settings], changed: Callable[[], None], apart: Sequence[str] = ()) -> None:
        self._owner = owner
        self.fields = {item.name: Field(item) for item in describe(owner)}
        self.basic, self.expert = controls.Rows(), controls.Rows()
        for field in self.fields.values():
            if field.item.name not in apart:
                (self.basic if field.item.basic else self.expert).add(field.control)
            controls.on_change(changed, field.control)

    @property
    def value(self) -> Any:
        return self._owner(**{name: field.value for name, field in self.fields.items()})

    @value.setter
    def value(self, settings: Settings) -> None:
        for name, field in self.fields.items():
            field.value = getattr(settings, name)

    def hint(self, resolved: Settings) -> None:
        for name, field in self.fields.items():
            field.hint(getattr(resolved, name))
