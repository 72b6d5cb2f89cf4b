"""Whether a recipe can be applied to an image of some layout."""

import numpy as np

from .._core.layout import Layout
from .._recipe.recipe import Recipe
from .._solvers.registry import able_to, solver_for

#: With two exposures there is no telling which of them is wrong.
_FEWEST_REPEATS = 3


def check(recipe: Recipe, layout: Layout, guided: bool) -> None:
    solver, stack = solver_for(recipe.method), f"the shape {layout.shape} is a stack of {layout.frames}"
    if layout.is_signal:
        if not solver.for_signals and "signal" not in solver.accepts:
            raise ValueError(
                f"{solver.name!r} needs rows and columns. For a 1-D signal choose {able_to('signal')}."
            )
        for keyword in "sigma", "psf", "repeats", "fill_holes", "stripes":
            if recipe._asks_for(keyword):
                raise ValueError(f"{keyword} needs rows and columns. Leave it out for a 1-D signal.")
    if recipe.alpha and layout.channels < 2:
        raise ValueError("The recipe is for an image with an alpha channel. Set its 'alpha' to false.")
    if guided and "guide" not in solver.accepts:
        raise ValueError(f"{solver.name!r} cannot use a guide. Choose {able_to('guide')}.")
    if recipe.repeats and layout.frames < _FEWEST_REPEATS:
        raise ValueError(
            f"repeats needs at least {_FEWEST_REPEATS} exposures, but {stack}. "
            'For a single frame, try noise="cosmic_rays".'
        )
    if recipe.psf and np.ndim(recipe.psf[0][0]) and len(recipe.psf) > layout.frames:
        raise ValueError(
            f"The psf is {len(recipe.psf)} planes deep, but {stack}. Crop it round its peak, or pass its "
            "middle plane."
        )


def result_dtype(recipe: Recipe, own: np.dtype) -> np.dtype:
    dtype = np.dtype(recipe.dtype or own)
    if dtype.kind != "f" and not np.can_cast(own, dtype):
        raise ValueError(
            f"dtype {dtype} cannot hold every value of {own}. Choose float32, or leave dtype out."
        )
    return dtype
