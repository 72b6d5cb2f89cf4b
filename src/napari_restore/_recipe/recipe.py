"""What was asked for and what was decided, as an object and as JSON."""

import contextlib
import dataclasses
import json
import math
import numbers
import os
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.checks import check_nodata, check_psf, check_range
from .._core.settings import Settings, describe, refuse_unknown, setting
from .._core.types import Noise
from .._noise.model import NoiseModel
from .._solvers.registry import able_to, solver_for
from .._version import __version__
from .stored import UNUSABLE, mapping, read_damage

FORMAT, FORMAT_VERSION = "napari-restore recipe", 2
_LARGEST_FILE = 2**28


class Plan(NamedTuple):
    """How one channel of one plane is solved."""

    damage: NoiseModel
    settings: Settings


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe(Settings):
    """A method, its settings and the keywords of `restore`: enough to get the same bits again.

    ``restore(image, recipe)`` replays it, with the estimates that were made on the first image.
    ``restore(other, recipe.afresh())`` makes new estimates. A mask or guide is not stored, so pass it again.

    Attributes
    ----------
    method
        The solver's settings as they were given, with None where the data decided.
    resolved
        For each plane in order, for each channel: its ``damage`` as estimated and its ``settings`` as used.
    version
        The release of napari-restore that made it.
    plane_axes
        The axes of the rows and columns, if a file or a `DataArray` names others than the last two.
    alpha
        Whether the last channel is transparency, which is copied and not restored.
    masked, guided
        Whether a mask was used, and a guide.
    """

    method: Any = "auto"
    noise: Noise = setting("auto", "Impulses", "The kind of impulses. 'auto' finds out.", basic=True)
    sigma: Any = None
    psf: Any = dataclasses.field(default=None, repr=False)
    nodata: float | None = None
    max_gap: int = setting(0, "Fill gaps up to", "Fill nodata in gaps up to this many pixels wide.", 0, 256)
    fill_holes: bool = setting(False, "Fill holes", "Fill all nodata that is not joined to the image's edge.")
    mask_values: tuple[float, ...] | None = None
    mask_bits: tuple[int, ...] | None = None
    mask_grow: int = setting(0, "Grow mask by", "Also fill this many pixels round the mask.", 0, 64)
    repeats: bool = setting(False, "Repeats", "The planes are exposures of one still scene.")
    stripes: Any = None
    dtype: str | None = None
    value_range: tuple[float, float] | None = None
    channel_axis: int | None = None
    plane_axes: tuple[int, int] | None = None
    tile_size: int | None = setting(None, "Tile size", "A tile's edge in pixels, without its halo.", 8, 2**24)
    alpha: bool = setting(False, "Alpha", "The last channel is transparency.")
    masked: bool = setting(False, "Masked", "A mask was used.")
    guided: bool = setting(False, "Guided", "A guide was used.")
    resolved: tuple[tuple[Plan, ...], ...] | None = dataclasses.field(default=None, repr=False)
    version: str = __version__

    def __post_init__(self) -> None:
        super().__post_init__()
        solver = solver_for(self.method)
        checked = {
            "method": solver.settings() if isinstance(self.method, str) else self.method,
            "sigma": _check_sigma(self.sigma),
            "psf": None if self.psf is None else _nested(check_psf(self.psf, deep=True).tolist()),
            "mask_values": _check_numbers(self.mask_values, "mask_values"),
            "mask_bits": _check_numbers(self.mask_bits, "mask_bits", range(64)),
            "stripes": _check_stripes(self.stripes),
            "dtype": _check_dtype(self.dtype),
            "nodata": check_nodata(self.nodata),
            "value_range": check_range(self.value_range),
            "plane_axes": _check_plane_axes(self.plane_axes),
        }
        if isinstance(self.channel_axis, numbers.Integral) and not isinstance(self.channel_axis, bool):
            checked["channel_axis"] = int(self.channel_axis)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for keyword in "sigma", "psf", "repeats", "stripes":
            if self._asks_for(keyword) and keyword not in solver.accepts:
                raise ValueError(f"{solver.name!r} cannot use {keyword}. Choose {able_to(keyword)}.")
        if self.psf and isinstance(self.psf[0][0], tuple) and "photons" not in solver.accepts:
            raise ValueError(f"{solver.name!r} takes only a psf of one plane. Choose {able_to('photons')}.")

    def _asks_for(self, keyword: str) -> bool:
        """Whether a keyword of `restore` is in use. An angle of 0 is."""
        return self.stripes is not None if keyword == "stripes" else bool(getattr(self, keyword))

    @property
    def changes_every_pixel(self) -> bool:
        """Whether it asks for more than repairing defects."""
        return any(map(self._asks_for, ("sigma", "psf", "stripes")))

    def afresh(self) -> Self:
        """The same request without its estimates, for another image."""
        return dataclasses.replace(self, resolved=None, masked=False, guided=False, version=__version__)

    def to_json(self) -> str:
        """The text that `save` writes."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": fields.pop("version")}
        head |= {"method": solver_for(self.method).name, "settings": vars(fields.pop("method"))}
        if self.resolved is not None:
            firsts: dict[Any, int] = {}  # A plane that is like an earlier one is stored as that one's number.
            fields["resolved"] = [
                first if (first := firsts.setdefault(plane, number)) < number else list(map(_stored, plane))
                for number, plane in enumerate(self.resolved)
            ]
        lines = []
        for key, value in (head | fields).items():
            if key in ("psf", "resolved") and value:  # One row, or one plane, to a line.
                text = "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
            else:
                text = json.dumps(value, indent=2 if key == "settings" else None).replace("\n", "\n  ")
            lines.append(f'  "{key}": {text}')
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what `to_json` wrote, or an edited copy. Bytes may be UTF-8 or UTF-16."""
        try:
            text = text.removeprefix("\ufeff") if isinstance(text, str) else text
            stored = json.loads(text, object_pairs_hook=_without_repeats)
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise ValueError(f"The recipe is not valid JSON: {error}. Repair it, or save it again.") from None
        if not isinstance(stored, dict):
            raise ValueError(
                "This is not a recipe. Save one from a widget, or take one stored with an output."
            )
        names = [field.name for field in dataclasses.fields(cls)]
        _check_format(stored)
        refuse_unknown(stored, [*names, "format", "format_version", "settings"], "key")
        del stored["format"]
        version = stored.pop("format_version")
        kind = solver_for(stored.pop("method", "auto")).settings
        method = kind._from_mapping(mapping(stored.pop("settings", {}), "settings"))
        if (planes := stored.pop("resolved", None)) is not None:
            stored["resolved"] = _read_planes(planes, kind, version)
        return cls(method=method, **stored)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recipe as JSON. An existing file is an error unless `overwrite` is true."""
        if not overwrite and Path(path).exists():
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        Path(path).write_text(self.to_json(), "utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a recipe that any release has saved."""
        if Path(path).stat().st_size > _LARGEST_FILE:
            raise ValueError(f"{path} is too large to be a recipe. Choose a .json file.")
        try:
            return cls.from_json(Path(path).read_bytes())
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None


def _nested(rows: Any) -> tuple[Any, ...]:
    return tuple(map(_nested, rows) if isinstance(rows[0], list) else rows)


def _check_numbers(values: Any, name: str, allowed: range | None = None) -> tuple[float, ...] | None:
    if values is None:
        return None
    listed = np.ravel(sorted(values) if isinstance(values, set | frozenset) else values)
    if not len(listed) or listed.dtype.kind not in "iuf" or (allowed and not set(listed) <= set(allowed)):
        wanted = "bits, counted from 0, as in [3, 4]" if allowed else "numbers, as in [3, 8, 9]"
        raise ValueError(f"{name} must list {wanted}, not {values!r}.")
    return tuple(listed.astype(int if allowed else listed.dtype).tolist())


def _check_dtype(dtype: Any) -> str | None:
    if dtype is None:
        return None
    with contextlib.suppress(TypeError):
        if (found := np.dtype(dtype)).kind in "iu" or found.name in ("float32", "float64"):
            return found.name
    raise ValueError(f"dtype must be 'float32', 'float64', a type of integers or None, not {dtype!r}.")


def _check_sigma(sigma: Any) -> float | str | None:
    if sigma is None or (isinstance(sigma, str) and sigma == "auto"):
        return sigma
    if not isinstance(sigma, numbers.Real) or isinstance(sigma, bool) or not 0 <= float(sigma) < math.inf:
        raise ValueError(
            f"sigma must be 'auto', None, or a number from 0 in the image's units, not {sigma!r}."
        )
    return float(sigma) or None


def _check_stripes(stripes: Any) -> float | str | None:
    if stripes is None or (isinstance(stripes, str) and stripes in ("auto", "rows", "columns")):
        return stripes
    if (
        not isinstance(stripes, numbers.Real)
        or isinstance(stripes, bool)
        or not -180 <= float(stripes) <= 180
    ):
        raise ValueError(
            "stripes must be 'auto', 'rows', 'columns', None, or an angle from -180 to 180 degrees "
            f"anticlockwise from the rows, not {stripes!r}."
        )
    return float(stripes) % 180


def _check_plane_axes(axes: Any) -> tuple[int, ...] | None:
    if axes is not None and not (isinstance(axes, list | tuple) and list(map(type, axes)) == [int, int]):
        raise ValueError(f"plane_axes must be two whole numbers or None, not {axes!r}.")
    return None if axes is None else tuple(axes)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"The key {key!r} is given twice. Delete one.")
        found[key] = value
    return found


def _check_format(stored: dict[str, Any]) -> None:
    if stored.get("format") != FORMAT or type(stored.get("format_version")) is not int:
        raise ValueError(f'A recipe must say "format": "{FORMAT}" and "format_version": {FORMAT_VERSION}.')
    if stored["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This recipe has format version {stored['format_version']}. Upgrade napari-restore."
        )


def _stored(plan: Plan) -> dict[str, Any]:
    return {"damage": dataclasses.asdict(plan.damage), "settings": vars(plan.settings)}


def _read_planes(entries: Any, kind: type[Settings], version: int) -> tuple[tuple[Plan, ...], ...]:
    planes: list[tuple[Plan, ...]] = []
    for entry in entries if isinstance(entries, list) else [None]:
        if isinstance(entry, list):
            planes.append(tuple(_read_plan(channel, kind, version) for channel in entry))
        elif type(entry) is int and 0 <= entry < len(planes):
            planes.append(planes[entry])
        else:
            raise ValueError("'resolved' must list the channels of each plane. Delete it to estimate afresh.")
    return tuple(planes)


def _read_plan(entry: Any, kind: type[Settings], version: int) -> Plan:
    refuse_unknown(mapping(entry, "resolved"), Plan._fields, "key")
    damage = read_damage(entry.get("damage"), version)
    settings = kind._from_mapping(mapping(entry.get("settings"), "settings"))
    if any(getattr(settings, item.name) is None for item in describe(kind)):
        raise ValueError(UNUSABLE)
    return Plan(damage, settings)
