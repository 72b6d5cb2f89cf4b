"""The commands and their flags."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from .._core.options import ImageOptions
from .._core.settings import describe
from .._operations.deconvolve.options import PSF_HELP
from .._operations.registry import DECLARATIONS
from .._simulate.amounts import Degradation
from .._version import __version__
from . import console, parsing

app = typer.Typer(
    help="Repair hot pixels, gaps, stripes, noise and blur. Exit codes: 0 done, 1 failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # Loading rich would slow --help down.
    pretty_exceptions_enable=False,
)

_OPTIONS = [item for declared in DECLARATIONS.values() for item in declared.settings] + [
    *describe(ImageOptions)
]


def _flag(help: str, *names: str, **options: Any) -> Any:
    return typer.Option(*names, help=help, show_default=False, **options)


Input = Annotated[Path, typer.Argument(help="An image file: see docs/files.md.", metavar="INPUT")]
Output = Annotated[Path, typer.Argument(help="Its ending chooses the format.", metavar="OUTPUT")]
Nodata = Annotated[str | None, _flag("The value that is not data. By default, the file's.", metavar="N")]
ChannelAxis = Annotated[int | None, _flag("The axis of the channels. By default, the file's.")]
Series = Annotated[str | None, _flag("Which image of a file to take, by number or name.", metavar="NAME")]
ValueRange = Annotated[tuple[float, float] | None, _flag("The sensor's black and white.")]
Psf = Annotated[str | None, _flag(PSF_HELP)]
Defects = Annotated[Path | None, _flag("Also write the mask of defects here, 1 where there is one.")]
Overwrite = Annotated[bool, _flag("Replace outputs that exist.", "--overwrite")]
Json = Annotated[bool, _flag("Print the result as JSON.", "--json")]
Scheduler = Annotated[str | None, _flag("The address of a dask scheduler.", metavar="ADDRESS")]


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, _flag("Print the version.", "--version", callback=_show_version)] = False,
) -> None:
    """Holds the flags that come before a command."""


@app.command(cls=parsing.WithFillAll)
@parsing.flags_from(_OPTIONS, optional=True)
def run(
    sources: Annotated[
        list[Path], typer.Argument(help="A file or a folder: see docs/files.md.", metavar="INPUT")
    ],
    target: Output,
    method: Annotated[str | None, _flag("One that `methods` lists, such as l0tv. By default, auto.")] = None,
    changes: Annotated[
        list[str] | None,
        _flag("One of its settings: see `methods`.", "--set", metavar="NAME=VALUE"),
    ] = None,
    recipe: Annotated[Path | None, _flag("Start from a recipe, and estimate afresh.")] = None,
    replay: Annotated[bool, _flag("Use the recipe's own estimates, for the same bits.", "--replay")] = False,
    mask: Annotated[
        list[Path] | None,
        _flag(
            "An image that is nonzero where pixels are to be filled. Repeat it, or name a folder, to give "
            "each date its own."
        ),
    ] = None,
    guide: Annotated[
        list[Path] | None,
        _flag("Another date or sensor, which lends its structure to gaps. It may be repeated."),
    ] = None,
    stack: Annotated[
        bool, _flag("The folder, or several inputs, are one image: planes, dates or bands.", "--stack")
    ] = False,
    fill_all: Annotated[bool, _flag("The same as --fill-holes all.", parsing.FILL_ALL, hidden=True)] = False,
    series: Series = None,
    defects: Defects = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    resume: Annotated[bool, _flag("Carry on with a run that was cut off.", "--resume")] = False,
    workers: Annotated[int | None, _flag("How many threads. By default, one a core.", min=1)] = None,
    scheduler: Scheduler = None,
    **given: Any,
) -> None:
    """Restore a file, or every image in a folder. The recipe is stored beside each output."""
    import dask

    from .._api.flats import calibration_for
    from .._batch.companions import bad_pixels_in, frames_in
    from .._batch.jobs import Options
    from .._io import folder
    from .._recipe.recipe import Recipe

    with console.plain_errors():
        plan, psf = Recipe.load(recipe) if recipe else Recipe(), given.pop("psf")
        flat, dark, named = parsing.flat_and_dark(given.pop("flat"), given.pop("dark"), plan.flat)
        flags = parsing.values_of(_OPTIONS, given) | {"psf": parsing.psf(psf)}
        flags |= {
            name: value for name, value in named.items() if not (replay and value == getattr(plan, name))
        }
        if fill_all:
            flags["fill_holes"] = "all"
        if not replay:
            if plan.masked and not (mask or dark):
                console.say("Note: the recipe was made with a mask, and no --mask is given.")
            if plan.guided and not guide:
                console.say("Note: the recipe was made with a guide, and no --guide is given.")
            plan = parsing.altered(plan, method, changes or (), flags)
        elif plan.resolved is None or method or changes or any(flag is not None for flag in flags.values()):
            raise ValueError(
                "--replay needs a --recipe that was stored with a result, and no flag that alters it."
            )
        protected = (*parsing.psf_files(psf), *filter(None, [dark, flat]))
        options = Options(
            tuple(mask or ()),
            parsing.series(series),
            overwrite,
            resume,
            flags["nodata"],
            protected,
            tuple(guide or ()),
            dark,
        )
        if stack:
            others = folder.files_of([*options.masks, *options.guides, *filter(None, [dark, flat])])
            options = dataclasses.replace(options, stack=tuple(folder.files_of(sources, without=others)))
        elif len(sources) > 1:
            raise ValueError(
                "Several inputs are given. Add --stack if they are one image, or name their folder."
            )
        if plan.flat:
            calibration = calibration_for(plan, frames_in(flat, "flat"), frames_in(dark, "dark"))
            options = dataclasses.replace(options, flat=flat, calibration=calibration)
        with console.cluster(scheduler), dask.config.set(num_workers=workers):
            if dark and not plan.flat:
                options = dataclasses.replace(options, bad=console.watch(bad_pixels_in(dark), dark.name))
            reports = _restore(
                options.stack[0] if options.stack else sources[0],
                target,
                defects,
                plan,
                options,
                quiet=as_json,
            )
    if as_json:
        console.print_json([dataclasses.asdict(report) for report in reports])
    if failed := sum(report.status == "failed" for report in reports):
        console.say(f"{failed} of {len(reports)} files failed.")
        raise typer.Exit(console.FAILED)


def _restore(source: Path, *rest: Any, quiet: bool) -> list[Any]:
    """Restore a file or a folder, and tell of each image as it is done."""
    from .._batch import folders, jobs
    from .._io import registry

    if not source.is_dir() or registry.format_of(source):
        return [console.tell(console.watch(jobs.restore_file(source, *rest), source.name), "repaired", quiet)]
    reports: list[Any] = []
    job = folders.FolderJob(source, *rest)
    console.watch(
        job.run(lambda report: reports.append(console.tell(report, "repaired", quiet))), source.name
    )
    return reports


@app.command()
def bad_pixels(
    darks: Annotated[Path, typer.Argument(help="Dark or flat frames.")],
    target: Output,
    series: Series = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Save a mask of a camera's hot, dead and flickering pixels, to pass to `run` as --mask."""
    from .._batch import companions, jobs
    from .._io import registry
    from .._io.picture import Metadata

    with console.plain_errors(), console.cluster(scheduler):
        picture = registry.read(darks, parsing.series(series))
        bad = console.watch(companions.bad_pixels_in(darks, picture), darks.name)
        inputs, metadata = [darks, *picture.members], Metadata("YX", shrink="max")
        console.watch(jobs.saving(target, bad.astype("u1"), metadata, None, inputs, overwrite), target.name)
    print(f"{target}: {bad.sum():,} bad pixels ({100 * bad.mean():.3g}%)")


@app.command()
def flat_field(
    source: Annotated[Path, typer.Argument(help="A stack of fields, or a folder.", metavar="INPUT")],
    target: Output,
    dark: Annotated[str | None, _flag("Dark frames, or the camera's offset.", metavar="FILE|N")] = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Save the flat field that `run --flat auto` would use, and its dark beside it."""
    from .._api.flats import calibration_for
    from .._batch import flats, jobs
    from .._batch.companions import frames_in
    from .._recipe.recipe import Recipe

    with console.plain_errors(), console.cluster(scheduler):
        _, darks, named = parsing.flat_and_dark("auto", dark, None)
        recipe = Recipe()._with(channel_axis=channel_axis, **named)
        calibration = calibration_for(recipe, None, frames_in(darks, "dark"))
        options = jobs.Options((), parsing.series(series), overwrite, dark=darks, calibration=calibration)
        for line in console.watch(flats.saving(source, target, recipe, options), source.name):
            print(line)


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
    from .._batch import jobs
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
        options = jobs.Options(overwrite=overwrite, protected=parsing.psf_files(psf))
        work = jobs.degrade_file(source, picture, target, defects, degrader, options)
        report = console.tell(console.watch(work, source.name), "hit", as_json)
    if as_json:
        console.print_json(dataclasses.asdict(report))


@app.command()
def diagnose(
    source: Input,
    nodata: Nodata = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Say what is wrong with an image."""
    from .._api.diagnosis import diagnose_job
    from .._api.job import Job
    from .._api.report import FLAGS
    from .._batch import jobs
    from .._io import registry
    from .._recipe.recipe import Recipe

    with console.plain_errors(), console.cluster(scheduler):
        picture = registry.load(
            source, parsing.series(series), parsing.number(nodata, "--nodata"), channel_axis
        )
        for note in picture.metadata.notes:
            console.say(f"Note: {console.in_flags(note)}")
        job = Job(picture.pixels, jobs.adapted(Recipe(), picture))
        found = console.watch(diagnose_job(job), source.name)
    if as_json:
        console.print_json(dataclasses.asdict(found))
    else:
        print(found._worded(FLAGS))


@app.command()
def compare(
    reference: Annotated[Path, typer.Argument(help="The clean image.")],
    image: Annotated[Path, typer.Argument(help="The image to measure.")],
    data_range: Annotated[float | None, _flag("White minus black. By default, from the reference.")] = None,
    metrics: Annotated[str | None, _flag("Work out only these, such as psnr,rmse.")] = None,
    nodata: Nodata = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Measure an image against a clean reference: PSNR, SSIM, FSIM, RMSE, SNR0, SNR1 and SNR2."""
    from .._evaluate.metrics import METRICS, measure
    from .._io import registry
    from .._io.picture import SeveralImages

    with console.plain_errors(), console.cluster(scheduler):
        told = parsing.number(nodata, "--nodata")
        clean = registry.load(reference, parsing.series(series), told, channel_axis)
        try:
            other = registry.load(image, None, told, None)
        except SeveralImages:  # It was written back with the rest of its file.
            other = registry.load(image, parsing.series(series), told, None)
        absent = other.metadata.nodata if clean.metadata.nodata is None else clean.metadata.nodata
        axes = clean.channel_axis, clean.plane_axes
        work = measure(clean.pixels, other.pixels, data_range, absent, *axes, metrics or METRICS)
        figures = console.watch(work, image.name)
    if as_json:
        console.print_json(figures)
    else:
        print("\n".join(f"{name:<11}{value:.6g}" for name, value in figures.items()))


@app.command()
def methods() -> None:
    """List the methods, and the settings that --set takes."""
    print(parsing.list_methods())


@app.command()
def demo(
    out: Annotated[Path | None, _flag("Save a before and after picture here, with no window.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Open napari and restore a damaged sample. With no screen, save a picture instead."""
    from . import demonstration

    with console.plain_errors():
        if out is None and demonstration.can_open_window():
            demonstration.in_napari()
        else:
            demonstration.on_paper(out, overwrite)
