"""Taking the stripes out of a tile, once those of its whole plane are known."""

from ..._solvers.base import Problem, Solution, Steps


def solve(problem: Problem) -> Steps:
    yield problem.observed, 0.0
    return Solution(
        problem.observed if problem.stripes is None else problem.observed - problem.stripes, problem.unknown
    )
