"""What a user can ask of bleaching correction."""

from dataclasses import dataclass

from ..._core.options import Declaration
from ..._core.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    bleaching: bool = setting(
        False, "Bleaching", "Undo fading and flicker along the time axis, back to the first frame's level."
    )


DECLARATION = Declaration(
    Options,
    "Correct bleaching",
    "Bring the cells and the background of each frame back to the first frame's level.",
    switch="bleaching",
    verb="bleach-corrected",
)
