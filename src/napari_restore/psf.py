"""Common point spread functions.

Each is a float64 plane or z-stack with odd sides, centred, that sums to 1.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core import beads, diffraction
from ._core.checks import LARGEST_DEEP_PSF, LARGEST_PSF, check_array
from ._core.optics import Optics
from ._core.types import Floats

__all__ = [
    "confocal",
    "disk",
    "from_beads",
    "gaussian",
    "light_sheet",
    "motion",
    "spinning_disk",
    "two_photon",
    "uniform",
    "widefield",
]

_MOST_BEAD_PIXELS = 2**26


def _offsets(name: str, value: float, radius_per_unit: float, trim: float = 0) -> tuple[Floats, Floats]:
    largest = LARGEST_PSF // 2 / radius_per_unit
    if not 0 < value <= largest:
        raise ValueError(f"{name} must be above 0 and at most {largest:.4g} pixels, not {value!r}.")
    radius = math.ceil(value * radius_per_unit - trim)
    rows, columns = np.indices((2 * radius + 1,) * 2) - radius
    return rows, columns


def gaussian(sigma: float) -> Floats:
    """A Gaussian blur, cut off at four standard deviations.

    Parameters
    ----------
    sigma : float
        The standard deviation, in pixels.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.gaussian(1.5).shape
    (13, 13)
    """
    kernel = np.exp(-0.5 * (np.hypot(*_offsets("sigma", sigma, 4)) / sigma) ** 2)
    return kernel / kernel.sum()


def disk(radius: float) -> Floats:
    """The blur of defocus: equal weights on the pixels whose centres lie in a disk.

    Parameters
    ----------
    radius : float
        The disk's, in pixels.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.disk(1)[1].tolist()
    [0.2, 0.2, 0.2]
    """
    kernel = np.hypot(*_offsets("radius", radius, 1)) <= radius
    return kernel / kernel.sum()


def uniform(size: float) -> Floats:
    """A square blur. Pixels that it partly covers count in part.

    Parameters
    ----------
    size : float
        The square's width, in pixels.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.uniform(2)[1].tolist()
    [0.125, 0.25, 0.125]
    """
    kernel = np.clip(size / 2 + 0.5 - np.abs(_offsets("size", size, 0.5, 0.5)), 0, 1).prod(axis=0)
    return kernel / kernel.sum()


def motion(length: float, angle: float = 0.0) -> Floats:
    """The blur of a straight movement.

    Parameters
    ----------
    length : float
        That of the streak, in pixels.
    angle : float
        Its direction, in degrees anticlockwise from the horizontal.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.motion(5)[2].tolist()
    [0.2, 0.2, 0.2, 0.2, 0.2]
    """
    if not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees, not {angle!r}.")
    rows, columns = _offsets("length", length, 0.5, 0.5)
    sine, cosine = math.sin(math.radians(angle)), math.cos(math.radians(angle))
    along, across = columns * cosine - rows * sine, columns * sine + rows * cosine
    kernel = np.clip(length / 2 + 0.5 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
    return kernel / kernel.sum()


def _of(optics: Optics, shape: Sequence[int] | None) -> Floats:
    if optics.missing or optics.channels:
        raise ValueError("A PSF needs one number for each of the optics. For several channels, use Optics.")
    optics = optics.of_channel(0)
    diffraction.check_units(optics)
    shape = diffraction.default_shape(optics) if shape is None else shape
    if len(shape) != len(optics.voxel_size) or not all(
        n % 2 == 1 and 0 < n <= LARGEST_DEEP_PSF for n in shape
    ):
        raise ValueError(
            f"shape must be {len(optics.voxel_size)} odd numbers up to {LARGEST_DEEP_PSF}, one for each "
            f"voxel size, not {shape!r}."
        )
    return diffraction.psf(optics, shape)


def widefield(
    numerical_aperture: float,
    wavelength: float,
    refractive_index: float,
    voxel_size: ArrayLike,
    *,
    sample_index: float | None = None,
    depth: float | None = None,
    shape: Sequence[int] | None = None,
) -> Floats:
    """The blur of a widefield microscope, by the model of Gibson and Lanni.

    To deconvolve, pass `Optics` instead. That fits the PSF to the image, and finds its aberration.

    Parameters
    ----------
    numerical_aperture
        The objective's.
    wavelength
        That of the emitted light in a vacuum, in the unit of `voxel_size`.
    refractive_index
        That of the immersion medium: 1 for air, 1.33 for water, 1.515 for oil.
    voxel_size
        One number or (y, x) gives the plane in focus. (z, y, x) gives a stack.
    sample_index, depth
        The specimen's refractive index, and how far it lies under the coverslip, as for `Optics`. Without
        both, there is no aberration.
    shape
        Odd numbers, one for each axis. By default it holds the haze for twelve axial widths either way.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    References
    ----------
    Gibson and Lanni, "Experimental Test of an Analytical Model of Aberration in an Oil-Immersion Objective
    Lens Used in Three-Dimensional Light Microscopy".

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.widefield(1.4, 0.52, 1.515, (0.2, 0.065, 0.065), shape=(21, 33, 33)).shape
    (21, 33, 33)
    """
    lens = numerical_aperture, wavelength, refractive_index, voxel_size
    return _of(Optics(*lens, sample_index=sample_index, depth=depth), shape)


def confocal(
    numerical_aperture: float,
    wavelength: float,
    refractive_index: float,
    voxel_size: ArrayLike,
    *,
    excitation: float | None = None,
    pinhole: float = 1.0,
    sample_index: float | None = None,
    depth: float | None = None,
    shape: Sequence[int] | None = None,
) -> Floats:
    """The blur of a confocal microscope: the focus of the laser, times what the pinhole sees.

    Parameters
    ----------
    numerical_aperture, wavelength, refractive_index, voxel_size, sample_index, depth, shape
        As for `widefield`.
    excitation : float, optional
        The laser's wavelength. By default it is 0.93 of the emitted one.
    pinhole : float
        The pinhole's diameter, in Airy units.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    References
    ----------
    Gibson and Lanni, "Experimental Test of an Analytical Model of Aberration in an Oil-Immersion Objective
    Lens Used in Three-Dimensional Light Microscopy".

    Examples
    --------
    >>> import napari_restore as nr
    >>> lens = 1.4, 0.52, 1.515, 0.05
    >>> bool(nr.psf.confocal(*lens, pinhole=0.5).max() > nr.psf.widefield(*lens).max())
    True
    """
    lens = numerical_aperture, wavelength, refractive_index, voxel_size
    specimen: dict[str, Any] = {"sample_index": sample_index, "depth": depth}
    return _of(Optics(*lens, kind="confocal", excitation=excitation, pinhole=pinhole, **specimen), shape)


def spinning_disk(
    numerical_aperture: float,
    wavelength: float,
    refractive_index: float,
    voxel_size: ArrayLike,
    *,
    pinhole: float = 1.0,
    pinhole_spacing: float | None = None,
    shape: Sequence[int] | None = None,
) -> Floats:
    """The blur of a spinning disk: a confocal's, with the haze that comes through the other pinholes.

    Parameters
    ----------
    numerical_aperture, wavelength, refractive_index, voxel_size, pinhole, shape
        As for `confocal`.
    pinhole_spacing : float, optional
        The distance between the pinholes, in their diameters. By default it is 5.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.spinning_disk(1.4, 0.52, 1.515, (0.2, 0.1, 0.1), shape=(21, 33, 33)).shape
    (21, 33, 33)
    """
    lens = numerical_aperture, wavelength, refractive_index, voxel_size
    return _of(Optics(*lens, kind="spinning_disk", pinhole=pinhole, pinhole_spacing=pinhole_spacing), shape)


def two_photon(
    numerical_aperture: float,
    excitation: float,
    refractive_index: float,
    voxel_size: ArrayLike,
    *,
    shape: Sequence[int] | None = None,
) -> Floats:
    """The blur of a two-photon microscope: the square of the laser's focus.

    Parameters
    ----------
    numerical_aperture, refractive_index, voxel_size, shape
        As for `widefield`.
    excitation : float
        The laser's wavelength.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.two_photon(1.0, 0.92, 1.33, (0.5, 0.2, 0.2), shape=(11, 9, 9)).shape
    (11, 9, 9)
    """
    lens = numerical_aperture, None, refractive_index, voxel_size
    return _of(Optics(*lens, kind="two_photon", excitation=excitation), shape)


def light_sheet(
    numerical_aperture: float,
    wavelength: float,
    refractive_index: float,
    voxel_size: ArrayLike,
    *,
    sheet_thickness: float,
    shape: Sequence[int] | None = None,
) -> Floats:
    """The blur of a light-sheet microscope: that of its detection lens, times a Gaussian sheet.

    Parameters
    ----------
    numerical_aperture, wavelength, refractive_index, voxel_size, shape
        As for `widefield`, of the detection lens.
    sheet_thickness : float
        The sheet's full width at half its height.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import napari_restore as nr
    >>> nr.psf.light_sheet(0.8, 0.52, 1.33, (0.5, 0.2, 0.2), sheet_thickness=2, shape=(11, 9, 9)).shape
    (11, 9, 9)
    """
    lens = numerical_aperture, wavelength, refractive_index, voxel_size
    return _of(Optics(*lens, kind="light_sheet", sheet_thickness=sheet_thickness), shape)


def from_beads(image: ArrayLike, *, diameter: float | None = None, voxel_size: ArrayLike = 1.0) -> Floats:
    """The blur that a plane or z-stack of small beads shows. Lone beads are centred and averaged.

    Parameters
    ----------
    image : array
        One plane or z-stack of one channel, in which some beads stand alone.
    diameter : float, optional
        That of the beads, in the unit of `voxel_size`. If it is given, their own width is taken out.
    voxel_size : float or sequence of float
        One size, or one for each axis.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> light = np.pad(20_000 * nr.psf.gaussian(1.5), 20) + 100
    >>> psf = nr.psf.from_beads(np.random.default_rng(0).poisson(np.tile(light, (2, 2))))
    >>> round(float(psf.max()), 2), round(float(nr.psf.gaussian(1.5).max()), 2)
    (0.07, 0.07)
    """
    values = check_array(image, "The image of beads")
    if len(values.shape) not in (2, 3) or math.prod(values.shape) > _MOST_BEAD_PIXELS:
        raise ValueError(
            f"Beads must be one plane or z-stack, not of shape {values.shape}. Crop a few, in one channel."
        )
    values = np.asarray(values[...], np.float32)
    kernel = beads.average(np.where(np.isfinite(values), values, np.nanmedian(values))).astype(float)
    if diameter is not None:
        voxel = np.ravel(np.asarray(voxel_size, float))
        if not (0 < diameter < math.inf and (voxel > 0).all() and len(voxel) in (1, kernel.ndim)):
            raise ValueError(
                "diameter must be positive, with one voxel_size or one for each axis of the beads."
            )
        kernel = beads.without_bead(kernel, np.broadcast_to(diameter / voxel, kernel.ndim))
    return kernel / kernel.sum()
