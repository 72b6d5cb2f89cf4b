"""Kernels that run with or without numba, so that a short job need not wait for a compiler.

Such a kernel is a loop ``for k in each(count)`` whose turns do not depend on each other. Compiled, ``k`` is
one index. Interpreted, it is a slice, and NumPy works on all of its elements at once. The body therefore
chooses with `where` instead of ``if``, and gives every number its type. Both ways give the same bits.

This module does not import numba. `compiling` has the compiled form of each function here.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats

F = TypeVar("F", bound=Callable[..., Any])
#: One element's number in a compiled kernel, and an array of many elements' numbers in an interpreted one.
Value = Any

#: A slice has this many elements, so that the arrays that it makes stay in the processor's cache.
_SLICE = 2**15

#: The functions that are marked with `part`, and that numba has not been told of yet.
new_parts: list[Callable[..., Any]] = []
#: For so many more seconds, kernels are interpreted. At first it is about as long as numba takes to load.
_patience = 0.6


def stop_interpreting() -> None:
    global _patience
    _patience = -math.inf


def elementwise(function: F) -> F:
    """Interpret `function` until that has taken long, or until another kernel has loaded numba."""
    compiled = cache(lambda: kernels.compiling.bare_kernel(function, fastmath=False))

    @wraps(function)
    def run(*arguments: Any) -> None:
        global _patience
        if _patience < 0:
            compiled()(*arguments)
            return
        start = time.perf_counter()
        with np.errstate(all="ignore"):  # Both sides of a `where` are worked out.
            function(*arguments)
        _patience -= time.perf_counter() - start

    return cast(F, run)


def part(function: F) -> F:
    """Mark a function that kernels call. It stays an ordinary function."""
    new_parts.append(function)
    return function


def each(count: int) -> Iterator[Value]:
    return (slice(start, min(start + _SLICE, count)) for start in range(0, count, _SLICE))


def scratch(work: Floats, k: Value) -> Floats:
    """An array like `work` for each element, to be filled by the kernel."""
    return np.empty((*work.shape, k.stop - k.start), work.dtype)


def where(condition: Value, chosen: Value, other: Value) -> Value:
    return np.where(condition, chosen, other)


def minimum(first: Value, second: Value) -> Value:
    return np.minimum(first, second)


def maximum(first: Value, second: Value) -> Value:
    return np.maximum(first, second)


def for_any(condition: Value) -> bool:
    """Whether it holds for any element. Work that no element needs can be skipped."""
    return bool(np.any(condition))
