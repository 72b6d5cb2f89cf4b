"""Pixels that no blurred scene could have given. Deblurring would turn each into a patch of ripples.

They are the defects that a search without the PSF must leave, since they could be detail.
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats, Mask
from .base import Problem, Solution

#: The fit follows the frequencies that the blur passes with more than about this share of their power.
_PASSED = 0.003
#: A misfit lies over this many times the noise from the fit, and from the median of its neighbours.
_LEAST = 4
#: Its residual is over this many times the mean residual round it, which takes six standard deviations.
_OVER_USUAL = 6.5
#: That mean is taken within this distance.
_RADIUS = 3
#: A wrong pixel explains it this many times better than any point of light would, in units of the noise.
_OVER_POINT = 1.25
#: The core of a PSF ends at this share of its height.
_CORE = 0.1
#: One misfit can hide a fainter one, so the fit is repeated without it.
_LOOKS = 8
#: The fit has settled after this many steps of conjugate gradients.
_FIT_STEPS = 8


def leave_out(problem: Problem, image: Floats, bad: Mask) -> Iterator[Solution]:
    """The `image` so far and its `bad` pixels, each time that more misfits have been added to those."""
    from scipy import ndimage

    assert problem.psf is not None
    blur = kernels.blur.Blur(problem.psf, bad.shape)
    observed, scene = blur.extend(problem.observed), blur.extend(image)
    neighbours = ndimage.median_filter(np.where(bad, image, problem.observed), 3)
    noise, point_gain, core = _noise(problem, neighbours), _point_gain(blur), _core_size(problem.psf)
    stands_out = np.abs(problem.observed - neighbours) > _LEAST * noise
    for _ in range(_LOOKS):
        fitted = ~problem.not_fitted(bad)
        seen = blur.seen(fitted)
        scene = blur.solve(observed, seen, blur.forward(scene), _PASSED, scene, _FIT_STEPS)
        residual = seen * (observed - blur.forward(scene))
        size, as_point = np.abs(residual[blur.frame]), np.abs(blur.adjoint(residual)) / point_gain
        misfits = stands_out & (size > _LEAST * noise) & (size > _OVER_USUAL * _local_mean(size, fitted))
        # The ripples in the residual repeat within the core's size, so each lies beside a higher one.
        misfits &= size >= ndimage.maximum_filter(size, 2 * core + 1)
        misfits &= size > _OVER_POINT * ndimage.maximum_filter(as_point, core | 1)[blur.frame]
        if not misfits.any():
            return
        image, bad = kernels.interpolate.interpolate(image, misfits), bad | misfits
        yield Solution(image, bad)


def _core_size(psf: Floats) -> Floats:
    """The height and the width of the PSF's core."""
    return np.ptp(np.nonzero(psf >= _CORE * psf.max()), axis=1) + 1


def _noise(problem: Problem, image: Floats) -> Floats:
    """Each pixel's standard deviation, or the step between the data's values if that is more."""
    sensor = problem.model.sensor
    variance = problem.model.sigma**2 + sensor.gain * np.maximum(image, 0)
    return np.maximum(np.sqrt(variance), sensor.quantisation)


def _point_gain(blur: "kernels.blur.Blur") -> float:
    """The noise of the matched filter for a point of light, over that of the one for a wrong pixel."""
    unfitted = 1 / (blur.power + _PASSED)
    return math.sqrt(np.sum(blur.power * unfitted) / np.sum(unfitted))


def _local_mean(values: Floats, known: Mask) -> Floats:
    counts = kernels.windows.box_sum(known.astype(np.float32), _RADIUS)
    return kernels.windows.box_sum(values, _RADIUS) / np.maximum(counts, 1)
