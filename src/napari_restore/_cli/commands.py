"""The list of commands, and those that simulate and show."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._core.settings import describe
from .._jobs.registry import DECLARATIONS
from .._simulate.amounts import Degradation
from .._version import __version__
from . import console, measuring, moving, parsing, restoring
from .flags import (
    ChannelAxis,
    Defects,
    Input,
    Json,
    Nodata,
    Output,
    Overwrite,
    Psf,
    Scheduler,
    Series,
    ValueRange,
    flag,
)
from .run_command import RunCommand

app = typer.Typer(
    help="Repair hot pixels, shading, stripes, gaps, speckle, noise, blur, bleaching and motion. "
    "Exit codes: 0 done, 1 failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # Loading rich would slow --help down.
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, flag("Print the version.", "--version", callback=_show_version)] = False,
) -> None:
    """Holds the flags that come before a command."""


app.command(cls=RunCommand)(restoring.run)
for _job, _declared in DECLARATIONS.items():
    if _declared.command:
        app.command(_job.replace("_", "-"), help=_declared.command)(restoring.saving_planes_of(_job))
for _command in (
    restoring.bad_pixels,
    moving.apply_shifts,
    moving.crop,
    measuring.diagnose,
    measuring.assess,
    measuring.compare,
    measuring.traces,
    measuring.describe,
):
    app.command()(_command)


@app.command()
@parsing.flags_from(describe(Degradation))
def degrade(
    source: Input,
    target: Output,
    psf: Psf = None,
    nodata: Nodata = None,
    value_range: ValueRange = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    defects: Defects = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    scheduler: Scheduler = None,
    **amounts: Any,
) -> None:
    """Damage an image on purpose, to try the methods on."""
    from .._batch import runs
    from .._core.checks import check_array
    from .._io import microscope, registry
    from .._simulate.degrade import Degrader

    with console.plain_errors(), console.cluster(scheduler):
        degradation = Degradation(**amounts)
        if degradation.is_harmless and psf is None:
            raise ValueError("No damage was asked for. Add, say, --salt-pepper 0.1.")
        picture = registry.load(
            source, parsing.series(series), parsing.number(nodata, "--nodata"), channel_axis
        )
        check_array(picture.pixels)
        metadata = picture.metadata
        degrader = Degrader(
            degradation,
            picture.layout,
            microscope.in_focus(parsing.psf(psf), picture),
            value_range,
            metadata.nodata,
            metadata.alpha,
        )
        options = runs.Options(overwrite=overwrite, protected=parsing.psf_files(psf))
        work = runs.degrade_file(source, picture, target, defects, degrader, options)
        report = console.tell(console.watch(work, source.name), "hit", as_json)
    if as_json:
        console.print_json(report.as_json())


@app.command()
def methods() -> None:
    """List the methods, and the settings that --set takes."""
    print(parsing.list_methods())


@app.command()
def demo(
    out: Annotated[Path | None, flag("Save a before and after picture here, with no window.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Open napari and restore a damaged sample. With no screen, save a picture instead."""
    from . import demonstration

    with console.plain_errors():
        if out is None and demonstration.can_open_window():
            demonstration.in_napari()
        else:
            demonstration.on_paper(out, overwrite)
