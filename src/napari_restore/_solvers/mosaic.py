"""Solving each colour of a mosaic as an image of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.types import Floats, Window
from .base import ChannelSteps, Problem, Solution, lattices
from .stages import Solve


def _part(problem: Problem, lattice: Window) -> Problem:
    def cut(plane: Floats) -> Floats:
        return np.ascontiguousarray(plane[lattice])

    return replace(
        problem,
        observed=cut(problem.observed),
        unknown=cut(problem.unknown),
        void=cut(problem.void),
        frames={step: _part(frame, lattice) for step, frame in problem.frames.items()},
        found=problem.found and Solution(*map(cut, problem.found)),
    )


def by_colour(solve: Solve) -> Solve:
    """`solve`, which is given the four lattices of a mosaic one after the other."""

    def solve_lattices(problems: Sequence[Problem]) -> ChannelSteps:
        first = problems[0]
        if (
            first.model.sensor.kind != "mosaic"
            or (first.model.blurred and not first.model.light)
            or min(first.observed.shape) < 2
        ):
            return (yield from solve(problems))
        whole = [Solution(*(plane.copy() for plane in problem.solution)) for problem in problems]
        for turn, lattice in enumerate(lattices(first.model.sensor)):
            steps = solve([_part(problem, lattice) for problem in problems])
            try:
                while True:
                    yield [image for image, _ in whole], (turn + next(steps)[1]) / 4
            except StopIteration as end:
                for (image, defects), part in zip(whole, end.value, strict=True):
                    image[lattice], defects[lattice] = part
        return whole

    return solve_lattices
