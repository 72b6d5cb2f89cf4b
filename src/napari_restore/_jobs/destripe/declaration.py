"""What a user can ask of destriping."""

from dataclasses import dataclass
from typing import Any, Literal

from ..._core.declarations import Declaration, JobOptions, Product
from ..._core.settings import option


@dataclass(frozen=True, kw_only=True)
class Options(JobOptions):
    stripes: Any = option(
        "Direction",
        "Remove stripes: auto, rows, columns, or an angle in degrees anticlockwise from the rows. "
        "Choose level for scanned rows whose heights jump and tilt, as in AFM.",
        low=-180,
        high=180,
        words=("auto", "rows", "columns", "level"),
        wanted="'auto', 'rows', 'columns', 'level', None, or an angle from -180 to 180 degrees anticlockwise "
        "from the rows",
        convert=lambda angle: angle % 180,
    )

    @property
    def light(self) -> Literal["kept", "shifted"]:
        return "shifted" if self.stripes == "level" else "kept"


DECLARATION = Declaration(
    options=Options,
    switch="stripes",
    verb="destriped",
    products=(Product("removed_stripes", "difference", "removed"),),
    fault="stripes",
    before_deconvolution='Add stripes="auto" to remove them in the same run, ahead of the deconvolution.',
    example={"stripes": "columns"},
    title="Remove stripes",
    help="Destripe.",
    controls=("stripes",),
    panel_words={'Add stripes="auto"': 'Tick "Remove stripes"'},
)
