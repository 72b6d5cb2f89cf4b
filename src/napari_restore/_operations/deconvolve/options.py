"""What a user can ask of deconvolution."""

from dataclasses import dataclass
from typing import Any

from ..._core.optics import Optics
from ..._core.options import Declaration
from ..._core.settings import Settings, option

PSF_HELP = (
    "A blur: auto for the optics in the file, a PSF file, beads:FILE or beads:FILE,DIAMETER, gaussian:SIGMA, "
    "disk:RADIUS, uniform:SIZE, motion:LENGTH,ANGLE, or widefield: or confocal:NA,WAVELENGTH,INDEX. Lengths "
    "are in micrometres. Write 0.46/0.67 for two channels, and add ,Z,Y,X if the file has no voxel size."
)
#: A PSF of more numbers than this is packed, and not listed row by row.
_MOST_LISTED = 2**16


def _nested(rows: Any) -> tuple[Any, ...]:
    return tuple(map(_nested, rows) if isinstance(rows[0], list) else rows)


def _check_psf(psf: Any) -> Any:
    from ..._core.checks import check_psf
    from ..._core.measured_psf import MeasuredPsf

    if isinstance(psf, str) and psf == "auto":
        return Optics.unknown()
    if isinstance(psf, dict):
        return (
            Optics.unknown(**psf["optics"])
            if isinstance(psf.get("optics"), dict)
            else MeasuredPsf.from_stored(psf)
        )
    if isinstance(psf, Optics | MeasuredPsf):
        return psf
    values = check_psf(psf, deep=True)
    return MeasuredPsf(values) if values.size > _MOST_LISTED else _nested(values.tolist())


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    psf: Any = option("Blur", PSF_HELP, _check_psf, kind=object)


DECLARATION = Declaration(
    Options, "Deconvolve", "Undo a known blur, and denoise.", switch="psf", verb="deconvolved"
)
