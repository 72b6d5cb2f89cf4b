"""The plain function of this job."""

from ..._api.functions import run_job
from ..._core.types import Array


def correct_bleaching(movie: Array, *, nodata: float | None = None, channel_axis: int | None = None) -> Array:
    """Undo fading and flicker, back to the first frame's level.

    Hot pixels and impulses are repaired first.

    Parameters
    ----------
    movie : array
        NumPy, dask, zarr or xarray. Unless its axes are named, time is the first.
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
    >>> cells = 500 * (np.hypot(*np.indices((96, 96)) % 32 - 16) < 8)
    >>> movie = np.random.default_rng(0).poisson(50 + cells * 0.9 ** np.arange(8)[:, None, None])
    >>> round(float(nr.correct_bleaching(movie)[-1].mean() / movie[0].mean()), 1)
    1.0
    """
    return run_job("correct_bleaching", movie, bleaching=True, nodata=nodata, channel_axis=channel_axis)
