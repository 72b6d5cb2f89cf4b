"""From the text of flags to values."""

import dataclasses
import inspect
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import typer
import typer.core

from .._core.settings import Setting, Settings, describe, parse_number, refuse_unknown
from .._operations.illumination.options import FRAMES

Command: TypeAlias = Callable[..., None]
FILL_ALL = "--fill-all"
#: How many numbers each takes.
_PRESETS: dict[str, tuple[int, ...]] = {
    "gaussian": (1,),
    "disk": (1,),
    "uniform": (1,),
    "motion": (1, 2),
    "beads": (),
}
_PRESETS |= dict.fromkeys(["widefield", "confocal"], (3, 4, 5, 6))


class WithFillAll(typer.core.TyperCommand):
    """Reads ``--fill-holes all``.

    The flag also stands alone, and typer has no flags whose value is optional.
    """

    def parse_args(self, context: Any, words: list[str]) -> list[str]:
        joined: list[str] = []
        for word in words:
            if word == "all" and joined[-1:] == ["--fill-holes"] and not Path(word).exists():
                joined[-1] = FILL_ALL
            else:
                joined.append(FILL_ALL if word == "--fill-holes=all" else word)
        return super().parse_args(context, joined)


def number(text: str | None, flag: str) -> float | None:
    return None if text is None else parse_number(text, flag)


def series(text: str | None) -> int | str | None:
    return int(text) if text is not None and re.fullmatch(r"-?[0-9]+", text) else text


def numbers(text: str | None, flag: str) -> list[Any] | None:
    return None if text is None else [parse_number(part.strip(), flag) for part in text.split(",")]


def _beads(text: str) -> tuple[Path, float | None]:
    """The file and the diameter in ``FILE`` or ``FILE,DIAMETER``."""
    name, comma, diameter = text.rpartition(",")
    return (Path(text), None) if Path(text).exists() or not comma else (Path(name), number(diameter, "--psf"))


def psf_files(text: str | None) -> tuple[Path, ...]:
    if not text:
        return ()
    return (_beads(text.removeprefix("beads:"))[0],) if text.startswith("beads:") else (Path(text),)


def psf(text: str | None) -> Any:
    """``auto``, a preset such as ``disk:7``, ``beads:FILE``, or the name of a file.

    Optics are left incomplete, and each image fills in the rest.
    """
    from .. import psf as shapes
    from .._core.optics import Optics
    from .._io import microscope, registry, voxels

    if text is None or (text == "auto" and not Path(text).exists()):
        return text
    name, colon, arguments = text.partition(":")
    if Path(text).exists() or not colon:
        return microscope.as_psf(registry.read(Path(text)))
    refuse_unknown([name], _PRESETS, "PSF")
    if name == "beads":
        path, diameter = _beads(arguments)
        voxel = voxels.in_micrometres(picture := registry.read(path))
        if diameter and not voxel:
            raise ValueError(
                f"{path} has no voxel size, so the beads' diameter cannot be used. Leave it out."
            )
        return microscope.as_psf(
            picture, shapes.from_beads(picture.pixels, diameter=diameter, voxel_size=voxel or 1)
        )
    parts = [
        [parse_number(each.strip(), "--psf") for each in part.split("/")] for part in arguments.split(",")
    ]
    values: list[Any] = [part if len(part) > 1 else part[0] for part in parts]
    if len(values) not in _PRESETS[name]:
        raise ValueError(
            f"--psf {text} has too many numbers, or too few. Write, say, disk:7, motion:15,30 or "
            f"widefield:1.4,0.52,1.515."
        )
    if name not in ("widefield", "confocal"):
        return getattr(shapes, name)(*values)
    return Optics(values[0], values[1], values[2], values[3:] or None, kind=name)  # type: ignore[arg-type]


def flat_and_dark(
    flat: str | None, dark: str | None, stored: str | None
) -> tuple[Path | None, Path | None, dict[str, Any]]:
    """The files of the flat and the dark frames, and the two options. `stored` is the flat of a recipe."""
    flat_file = Path(flat) if flat and flat != "auto" else None
    options: dict[str, Any] = {"flat": FRAMES if flat_file else flat}
    if dark and not Path(dark).exists() and re.fullmatch(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?", dark):
        return flat_file, None, options | {"dark": parse_number(dark, "--dark")}
    return (
        flat_file,
        Path(dark) if dark else None,
        options | {"dark": FRAMES if dark and (flat or stored) else None},
    )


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
    from .._solvers.registry import solver_for

    kind = solver_for(method or stored.method).settings
    settings = _with_changes(stored.method if isinstance(stored.method, kind) else kind(), changes)
    given = {name: value for name, value in flags.items() if value is not None}
    given["channel_axis"] = flags["channel_axis"]  # Each file has its own.
    return dataclasses.replace(stored.afresh(), method=settings, **given)


def _annotation(item: Setting, optional: bool) -> Any:
    """What typer is to make of a setting's flag. Text that needs more care is left to `values_of`."""
    kind: Any = {range: tuple[float, float], int: int}.get(item.kind, str) if item.validate else item.kind
    kind = Literal[item.choices] if item.choices else kind
    option = typer.Option(item.flag, help=item.help, metavar=item.metavar, show_default=not optional)
    return Annotated[kind | None if optional else kind, option]


def flags_from(settings: Sequence[Setting], optional: bool = False) -> Callable[[Command], Command]:
    """Give a command a flag for each of the `settings`, in place of its ``**keywords``.

    An `optional` flag that is not given is None, and not the setting's default.
    """

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        for item in settings:
            annotation = command.__annotations__[item.name] = _annotation(item, optional)
            default = None if optional else item.default
            own.append(
                inspect.Parameter(
                    item.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
                )
            )
        command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        return command

    return decorate


def values_of(settings: Sequence[Setting], given: Mapping[str, Any]) -> dict[str, Any]:
    """What was `given` for the flags of `flags_from`, with any text parsed."""
    return {
        item.name: item.parse(value) if isinstance(value := given[item.name], str) else value
        for item in settings
        if item.name in given
    }


def list_methods() -> str:
    from .._solvers.registry import SOLVERS

    lines = []
    for solver in SOLVERS.values():
        lines.append(f"{solver.name}: {inspect.cleandoc(solver.settings.__doc__ or '').splitlines()[0]}")
        for item in describe(solver.settings):
            default = "from the data" if item.default is None else item.default
            lines.append(f"    {item.name} ({item.allowed}; default {default})\n        {item.help}")
    return "\n".join(lines)
