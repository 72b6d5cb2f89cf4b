"""The solvers, by name."""

from typing import Any

from .._core.settings import Settings, refuse_unknown
from . import auto, idt, jsm, l0tv, medians, ogs, variational
from .base import Solver

_ALL: tuple[Solver[Any], ...] = (
    auto.SOLVER,
    l0tv.SOLVER,
    idt.SOLVER,
    ogs.SOLVER,
    jsm.SOLVER,
    variational.TV_SOLVER,
    variational.TGV_SOLVER,
    medians.AMF_SOLVER,
    medians.ACWMF_SOLVER,
)
SOLVERS = {solver.name: solver for solver in _ALL}


def solver_for(method: str | Settings) -> Solver[Any]:
    if isinstance(method, str):
        refuse_unknown([method], SOLVERS, "method")
        return SOLVERS[method]
    for solver in _ALL:
        if isinstance(method, solver.settings):
            return solver
    raise TypeError(f"method must be a name such as 'l0tv', or settings such as L0TV(), not {method!r}.")


def able_to(keyword: str) -> str:
    """The methods that accept `keyword`, as words."""
    return " or ".join(repr(solver.name) for solver in _ALL if solver.takes(keyword))
