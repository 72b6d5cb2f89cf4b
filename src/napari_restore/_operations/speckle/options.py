"""What a user can ask of despeckling."""

from dataclasses import dataclass
from typing import Any

from ..._core.options import Declaration
from ..._core.settings import Settings, option

_SCALES = "intensity", "amplitude", "dB"


def _check_scale(scale: Any) -> str:
    for known in _SCALES:
        if isinstance(scale, str) and scale.lower() == known.lower():
            return known
    raise ValueError(
        f'speckle must say how the radar is stored: "intensity", "amplitude" or "dB", not {scale!r}.'
    )


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    speckle: Any = option(
        "Stored as",
        "Despeckle radar that is stored as intensity, amplitude or dB. The number of looks is estimated.",
        _check_scale,
        kind=str,
        words=_SCALES,
        metavar="SCALE",
    )


DECLARATION = Declaration(
    Options,
    "Despeckle radar",
    "Remove speckle, and keep the backscatter.",
    switch="speckle",
    verb="despeckled",
)
