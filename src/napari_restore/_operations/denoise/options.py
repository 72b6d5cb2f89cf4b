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


def _check_gain(gain: Any) -> float:
    if not is_number(gain) or not 0 < float(gain) < math.inf:
        raise ValueError(f"camera_gain must be a positive number of counts for each photon, not {gain!r}.")
    return float(gain)


def _check_offset(offset: Any) -> float:
    if not is_number(offset) or not math.isfinite(offset):
        raise ValueError(f"camera_offset must be a number in the image's units, not {offset!r}.")
    return float(offset)


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    sigma: Any = option(
        "Noise (sigma)",
        "Denoise: auto, or the noise's standard deviation in the image's units.",
        _check_sigma,
        words=("auto",),
    )
    camera_gain: float | None = option(
        "Camera gain", "The camera's counts for each photon. By default it is measured.", _check_gain
    )
    camera_offset: float | None = option(
        "Camera offset", "The camera's count in the dark. By default it is measured.", _check_offset
    )


DECLARATION = Declaration(
    Options, "Denoise", "Remove photon and read noise.", switch="sigma", verb="denoised"
)
