"""What a user can ask of denoising."""

import math
from dataclasses import dataclass
from typing import Any

from ..._core.options import Declaration
from ..._core.settings import Settings, is_number, option


def _check_sigma(sigma: Any) -> float | str | None:
    if isinstance(sigma, str) and sigma == "auto":
        return sigma
    if not is_number(sigma) or not 0 <= float(sigma) < math.inf:
        raise ValueError(
            f"sigma must be 'auto', None, or a number from 0 in the image's units, not {sigma!r}."
        )
    return float(sigma) or None


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    sigma: Any = option(
        "Noise (sigma)",
        "Denoise: auto, or the noise's standard deviation in the image's units.",
        _check_sigma,
        words=("auto",),
    )


DECLARATION = Declaration(
    Options, "Denoise", "Remove photon and read noise.", switch="sigma", verb="denoised"
)
