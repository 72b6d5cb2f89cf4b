"""From the text of flags to values."""

import dataclasses
import inspect
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from .._core.settings import Settings, describe, parse_number, refuse_unknown


def number(text: str | None, flag: str) -> float | None:
    return None if text is None else parse_number(text, flag)


def series(text: str | None) -> int | str | None:
    return int(text) if text is not None and re.fullmatch(r"-?[0-9]+", text) else text


def psf(text: str | None) -> Any:
    """A preset such as ``disk:7`` or ``motion:15,30``, or the name of an image file."""
    from .. import psf as shapes

    if text is None:
        return None
    name, colon, arguments = text.partition(":")
    if Path(text).exists() or not colon:
        from .._formats import registry

        return registry.read(Path(text)).pixels[...]
    refuse_unknown([name], shapes.__all__, "PSF")
    values = [number(argument, "--psf") for argument in arguments.split(",")]
    if len(values) > 1 + (name == "motion"):
        raise ValueError(f"--psf {text} has too many numbers. Write, say, disk:7 or motion:15,30.")
    return getattr(shapes, name)(*values)


def _with_changes(settings: Settings, changes: Sequence[str]) -> Settings:
    """Apply each ``name=value``."""
    values = dict(vars(settings))
    for change in changes:
        name, equals, text = change.partition("=")
        if not equals:
            raise ValueError(
                f"--set takes NAME=VALUE, not {change!r}. `napari-restore methods` lists the names."
            )
        try:
            value = json.loads(text.lower().replace("none", "null"))
        except json.JSONDecodeError:
            value = number(text, name) if text.startswith(".") else text
        values[name.replace("-", "_")] = value
    return type(settings)._from_mapping(values)


def altered(stored: Any, method: str | None, changes: Sequence[str], flags: dict[str, Any]) -> Any:
    """A recipe without its estimates, and with those of the `flags` that are not None."""
    from .._methods.registry import solver_for

    kind = solver_for(method or stored.method).settings
    settings = _with_changes(stored.method if isinstance(stored.method, kind) else kind(), changes)
    given = {name: value for name, value in flags.items() if value is not None}
    given["channel_axis"] = flags["channel_axis"]  # Each file has its own.
    return dataclasses.replace(stored.afresh(), method=settings, **given)


def flags_from(owner: type[Settings]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each setting of `owner`, in place of its ``**keywords``."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        for item in describe(owner):
            option = typer.Option("--" + item.name.replace("_", "-"), help=item.help)
            annotation: Any = Annotated[item.kind, option]
            flag = inspect.Parameter(item.name, inspect.Parameter.KEYWORD_ONLY, default=item.default)
            own.append(flag.replace(annotation=annotation))
            command.__annotations__[item.name] = annotation
        command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        return command

    return decorate


def list_methods() -> str:
    from .._methods.registry import SOLVERS

    lines = []
    for solver in SOLVERS.values():
        lines.append(f"{solver.name}: {inspect.cleandoc(solver.settings.__doc__ or '').splitlines()[0]}")
        for item in describe(solver.settings):
            default = "from the data" if item.default is None else item.default
            lines.append(f"    {item.name} ({item.allowed}; default {default})\n        {item.help}")
    return "\n".join(lines)
