"""What a user can ask of bleaching correction."""

from dataclasses import dataclass
from typing import Literal

from ..._core.declarations import Declaration, JobOptions, Product
from ..._core.settings import setting


@dataclass(frozen=True, kw_only=True)
class Options(JobOptions):
    bleaching: bool = setting(
        False, "Bleaching", "Undo fading and flicker along the time axis, back to the first frame's level."
    )

    @property
    def light(self) -> Literal["rescaled"]:
        return "rescaled"


DECLARATION = Declaration(
    options=Options,
    switch="bleaching",
    verb="bleach-corrected",
    products=(Product("fading", "curves", "fitted bleaching"),),
    fault="bleaching",
    never_in=("earth",),
    title="Correct bleaching",
    group="Light and position",
    needs="frames",
    help="Bring the cells and the background of each frame back to the first frame's level.",
)
