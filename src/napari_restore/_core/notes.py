"""Telling the user of something that does not stop the work."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Callable, Iterator

_listener: contextvars.ContextVar[Callable[[str], None] | None] = contextvars.ContextVar(
    "notes", default=None
)


def warn(text: str) -> None:
    """A warning that points at the user's own line, unless a command or a panel is `listening`."""
    if listener := _listener.get():
        return listener(text)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("napari_restore."):
        frame, level = frame.f_back, level + 1
    return warnings.warn(text, stacklevel=level)


@contextlib.contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Hand this thread's warnings to `listener`. Do not yield from a generator inside it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
