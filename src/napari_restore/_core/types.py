"""Names for the kinds of array that travel through the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .choices import Noise as Noise

#: Anything with a shape, a dtype and slicing: NumPy, dask, zarr.
Array: TypeAlias = Any
Floats: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Window: TypeAlias = tuple[slice, slice]

#: Normalised values are clipped to this size: far outside the signal, yet safe to square in float32.
LIMIT = 1e6
#: In Gaussian noise, the scale of the gap between a peak and its highest neighbour, in standard deviations.
GAUSSIAN_SCALE = 0.63
