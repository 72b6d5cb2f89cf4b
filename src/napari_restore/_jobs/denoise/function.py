"""The plain function of this job."""

from typing import Literal

from ..._api.functions import run_job
from ..._core.types import Array


def denoise(
    image: Array,
    *,
    sigma: float | Literal["auto"] = "auto",
    camera_gain: float | None = None,
    camera_offset: float | None = None,
    device: str | None = None,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Remove photon and read noise. The frames of a stack and the bands of a cube help each other.

    Hot pixels and impulses are repaired first.

    Parameters
    ----------
    image : array
        NumPy, dask, zarr or xarray. The last two axes that are not channels are the plane.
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
    >>> image = np.random.default_rng(0).poisson(30, (96, 96))
    >>> bool(nr.denoise(image).std() < 0.2 * image.std())
    True
    """
    return run_job(
        "denoise",
        image,
        sigma=sigma,
        camera_gain=camera_gain,
        camera_offset=camera_offset,
        device=device,
        nodata=nodata,
        channel_axis=channel_axis,
    )
