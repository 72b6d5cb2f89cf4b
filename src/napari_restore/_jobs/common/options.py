"""The options that several jobs take. Each is one keyword, flag and key of the recipe."""

import re
import sys
from dataclasses import dataclass
from typing import Any, Literal

from ..._core.choices import Noise
from ..._core.declarations import FRAMES, JobOptions
from ..._core.optics import Optics
from ..._core.settings import option, setting

PSF_HELP = (
    "A blur: auto for the optics in the file, a PSF file, beads:FILE or beads:FILE,DIAMETER, gaussian:SIGMA, "
    "disk:RADIUS, uniform:SIZE, motion:LENGTH,ANGLE, or KIND:NA,WAVELENGTH,INDEX. The kinds are widefield, "
    "confocal, spinning_disk, light_sheet, and two_photon with its laser's wavelength. Lengths are in "
    "micrometres. Write 0.46/0.67 for two channels, and add ,Z,Y,X if the file has no voxel size. Other "
    "values go by name, as in auto:pinhole=1 or light_sheet:0.8,0.52,1.33,sheet_thickness=2."
)
#: A PSF of more numbers than this is packed, and not listed row by row.
_MOST_LISTED = 2**16
#: Fewer planes than this are no stack to learn from.
_FEWEST_FRAMES = 3


def uses_frames(options: JobOptions, frames: int) -> bool:
    """Whether a stack of so many `frames` lends them to each other."""
    return options.is_automatic and frames >= _FEWEST_FRAMES and options.method.use_frames is not False


@dataclass(frozen=True, kw_only=True)
class ImpulseOptions(JobOptions):
    noise: Noise = setting("auto", "Kind", "The kind of impulses. By default it is detected.")


@dataclass(frozen=True, kw_only=True)
class DarkOptions(JobOptions):
    dark: Any = option(
        "Camera offset",
        "Dark frames, or the camera's offset, for --flat. Without --flat, only their bad pixels are filled.",
        words=(FRAMES,),
        wanted="dark frames, the camera's offset as a number, or None",
        metavar="FILE|N",
    )


@dataclass(frozen=True, kw_only=True)
class GapOptions(JobOptions):
    max_gap: int = setting(0, "Gaps up to", "Fill nodata in gaps up to this many pixels wide.", 0, 256)

    def across_gaps(self, halo: int, is_signal: bool) -> int:
        """A solver's `halo`, made wide enough to see data beyond any gap that it fills."""
        return max(halo, self.max_gap + (halo if is_signal else halo // 2 + 1))


@dataclass(frozen=True, kw_only=True)
class OffsetOptions(JobOptions):
    camera_offset: float | None = option(
        "Camera offset",
        "The camera's count in the dark. By default it is measured.",
        wanted="a number in the image's units",
    )


def _check_device(device: Any) -> str | None:
    if not re.fullmatch(r"[a-z]+(:[0-9]+)?", name := str(device).lower()):
        raise ValueError(f'device must be a name such as "cpu", "cuda", "cuda:1" or "mps", not {device!r}.')
    return name


@dataclass(frozen=True, kw_only=True)
class NoiseOptions(OffsetOptions, ImpulseOptions, GapOptions):
    sigma: Any = option(
        "Noise (sigma)",
        "Denoise: auto, or the noise's standard deviation in the image's units.",
        low=0,
        words=("auto",),
        wanted="'auto', None, or a number from 0 in the image's units",
        convert=lambda sigma: sigma or None,
    )
    camera_gain: float | None = option(
        "Camera gain",
        "The camera's counts for each photon. By default it is measured.",
        low=sys.float_info.min,
        wanted="a positive number of counts for each photon",
    )
    device: str | None = option(
        "Device",
        "Where to denoise and deconvolve: cpu, or one of PyTorch's devices, such as cuda or mps.",
        object,
        convert=_check_device,
        metavar="NAME",
    )


def _nested(rows: Any) -> tuple[Any, ...]:
    return tuple(map(_nested, rows) if isinstance(rows[0], list) else rows)


def _check_psf(psf: Any) -> Any:
    from ..._core.checks import check_psf
    from ..._core.measured_psf import MeasuredPsf

    if isinstance(psf, str) and psf == "auto":
        return Optics.unknown()
    if isinstance(psf, dict):
        optics = psf.get("optics")
        return Optics.unknown(**optics) if isinstance(optics, dict) else MeasuredPsf.from_stored(psf)
    if isinstance(psf, Optics | MeasuredPsf):
        return psf
    values = check_psf(psf, deep=True)
    return MeasuredPsf(values) if values.size > _MOST_LISTED else _nested(values.tolist())


@dataclass(frozen=True, kw_only=True)
class BlurOptions(NoiseOptions):
    psf: Any = option("Blur", PSF_HELP, object, convert=_check_psf)


@dataclass(frozen=True, kw_only=True)
class MotionOptions(JobOptions):
    register: Any = option(
        "Motion",
        "Bring each frame onto the first: translation, rigid, flow, or auto for the simplest that fits.",
        str,
        words=("auto", "translation", "rigid", "flow"),
        wanted='"auto", "translation", "rigid", "flow" or None',
        metavar="MODEL",
    )

    @property
    def light(self) -> Literal["moved"]:
        return "moved"


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(JobOptions):
    """What the search for clouds and the filling of gaps must both know."""

    fill_holes: bool | Literal["all"] = False
    clouds: bool = False
    #: Each frame's time in days, and the date from which they count.
    times: tuple[float, ...] | None = None
    start: str | None = None

    @property
    def fills_from_dates(self) -> bool:
        return self.clouds or self.fill_holes == "all"
