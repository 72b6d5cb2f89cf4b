"""Removing noise that grows with the light.

Anscombe's transform gives the noise a variance of 1 everywhere, so that dark and bright parts are each
filtered for their own. Whatever light the filter then moves over a long way is put back.
"""

from collections.abc import Mapping

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats
from ..._engine.tile_data import TileData
from ..._solvers.auto import Auto
from ..._solvers.base import Solution, Steps
from . import inputs, network
from .level import NoiseLevel

#: The blur, in pixels, within which the light is kept.
_LIGHT_KEPT = 10.0
#: The network and that blur see this far, to all but a hundredth of the noise.
HALO, REACH = 40, inputs.RINGS[-1][1]
#: With more photons than this in the dark, the noise is as good as Gaussian.
_MOST_PHOTONS = 1e5
#: The threshold on stacks of similar blocks, in standard deviations.
_BLOCK_THRESHOLD = 3.4
_FLIPS = np.s_[:, :], np.s_[::-1, ::-1], np.s_[::-1, :], np.s_[:, ::-1]


def _counts_photons(light: NoiseLevel) -> bool:
    return light.floor < _MOST_PHOTONS * light.gain**2


def _levelled(image: Floats, light: NoiseLevel) -> Floats:
    if _counts_photons(light):
        return inputs.stabilised(image / light.gain + light.floor / light.gain**2)
    return image / light.floor**0.5


def _unlevelled(values: Floats, light: NoiseLevel) -> Floats:
    if _counts_photons(light):
        return inputs.unstabilised(values) * light.gain - light.floor / light.gain
    return values * light.floor**0.5


def _by_network(plane: Floats, frames: Mapping[int, Floats], light: NoiseLevel, turn: int) -> Floats:
    """Each `turn` flips the plane and shifts the network's grid, so that their errors differ."""
    (height, width), flip = plane.shape, _FLIPS[turn]
    below, right = (-(n + turn) % network.MULTIPLE for n in plane.shape)
    margins = (turn, below), (turn, max(right, network.NARROWEST - width - turn))
    padded = {
        distance: np.pad(each[flip], margins, "reflect") for distance, each in {**frames, 0: plane}.items()
    }
    noise = network.noise_in(inputs.cells(padded.pop(0), padded, _counts_photons(light), light.correlation))
    return plane - noise[turn : turn + height, turn : turn + width][flip]


def _by_blocks(plane: Floats) -> Floats:
    collaborate = kernels.nonlocal_filter.NonlocalFilter(stride=3, window=24, count=16)
    collaborate.match(kernels.windows.gaussian(plane, 1.0), np.ones(plane.shape, bool))
    return collaborate(plane, _BLOCK_THRESHOLD)


def solve(problem: TileData, settings: Auto, strength: float) -> Steps:
    light, noisy = problem.estimate("denoise"), problem.repaired
    if light is None:
        return Solution(noisy, problem.solution.defects)
    yield noisy, 0.0
    plane = _levelled(noisy, light)
    if settings.denoiser == "blocks":
        smooth = _by_blocks(plane)
    else:
        frames = {
            distance: _levelled(problem.converted(frame.repaired, frame), light)
            for distance, frame in problem.frames.items()
            if not frame.void.all()
        }
        smooth, turns = np.zeros_like(plane), min(max(int(settings.effort), 1), len(_FLIPS))
        for turn in range(turns):
            smooth += _by_network(plane, frames, light, turn) / turns
            yield noisy, (turn + 1) / turns
    smooth = _unlevelled(smooth, light)
    smooth += kernels.windows.gaussian(noisy - smooth, _LIGHT_KEPT)
    return Solution(noisy + strength * (smooth - noisy), problem.solution.defects)
