"""How kernels are compiled. Importing this module loads numba."""

import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from . import activity, elementwise

F = TypeVar("F", bound=Callable[..., Any])

# Serial and GIL-free: numba's own thread pool can abort a process that shares it with napari.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
#: The parts of elementwise kernels round just as NumPy does.
_EXACT = {"fastmath": False, "error_model": "numpy", "forceinline": True, "_nrt": False}
_registering = threading.Lock()


def _checksum_of_sources() -> str:
    """A checksum of every file from which a kernel can take a helper or a constant."""
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), *here.parent.glob("_core/types.py")])
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


_CHECKSUM = _checksum_of_sources()


def kernel(function: F, **options: bool) -> F:
    """Compile on first call, and keep the result on disk if any cache folder is writable."""
    with _registering:
        while elementwise.new_parts:
            register_jitable(**_EXACT)(elementwise.new_parts.pop())
    # numba names a cached file after the function, and looks for changes only in the function's own source
    # file. After an upgrade it would go on running the old helpers from other files.
    function.__qualname__ = f"{function.__name__}_{_CHECKSUM}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS | options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS | options)(function))


def bare_kernel(function: F, **options: bool) -> F:
    """A kernel that makes no array. Without the counting of references, it compiles in half the time."""
    return kernel(function, _nrt=False, **options)


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def _compile_as(interpreted: Callable[..., Any], compiled: Callable[..., Any]) -> None:
    overload(interpreted, jit_options=_EXACT, strict=False)(lambda *_: compiled)


# A signed index could be negative, and allowing for that keeps a loop from being vectorised.
_compile_as(elementwise.each, lambda count: range(np.uint64(count)))
_compile_as(elementwise.scratch, lambda work, k: work)
_compile_as(elementwise.where, lambda condition, chosen, other: chosen if condition else other)
_compile_as(elementwise.minimum, lambda first, second: first if first < second else second)
_compile_as(elementwise.maximum, lambda first, second: first if first > second else second)
_compile_as(elementwise.for_any, lambda condition: condition)


class _Listener(event.Listener):
    def on_start(self, _: object) -> None:
        activity.depth += 1

    def on_end(self, _: object) -> None:
        activity.depth -= 1


event.register("numba:compile", _Listener())
elementwise.stop_interpreting()
