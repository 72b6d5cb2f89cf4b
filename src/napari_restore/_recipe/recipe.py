"""What was asked for and what was decided, as an object and as JSON."""

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any, Self

from .._core.options import ImageOptions
from .._core.settings import is_number, refuse_unknown, setting
from .._operations.registry import DECLARATIONS
from .._solvers.registry import able_to, solver_for
from .._version import __version__
from .paragraph import paragraph
from .plans import Resolved
from .stored import mapping, read_planes, written_planes

FORMAT, FORMAT_VERSION = "napari-restore recipe", 3
_LARGEST_FILE = 2**28
#: A recipe has the options of every operation. A dataclass takes its fields from its last base first.
_BASES: Any = ImageOptions, *(each.options for each in reversed(DECLARATIONS.values()) if each.settings)
Options: Any = dataclasses.make_dataclass("Options", [], bases=_BASES, frozen=True, kw_only=True)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe(Options):
    """A method, its settings and the keywords of `restore`: enough to get the same bits again.

    ``restore(image, recipe)`` replays it, with the estimates that were made on the first image.
    ``restore(other, recipe.afresh())`` makes new estimates. Masks, guides, flat frames and dark frames are
    not stored, so pass them again.

    Attributes
    ----------
    method
        The solver's settings as they were given, with None where the data decided.
    resolved
        For each plane in order, for each channel: the estimates as ``damage``, and the ``settings`` as used.
    version
        The release of napari-restore that made it.
    plane_axes
        The axes of the rows and columns, if a file or a `DataArray` names others than the last two.
    axes
        A letter for each axis, such as ``"TZYX"``, if a file or a `DataArray` names them.
    times
        The time of each frame, in days, if the file or the `DataArray` has them.
    alpha
        Whether the last channel is transparency, which is copied and not restored.
    masked, guided
        Whether a mask was used, and a guide.
    earlier
        The recipe that made the input, if that was a result too.
    channels
        If channels were restored apart and saved together: the recipe of each, or None. All else is then
        unused.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> image = np.random.default_rng(0).poisson(300, (96, 96))
    >>> image[40, 50] = 4000
    >>> result = nr.restore(image, sigma="auto")
    >>> recipe = nr.Recipe.from_json(result.recipe.to_json())
    >>> bool((nr.restore(image, recipe).image == result.image).all())
    True
    """

    method: Any = "auto"
    plane_axes: tuple[int, int] | None = None
    axes: str | None = None
    times: tuple[float, ...] | None = dataclasses.field(default=None, repr=False)
    alpha: bool = setting(False, "Alpha", "The last channel is transparency.")
    masked: bool = setting(False, "Masked", "A mask was used.")
    guided: bool = setting(False, "Guided", "A guide was used.")
    resolved: tuple[tuple[Resolved, ...], ...] | None = dataclasses.field(default=None, repr=False)
    version: str = __version__
    earlier: "Recipe | None" = dataclasses.field(default=None, repr=False, compare=False)
    channels: "tuple[Recipe | None, ...]" = dataclasses.field(default=(), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        solver = solver_for(self.method)
        if isinstance(self.method, str):
            object.__setattr__(self, "method", solver.settings())
        object.__setattr__(self, "plane_axes", _check_plane_axes(self.plane_axes))
        if self.axes is not None and not (isinstance(self.axes, str) and self.axes.isalpha()):
            raise ValueError(f'axes must be letters, such as "TZYX", or None, not {self.axes!r}.')
        object.__setattr__(self, "times", _check_times(self.times))
        if self.fill_holes == "all" and not solver.is_automatic:
            raise ValueError(f"{solver.name!r} cannot use other dates. Choose 'auto', or fill_holes=True.")
        for keyword in self._switches:
            if not solver.takes(keyword):
                raise ValueError(f"{solver.name!r} cannot use {keyword}. Choose {able_to(keyword)}.")

    def _asks_for(self, keyword: str) -> bool:
        """Whether a keyword of `restore` is in use."""
        return bool(getattr(self, keyword) != getattr(Recipe, keyword))

    @property
    def _switches(self) -> list[str]:
        """The keywords in use that switch an operation on."""
        return [each.switch for each in DECLARATIONS.values() if each.switch and self._asks_for(each.switch)]

    @property
    def _fills(self) -> bool:
        """Whether it asks for nodata or a mask to be filled."""
        return bool(self.masked or self.max_gap or self.fill_holes)

    @property
    def changes_every_pixel(self) -> bool:
        """Whether it asks for more than repairing defects."""
        return any(each.verb and each.switch in self._switches for each in DECLARATIONS.values())

    def afresh(self) -> Self:
        """The same request without its estimates, for another image.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> import napari_restore as nr
        >>> nr.Recipe(sigma="auto", masked=True).afresh() == nr.Recipe(sigma="auto")
        True
        """
        return dataclasses.replace(
            self, resolved=None, masked=False, guided=False, version=__version__, earlier=None
        )

    def describe(self) -> str:
        """A paragraph for the methods section of a paper, followed by its references.

        It names each step with its algorithm and the values that were used, in earlier runs too.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_restore as nr
        >>> nr.Recipe(stripes="level", noise="none").describe()  # doctest: +ELLIPSIS
        'Images were processed with napari-restore ... Each row was levelled by an offset and a tilt, ...'
        """
        return paragraph(self)

    def _with(self, **changes: Any) -> Self:
        """`dataclasses.replace`, for the options too, which a type checker cannot see."""
        return dataclasses.replace(self, **changes)

    def _overridden(self, keywords: dict[str, Any]) -> Self:
        """The estimates stay only if no keyword that bears on them changes."""
        changed = self._with(**keywords)
        if changed._with(dtype=self.dtype, tile_size=self.tile_size) == self:
            return changed
        return dataclasses.replace(changed, resolved=None, version=__version__)

    def to_json(self) -> str:
        """The text that `save` writes.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_restore as nr
        >>> '"sigma": "auto"' in nr.Recipe(sigma="auto").to_json()
        True
        """
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": fields.pop("version")}
        head |= {"method": solver_for(self.method).name, "settings": vars(fields.pop("method"))}
        if self.resolved is not None:
            fields["resolved"] = written_planes(self.resolved)
        for name in "earlier", "channels":  # Most recipes have neither.
            if not fields[name]:
                del fields[name]
        lines = []
        for key, value in (head | fields).items():
            if key == "earlier":
                text = _indented(value)
            elif key == "channels":
                text = "[" + ", ".join(map(_indented, value)) + "]"
            elif hasattr(value, "stored"):
                text = json.dumps(value.stored())
            elif key in ("psf", "resolved") and value:  # One row, or one plane, to a line.
                text = "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
            else:
                text = json.dumps(value, indent=2 if key == "settings" else None).replace("\n", "\n  ")
            lines.append(f'  "{key}": {text}')
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what `to_json` wrote, or an edited copy. Bytes may be UTF-8 or UTF-16.

        Parameters
        ----------
        text : str or bytes
            The JSON.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> import napari_restore as nr
        >>> nr.Recipe.from_json('{"format": "napari-restore recipe", "format_version": 3, "sigma": 5}').sigma
        5.0
        """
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
        kind = solver_for(name := stored.pop("method", "auto")).settings
        method = kind._from_mapping(mapping(stored.pop("settings", {}), "settings"))
        if (planes := stored.pop("resolved", None)) is not None:
            stored["resolved"] = read_planes(planes, stored | {"method": name}, method, version)
        if (earlier := stored.pop("earlier", None)) is not None:
            stored["earlier"] = cls.from_json(json.dumps(earlier))
        if not isinstance(channels := stored.get("channels", []), list):
            raise ValueError("'channels' must list a recipe, or null, for each channel.")
        stored["channels"] = tuple(each and cls.from_json(json.dumps(each)) for each in channels)
        return cls(method=method, **stored)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recipe as JSON. An existing file is an error unless `overwrite` is true.

        Parameters
        ----------
        path : str or path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.

        Examples
        --------
        >>> import napari_restore as nr
        >>> nr.Recipe(sigma="auto").save("recipe.json")
        """
        if not overwrite and Path(path).exists():
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        Path(path).write_text(self.to_json(), "utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a recipe that any release has saved.

        Parameters
        ----------
        path : str or path
            The file to read.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> import napari_restore as nr
        >>> nr.Recipe(sigma="auto").save("denoise.json")
        >>> nr.Recipe.load("denoise.json").sigma
        'auto'
        """
        if Path(path).stat().st_size > _LARGEST_FILE:
            raise ValueError(f"{path} is too large to be a recipe. Choose a .json file.")
        try:
            return cls.from_json(Path(path).read_bytes())
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None


def _indented(recipe: Recipe | None) -> str:
    return "null" if recipe is None else recipe.to_json().strip().replace("\n", "\n  ")


def _check_plane_axes(axes: Any) -> tuple[int, ...] | None:
    if axes is not None and not (isinstance(axes, list | tuple) and list(map(type, axes)) == [int, int]):
        raise ValueError(f"plane_axes must be two whole numbers or None, not {axes!r}.")
    return None if axes is None else tuple(axes)


def _check_times(times: Any) -> tuple[float, ...] | None:
    if times is None:
        return None
    if not isinstance(times, list | tuple) or not all(
        is_number(each) and math.isfinite(each) for each in times
    ):
        raise ValueError("times must list a number for each frame, or be None.")
    return tuple(map(float, times))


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
