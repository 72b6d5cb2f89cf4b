"""The plain function of this job."""

from ..._api.functions import run_job
from ..._core.choices import Noise
from ..._core.types import Array


def repair(
    image: Array,
    *,
    noise: Noise = "auto",
    dark: Array | None = None,
    repeats: bool = False,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Repair hot and dead pixels, bad lines, impulse noise and, if named, cosmic rays.

    Parameters
    ----------
    image : array
        NumPy, dask, zarr or xarray. The last two axes that are not channels are the plane.
    noise : {"auto", "salt_pepper", "random_valued", "mixed", "hot_pixels", "cosmic_rays", "none"}
        The kind of defects. By default it is detected.
    dark : array, optional
        Dark or flat frames of the same camera. The pixels that they show to be bad are repaired too.
    repeats : bool
        The stack holds exposures of one still scene. What stands out in only one is a defect.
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
    >>> image = np.random.default_rng(0).poisson(300, (96, 96))
    >>> image[40, 50] = 4000
    >>> np.argwhere(nr.repair(image) != image).tolist()
    [[40, 50]]
    """
    return run_job(
        "repair", image, noise=noise, dark=dark, repeats=repeats, nodata=nodata, channel_axis=channel_axis
    )
