"""Keeping other runs off an output, and putting several files in place together or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._tiling.durable import flush


def nested(first: Path, second: Path) -> bool:
    """Whether two paths are one, or one lies inside the other."""
    if first.exists() and second.exists() and first.samefile(second):
        return True
    first, second = first.resolve(), second.resolve()
    return first.is_relative_to(second) or second.is_relative_to(first)


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system drops the lock if the process dies, so none is ever stale."""
    import filelock

    path.parent.mkdir(parents=True, exist_ok=True)
    marker = _beside(path, "lock")
    lock = filelock.FileLock(marker, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise FileExistsError(
            f"Another run is writing {path}. Wait for it, or choose another name."
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows refuses, and filelock then removes it on release.
            marker.unlink()
        lock.release()


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def recover(finals: Sequence[Path]) -> None:
    """Undo a `replace_together` that was killed. The first path arrives last, so it tells how far it got."""
    finished = os.path.lexists(finals[0])
    for final in finals:
        remove(_beside(final, "moving"))
        if os.path.lexists(old := _beside(final, "replaced")):
            remove(old if finished else final)
            if not finished:
                old.replace(final)


def replace_together(moves: Sequence[tuple[Path | None, Path]]) -> None:
    """Move each staged path to its final one, or with None only clear that. The first arrives last."""
    done: list[tuple[Path, Path]] = []

    def move(source: Path, target: Path) -> None:
        shutil.move(source, target) if source.parent != target.parent else source.replace(target)
        done.append((source, target))

    try:
        for staged, final in moves:  # Only a rename within one disk is atomic.
            if staged:
                final.parent.mkdir(parents=True, exist_ok=True)
                move(staged, near := _beside(final, "moving"))
                flush(near)
        for _, final in moves:
            if os.path.lexists(final):
                move(final, _beside(final, "replaced"))
        for staged, final in reversed(moves):
            if staged:
                move(_beside(final, "moving"), final)
    except BaseException as error:
        for source, target in reversed(done):
            shutil.move(target, source)
        if isinstance(error, PermissionError):
            raise PermissionError(
                f"{final} cannot be replaced, so nothing was. Close any program that has it open"
            ) from None
        raise
    flush(moves[0][1].parent)
    for _, final in moves:
        with contextlib.suppress(OSError):
            remove(_beside(final, "replaced"))
