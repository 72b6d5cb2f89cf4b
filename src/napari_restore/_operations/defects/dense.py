"""Random-valued impulses: alternately predict each pixel from similar blocks, and ask if it is good."""

import numpy as np

from ... import _kernels as kernels
from ..._solvers import detect, l0tv
from ..._solvers.base import Problem, Solution, Steps, Table, by_density, portion

# First and last threshold, the variance's factor and floor, and the weight of the impulses' odds.
_TABLE: Table = {
    0.05: (0.21, 0.038, 1.7, 1.8e-5, 22),
    0.2: (0.17, 0.047, 1.5, 2.2e-5, 10),
    0.4: (0.135, 0.056, 1.1, 1.1e-4, 4.7),
    0.55: (0.135, 0.055, 1.07, 1e-4, 4.4),
    0.7: (0.08, 0.085, 0.82, 3e-5, 2.2),
    0.9: (0.07, 0.1, 0.55, 1e-5, 1.0),
}
_STEPS, _DEVIATIONS = 20, 1.5
_ROUGH_SHARE, _VARIANCE_WINDOW = 0.2, 1.5


def solve(problem: Problem, sensitivity: float, effort: float) -> Steps:
    """Start from l0TV. The impulses are taken to be uniform between black and white."""
    model, observed, bad = problem.model, problem.observed, detect.known_bad(problem)
    image, struck = yield from portion(l0tv.with_defaults(problem, bad), 0, _ROUGH_SHARE)
    image = np.where(struck, image, observed)
    good, usable = (~struck).astype(np.float32), (~bad).astype(np.float32)

    density = max(model.impulses.hidden_share, 1e-3)
    first, last, factor, floor, eagerness = by_density(density, _TABLE)
    odds = (
        eagerness
        * sensitivity**4
        * density
        / (1 - density)
        / max(model.scaling.white - model.scaling.black, 1e-6)
    )
    prior, steps = (factor, floor, odds), max(round(_STEPS * effort), 1)
    collaborate = kernels.nonlocal_filter.NonlocalFilter(stride=6, window=24, count=8)
    energy, weight = np.empty((2, *image.shape), np.float32)
    for step, threshold in enumerate(np.geomspace(first, last, steps)):
        if step % 4 == 0:
            collaborate.match(image, ~problem.void)
        predicted = collaborate(image, threshold)
        kernels.windows.gaussian(good * np.square(observed - predicted), _VARIANCE_WINDOW, energy)
        kernels.windows.gaussian(good, _VARIANCE_WINDOW, weight)
        kernels.impulses.weigh(observed, predicted, usable, energy, weight, prior, good, image)
        yield image, _ROUGH_SHARE + (1 - _ROUGH_SHARE) * (step + 1) / steps
    # A pixel that is within the noise of its prediction is no defect, however likely impulses are.
    noise = np.sqrt(model.sensor.dark_noise**2 + model.sensor.gain * np.maximum(predicted, 0))
    doubtful = good < np.interp(density, (0.05, 0.25), (0.75, 0.4))
    far = np.abs(observed - predicted) > _DEVIATIONS / sensitivity * noise
    return Solution(np.clip(image, *problem.bounds), bad | (doubtful & far))
