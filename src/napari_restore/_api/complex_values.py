"""Complex radar, which is restored as its intensity."""

from typing import Any

import numpy as np

from .._core.checks import as_array
from .._core.notes import warn
from .._core.types import Array
from .._recipe.recipe import Recipe
from .._tiling.graph import is_dask

AS_INTENSITY = "The complex values are taken as their intensity, which has no phase."


def _intensity(values: Array) -> Array:
    return (np.square(values.real) + np.square(values.imag)).astype(np.float32)


class Intensity:
    """The intensity of a complex array in a file, worked out as it is read."""

    dtype = np.dtype(np.float32)

    def __init__(self, values: Array) -> None:
        self._values, self.shape = values, tuple(values.shape)
        self.ndim = len(self.shape)

    def __getitem__(self, index: Any) -> Array:
        return _intensity(np.asanyarray(self._values[index]))


def from_complex(image: Array, recipe: Recipe) -> tuple[Array, Recipe]:
    """Return the image and the recipe. Complex values become their intensity, if a job takes such."""
    keywords = next(filter(None, (step._declared.on_complex for step in recipe._asked)), None)
    if keywords is None or (values := as_array(image)).dtype.kind != "c":
        return image, recipe
    warn(AS_INTENSITY)
    is_lazy = not (isinstance(values, np.ndarray) or is_dask(values))
    return Intensity(values) if is_lazy else _intensity(values), recipe._with(**keywords)
