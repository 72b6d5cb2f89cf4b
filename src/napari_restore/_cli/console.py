"""What the commands print, and how they end."""

import contextlib
import errno
import io
import json
import logging
import math
import re
import sys
import warnings
from collections.abc import Generator, Iterator
from typing import Any, TypeVar

import typer

from .._core import notes
from .._recipe.sequence import KEYWORDS

T = TypeVar("T")
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
#: A keyword with its equals sign and any True, or one whose name is no plain word.
_KEYWORDS = re.compile(
    rf"\b(?P<name>{'|'.join([*KEYWORDS, 'data_range', 'pattern'])})=(?:True)?"
    rf"|(?<![\w/.-])(?P<bare>{'|'.join(name for name in KEYWORDS if '_' in name)}|(?<=Leave )sigma)"
    r"(?![\w/]|\.\w)"
)


def prepare() -> None:
    """Keep libraries' logs and warnings off the console, and let no file's name be unprintable."""
    logging.getLogger().addHandler(logging.NullHandler())
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    """Messages go to stderr, so that stdout holds only the result."""
    print(text, file=sys.stderr)


def in_flags(text: str) -> str:
    """`text`, with each ``keyword=`` as its flag."""

    def as_typed(found: re.Match[str]) -> str:
        return "--" + (found["name"] or found["bare"]).replace("_", "-") + " " * found[0].endswith("=")

    return _KEYWORDS.sub(as_typed, text)


def as_flag(name: str, value: Any) -> str:
    """A keyword and its value, as they are typed on the command line."""
    return KEYWORDS[name].flag + ("" if value in (None, True) else f" {value}")


def tell(report: Any, verb: str, quiet: bool) -> Any:
    """Pass on a file's notes and error, and unless `quiet` its result. Returns the report."""
    for note in report.notes:
        say(f"Note on {report.input}: {in_flags(note)}")
    if report.error:
        say(f"Error in {report.input}: {in_flags(report.error)}")
    elif quiet or report.status == "passed over":
        return report
    elif report.status == "skipped":
        print(f"{report.output}: done before")
    elif report.summary:
        print(
            f"{report.output}: {report.summary}" + (f". {in_flags(report.verdict)}" if report.verdict else "")
        )
    else:
        percentage = 100 * report.defects / report.pixels
        print(f"{report.output}: {report.defects:,} pixels {verb} ({percentage:.3g}%)")
    return report


def print_json(value: Any) -> None:
    """JSON has no NaN or infinity, so those become null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [finite(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(finite(value), indent=2))


def print_figures(figures: dict[str, float], as_json: bool) -> None:
    if as_json:
        print_json(figures)
    else:
        width = max(10, *map(len, figures)) + 1
        print("\n".join(f"{name:<{width}}{value:.6g}" for name, value in figures.items()))


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Print warnings as notes, and end on an error with its exit code."""
    try:
        with notes.listening(lambda text: say(f"Note: {in_flags(text)}")):
            yield
    except (ValueError, TypeError, FileNotFoundError, FileExistsError) as error:
        say(f"Error: {in_flags(str(error))}")
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        say("Error: there is not enough memory. Lower --tile-size or --workers.")
        raise typer.Exit(FAILED) from None
    except OSError as error:
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        say(f"Error: {str(error).rstrip('.')}." + " Free some space, then run again with --resume." * full)
        raise typer.Exit(FAILED) from None
    except RuntimeError as error:  # What codecs raise on meeting a damaged chunk.
        say(f"Error: {error}. The input may be damaged. Copy it again.")
        raise typer.Exit(FAILED) from None
    except KeyboardInterrupt:
        say("Interrupted. `run --resume` carries on.")
        raise typer.Exit(INTERRUPTED) from None


def watch(work: Generator[float, None, T], title: str) -> T:
    """Run `work` under a progress bar, if there is a terminal to show it."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from .._kernels import activity
    from .._tiling.schedule import finish

    has_printed = False
    bars = Progress(console=Console(stderr=True), transient=True)
    with bars if sys.stderr.isatty() else contextlib.nullcontext():
        bar = bars.add_task(escape(title), total=1)

        def show(fraction: float) -> None:
            nonlocal has_printed
            bars.update(bar, completed=fraction)
            if not has_printed and (message := activity.message()):
                say(message)
                has_printed = True

        return finish(work, show)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ValueError("--scheduler needs dask.distributed. Install the 'cluster' extra.") from None
    try:
        client = Client(address, timeout=10)
    except OSError:
        raise ValueError(f"No dask scheduler answers at {address}. Check the address.") from None
    with client:
        if not client.nthreads():
            say("The cluster has no workers yet. Waiting for one.")
        try:
            yield
        except KilledWorker:
            raise OSError(
                "Workers keep dying on one tile. Give them more memory, or lower --tile-size"
            ) from None
