"""The blur of a microscope, from scalar diffraction theory.

The amplitude is an integral over the objective's pupil, whose phase has the defocus and the mismatch between
the immersion and the specimen (Gibson and Lanni, "Experimental test of an analytical model of aberration in
an oil-immersion objective lens used in three-dimensional light microscopy"). Every `Optics` here is complete,
and of one channel.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from .optics import STOKES_RATIO, USUAL_SPACING, WITH_PINHOLE, Optics
from .types import Floats

#: A pixel near the axis is the mean of this many samples a side. Further out, one at its centre does.
_FINER = 5
#: That is within this many pixels.
_NEAR_AXIS = 24
#: The light is worked out at this many distances from the axis in each Airy radius.
_PER_AIRY_RADIUS = 16
#: The pupil is summed over this many rays for each wave by which its phase changes.
_RAYS_PER_WAVE = 4
#: It is never summed over fewer than this.
_FEWEST_RAYS = 64
#: By default a PSF reaches this many Airy radii to the side of its core.
_AIRY_RADII = 5
#: One with haze reaches this many axial widths up and down, since that never fades. Others reach the second.
_AXIAL_WIDTHS = 12.0, 3.0
#: A default PSF has at most this many pixels or planes to either side of its centre.
_FURTHEST = 80
#: Outside these bounds on the Airy radius, in pixels, the lengths cannot be in one unit.
_LIKELY_RADII = 1 / 20, 64


def has_haze(optics: Optics) -> bool:
    """Whether light comes from far out of focus. In a spinning disk it does so through the other pinholes."""
    return optics.kind in ("widefield", "spinning_disk")


def airy_radius(optics: Optics) -> float:
    return float(0.61 * optics.focused_wavelength / optics.numerical_aperture)


def _axial_band(optics: Optics) -> float:
    """The highest frequency along the axis that a widefield image holds."""
    index = optics.refractive_index
    return float((index - math.sqrt(index**2 - optics.numerical_aperture**2)) / optics.focused_wavelength)


def axial_width(optics: Optics) -> float:
    """At half height."""
    return 0.88 / _axial_band(optics)


def nyquist(optics: Optics) -> tuple[float, float]:
    """The largest steps, along the axis and across it, that lose nothing of a widefield image."""
    return 1 / (2 * _axial_band(optics)), optics.focused_wavelength / (4 * optics.numerical_aperture)


def check_units(optics: Optics) -> None:
    if not _LIKELY_RADII[0] < (radius := airy_radius(optics) / optics.voxel_size[-1]) < _LIKELY_RADII[1]:
        raise ValueError(
            f"The Airy disk would have a radius of {radius:.3g} pixels. "
            "Give the wavelength and the voxel size in one unit, such as micrometres."
        )


def _paths(optics: Optics, rays: Floats) -> tuple[Floats, Floats]:
    """Each ray's optical path for a unit of defocus, and that which the specimen's depth adds."""
    immersion, specimen = optics.refractive_index, optics.sample_index or optics.refractive_index
    in_immersion, in_specimen = (
        np.sqrt(np.maximum(index**2 - rays**2, 0)) for index in (immersion, specimen)
    )
    return in_immersion, abs(optics.depth or 0.0) * (in_specimen - in_immersion * immersion / specimen)


def _aperture(optics: Optics) -> float:
    """No ray leaves a specimen at a larger aperture than its own index."""
    return float(min(optics.numerical_aperture, optics.sample_index or math.inf))


def aberration(optics: Optics) -> float:
    """The RMS of the wavefront's error at the best focus, in waves."""
    defocus, mismatch = _paths(optics, _aperture(optics) * np.sqrt(np.linspace(0, 1, 100)))
    return float(np.std(mismatch - np.polyfit(defocus, mismatch, 1)[0] * defocus) / optics.focused_wavelength)


def _intensity(optics: Optics, wavelength: float, heights: Floats, radii: Floats) -> Floats:
    """The light at these `heights` over the paraxial focus and distances from the axis. A plane holds 1."""
    aperture = _aperture(optics)
    defocus, mismatch = (np.ptp(path) for path in _paths(optics, np.linspace(0, aperture, 16)))
    waves = (np.abs(heights).max() * defocus + mismatch + aperture * radii.max()) / wavelength
    count = max(math.ceil(_RAYS_PER_WAVE * 2 * waves), _FEWEST_RAYS)
    rays, wavenumber = (np.arange(count) + 0.5) / count * aperture, 2 * math.pi / wavelength
    in_immersion, added = _paths(optics, rays)
    phases, rings = (
        wavenumber * (np.outer(heights, in_immersion) + added),
        scipy.special.j0(wavenumber * np.outer(radii, rays)),
    )
    # Unlike a matrix product, einsum adds in one order on any number of threads.
    real, imaginary = (np.einsum("hk,rk->hr", part(phases) * rays, rings) for part in (np.cos, np.sin))
    return (real**2 + imaginary**2) * (wavenumber / count) ** 2 / math.pi  # By Parseval's theorem.


def _focus(optics: Optics) -> float:
    """The height at which the axis is brightest."""
    if not optics.depth:
        return 0.0
    defocus, mismatch = _paths(optics, np.linspace(0, 0.97 * _aperture(optics), 16))
    reach = 2 * abs(np.ptp(mismatch) / np.ptp(defocus)) + axial_width(optics)
    heights = np.linspace(-reach, reach, 2 * min(round(20 * reach / axial_width(optics)), 1000) + 1)
    return float(heights[_intensity(optics, optics.focused_wavelength, heights, np.zeros(1)).argmax()])


def _within(opening: float, emitted: Floats, radii: Floats) -> Floats:
    """What a disk of the radius `opening` takes of the light that is `emitted` at each of the `radii`."""
    ring, centre = np.maximum(radii, 1e-9 * opening), np.maximum(radii, 1e-9 * opening)[:, np.newaxis]
    if opening < 2 * radii[1]:
        return emitted * math.pi * opening**2
    # The arc of each ring round the emitter that lies inside the pinhole.
    arcs = ring * np.arccos(np.clip((ring**2 + centre**2 - opening**2) / (2 * ring * centre), -1, 1))
    return np.einsum("hr,cr->hc", emitted, arcs) * 2 * radii[1]


def _excited(optics: Optics, heights: Floats, radii: Floats) -> Floats:
    """The laser's light round one pinhole's focus."""
    focus = _intensity(optics, optics.excitation or STOKES_RATIO * optics.wavelength, heights, radii)
    if optics.kind == "confocal":
        return focus
    # The disk's other foci count as spread evenly, beyond the area that belongs to this one.
    area = _cell_radius(optics) ** 2 * math.pi
    return focus + np.maximum(1 - _within(_cell_radius(optics), focus, radii), 0) / area


def _cell_radius(optics: Optics) -> float:
    """That of the area which each of a spinning disk's pinholes has, in a square array."""
    spacing = (optics.pinhole_spacing or USUAL_SPACING) * 2 * optics.pinhole * airy_radius(optics)
    return float(spacing / math.sqrt(math.pi))


def _profiles(optics: Optics, defocus: Floats, furthest: float) -> tuple[Floats, Floats]:
    """Return distances from the axis up to the `furthest`, and the PSF at those in each plane."""
    opening = optics.pinhole * airy_radius(optics) if optics.kind in WITH_PINHOLE else 0.0
    furthest += _cell_radius(optics) if optics.kind == "spinning_disk" else opening
    radii = np.arange(0, furthest + 2 * (step := airy_radius(optics) / _PER_AIRY_RADIUS), step)
    heights = _focus(optics) + defocus
    light = _intensity(optics, optics.focused_wavelength, heights, radii)
    if optics.kind in WITH_PINHOLE:
        light = _excited(optics, heights, radii) * _within(opening, light, radii)
    elif optics.kind == "two_photon":
        light = light**2
    elif optics.kind == "light_sheet":
        light = light * 0.5 ** np.square(2 * defocus / optics.sheet_thickness)[:, np.newaxis]
    return radii, light


def _in_depth(section: Optics) -> Optics:
    """Return the optics of the z-stack of which an x-z scan is one plane."""
    return replace(section, is_section=None, voxel_size=(*section.voxel_size, section.voxel_size[-1]))


def default_shape(optics: Optics) -> tuple[int, ...]:
    """The shape of a PSF that holds all the haze of a widefield microscope that matters."""
    if optics.is_section:
        return default_shape(_in_depth(optics))[::2]
    voxel, beside = optics.voxel_size, _AIRY_RADII * airy_radius(optics)
    along = _AXIAL_WIDTHS[not has_haze(optics)] * axial_width(optics) * (1 + aberration(optics))
    if len(voxel) == 3 and (has_haze(optics) or optics.kind == "light_sheet"):
        seen = along if has_haze(optics) else min(along, optics.sheet_thickness)
        beside += min(seen, _FURTHEST * voxel[0]) * math.tan(
            math.asin(_aperture(optics) / optics.refractive_index)
        )
    reach = (along, beside, beside)[-len(voxel) :]
    return tuple(
        2 * min(math.ceil(far / step), _FURTHEST) + 1 for far, step in zip(reach, voxel, strict=True)
    )


def psf(optics: Optics, shape: Sequence[int]) -> Floats:
    """Of this odd `shape`, with its peak in the middle and a sum of 1."""
    if optics.is_section:  # The specimen is taken to be alike along y.
        return psf(_in_depth(optics), [shape[0], shape[1], shape[1]]).sum(axis=1)
    voxel, halves = optics.voxel_size, [n // 2 + 1 for n in shape[-2:]]
    defocus = (np.arange(shape[0]) - shape[0] // 2) * voxel[0] if len(voxel) == 3 else np.zeros(1)
    # To focus deeper, the lens comes closer, and the path in the immersion shrinks.
    defocus *= 1 if (optics.depth or 0) < 0 else -1
    radii, profiles = _profiles(optics, defocus, math.hypot(*np.multiply(halves, voxel[-2:])))
    near = [min(n, _NEAR_AXIS) for n in halves]
    coarse = np.hypot.outer(*(np.arange(n) * size for n, size in zip(halves, voxel[-2:], strict=True)))
    fine = np.hypot.outer(
        *(
            (np.arange(n * _FINER) - _FINER // 2) * size / _FINER
            for n, size in zip(near, voxel[-2:], strict=True)
        )
    )
    quarters = np.array([np.interp(coarse, radii, profile) for profile in profiles])
    for quarter, profile in zip(quarters, profiles, strict=True):
        quarter[: near[0], : near[1]] = (
            np.interp(fine, radii, profile).reshape(near[0], _FINER, -1, _FINER).mean(axis=(1, 3))
        )
    planes = np.pad(quarters, ((0, 0), (halves[0] - 1, 0), (halves[1] - 1, 0)), "reflect")
    return (planes if len(voxel) == 3 else planes[0]) / planes.sum()
