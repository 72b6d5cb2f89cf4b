"""Handing a block to a solver, and putting what steps have worked out back into it."""

from collections.abc import Callable

import numpy as np

from ..._core.types import Floats
from ..._core.values import solid
from ..._engine.block import Block, Status
from ..._solvers.base import Problem, Solution
from ..._solvers.detect import repair_sparse


def problem_of(block: Block, is_searched: bool = True) -> Problem:
    """The block as a solver takes it. Unless it `is_searched` for defects, the solver looks for them."""
    missing, saturated = block.missing, block.where(Status.SATURATED)
    found = Solution(block.values, missing | block.where(Status.REPAIRED)) if is_searched else None
    return Problem(
        block.values,
        missing,
        block.stays_missing,
        block.model,
        found=found,
        saturated=saturated if saturated.any() else None,
    )


def repaired(block: Block, solution: Solution, changes_all: bool = False) -> Block:
    """The block with a solver's values in its defects, or in all pixels. Its gaps stay marked as gaps."""
    (values, defects), missing = solution, block.missing
    if missing.all():
        return block
    if block.model.sensor.kind == "classes" and not changes_all:
        held = np.unique(block.values[~missing])
        values = held[np.searchsorted(held[:-1] / 2 + held[1:] / 2, values)]
    values = values if changes_all else np.where(defects | missing, values, block.values)
    return block.with_values(values).marked(defects & ~missing, Status.REPAIRED)


def with_gaps_filled(block: Block) -> Block:
    """The block with the values in its gaps taken as their fill, unless there was nothing to fill from."""
    return block if block.missing.all() else block.marked(block.gaps, Status.FILLED)


def smoothed(block: Block, values: Floats) -> Floats:
    """Denoised `values`, which neither pass the sensor's white nor dim the areas that were saturated."""
    if not (white := block.where(Status.SATURATED)).any():
        return values
    capped = np.minimum(values, np.maximum(block.values, block.values[white].max()))
    # A lone white pixel is only noise that was clipped, and is smoothed like any other.
    return np.where(solid(white, 3), block.values, capped)


def corrected(block: Block, correct: Callable[[Floats], Floats]) -> Block:
    """The block without an error that each pixel of the sensor has by itself.

    A pixel that was interpolated has its neighbours' errors and not its own, so it is interpolated again.
    """
    block = block.with_values(correct(block.values))
    if not block.status.any():
        return block
    block, lone = block.guessed(), block.where(Status.REPAIRED)
    if block.model.impulses.is_dense or not lone.any():
        return block
    return block.with_values(repair_sparse(block.values, lone, block.model.sensor))
