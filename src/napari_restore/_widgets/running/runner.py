"""Running work in a napari thread worker, so that every way of ending is reported exactly once."""

import atexit
import logging
import threading
import time
import weakref
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

from napari.qt.threading import GeneratorWorker
from qtpy.QtCore import QThreadPool

from ..._kernels import activity
from ..._tiling.schedule import Running

_TICK = 0.05
_THREADS = 16  # Workers mostly wait for dask's threads, so they need not queue for a core.
_stops: weakref.WeakSet[threading.Event] = weakref.WeakSet()


@atexit.register
def _wait_for_workers() -> None:
    """Qt aborts the process if a worker outlives the interpreter."""
    for stop in list(_stops):
        stop.set()
    if pool := QThreadPool.globalInstance():
        pool.waitForDone(30_000)


class Runner:
    """At most one piece of work at a time. All callbacks arrive on the GUI thread."""

    def __init__(self) -> None:
        self._stop: threading.Event | None = None
        self._failed: Callable[[str], None] = lambda _: None

    @property
    def busy(self) -> bool:
        return self._stop is not None

    def start(
        self,
        work: Running[Any],
        done: Callable[[Any], None],
        failed: Callable[[str], None],
        tick: Callable[[float, str | None], None] | None = None,
    ) -> None:
        """Drop any earlier work. Then either `done` gets the result, or `failed` the reason."""
        self.cancel("")
        stop = self._stop = threading.Event()
        _stops.add(stop)
        self._failed, drawn = failed, threading.Event()
        drawn.set()

        def guarded() -> Generator[tuple[float, str | None], None, tuple[Any, str | None]]:
            # Every error is returned: a RuntimeError that escaped would end the worker without a signal.
            last = 0.0
            try:
                with closing(work):
                    while True:  # Work that has never begun would not clean up after itself.
                        fraction = next(work)
                        if stop.is_set():
                            break
                        if drawn.is_set() and time.monotonic() > last + _TICK:  # Never queue up redraws.
                            last = time.monotonic()
                            drawn.clear()
                            yield fraction, activity.message()
            except StopIteration as end:
                return end.value, None
            except (ValueError, TypeError, OSError) as error:
                return None, str(error)
            except Exception as error:
                logging.getLogger(__name__).exception("The work failed")
                return None, f"Failed with {type(error).__name__}: {error}"
            return None, "Cancelled."

        def on_yield(state: tuple[float, str | None]) -> None:
            if tick and self._stop is stop:
                tick(*state)
            drawn.set()

        def on_return(outcome: tuple[Any, str | None]) -> None:
            if self._stop is stop:
                self._stop = None
                done(outcome[0]) if outcome[1] is None else failed(outcome[1])

        pool = QThreadPool.globalInstance()
        pool.setMaxThreadCount(max(pool.maxThreadCount(), _THREADS))
        worker = GeneratorWorker(guarded)
        worker.yielded.connect(on_yield)
        worker.returned.connect(on_return)
        worker.start()

    def cancel(self, reason: str = "Cancelled.") -> None:
        """Takes effect at once. The worker winds down unheard, which can take a moment if it is compiling."""
        if stop := self._stop:
            self._stop = None
            stop.set()
            self._failed(reason)
