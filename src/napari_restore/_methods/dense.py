"""Random-valued impulses: alternately predict each pixel from similar blocks, and ask if it is sound."""

from dataclasses import replace

import numpy as np

from .. import _kernels as kernels
from . import detect, l0tv
from .base import Problem, Solution, Steps, by_density, portion

# First and last threshold, the variance's factor and floor, and the weight of the impulses' odds.
_TABLE = {
    0.05: (0.15, 0.023, 0.77, 3.5e-5, 5.3),
    0.2: (0.13, 0.039, 1.3, 3.5e-5, 6.5),
    0.4: (0.12, 0.046, 1.1, 9e-5, 4.7),
    0.55: (0.09, 0.07, 1.15, 9e-5, 3.7),
    0.7: (0.09, 0.09, 0.93, 6e-5, 2.3),
    0.9: (0.12, 0.12, 0.75, 2e-5, 1.0),
}
STEPS = 16
CUT=[.5]
_ROUGH_SHARE = 0.2


def solve(problem: Problem, sensitivity: float, steps: int) -> Steps:
    """Start from l0TV. The impulses are taken to be uniform between black and white."""
    damage, observed = replace(problem.damage, blurred=False), problem.observed
    rough = replace(problem, damage=damage, psf=None, settings=l0tv.resolve(l0tv.L0TV(), damage))
    image, struck = yield from portion(l0tv.solve(rough), 0, _ROUGH_SHARE)
    image = np.where(struck, image, observed)
    sound, usable = (~struck).astype(np.float32), (~detect.known_bad(problem)).astype(np.float32)

    density = max(damage.hidden_share, 1e-3)
    first, last, factor, floor, eagerness = by_density(density, _TABLE)
    odds = eagerness * sensitivity**4 * density / (1 - density) / max(damage.white - damage.black, 1e-6)
    model = factor, max(floor, factor * damage.sigma**2), odds
    collaborate = kernels.nonlocal_filter.NonlocalFilter(window=24)
    energy, weight = np.empty((2, *image.shape), np.float32)
    for step, threshold in enumerate(np.geomspace(first, last, steps)):
        if step % 4 == 0:
            collaborate.match(image, ~problem.void)
        predicted = collaborate(image, max(threshold, 2.7 * damage.sigma))
        kernels.windows.gaussian(sound * np.square(observed - predicted), 2, energy)
        kernels.windows.gaussian(sound, 2, weight)
        kernels.impulses.weigh(observed, predicted, usable, energy, weight, model, sound, image)
        yield image, _ROUGH_SHARE + (1 - _ROUGH_SHARE) * (step + 1) / steps
    return Solution(np.clip(image, *problem.bounds), sound < CUT[0])
