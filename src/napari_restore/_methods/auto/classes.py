"""Filling gaps in labels and class maps, where a value between two classes means nothing."""

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats, Mask
from ..base import Problem, Solution, Steps

#: A class can spread this far into a gap. Further in, the nearest class is taken.
REACH = 16


def nearest(image: Floats, unknown: Mask) -> Floats:
    """`image`, with the nearest known value in each `unknown` pixel."""
    from scipy import ndimage

    if unknown.all() or not unknown.any():
        return image.copy()
    return image[tuple(ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True))]


def solve(problem: Problem) -> Steps:
    """Each class's outline is carried smoothly across the gap, and a pixel goes to the strongest claim."""
    from scipy import ndimage

    bad = problem.solution.defects | problem.unknown
    image = nearest(problem.observed, bad)
    values, numbers = np.unique(image, return_inverse=True)
    numbers = numbers.reshape(image.shape)
    boxes, claimants = ndimage.find_objects(numbers + 1), np.unique(numbers[bad & ~problem.void])
    strongest = np.zeros(image.shape, np.float32)
    for turn, number in enumerate(claimants):
        box = tuple(slice(max(part.start - REACH, 0), part.stop + REACH) for part in boxes[number])
        inside, holes = (numbers[box] == number).astype(np.float32), np.ascontiguousarray(bad[box])
        claim = kernels.interpolate.interpolate(inside, holes, stiffness=10, sweeps=24)
        won = holes & (claim > strongest[box])
        image[box][won], strongest[box][won] = values[number], claim[won]
        yield image, (turn + 1) / len(claimants)
    return Solution(image, bad)
