"""Zingers, gamma spots and cosmic rays: whatever stands out in only one exposure of a still scene."""

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats
from ..._solvers.base import Problem, Solution, Steps

REACH, HALO = 4, 28
#: A spot starts at the first number of standard deviations, and takes in pixels nearby above the second.
_SEED, _SKIRT, _GROWTH = 5.5, 2.2, 3
#: A blur of one pixel leaves this share of white noise. It shows spots that are wide and faint.
_LEFT_BY_BLUR = 0.282
#: Light that drifts more smoothly than this many pixels is no defect.
_DRIFT = 8.0
#: A still scene may yet shake by this many pixels, and its fine detail flicker by this share.
_SHAKE, _FLICKER = 0.1, 0.05
#: A multiplier makes one photon in 160,000 this many times as high as usual.
_PHOTONS = 12


def _exposed_alike(problem: Problem, other: Problem) -> tuple[float, float]:
    """The factor and the offset that give an `other` frame this one's exposure and units."""
    (gain, base), (their_gain, their_base) = problem.model.exposure, other.model.exposure
    return gain / their_gain, base - their_base * gain / their_gain


def _variance(problem: Problem, image: Floats) -> Floats:
    sensor = problem.model.sensor
    return np.float32(sensor.floor) + np.float32(sensor.gain) * np.maximum(image, 0)


def solve(problem: Problem, sensitivity: float, signs: tuple[int, ...]) -> Steps:
    image, blur = problem.repaired, kernels.windows.gaussian
    yield image, 0.0
    maps = [(frame, *_exposed_alike(problem, frame)) for frame in problem.frames.values()]
    others = np.array(
        [np.where(f.unknown, image, factor * f.repaired + offset) for f, factor, offset in maps]
    )
    scene = np.median([image, *others], axis=0)
    theirs = sum(factor**2 * _variance(f, (scene - offset) / factor) for f, factor, offset in maps)
    # Photon noise is skewed, which the variance half way up to a pixel allows for.
    variance = _variance(problem, (scene + np.maximum(image, scene)) / 2) + 1.5 * theirs / len(maps) ** 2
    noise = np.sqrt(variance)
    scene += blur(np.clip(image - scene, -3 * noise, 3 * noise), _DRIFT)
    slopes = [np.gradient(scene, axis=axis) for axis in (0, 1) if scene.shape[axis] > 1]
    variance += _SHAKE**2 * sum(map(np.square, slopes)) + np.square(_FLICKER * (scene - blur(scene, 2.0)))
    if len(maps) > 3:  # Where the others disagree, the scene is not still.
        variance = np.maximum(variance, np.square(np.median(np.abs(others - scene), axis=0)))
    deviate = (image - scene) / np.sqrt(variance)
    wide = blur(deviate, 1.0) / _LEFT_BY_BLUR
    for each in deviate, wide:  # Noise that neighbours share is larger than the model has it.
        each /= np.sqrt(np.maximum(blur(np.minimum(np.square(each), 6), _DRIFT), 1))
    found = np.zeros(image.shape, bool)
    for sign in signs:
        tall = sign * (image - scene) > _PHOTONS * problem.model.sensor.photon
        skirt = sign * deviate > _SKIRT / sensitivity
        spots = skirt & tall & (np.maximum(sign * deviate, sign * wide - 1) > _SEED / sensitivity)
        for _ in range(_GROWTH):
            spots = kernels.windows.dilate(spots, 1) & skirt
        found |= spots
    return Solution(np.where(found, scene, image), found | problem.solution.defects)
