"""From the text of flags to values."""

import dataclasses
import inspect
import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import typer

from .._core.declarations import FRAMES
from .._core.optics import KINDS, Optics
from .._core.settings import Setting, Settings, describe, parse_number, refuse_unknown
from .._jobs.registry import INPUTS
from .._recipe.sequence import KEYWORDS

Command: TypeAlias = Callable[..., None]
#: How many numbers each takes.
_PRESETS: dict[str, tuple[int, ...]] = {
    "gaussian": (1,),
    "disk": (1,),
    "uniform": (1,),
    "motion": (1, 2),
    "beads": (),
}
_PRESETS |= dict.fromkeys(KINDS, (0, 3, 4, 5, 6)) | {"auto": (0,)}


def word_flag(item: Setting, word: str) -> str:
    """The hidden flag that stands for a flag of yes or no with a `word` after it."""
    return f"--{item.name.partition('_')[0]}-{word}"


#: Each flag of yes or no that may also be followed by a word, with that word.
WORDED = [(item, word) for item in KEYWORDS.values() if item.kind is bool for word in item.words]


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
    from .._io import microscope, registry, voxels

    if text is None or (text == "auto" and not Path(text).exists()):
        return text
    name, colon, arguments = text.partition(":")
    if Path(text).exists() or not (colon or name in KINDS):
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
    pairs = [part.rpartition("=")[::2] for part in arguments.split(",") if part.strip()]
    values, named = (
        [_by_channel(text) for key, text in pairs if not key],
        {k.strip(): _by_channel(v) for k, v in pairs if k},
    )
    if len(values) not in _PRESETS[name] or (named and name not in (*KINDS, "auto")):
        raise ValueError(
            f"--psf {text} has too many numbers, or too few. Write, say, disk:7, motion:15,30 or "
            f"widefield:1.4,0.52,1.515."
        )
    if name not in (*KINDS, "auto"):
        return getattr(shapes, name)(*values)
    keys = "numerical_aperture", "excitation" if name == "two_photon" else "wavelength", "refractive_index"
    given = (
        {"voxel_size": values[3:] or None, "pinhole": 1.0, **dict(zip(keys, values, strict=False))}
        if values
        else {}
    )
    return Optics.unknown(**given | {"kind": None if name == "auto" else name} | named)


def _by_channel(text: str) -> Any:
    """Return one number, or a list of those that slashes part."""
    values = [parse_number(each.strip(), "--psf") for each in text.split("/")]
    return values if len(values) > 1 else values[0]


def files_of_inputs(given: dict[str, Any]) -> dict[str, tuple[Path, ...]]:
    """Take the files of the inputs out of the flags that are `given`, and leave what a recipe notes of them.

    A flag that is an option too may hold one of its words or a number instead.
    """
    files = {}
    for name in given.keys() & INPUTS.keys():
        if name not in KEYWORDS:
            files[name] = tuple(given.pop(name) or ())
        elif INPUTS[name].kind == "sets":
            if given[name] and not re.fullmatch(r"[-+0-9.eE\s,;\[\]]+", text := given[name]):
                paths = [text] if Path(text).exists() else text.split(",")
                files[name], given[name] = tuple(Path(each.strip()) for each in paths), FRAMES
        elif (text := given[name]) and (text == FRAMES or text not in KEYWORDS[name].words):
            is_number = KEYWORDS[name].kind is float and re.fullmatch(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?", text)
            if Path(text).exists() or not is_number:
                files[name], given[name] = (Path(text),), FRAMES
    return {name: paths for name, paths in files.items() if paths}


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
    kind: Any = {range: tuple[float, float], int: int}.get(item.kind, str) if item.is_option else item.kind
    kind = Literal[item.choices] if item.choices else kind
    option = typer.Option(item.flag, help=item.help, metavar=item.metavar, show_default=not optional)
    return Annotated[kind | None if optional else kind, option]


def _with_flags(command: Command, flags: Mapping[str, tuple[Any, Any]]) -> Command:
    """The `command`, with a parameter for each of the `flags` in place of its ``**keywords``."""
    own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
    for name, (annotation, default) in flags.items():
        command.__annotations__[name] = annotation
        own.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    return command


def flags_of_jobs(command: Command) -> Command:
    """Give a `command` a flag for each input and each keyword of a recipe. One that is not given is None."""
    flags: dict[str, tuple[Any, Any]] = {}
    for name, item in INPUTS.items():
        if name not in KEYWORDS:
            flags[name] = (
                Annotated[list[Path] | None, typer.Option(help=item.flag_help, show_default=False)],
                None,
            )
    for each, word in WORDED:
        flags[f"{each.name}_{word}"] = (
            Annotated[bool, typer.Option(word_flag(each, word), hidden=True)],
            False,
        )
    return flags_from(list(KEYWORDS.values()), optional=True)(_with_flags(command, flags))


def flags_from(settings: Sequence[Setting], optional: bool = False) -> Callable[[Command], Command]:
    """Give a command a flag for each of the `settings`, in place of its ``**keywords``.

    An `optional` flag that is not given is None, and not the setting's default.
    """

    flags = {
        item.name: (_annotation(item, optional), None if optional else item.default) for item in settings
    }
    return partial(_with_flags, flags=flags)


def values_of(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that were `given` for the `flags_of_jobs`, with any text parsed."""
    values = {
        name: psf(value)
        if name == "psf"
        else KEYWORDS[name].parse(value)
        if isinstance(value, str)
        else value
        for name, value in given.items()
        if name in KEYWORDS
    }
    if isinstance(values.get("nodata"), str):
        values["nodata"] = number(values["nodata"], "--nodata")
    return values | {item.name: word for item, word in WORDED if given.get(f"{item.name}_{word}")}


def list_methods() -> str:
    from .._solvers.registry import SOLVERS

    lines = []
    for solver in SOLVERS.values():
        lines.append(f"{solver.name}: {inspect.cleandoc(solver.settings.__doc__ or '').splitlines()[0]}")
        for item in describe(solver.settings):
            default = "from the data" if item.default is None else item.default
            lines.append(f"    {item.name} ({item.allowed}; default {default})\n        {item.help}")
    return "\n".join(lines)
