"""The blur of a microscope's objective, from scalar diffraction theory.

The amplitude is Debye's integral over the pupil of an aplanatic lens, with no aberration, and with the sample
in the immersion medium (Born and Wolf, "Principles of Optics"). All lengths are in one unit, such as
micrometres.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .checks import LARGEST_PSF
from .types import Floats

#: Each pixel is the mean of this many samples a side, and the pupil is summed over this many angles.
_FINER, _ANGLES = 5, 256
#: By default a PSF reaches the first number of Airy radii to the side, and the second of axial widths up and
#: down.
_AIRY_RADII, _AXIAL_WIDTHS = 5, 2.5


class Objective(NamedTuple):
    numerical_aperture: float
    refractive_index: float

    def airy_radius(self, wavelength: float) -> float:
        return 0.61 * wavelength / self.numerical_aperture

    def axial_width(self, wavelength: float) -> float:
        """At half height."""
        aperture, index = self
        return 0.88 * wavelength / (index - math.sqrt(index**2 - aperture**2))

    def intensity(self, wavelength: float, depth: float, radii: Floats) -> Floats:
        """The light at one `depth` from the focus, and these distances from the axis."""
        from scipy import special

        angles = (
            (np.arange(_ANGLES) + 0.5) / _ANGLES * math.asin(self.numerical_aperture / self.refractive_index)
        )
        wavenumber = 2 * math.pi * self.refractive_index / wavelength
        table = np.linspace(0, radii.max(), int(40 * radii.max() / self.airy_radius(wavelength)) + 2)
        pupil = np.sqrt(np.cos(angles)) * np.sin(angles) * np.exp(1j * wavenumber * depth * np.cos(angles))
        amplitude = pupil @ special.j0(wavenumber * np.outer(np.sin(angles), table))
        return np.interp(radii, table, np.abs(amplitude) ** 2)


def check(objective: Objective, voxel_size: ArrayLike, **lengths: float) -> tuple[float, ...]:
    """The voxel size as (y, x) or (z, y, x)."""
    if not 0 < objective.numerical_aperture < objective.refractive_index < 4:
        raise ValueError(
            f"The numerical aperture {objective.numerical_aperture} must lie between 0 and the refractive "
            f"index "
            f"{objective.refractive_index}. That is 1 for air, 1.33 for water and 1.515 for oil."
        )
    voxel = np.asarray(voxel_size, float).ravel().tolist()
    voxel = voxel * 2 if len(voxel) == 1 else voxel
    if len(voxel) not in (2, 3) or not all(0 < size < math.inf for size in voxel):
        raise ValueError(f"voxel_size must be one positive number, (y, x) or (z, y, x), not {voxel_size!r}.")
    for name, length in lengths.items():
        if not 0 < length < math.inf:
            raise ValueError(f"{name} must be a positive number, not {length!r}.")
    if not 1 / 20 < (radius := objective.airy_radius(lengths["wavelength"]) / voxel[-1]) < LARGEST_PSF / 4:
        raise ValueError(
            f"The Airy disk would have a radius of {radius:.3g} pixels. "
            "Give the wavelength and the voxel size in one unit, such as micrometres."
        )
    return tuple(voxel)


def grid(
    objective: Objective, wavelength: float, voxel: Sequence[float], shape: Sequence[int] | None
) -> tuple[Floats, Floats]:
    """The depths of the planes, and each sample's distance from the axis."""
    if shape is None:
        reach = [
            _AXIAL_WIDTHS * objective.axial_width(wavelength),
            *[_AIRY_RADII * objective.airy_radius(wavelength)] * 2,
        ]
        shape = [
            min(2 * math.ceil(far / step) + 1, LARGEST_PSF)
            for far, step in zip(reach[-len(voxel) :], voxel, strict=True)
        ]
    if len(shape) != len(voxel) or not all(n % 2 == 1 and 0 < n <= LARGEST_PSF for n in shape):
        raise ValueError(
            f"shape must be {len(voxel)} odd numbers up to {LARGEST_PSF}, one for each voxel size, not "
            f"{shape!r}."
        )
    depths = (np.arange(shape[0]) - shape[0] // 2) * voxel[0] if len(voxel) == 3 else np.zeros(1)
    rows, columns = (
        (np.arange(n * _FINER) - n * _FINER // 2) * step / _FINER
        for n, step in zip(shape[-2:], voxel[-2:], strict=True)
    )
    return depths, np.hypot.outer(rows, columns)


def in_pixels(plane: Floats) -> Floats:
    return plane.reshape(len(plane) // _FINER, _FINER, -1, _FINER).sum(axis=(1, 3))
