"""Which pixels of a window hold no data, and which the user's mask marks."""

import numpy as np

from .. import _kernels as kernels
from .._core.layout import Layout
from .._core.types import Array, Mask
from .._core.values import absent
from .._recipe.recipe import Recipe


def no_data(block: Array, recipe: Recipe) -> Mask:
    """Where a block, channels first, holds nodata or is fully transparent."""
    missing = absent(block, recipe.nodata)
    return missing | (np.ma.getdata(block)[-1] == 0) if recipe.alpha else missing


def chosen(mask: Array, recipe: Recipe) -> Mask:
    """The pixels that are nonzero, or else those with any of the recipe's values or bits."""
    if recipe.mask_values is None and recipe.mask_bits is None:
        return np.ma.filled(mask, 0) != 0
    values = np.ma.getdata(mask)
    marked = np.isin(values, recipe.mask_values or ())
    for bit in recipe.mask_bits or ():
        marked |= values >> bit & 1 != 0
    return marked & ~np.ma.getmaskarray(mask)


def marks_of(mask: Array, layout: Layout, recipe: Recipe, step: int = 1) -> Mask:
    """A window of the user's mask, or every `step`-th pixel of it, with the axes (channel, row, column)."""
    marked = chosen(mask, recipe)
    planes = (
        layout.unpack(marked) if marked.ndim > len(layout.plane_axes) else np.atleast_2d(marked)[np.newaxis]
    )
    if not recipe.mask_grow:
        return planes
    return np.array([kernels.windows.dilate(plane, -(-recipe.mask_grow // step)) for plane in planes])
