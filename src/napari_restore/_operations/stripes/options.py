"""What a user can ask of destriping."""

from dataclasses import dataclass
from typing import Any

from ..._core.options import Declaration
from ..._core.settings import Settings, is_number, option

_WORDS = "auto", "rows", "columns", "level"


def _check_stripes(stripes: Any) -> float | str:
    if isinstance(stripes, str) and stripes in _WORDS:
        return stripes
    if not is_number(stripes) or not -180 <= float(stripes) <= 180:
        raise ValueError(
            f"stripes must be {', '.join(map(repr, _WORDS))}, None, or an angle from -180 to 180 degrees "
            f"anticlockwise from the rows, not {stripes!r}."
        )
    return float(stripes) % 180


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    stripes: Any = option(
        "Direction",
        "Remove stripes: auto, rows, columns, or an angle in degrees anticlockwise from the rows. "
        "Choose level for scanned rows whose heights jump and tilt, as in AFM.",
        _check_stripes,
        words=_WORDS,
    )


DECLARATION = Declaration(Options, "Remove stripes", "Destripe.", switch="stripes", verb="destriped")
