"""The plain function of this job."""

from typing import Literal

from ..._api.functions import run_job
from ..._core.types import Array


def flat_field(
    image: Array,
    flat: Array | Literal["auto"] = "auto",
    *,
    dark: Array | float | None = None,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Correct uneven illumination, to ``(image - dark) / flat + mean(dark)``.

    Hot pixels and impulses are repaired first.

    Parameters
    ----------
    image : array
        NumPy, dask, zarr or xarray. The last two axes that are not channels are the plane.
    flat : array or "auto"
        One flat frame or a stack of them. ``"auto"`` estimates it from the different fields of a stack.
    dark : array or float, optional
        Dark frames, or the camera's offset.
    nodata, channel_axis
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
    >>> flat = np.linspace(0.5, 1.5, 96) * np.ones((96, 1))
    >>> image = np.random.default_rng(0).poisson(1000 * flat)
    >>> round(float(nr.flat_field(image, flat, dark=0)[:, :20].mean()), -1)
    1000.0
    """
    return run_job("flat_field", image, flat=flat, dark=dark, nodata=nodata, channel_axis=channel_axis)
