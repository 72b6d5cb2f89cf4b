"""The plain function of this job."""

from ..._api.functions import product_of
from ..._core.types import Array


def find_clouds(series: Array, *, nodata: float | None = None, channel_axis: int | None = None) -> Array:
    """Mark the clouds, haze and shadows of each date, by what the other dates show.

    A change that lasts, such as a harvest, is not marked. Snow or a flood on one date is.

    Parameters
    ----------
    series : array
        NumPy, dask, zarr or xarray: two or more dates of one place, as reflectance or as an index such as
        NDVI. Bands are in the order of their wavelengths. Unless its axes are named, time is the first, and
        the dates are taken to lie 10 days apart.
    nodata, channel_axis
        As for `restore`.

    Returns
    -------
    array
        True where a date is covered. It has no axis of bands, and is lazy or labelled if the series was.

    See Also
    --------
    restore : With ``clouds=True``, fills them too.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> ndvi = np.random.default_rng(0).normal(0.7, 0.02, (6, 64, 64))
    >>> ndvi[2, 20:40, 20:40] -= 0.6
    >>> nr.find_clouds(ndvi)[:, 30, 30].tolist()
    [False, False, True, False, False, False]
    """
    return product_of(
        "cloud_mask", series, clouds=True, noise="none", nodata=nodata, channel_axis=channel_axis
    )
