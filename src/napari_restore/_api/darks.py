"""A camera's bad pixels, as a mask."""

from .._core.checks import check_array, check_layout
from .._core.types import Array, Mask
from .._jobs.common.darks import bad_pixels_in
from .._tiling import schedule


def bad_pixels(darks: Array, *, channel_axis: int | None = None) -> Mask:
    """Find a camera's hot, dead and flickering pixels in dark or flat frames.

    Parameters
    ----------
    darks : array
        One frame, or better a stack of them. About two dozen are read. Flicker shows from eight.
    channel_axis : int, optional
        The axis of the colours. A pixel that is bad in one is bad.

    Returns
    -------
    ndarray of bool
        One plane, to pass to `restore` as its `mask`.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> darks = np.random.default_rng(0).poisson(20, (16, 64, 64))
    >>> darks[:, 40, 50] += 30
    >>> np.argwhere(nr.bad_pixels(darks)).tolist()
    [[40, 50]]
    """
    darks = check_array(darks, "darks")
    return schedule.finish(bad_pixels_in(darks, check_layout(darks.shape, channel_axis)))
