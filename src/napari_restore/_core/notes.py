"""Telling the user of something that does not stop the work."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator

_listener: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("notes", default=None)


def warn(text: str) -> None:
    """A warning that points at the user's own line, unless a command or a panel is `collecting`."""
    if (notes := _listener.get()) is not None:
        notes += [text] * (text not in notes)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("napari_restore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list. Do not yield from a generator inside it."""
    notes: list[str] = []
    token = _listener.set(notes)
    try:
        yield notes
    finally:
        _listener.reset(token)
