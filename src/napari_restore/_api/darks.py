"""A camera's bad pixels, as a mask."""

from typing import Any

import numpy as np

from .._core.checks import check_array, check_layout
from .._core.layout import Layout
from .._core.types import Array, Mask
from .._operations.defects.darks import finding
from .._recipe.recipe import Recipe
from .._tiling import schedule


class _Either:
    """Where a `mask` is nonzero, or a plane of `bad` pixels, along its last two axes, is true."""

    dtype = np.dtype(bool)

    def __init__(self, mask: Array, bad: Mask) -> None:
        self.mask, self.bad, self.shape = mask, bad, tuple(mask.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> Mask:
        return (np.ma.filled(np.asanyarray(self.mask[index]), 0) != 0) | self.bad[index[-2:]]


def with_bad_pixels(mask: Array | None, bad: Mask, recipe: Recipe, layout: Layout) -> Array:
    if bad.shape != (plane := layout.plane_shape):
        raise ValueError(
            f"The dark frames are {bad.shape}, and the image's planes {plane}. Take them with the same crop "
            f"and binning."
        )
    if mask is not None and (recipe.mask_values or recipe.mask_bits or tuple(mask.shape[-2:]) != plane):
        raise ValueError(
            "Dark frames combine only with a plain mask of planes. Repair bad pixels in a run of their own."
        )
    return bad if mask is None else _Either(mask, bad)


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
    return schedule.finish(finding(darks, check_layout(darks.shape, channel_axis)))
