"""What a user can ask of the alignment of channels."""

from dataclasses import dataclass
from typing import Any, Literal

from ..._core.declarations import FRAMES, Declaration, InputArray, JobOptions, Mode, Modes
from ..._core.settings import option


@dataclass(frozen=True, kw_only=True)
class Options(JobOptions):
    align_channels: Any = option(
        "Align channels",
        "Bring each channel onto the first: a file of beads in all colours, or auto for shared structure.",
        str,
        words=("auto", FRAMES),
        wanted='"auto", None, or an image of beads, which goes to restore beside a recipe',
        metavar="FILE|auto",
    )

    @property
    def light(self) -> Literal["moved"]:
        return "moved"


DECLARATION = Declaration(
    options=Options,
    switch="align_channels",
    verb="aligned",
    inputs=(InputArray("align_channels", FRAMES, "Beads", "An image or z-stack of beads in all colours."),),
    fault="misalignment",
    title="Align channels",
    group="Light and position",
    needs="channels",
    help="Bring each channel or band onto the first.",
    controls=(
        Modes(
            "Align by",
            "Shared structure can create colocalisation. To measure that, align by beads.",
            (
                Mode("Shared structure", "auto", {"align_channels": "auto"}),
                Mode("An image of beads", FRAMES, shows=("align_channels",)),
            ),
        ),
    ),
)
