"""The plain function of this job."""

from typing import Literal

from ..._api.functions import run_job
from ..._core.types import Array
from .declaration import USUAL_GAP


def fill_gaps(
    image: Array,
    mask: Array | None = None,
    *,
    max_gap: int | None = None,
    fill_holes: bool | Literal["all"] | None = None,
    guide: Array | None = None,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Fill the pixels under a mask, or else the gaps and holes of nodata. It looks for no hot pixels.

    Parameters
    ----------
    image : array
        NumPy, dask, zarr or xarray. The last two axes that are not channels are the plane.
    mask : array, optional
        True or nonzero where a pixel is to be filled.
    max_gap : int, optional
        Fill nodata in gaps up to this many pixels wide, even where they reach the edge. It is 16 if
        nothing else says what to fill, and otherwise 0.
    fill_holes : bool or "all", optional
        Fill nodata that is not joined to the plane's edge, or with ``"all"`` whatever another date or band
        has data for. By default it is true if neither `mask` nor `max_gap` is given.
    guide : array, optional
        Another date or sensor on the same grid, which lends its structure to the fill.
    nodata, channel_axis
        As for `restore`.

    Returns
    -------
    array
        The image in its own dtype. Every other pixel keeps its bits.

    See Also
    --------
    restore : Does several jobs in one pass, and gives the defects and the recipe too.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> image = np.add.outer(np.arange(64.0), np.arange(64.0))
    >>> image[30:33, 20:40] = np.nan
    >>> round(nr.fill_gaps(image)[31, 30])
    61
    """
    if mask is None and max_gap is None and fill_holes is None:
        max_gap, fill_holes = USUAL_GAP, True
    return run_job(
        "fill_gaps",
        image,
        noise="none",
        mask=mask,
        max_gap=max_gap or 0,
        fill_holes=fill_holes or False,
        guide=guide,
        nodata=nodata,
        channel_axis=channel_axis,
    )
