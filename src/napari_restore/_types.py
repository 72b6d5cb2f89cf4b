"""Names for the kinds of array that travel through the package."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Anything with a shape, a dtype and slicing: NumPy, dask, zarr.
Array: TypeAlias = Any
Floats: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Window: TypeAlias = tuple[slice, slice]
Noise: TypeAlias = Literal["auto", "salt_pepper", "random_valued", "mixed", "hot_pixels", "none"]

#: Normalised values are clipped to this size: far outside the signal, yet safe to square in float32.
LIMIT = 1e6
