"""How kernels are compiled, and whether that is happening now."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event

F = TypeVar("F", bound=Callable[..., Any])

# A bare literal is a float64 to numba, and would halve the width of every vector that it touches.
f32: Any = np.float32
ZERO, HALF, ONE, TINY = f32(0), f32(0.5), f32(1), f32(1e-12)

MESSAGE = "Compiling for this processor. This happens once for each method."

# Serial and GIL-free: numba's own thread pool can abort a process that shares it with napari.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F, **options: bool) -> F:
    """Compile on first call, and keep the result on disk if any cache folder is writable."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS | options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS | options)(function))


class _BareCache(caching.FunctionCache):
    """Loads machine code without setting up numba's compiler and runtime, which takes half a second.

    Bare kernels call neither. If numba changes these private names, its own cache serves.
    """

    is_supported = all(
        hasattr(caching.FunctionCache, name)
        for name in ("_load_overload", "_guard_against_spurious_io_errors")
    )

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def bare_kernel(function: F, **options: bool) -> F:
    """A kernel that makes no array. Without the counting of references, it compiles in half the time."""
    compiled: Any = kernel(function, _nrt=False, **options)
    if isinstance(getattr(compiled, "_cache", None), caching.FunctionCache) and _BareCache.is_supported:
        compiled._cache = _BareCache(function)
    return compiled


def helper(function: F) -> F:
    """A part of bare kernels, which Python cannot call."""
    return cast(F, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


class _Listener(event.Listener):
    depth = 0

    def on_start(self, _: object) -> None:
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth -= 1


_listener = _Listener()
event.register("numba:compile", _listener)


def in_progress() -> bool:
    """Whether a thread is compiling. Loading from the cache does not count."""
    return _listener.depth > 0
