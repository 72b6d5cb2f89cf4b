"""Restoring tiny files in processes of their own. Such work is mostly Python, which threads cannot share."""

import logging
import signal
import warnings
from collections.abc import Collection
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import dask

from .._recipe.recipe import Recipe
from .._tiling import schedule
from .runs import Options, Report, restore_file

#: A process takes about two seconds to start, which this many files repay.
FEWEST_FILES = 200
#: A file that has begun is finished on Cancel, so it must be small: in bytes.
LARGEST_FILE = 2**19
#: A process that was given no file for this many seconds ends, so that none outlives a killed run.
_IDLE = 10


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    logging.getLogger().addHandler(logging.NullHandler())  # What a user must know is in the report.
    warnings.simplefilter("ignore")
    dask.config.set(num_workers=1)


def restore(
    source: Path, target: Path, defects: Path | None, recipe: Recipe, options: Options
) -> tuple[Report, list[Path]]:
    """What `restore_file` returns, and the other files that it read."""
    members: list[Path] = []
    return schedule.finish(restore_file(source, target, defects, recipe, options, members)), members


def pool_for(files: Collection[Path]) -> AbstractContextManager[Executor | None]:
    """Processes, if they pay. Unlike those of `multiprocessing`, they do not run the user's script again."""
    count = schedule.worker_count()
    if len(files) < FEWEST_FILES or count == 1 or schedule.active_client():
        return nullcontext()
    import loky

    return loky.ProcessPoolExecutor(count, timeout=_IDLE, initializer=_prepare)
