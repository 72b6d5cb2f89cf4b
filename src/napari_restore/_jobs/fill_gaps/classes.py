"""Filling gaps in labels and class maps, where a value between two classes means nothing."""

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats, Mask
from ..._solvers.base import Problem, Solution, Steps

#: A class can spread this far into a gap. Further in, the nearest class is taken.
REACH = 16
#: An outline's direction is read from the pixels this near it.
_DEEPEST = 4


def nearest(image: Floats, unknown: Mask) -> Floats:
    """`image`, with the nearest known value in each `unknown` pixel."""
    from scipy import ndimage

    if unknown.all() or not unknown.any():
        return image.copy()
    return image[tuple(ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True))]


def _depth(inside: Mask, holes: Mask) -> Floats:
    """How far inside its class a pixel lies, or below 0 how far outside."""
    from scipy import ndimage

    def distance_to(pixels: Mask) -> Floats:
        return (
            ndimage.distance_transform_edt(~pixels) - 0.5 if pixels.any() else np.full(pixels.shape, np.inf)
        )

    depth = np.where(inside, distance_to(~inside & ~holes), -distance_to(inside & ~holes))
    return depth.clip(-_DEEPEST, _DEEPEST).astype(np.float32)


def solve(problem: Problem) -> Steps:
    """Each class's outline is carried smoothly across the gap, and a pixel goes to the strongest claim."""
    from scipy import ndimage

    bad = problem.solution.defects
    image = nearest(problem.observed, bad)
    values, numbers = np.unique(image, return_inverse=True)
    numbers = numbers.reshape(image.shape)
    boxes, claimants = ndimage.find_objects(numbers + 1), np.unique(numbers[bad & ~problem.stays_missing])
    strongest = np.full(image.shape, -_DEEPEST / 2, np.float32)
    for turn, number in enumerate(claimants):
        box = tuple(slice(max(part.start - REACH, 0), part.stop + REACH) for part in boxes[number])
        holes = np.ascontiguousarray(bad[box])
        claim = kernels.interpolate.interpolate(_depth(numbers[box] == number, holes), holes, 10, sweeps=48)
        won = holes & (claim > strongest[box])
        image[box][won], strongest[box][won] = values[number], claim[won]
        yield image, (turn + 1) / len(claimants)
    return Solution(image, bad)
