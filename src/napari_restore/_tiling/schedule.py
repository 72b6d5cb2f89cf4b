"""Running graphs on threads or on the user's cluster, so that the caller can watch and stop them."""

import queue
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any, TypeAlias, TypeVar

import dask
import dask.system
import dask.threaded
from dask.task_spec import TaskRef

from .graph import Graph

T = TypeVar("T")
#: Work that yields its fraction done every few hundredths of a second. Closing it stops the work.
Running: TypeAlias = Generator[float, None, T]

_HEARTBEAT = 0.05
_TILES_PER_WORKER = 16


class Cancelled(Exception):
    """The `progress` callback returned False."""


def active_client() -> Any:
    """The `distributed.Client` that dask would use, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def worker_count() -> int:
    if client := active_client():
        return max(sum(client.nthreads().values()), 1)
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def batches(items: Sequence[T], urgent: int = 0) -> Iterator[Sequence[T]]:
    """Cut work into graphs small enough to bound memory. The first `urgent` items do not wait for others."""
    size = _TILES_PER_WORKER * worker_count()
    for part in items[:urgent], items[urgent:]:
        for start in range(0, len(part), size):
            yield part[start : start + size]


def in_waves(graph: Graph, items: Sequence[T], build: Callable[[Graph, T], TaskRef]) -> list[TaskRef]:
    """A task for each item, where dask would take them in any order and pile up the chunks between them.

    A batch reads once the last but one has ended, so no worker is left idle.
    """
    waves: list[list[TaskRef]] = [[], []]
    for batch in batches(items):
        view = graph.after(waves[-2])
        waves.append([build(view, item) for item in batch])
    return [task for wave in waves for task in wave]


def compute(
    graph: Graph, wanted: Sequence[TaskRef], stop: threading.Event | None = None, most: int | None = None
) -> Generator[tuple[int, Any] | None, None, None]:
    """Yield each wanted task's position and value as it ends, and None while waiting.

    On the way out `stop` is set if tasks remain, and every local thread is joined. Unless the user has said
    how many those are, there are at `most` so many.
    """
    keys = [reference.key for reference in wanted]
    if client := active_client():
        return _on_cluster(client, graph.needed_for(keys), keys)
    is_free = most and not dask.config.get("num_workers", None)
    threads = min(worker_count(), most or 1) if is_free else worker_count()
    return _on_threads(graph.needed_for(keys), keys, stop or threading.Event(), threads)


def _on_threads(
    tasks: dict[Any, Any], keys: list[Any], stop: threading.Event, threads: int
) -> Generator[tuple[int, Any] | None, None, None]:
    positions = {key: position for position, key in enumerate(keys)}
    ended: queue.SimpleQueue[tuple[int, Any] | None] = queue.SimpleQueue()

    def before(*_: Any) -> None:
        if stop.is_set():
            raise Cancelled

    def after(key: Any, value: Any, *_: Any) -> None:
        if key in positions:
            ended.put((positions[key], value))

    with ThreadPoolExecutor(threads, "restore") as pool, ThreadPoolExecutor(1, "restore") as manager:
        whole = manager.submit(
            dask.threaded.get, tasks, keys, pool=pool, callbacks=[(None, None, before, after, None)]
        )
        whole.add_done_callback(lambda _: ended.put(None))
        remaining = len(keys)
        try:
            while remaining:
                try:
                    event = ended.get(timeout=_HEARTBEAT)
                except queue.Empty:
                    yield None
                    continue
                if event is None:
                    whole.result()
                remaining -= 1
                yield event
        finally:
            if remaining:
                stop.set()


def _on_cluster(client: Any, tasks: dict[Any, Any], keys: list[Any]) -> Generator[Any, None, None]:
    pending = dict(enumerate(client.get(tasks, keys, sync=False)))
    try:
        while pending:
            for position in [position for position, future in pending.items() if future.done()]:
                yield position, pending[position].result()
                del pending[position]
            if pending:
                time.sleep(_HEARTBEAT)
                yield None
    finally:
        if pending:
            client.cancel(list(pending.values()))


def gather(
    items: Sequence[T], build: Callable[[Graph, T], TaskRef], receive: Callable[[T, Any], Any] | None = None
) -> Running[list[Any]]:
    """The value of one task for each item, or what `receive` makes of it on arrival."""
    values: list[Any] = []
    for batch in batches(items):
        graph, found = Graph(), {}
        with closing(compute(graph, [build(graph, item) for item in batch])) as events:
            for event in events:
                if event:
                    position, value = event
                    found[position] = receive(batch[position], value) if receive else value
                yield (len(values) + len(found)) / len(items)
        values += [found[position] for position in range(len(batch))]
    return values


def scaled(work: Running[T], start: float, stop: float) -> Running[T]:
    """`work` as the stretch of a longer job between two fractions."""
    with closing(work):
        try:
            while True:
                yield start + next(work) * (stop - start)
        except StopIteration as end:
            return end.value


def in_turn(works: Sequence[Running[T]]) -> Running[list[T]]:
    """Run each of `works` as an equal stretch of one job."""
    results = []
    for number, work in enumerate(works):
        results.append((yield from scaled(work, number / len(works), (number + 1) / len(works))))
    return results


def side_by_side(
    works: Iterable[Running[T]], count: int, receive: Callable[[T], object], light: bool
) -> Running[None]:
    """Hand the result of each of `count` `works` to `receive`, in order.

    `light` ones run on a thread each.
    """
    if not light or active_client() or worker_count() == 1:
        for number, work in enumerate(works):
            receive((yield from scaled(work, number / count, (number + 1) / count)))
        return
    stop = threading.Event()
    with ThreadPoolExecutor(worker_count(), "restore") as pool:
        try:
            futures = [pool.submit(finish, work, lambda _: not stop.is_set()) for work in works]
            for number, future in enumerate(futures):
                while not wait([future], _HEARTBEAT).done:
                    yield number / count
                receive(future.result())
                yield (number + 1) / count
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def finish(work: Generator[Any, None, T], progress: Callable[[float], object] | None = None) -> T:
    """Run `work` to its end, unless `progress` returns False."""
    with closing(work):
        while True:
            try:
                fraction = next(work)
            except StopIteration as end:
                return end.value
            answer = progress(fraction) if progress else None
            if answer is not None and not answer:
                raise Cancelled(f"Cancelled at {fraction:.0%}.")
