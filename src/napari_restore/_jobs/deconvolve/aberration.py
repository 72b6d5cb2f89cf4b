"""Finding the spherical aberration of a z-stack. It is one number: how deep the specimen lies.

The haze of an aberrated point is a cone on one side of the focus only. Light cannot be negative, so a
deconvolution with the wrong cone cannot fit the data.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ..._core import diffraction
from ..._core.optics import Optics

#: The refractive indices of a specimen in water, and of one in a mounting medium.
_WATER, _MOUNTED = 1.33, 1.45
#: An immersion is taken for water within this of its index.
_LIKE_WATER = 0.05
#: The aberrations that are tried either way, in RMS waves, for as long as the fit improves.
_WAVES = 0.0, 0.06, 0.2, 0.4, 0.7, 1.1, 1.6
#: An aberration is believed if it lowers the misfit by this share.
_CLEARLY = 0.01


def estimate(optics: Optics, misfit: Callable[[Optics], float]) -> Optics:
    """The `optics` with the `depth` that has the least `misfit`."""
    in_water = abs(optics.refractive_index - _WATER) < _LIKE_WATER
    index = optics.sample_index or (_MOUNTED if in_water else _WATER)
    per_depth = diffraction.aberration(replace(optics, sample_index=index, depth=1.0))
    if per_depth * optics.focused_wavelength < 1e-6:
        return optics

    def with_waves(waves: float) -> Optics:
        return replace(optics, sample_index=index, depth=round(waves / per_depth, 3)) if waves else optics

    tried = cache(lambda waves: misfit(with_waves(waves)))
    side = min((1, -1), key=lambda sign: tried(sign * _WAVES[2]))
    steps = [-side * _WAVES[2], *(side * waves for waves in _WAVES)]
    best = 3 if tried(steps[3]) < tried(0.0) else 2 if tried(steps[2]) < tried(0.0) else 1
    while 3 <= best < len(steps) - 1 and tried(steps[best + 1]) < tried(steps[best]):
        best += 1
    if tried(steps[best]) > (1 - _CLEARLY) * tried(0.0):
        return optics
    near = steps[best - 1 : best + 2]
    if len(near) < 3:
        return with_waves(steps[best])
    bend, slope, _ = np.polyfit(near, list(map(tried, near)), 2)
    return with_waves(float(np.clip(-slope / (2 * bend), min(near), max(near))) if bend > 0 else steps[best])
