"""What a user can ask of deconvolution."""

from dataclasses import dataclass
from typing import Any

from ..._core.options import Declaration
from ..._core.settings import Settings, option

PSF_HELP = (
    "A blur: a file, beads:FILE, gaussian:SIGMA, disk:RADIUS, uniform:SIZE, motion:LENGTH,ANGLE, or "
    "widefield: or confocal:NA,WAVELENGTH,INDEX in micrometres, with ,Z,Y,X if the file has no voxel size."
)


def _nested(rows: Any) -> tuple[Any, ...]:
    return tuple(map(_nested, rows) if isinstance(rows[0], list) else rows)


def _check_psf(psf: Any) -> tuple[Any, ...]:
    from ..._core.checks import check_psf

    return _nested(check_psf(psf, deep=True).tolist())


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    psf: Any = option("Blur", PSF_HELP, _check_psf, kind=object)


DECLARATION = Declaration(
    Options, "Deconvolve", "Undo a known blur, and denoise.", switch="psf", verb="deconvolved"
)
