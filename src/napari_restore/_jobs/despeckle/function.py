"""The plain function of this job."""

from typing import Literal

from ..._api.functions import run_job
from ..._core.types import Array


def despeckle(
    image: Array,
    scale: Literal["intensity", "amplitude", "dB"],
    *,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Remove the speckle of radar, and keep the mean backscatter and the point targets.

    Parameters
    ----------
    image : array
        NumPy, dask, zarr or xarray. The last two axes that are not channels are the plane.
        A stack is taken for dates of one scene, and complex values for their intensity.
    scale : {"intensity", "amplitude", "dB"}
        How the image is stored.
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
    >>> image = np.random.default_rng(0).gamma(4, 1 / 4, (96, 96))
    >>> bool(nr.despeckle(image, "intensity").std() < 0.2 * image.std())
    True
    """
    return run_job("despeckle", image, speckle=scale, nodata=nodata, channel_axis=channel_axis)
