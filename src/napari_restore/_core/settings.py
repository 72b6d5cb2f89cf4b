"""A setting is declared once, as a dataclass field. Its check, control, flag and docs come from there."""

import dataclasses
import difflib
import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, Literal, Self, TypeVar, dataclass_transform, get_args, get_origin, get_type_hints

T = TypeVar("T")
_ACCEPTED: dict[type, Any] = {bool: bool, int: numbers.Integral, float: numbers.Real, str: str}


def setting(
    default: Any,
    label: str,
    help: str,
    low: float = 0,
    high: float = 1,
    *,
    basic: bool = False,
    words: tuple[str, ...] = (),
) -> Any:
    """A field between `low` and `high`, or one of the `words`.

    A `basic` one is shown without unfolding the panel.
    """
    facts = {"label": label, "help": help, "low": low, "high": high, "basic": basic, "words": words}
    return dataclasses.field(default=default, metadata=facts)


def option(
    label: str,
    help: str,
    validate: Callable[[Any], Any],
    *,
    kind: type = float,
    words: tuple[str, ...] = (),
    metavar: str | None = None,
) -> Any:
    """A field that is None unless it is given. Any other value goes through `validate`.

    Typed as text, it is one of the `words` or else of that `kind`: `float`, `int`, `tuple` for a list of
    numbers, `range` for two, `str`, or `object` for something that is read from a file.
    """
    facts = {"label": label, "help": help, "low": 0, "high": 0, "basic": False}
    facts |= {"validate": validate, "kind": kind, "words": words, "metavar": metavar}
    return dataclasses.field(default=None, metadata=facts, repr=kind is not object)


@dataclasses.dataclass(frozen=True)
class Setting:
    name: str
    kind: type
    choices: tuple[str, ...]
    optional: bool
    default: Any
    label: str
    help: str
    low: float
    high: float
    basic: bool
    validate: Callable[[Any], Any] | None = None
    words: tuple[str, ...] = ()
    metavar: str | None = None

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, text: str) -> Any:
        """The value that the text of its flag stands for. It is yet to be checked."""
        if self.kind is tuple:
            return [parse_number(part.strip(), self.flag) for part in text.split(",")]
        if self.kind is float and not (self.words and text.isalpha()):
            return parse_number(text, self.flag)
        return text

    @property
    def allowed(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind is bool:
            return ", ".join([*map(repr, self.words), "true or false"])
        return f"a {'whole ' * (self.kind is int)}number from {self.low:g} to {self.high:g}"

    def check(self, value: Any) -> Any:
        """`value` as a plain Python object, or an error that says what is allowed."""
        if value is None and self.optional:
            return None
        if self.validate:
            return self.validate(value)
        if isinstance(value, str) and value in self.words:
            return value
        if getattr(value, "shape", None) == ():  # A NumPy scalar.
            value = value.item()
        problem = f"{self.name} must be {self.allowed}, not {value!r}."
        if not isinstance(value, _ACCEPTED[self.kind]) or (type(value) is bool and self.kind is not bool):
            raise TypeError(problem)
        allowed = value in self.choices if self.choices else self.low <= value <= self.high
        if not allowed:
            raise ValueError(problem)
        return self.kind(value)


def _describe(owner: type) -> tuple[Setting, ...]:
    hints, found = get_type_hints(owner, localns={owner.__name__: owner}), []
    for field in dataclasses.fields(owner):
        if not field.metadata:
            continue
        if "validate" in field.metadata:
            found.append(Setting(field.name, choices=(), optional=True, default=None, **field.metadata))
            continue
        hint = hints[field.name]
        if (optional := type(None) in get_args(hint)) or field.metadata["words"]:
            hint = get_args(hint)[0]
        choices = get_args(hint) if get_origin(hint) is Literal else ()
        kind = str if choices else hint
        found.append(Setting(field.name, kind, choices, optional, field.default, **field.metadata))
    return tuple(found)


describe: Callable[[type], tuple[Setting, ...]] = cache(_describe)


def parse_number(text: str, name: str) -> float:
    """A whole number stays one, so that a 64-bit nodata value keeps its bits."""
    try:
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        raise ValueError(f"{name} must be a number, not {text!r}.") from None


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def refuse_unknown(names: Iterable[str], known: Iterable[str], what: str) -> None:
    """Name the first of `names` that is not `known`, and what was probably meant."""
    known = list(known)
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name).lower(), known, 1)
            cure = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."
            raise ValueError(f"Unknown {what} {name!r}. {cure}")


@dataclasses.dataclass(frozen=True)
class Settings:
    """Base of the classes made by `settings_class`. Values are checked on construction."""

    def __post_init__(self) -> None:
        for item in describe(type(self)):
            object.__setattr__(self, item.name, item.check(getattr(self, item.name)))

    @classmethod
    def _from_mapping(cls, values: Mapping[str, Any]) -> Self:
        refuse_unknown(values, (field.name for field in dataclasses.fields(cls)), f"{cls.__name__} setting")
        return cls(**values)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def settings_class(cls: type[T]) -> type[T]:
    """Make a frozen, keyword-only dataclass, and list its settings in its docstring."""
    cls = dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    lines = ["Parameters", "----------"]
    for item in describe(cls):
        default = "chosen from the data" if item.default is None else repr(item.default)
        lines += [f"{item.name} : {item.allowed}, default {default}", f"    {item.help}"]
    summary, heading, rest = inspect.cleandoc(cls.__doc__ or "").partition("References\n")
    cls.__doc__ = "\n\n".join([summary.rstrip(), "\n".join(lines), heading + rest])
    return cls


S = TypeVar("S", bound=Settings)


def fill(settings: S, **chosen: Any) -> S:
    """`settings` with each None replaced by its `chosen` value, brought into range."""
    values = {}
    for item in describe(type(settings)):
        if item.name in chosen and getattr(settings, item.name) is None:
            values[item.name] = item.kind(f"{min(max(chosen[item.name], item.low), item.high):.5g}")
    return dataclasses.replace(settings, **values)
