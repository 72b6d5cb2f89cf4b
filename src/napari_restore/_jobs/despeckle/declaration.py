"""What a user can ask of despeckling."""

from dataclasses import dataclass
from typing import Any, Literal

from ..._core.declarations import Declaration, JobOptions
from ..._core.settings import option


@dataclass(frozen=True, kw_only=True)
class Options(JobOptions):
    #: The scale and the offset that turn the stored values into physical ones.
    packing: tuple[float, float] | None = None
    speckle: Any = option(
        "Stored as",
        "Despeckle radar that is stored as intensity, amplitude or dB. The number of looks is estimated.",
        str,
        words=("intensity", "amplitude", "dB"),
        wanted='the scale that the radar is stored on: "intensity", "amplitude" or "dB"',
        metavar="SCALE",
    )

    @property
    def light(self) -> Literal["kept", "rescaled"]:
        """The sum of an amplitude or of decibels is no amount of light."""
        return "kept" if self.speckle == "intensity" else "rescaled"


DECLARATION = Declaration(
    options=Options,
    switch="speckle",
    verb="despeckled",
    removes_noise=True,
    defaults={"noise": "none"},
    on_complex={"speckle": "intensity"},
    fault="speckle",
    never_in=("specimen",),
    example={"speckle": "intensity"},
    title="Despeckle radar",
    group="Noise and blur",
    help="Remove speckle, and keep the backscatter.",
    controls=("speckle",),
    panel_words={'Use speckle="dB"': 'Set "Stored as" to dB'},
)
