"""Compiling every job of a method ahead of its first run.

numba keeps the machine code on disk. So another process can do the work, and the window stays responsive.
"""

import atexit
import contextlib
import subprocess
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import psutil

from .._jobs.registry import DECLARATIONS, INPUTS
from .._recipe.recipe import Recipe
from .._solvers.registry import SOLVERS
from .._tiling import schedule
from .dry_run import dry_run
from .run import Run

#: The lowest priority, as Windows or else Unix counts it.
_IDLE = getattr(psutil, "IDLE_PRIORITY_CLASS", 19)
_PLANE, _STACK = (64, 64), (4, 64, 64)


def _keywords(method: str) -> Iterator[tuple[tuple[int, ...], Mapping[str, Any]]]:
    """The shape and the keywords of each kind of run, with the commonest first."""
    solver = SOLVERS[method]
    yield _PLANE, {}
    for declared in DECLARATIONS.values():
        if declared.example and (not declared.switch or solver.takes(declared.switch)):
            yield from ((shape, declared.example) for shape in (_PLANE, _STACK)[: 1 + solver.is_automatic])
    if solver.takes("psf"):
        yield _PLANE, {"psf": np.ones((3, 3))}
    if solver.is_automatic:
        yield _STACK, {"psf": np.ones((3, 3, 3))}
    yield from ((_PLANE, {"noise": noise}) for noise in ("salt_pepper", "random_valued"))


def compile_all(method: str) -> None:
    for shape, keywords in _keywords(method):
        given = {name: np.zeros(shape, bool) for name, item in INPUTS.items() if item.noted_in in keywords}
        schedule.finish(dry_run(Run(np.zeros(shape, np.uint16), Recipe(method=method, **keywords), given)))


@cache
def in_background(*methods: str) -> subprocess.Popen[bytes] | None:
    """Start on those `methods`, once. If that fails, each job still compiles when it is run."""
    with contextlib.suppress(OSError, psutil.Error):
        # -P keeps the user's working folder off the module path.
        command, quiet = [sys.executable, "-P", "-m", __name__, *methods], subprocess.DEVNULL
        no_console = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, creationflags=no_console)
        atexit.register(process.terminate)
        psutil.Process(process.pid).nice(_IDLE)
        return process
    return None


if __name__ == "__main__":
    for name in sys.argv[1:]:
        compile_all(name)
