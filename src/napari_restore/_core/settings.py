"""A setting is declared once, as a dataclass field. Its check, control, flag and docs come from there."""

import dataclasses
import difflib
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import (
    Annotated,
    Any,
    Literal,
    Self,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

T = TypeVar("T")


class BadSetting(ValueError, TypeError):
    """A value of the wrong type, or outside its range."""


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
    kind: type = float,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    words: tuple[str, ...] = (),
    wanted: str = "",
    convert: Callable[[Any], Any] | None = None,
    metavar: str | None = None,
) -> Any:
    """A field that is None unless it is given: as one of the `words`, or else of that `kind`.

    The kind is `float`, `int`, `str` for only the words, `tuple` for a list of numbers, or `range` for two.
    `object` leaves the check to `convert`, which otherwise only puts a valid value into its usual form.
    `wanted` says in words what is allowed.
    """
    facts = {"label": label, "help": help, "kind": kind, "low": low, "high": high, "words": words}
    facts |= {"wanted": wanted, "convert": convert, "metavar": metavar, "is_option": True}
    return dataclasses.field(default=None, metadata=facts)


@dataclasses.dataclass(frozen=True)
class Setting:
    name: str
    kind: type
    label: str
    help: str
    low: float
    high: float
    default: Any = None
    optional: bool = True
    choices: tuple[str, ...] = ()
    basic: bool = False
    words: tuple[str, ...] = ()
    is_option: bool = False
    wanted: str = ""
    convert: Callable[[Any], Any] | None = None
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
        if self.wanted:
            return self.wanted
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind is bool:
            return ", ".join([*map(repr, self.words), "true or false"])
        return f"a {'whole ' * (self.kind is int)}number from {self.low:g} to {self.high:g}"

    def check(self, value: Any) -> Any:
        """`value` as a plain Python object, or an error that says what is allowed."""
        # The usual values need no pydantic, which takes longer to load than a small image takes to repair.
        is_default = type(value) is type(self.default) and value == self.default
        if is_default or (value is None and self.optional):
            return value
        if isinstance(value, str):
            words = {word.lower(): word for word in self.words} | {word: word for word in self.choices}
            if word := words.get(value if self.choices else value.lower()):
                return word
        if self.kind is not object:
            plain = sorted(value) if isinstance(value, set | frozenset) else value
            plain = plain.tolist() if hasattr(plain, "tolist") else plain
            adapter = _adapter(self.kind, self.low, self.high, self.choices + self.words)
            try:
                value = adapter.validate_python([plain] if self.kind is tuple and is_number(plain) else plain)
            except ValueError:
                raise BadSetting(f"{self.name} must be {self.allowed}, not {value!r}.") from None
        return self.convert(value) if self.convert else value


@cache
def _adapter(kind: type, low: float, high: float, words: tuple[str, ...]) -> Any:
    from pydantic import Field, TypeAdapter

    bounds = {name: end for name, end in (("ge", low), ("le", high)) if math.isfinite(end)}
    whole: Any = Annotated[int, Field(strict=True, **bounds)]  # type: ignore[call-overload]
    number: Any = Annotated[float, Field(strict=True, **bounds)]  # type: ignore[call-overload]
    finite: Any = Annotated[number, Field(allow_inf_nan=False)]
    hints: dict[type, Any] = {
        bool: Annotated[bool, Field(strict=True)],
        int: whole,
        float: finite,
        str: Literal[words or ("",)],
        range: tuple[finite, finite],
        tuple: Annotated[tuple[whole | number, ...], Field(min_length=1)],
    }
    return TypeAdapter(hints[kind])


def _describe(owner: type) -> tuple[Setting, ...]:
    hints, found = get_type_hints(owner, localns={owner.__name__: owner}), []
    for field in dataclasses.fields(owner):
        if "is_option" in field.metadata:
            found.append(Setting(field.name, **field.metadata))
        elif field.metadata:
            hint = hints[field.name]
            if (optional := type(None) in get_args(hint)) or field.metadata["words"]:
                hint = get_args(hint)[0]
            choices = get_args(hint) if get_origin(hint) is Literal else ()
            facts: dict[str, Any] = {"default": field.default, "optional": optional, "choices": choices}
            found.append(Setting(field.name, str if choices else hint, **facts, **field.metadata))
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


class ReadByRecipe:
    """Marks a type in a step's record that the recipe reads and writes itself, as pydantic's context."""

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type, handler: Any) -> Any:
        from pydantic_core import core_schema

        writing = core_schema.plain_serializer_function_ser_schema(
            lambda value, info: info.context.write(value), info_arg=True
        )
        return core_schema.with_info_plain_validator_function(
            lambda value, info: info.context.read(source, value), serialization=writing
        )
