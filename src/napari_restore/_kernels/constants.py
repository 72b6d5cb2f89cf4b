"""Numbers as float32. To numba a bare literal is a float64, which halves the width of every vector."""

from typing import Any

import numpy as np

f32: Any = np.float32
ZERO, HALF, ONE, TINY, VAST = f32(0), f32(0.5), f32(1), f32(1e-12), f32(1e30)
