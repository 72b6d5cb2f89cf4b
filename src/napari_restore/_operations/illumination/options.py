"""What a user can ask of flat-field correction."""

import math
from dataclasses import dataclass
from typing import Any

from ..._core.options import Declaration
from ..._core.settings import Settings, is_number, option

#: What a recipe holds in place of frames, which travel beside it.
FRAMES = "frames"


def _check_flat(flat: Any) -> str:
    if not isinstance(flat, str):
        raise TypeError("A recipe holds no frames. Pass them to restore as flat, beside the recipe.")
    if flat not in ("auto", FRAMES):
        raise ValueError(f'flat must be flat frames, "auto" or None, not {flat!r}.')
    return flat


def _check_dark(dark: Any) -> float | str:
    if isinstance(dark, str) and dark == FRAMES:
        return dark
    if not is_number(dark) or not math.isfinite(dark):
        raise ValueError(f"dark must be dark frames, the camera's offset as a number, or None, not {dark!r}.")
    return float(dark)


def given_offset(recipe: Any) -> float | None:
    """The camera's offset, if a recipe has it. Dark frames bring their own, and leave none."""
    if recipe.dark == FRAMES:
        return 0.0
    return recipe.camera_offset if recipe.dark is None else recipe.dark


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    flat: Any = option(
        "Flat field",
        "Correct uneven illumination: a file of flat frames, or auto to estimate it from the images.",
        _check_flat,
        kind=object,
        words=("auto",),
        metavar="FILE|auto",
    )
    dark: Any = option(
        "Dark",
        "Dark frames, or the camera's offset, for --flat. Without --flat, only their bad pixels are filled.",
        _check_dark,
        kind=object,
        metavar="FILE|N",
    )


DECLARATION = Declaration(
    Options,
    "Correct illumination",
    "Divide by the flat field, so that the corners are as bright as the middle.",
    switch="flat",
    verb="flat-fielded",
)
