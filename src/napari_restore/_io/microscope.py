"""The optics that a file describes, and fitting a PSF to a file's channels and voxels."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core import diffraction
from .._core.measured_psf import MeasuredPsf
from .._core.notes import warn
from .._core.optics import KINDS, Optics
from . import voxels
from .picture import Picture

#: The refractive index of each immersion, by the start of its name in OME, CZI and LIF.
_IMMERSIONS = {"oil": 1.515, "water": 1.333, "air": 1.0, "dry": 1.0, "glyc": 1.47, "sil": 1.405}
#: No pinhole that is in use lies outside these sizes, in Airy units.
_LIKELY_PINHOLES = 0.2, 6.0
#: No one-photon laser has a longer wavelength than this and than what it excites, in micrometres.
_INFRARED = 0.68
TRANSMITTED = "transmitted"
#: By the words of OME, Zeiss and Nikon, the first of these that applies.
_MODES = {
    r"brightfield|transmit|phasecontrast|dicontrast|\b(dic|phase|darkfield|hoffmanmodulation)\b": TRANSMITTED,
    r"\bsted\b": "STED",
    r"airyscan": "an Airyscan image",
    r"structuredillumination|\b(i?sim|rcm|vcs|sora|livesr|dsdconfocal)\b": "structured illumination",
    r"\b(palm|storm)\b": "a map of single molecules",
    r"sweptfield|slitscan": "a swept-field or slit scan",
    r"multi ?photon|secondharmonic": "two_photon",
    r"spinning ?disk": "spinning_disk",
    r"\bspim\b|light ?sheet": "light_sheet",
    r"confocal": "confocal",
    r"widefield|\bcamera\b": "widefield",
}
_TRANSMITTED_NAME = re.compile(r"bright|phase|trans|\b(bf|dic|td|tl|t.?pmt|esid|chd)\b", re.IGNORECASE)


def number(text: Any, factor: float = 1.0) -> float | None:
    """Files write 0, or nothing, for what they do not know."""
    with contextlib.suppress(TypeError, ValueError):
        return round(float(text) * factor, 9) if 0 < float(text) < np.inf else None
    return None


def index_of(immersion: str | None) -> float | None:
    return next(
        (index for name, index in _IMMERSIONS.items() if (immersion or "").lower().startswith(name)), None
    )


def mode_of(text: str | None) -> str | None:
    """Return the kind of `Optics` that a file's words name, `TRANSMITTED`, or what we have no model for."""
    squeezed = re.sub(r"[^a-z ]", "", (text or "").lower())
    return next((mode for words, mode in _MODES.items() if re.search(words, squeezed)), None)


def airy_units(diameter: float | None, wavelength: float | None, aperture: float | None) -> float | None:
    """Return the size of a pinhole from its `diameter` in the specimen, if that is a likely one."""
    if not (diameter and wavelength and aperture):
        return None
    size = round(diameter / (1.22 * wavelength / aperture), 4)
    return size if _LIKELY_PINHOLES[0] <= size <= _LIKELY_PINHOLES[1] else None


class Channel(NamedTuple):
    """What a file says of one channel. Lengths are in micrometres, and the pinhole in Airy units."""

    #: As `mode_of` gives it.
    mode: str | None = None
    wavelength: float | None = None
    excitation: float | None = None
    pinhole: float | None = None
    name: str | None = None

    @property
    def true_mode(self) -> str | None:
        """Makers file transmitted light and two-photon scans under the mode of the instrument."""
        if not self.wavelength and _TRANSMITTED_NAME.search(self.name or ""):
            return TRANSMITTED
        is_infrared = (self.excitation or 0) > max(_INFRARED, self.wavelength or 0)
        return "two_photon" if self.mode == "confocal" and is_infrared else self.mode


def optics_of(aperture: float | None, index: float | None, channels: Sequence[Channel]) -> Optics | None:
    """Values that contradict each other are left for the user to give."""
    modes = [each.true_mode for each in channels]
    kinds = sorted({*filter(None, modes)} - {TRANSMITTED})
    names = (each.name or f"Channel {number}" for number, each in enumerate(channels))
    values: dict[str, Any] = {
        "numerical_aperture": aperture,
        "refractive_index": index if (aperture or 0) < (index or 0) else None,
        "kind": kinds[0] if len(kinds) == 1 and kinds[0] in KINDS else None,
        "unmodelled": next((each for each in kinds if each not in KINDS), None),
        "transmitted": [
            name if mode == TRANSMITTED else None for name, mode in zip(names, modes, strict=True)
        ],
        **{
            name: [getattr(each, name) for each in channels]
            for name in ("wavelength", "excitation", "pinhole")
        },
    }
    known = {
        name: value for name, value in values.items() if (any(value) if isinstance(value, list) else value)
    }
    with contextlib.suppress(ValueError):
        return Optics.unknown(**known) if known else None
    return None


def described(picture: Picture) -> Optics:
    """All that a picture says of its optics."""
    return replace(
        picture.metadata.optics or Optics.unknown(), voxel_size=voxels.in_micrometres(picture) or None
    )


def as_psf(picture: Picture, values: Any = None) -> MeasuredPsf:
    """The pixels of a picture, or other `values` on its grid, as a PSF with the channels first."""
    values = np.asarray(picture.pixels[...]) if values is None else values
    if (axis := picture.channel_axis) is not None and values.ndim == len(picture.pixels.shape) < 5:
        values = np.moveaxis(values, axis, 0)
        values = values[:, np.newaxis] if values.ndim == 3 else values
    return MeasuredPsf(values, voxels.in_micrometres(picture))


def fitted(psf: Any, picture: Picture) -> Any:
    """A recipe's `psf` for this picture: optics are completed from it, and numbers resampled."""
    if isinstance(psf, Optics):
        own = described(picture)
        says = own.unmodelled or (own.kind and KINDS[own.kind])
        if says and psf.kind not in (None, own.kind) and "kind" not in psf.from_file:
            warn(f"The file says that this is {says}, but it gets the PSF of a {KINDS[psf.kind]} microscope.")
        return psf.completed(own)
    return psf.resampled(voxels.in_micrometres(picture)) if isinstance(psf, MeasuredPsf) else psf


def in_focus(psf: Any, picture: Picture) -> Any:
    """The numbers of a `psf` for this picture. Optics give the plane in focus of their first channel."""
    psf = fitted(Optics.unknown() if isinstance(psf, str) else psf, picture)
    if not isinstance(psf, Optics):
        return psf if psf is None else np.asarray(psf)
    psf.check_model()
    if psf.missing:
        raise ValueError(f"The optics lack {' and '.join(psf.missing)}. Give that too.")
    flat = replace(
        psf.of_channel(next(c for c in range(psf.channels or 1) if not psf.is_transmitted(c))),
        voxel_size=psf.voxel_size[-2:],
    )
    diffraction.check_units(flat)
    return diffraction.psf(flat, diffraction.default_shape(flat))
