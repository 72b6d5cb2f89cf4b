"""The optics that a file describes, and fitting a PSF to a file's channels and voxels."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import diffraction
from .._core.measured_psf import MeasuredPsf
from .._core.optics import Optics
from . import voxels
from .picture import Picture

#: The refractive index of each immersion, by the start of its name in OME, CZI and LIF.
_IMMERSIONS = {"oil": 1.515, "water": 1.333, "air": 1.0, "dry": 1.0, "glyc": 1.47, "sil": 1.405}
#: No pinhole that is in use lies outside these sizes, in Airy units.
_LIKELY_PINHOLES = 0.2, 6.0


def number(text: Any, factor: float = 1.0) -> float | None:
    """Files write 0, or nothing, for what they do not know."""
    with contextlib.suppress(TypeError, ValueError):
        return round(float(text) * factor, 9) if 0 < float(text) < np.inf else None
    return None


def index_of(immersion: str | None) -> float | None:
    return next(
        (index for name, index in _IMMERSIONS.items() if (immersion or "").lower().startswith(name)), None
    )


def kind_of(modes: Iterable[str | None]) -> str | None:
    """The kind of microscope that the channels' acquisition modes agree on, if we have a model of it."""
    kinds = set()
    for mode in (each.lower() for each in modes if each):
        is_confocal = ("laserscan" in mode and "confocal" in mode) or mode == "confocal"
        kinds.add("confocal" if is_confocal else "widefield" if mode in ("widefield", "camera") else None)
    return kinds.pop() if len(kinds) == 1 else None


def airy_units(
    diameter: float | None, magnification: float | None, wavelength: float | None, aperture: float | None
) -> float | None:
    """Files give a pinhole as it is, or as it appears in the specimen. Only one of those is ever likely."""
    if not (diameter and wavelength and aperture):
        return None
    sizes = {
        round(diameter / scale / (1.22 * wavelength / aperture), 4) for scale in (1.0, magnification or 1.0)
    }
    likely = [size for size in sizes if len(sizes) == 1 or _LIKELY_PINHOLES[0] <= size <= _LIKELY_PINHOLES[1]]
    return likely[0] if len(likely) == 1 else None


def optics_of(**values: Any) -> Optics | None:
    """A list is by channel. Values that contradict each other are left for the user to give."""
    known = {
        name: value for name, value in values.items() if (any(value) if isinstance(value, list) else value)
    }
    if (known.get("numerical_aperture") or 0) >= (known.get("refractive_index") or np.inf):
        del known["refractive_index"]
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
        return psf.completed(described(picture))
    return psf.resampled(voxels.in_micrometres(picture)) if isinstance(psf, MeasuredPsf) else psf


def in_focus(psf: Any, picture: Picture) -> Any:
    """The numbers of a `psf` for this picture. Optics give the plane in focus of their first channel."""
    psf = fitted(Optics.unknown() if isinstance(psf, str) else psf, picture)
    if not isinstance(psf, Optics):
        return psf if psf is None else np.asarray(psf)
    if psf.missing:
        raise ValueError(f"The optics lack {' and '.join(psf.missing)}. Give that too.")
    flat = replace(psf.of_channel(0), voxel_size=psf.voxel_size[-2:])
    diffraction.check_units(flat)
    return diffraction.psf(flat, diffraction.default_shape(flat))
