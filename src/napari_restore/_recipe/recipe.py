"""What was asked for and what was decided, as an object and as JSON."""

import dataclasses
import datetime
import math
import os
import zipfile
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._core.settings import is_number, option, setting
from .._core.types import Floats
from .._engine.plan import Plan
from .._jobs.registry import job_named
from .._solvers.registry import able_to, solver_for
from .._version import __version__
from . import sequence
from .paragraph import paragraph
from .resolved import Resolved
from .sequence import Keywords, RecipeStep

_LARGEST_FILE = 2**28
#: The fields in which a recipe notes what the image says of itself.
FACTS = "axes", "times", "start", "z_step", "packing"


def arrays_path(recipe: str | os.PathLike[str]) -> Path:
    """Where the large arrays of a saved `recipe` lie, if it has any."""
    return Path(recipe).with_suffix(".npz")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe(Keywords):
    """A list of steps with their options and estimates: enough to get the same bits again.

    It is made from the keywords of `restore`, and has each as an attribute.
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
    start
        The date of the first frame in ISO form, if the frames are dates.
    packing
        The scale and the offset that turn the stored values into physical ones, if the file has any.
    z_step
        The distance between the planes of a z-stack in pixels, if the file or the `DataArray` has it.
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
    start: str | None = None
    packing: tuple[float, float] | None = option(
        "Packing", "The scale and the offset.", range, wanted="two numbers"
    )
    z_step: float | None = option(
        "Z step", "The distance between planes.", low=1e-6, wanted="a positive number"
    )
    alpha: bool = setting(False, "Alpha", "The last channel is transparency.")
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
        if self.start is not None:
            datetime.datetime.fromisoformat(self.start)
        for step in self._asked:
            step.options.check()
            if (switch := step._declared.switch) and not solver.takes(switch):
                raise ValueError(f"{solver.name!r} cannot use {switch}. Choose {able_to(switch)}.")

    @cached_property
    def steps(self) -> tuple[RecipeStep, ...]:
        """The jobs that run, in their order. Each has its name as ``job``, and its ``options``."""
        return sequence.steps_of(vars(self))

    @cached_property
    def _asked(self) -> list[RecipeStep]:
        """The jobs that its keywords switch on, in their order. One may be done as a part of another."""
        asked, running = sequence.asked_for(vars(self)), [step.job for step in self.steps]
        return sorted(asked, key=lambda step: running.index(sequence.taker_of(step.job, asked)))

    @property
    def _plans(self) -> list[Plan]:
        """The estimates of all planes and channels."""
        return [channel.damage.plan for plane in self.resolved or () for channel in plane]

    @property
    def _switches(self) -> list[str]:
        """The keywords in use that switch a job on."""
        return [step._declared.switch for step in self._asked if step._declared.switch]

    @property
    def changes_every_pixel(self) -> bool:
        """Whether it asks for more than repairing defects."""
        return any(step._declared.verb and step._declared.changes_every_pixel for step in self._asked)

    @cached_property
    def covered(self) -> dict[str, slice]:
        """The box that all frames and channels still cover after they were moved: a slice for z, y and x."""
        margins = np.reshape([job_named(step.job).margins(self._plans) for step in self.steps], (-1, 3, 2))
        return {
            axis: slice(a or None, -b or None)
            for axis, (a, b) in zip("zyx", margins.sum(axis=0).tolist(), strict=True)
        }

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
        return self._with(
            resolved=None, version=__version__, earlier=None, **dict.fromkeys(sequence.NOTES, False)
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
        """The recipe as one text, with any arrays packed into it.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_restore as nr
        >>> '"sigma": "auto"' in nr.Recipe(sigma="auto").to_json()
        True
        """
        return self._as_text(None)

    def _as_text(self, arrays: dict[str, Floats] | None) -> str:
        from . import stored  # It loads pydantic, which a run in memory does not need.

        return stored.as_text(stored.as_stored(self, arrays)) + "\n"

    @classmethod
    def _from_text(cls, text: str | bytes, arrays: dict[str, Floats] | None) -> Self:
        from . import stored

        return stored.from_stored(cls, stored.parsed(text), arrays)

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
        >>> nr.Recipe.from_json('{"format": "napari-restore recipe", "format_version": 4, "sigma": 5}').sigma
        5.0
        """
        return cls._from_text(text, None)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recipe as JSON. An existing file is an error unless `overwrite` is true.

        Large arrays among its estimates go into a file beside it, which ends in ``.npz``.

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
        arrays: dict[str, Floats] = {}
        text = self._as_text(arrays)
        for file in [Path(path), arrays_path(path)][: 1 + bool(arrays)]:
            if not overwrite and file.exists():
                raise FileExistsError(f"{file} exists. Choose another name, or pass overwrite=True.")
        if arrays:
            np.savez_compressed(arrays_path(path), **arrays)  # type: ignore[arg-type]
        Path(path).write_text(text, "utf-8")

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
        text, arrays = Path(path).read_bytes(), {}
        try:
            if b'"beside"' in text.replace(b"\0", b"") and arrays_path(path).is_file():
                with np.load(arrays_path(path)) as file:
                    arrays = dict(file)
            return cls._from_text(text, arrays)
        except (ValueError, TypeError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path}: {error}") from None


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
