"""Two switching medians, the baselines of the impulse-noise papers."""

import numpy as np

from .. import _kernels as kernels
from .._core.settings import Settings, setting, settings_class
from .base import Problem, Solution, Solver, Steps, each_channel

_BAND = 16  # Rows between two chances to cancel. A flat area makes every window grow to its largest.


@settings_class
class AMF(Settings):
    """Grow a window until its median is no extreme, and give that median to a pixel which is one.

    Salt and pepper are always a window's extremes, and a median that is neither must be a good value. Windows
    are in pixels.

    References
    ----------
    Hwang and Haddad, "Adaptive Median Filters: New Algorithms and Results".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, salt_pepper=0.3)
    >>> restored = nr.restore(damaged, nr.AMF(largest_window=7)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    largest_window: int = setting(19, "Largest window", "The widest window, in pixels.", 3, 33, basic=True)


@settings_class
class ACWMF(Settings):
    """Give the median to a pixel that is too far from any of four centre-weighted medians.

    The more weight the centre has, the more detail a median keeps, so each gets a tighter threshold. Those
    rise with the local spread, and are in units in which the signal spans about 1.

    References
    ----------
    Chen and Wu, "Adaptive Impulse Detection Using Center-Weighted Median Filters".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, random_valued=0.2)
    >>> restored = nr.restore(damaged, nr.ACWMF(passes=2)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    spread: float = setting(0.3, "Tolerance", "How far local contrast excuses a pixel (s).", 0, 2, basic=True)
    threshold_factor: float = setting(
        1.0, "Threshold factor", "A factor on the thresholds, 40, 25, 10 and 5 of 255 (delta).", 0, 100
    )
    passes: int = setting(1, "Passes", "How many times to filter.", 1, 16, basic=True)


def solve_amf(problem: Problem) -> Steps:
    observed = problem.patched
    image, height = observed.copy(), len(observed)
    for top in range(0, height if problem.model.impulses.noise != "none" else 0, _BAND):
        bottom = min(top + _BAND, height)
        kernels.medians.adaptive_median(observed, problem.settings.largest_window, top, bottom, image)
        yield image, bottom / height
    return Solution(image, problem.unknown | (image != observed))


def solve_acwmf(problem: Problem) -> Steps:
    settings, image = problem.settings, problem.patched
    thresholds = tuple(settings.threshold_factor * np.array(kernels.medians.THRESHOLDS))
    for step in range(settings.passes if problem.model.impulses.noise != "none" else 0):
        image = kernels.medians.centre_weighted_median(image, settings.spread, thresholds)
        yield image, (step + 1) / settings.passes
    return Solution(image, problem.unknown | (image != problem.patched))


AMF_SOLVER = Solver("amf", "AMF", AMF, each_channel(solve_amf))
ACWMF_SOLVER = Solver("acwmf", "ACWMF", ACWMF, each_channel(solve_acwmf))
