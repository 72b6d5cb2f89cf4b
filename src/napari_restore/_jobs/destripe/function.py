"""The plain function of this job."""

from typing import Literal

from ..._api.functions import run_job
from ..._core.types import Array


def destripe(
    image: Array,
    direction: Literal["auto", "rows", "columns", "level"] | float = "auto",
    *,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Remove straight stripes and periodic interference.

    Hot pixels and impulses are repaired first.

    Parameters
    ----------
    image : array
        NumPy, dask, zarr or xarray. The last two axes that are not channels are the plane.
    direction : {"auto", "rows", "columns", "level"} or float
        The way that the stripes run, or their angle in degrees anticlockwise from the rows. ``"auto"`` leaves
        an image without stripes as it is. ``"level"`` takes an offset and a tilt out of each row of a scan.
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
    >>> random = np.random.default_rng(0)
    >>> image = random.poisson(300, (128, 128)) + random.normal(0, 20, 128)
    >>> bool(nr.destripe(image).mean(axis=0).std() < 5)
    True
    """
    return run_job("destripe", image, stripes=direction, nodata=nodata, channel_axis=channel_axis)
