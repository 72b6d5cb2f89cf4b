"""The plain function of this job."""

from typing import Literal

from numpy.typing import ArrayLike

from ..._api.functions import run_job
from ..._core.optics import Optics
from ..._core.types import Array


def deconvolve(
    image: Array,
    psf: ArrayLike | Optics,
    *,
    sigma: float | Literal["auto"] = "auto",
    camera_gain: float | None = None,
    camera_offset: float | None = None,
    device: str | None = None,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Undo a known blur, in each plane or through a z-stack, and denoise.

    Hot pixels and impulses are repaired first.

    Parameters
    ----------
    image : array
        NumPy, dask, zarr or xarray. The last two axes that are not channels are the plane.
    psf : Optics or array
        A microscope's optics, a plane (y, x), a z-stack (z, y, x), or one for each channel.
    sigma : float or "auto"
        The standard deviation of Gaussian noise, in the image's units. By default the noise is measured.
    camera_gain, camera_offset : float, optional
        The camera's counts for each photon, and its count in the dark. By default they are measured.
    device, nodata, channel_axis
        As for `restore`.

    Returns
    -------
    array
        Floats in the image's units: float32 for whole numbers. It is lazy or labelled if the image was.

    See Also
    --------
    restore : Does several jobs in one pass, and gives the defects and the recipe too.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> psf = nr.psf.gaussian(2)
    >>> image = np.random.default_rng(0).poisson(10 + 1e4 * np.pad(psf, 40))
    >>> bool(nr.deconvolve(image, psf).max() > 2 * image.max())
    True
    """
    return run_job(
        "deconvolve",
        image,
        psf=psf,
        sigma=sigma,
        camera_gain=camera_gain,
        camera_offset=camera_offset,
        device=device,
        nodata=nodata,
        channel_axis=channel_axis,
    )
