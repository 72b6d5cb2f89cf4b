"""The commands that restore, and those that prepare a camera's calibration for them."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from .._core.options import ImageOptions
from .._core.settings import describe
from .._operations.registry import DECLARATIONS
from . import console, parsing
from .flags import (
    ChannelAxis,
    Defects,
    Json,
    Output,
    Overwrite,
    Scheduler,
    Series,
    flag,
)

_OPTIONS = [item for declared in DECLARATIONS.values() for item in declared.settings] + [
    *describe(ImageOptions)
]


@parsing.flags_from(_OPTIONS, optional=True)
def run(
    sources: Annotated[
        list[Path], typer.Argument(help="A file or a folder, or with --stack several files.", metavar="INPUT")
    ],
    target: Output,
    method: Annotated[str | None, flag("One that `methods` lists, such as l0tv. By default, auto.")] = None,
    changes: Annotated[
        list[str] | None,
        flag("One of its settings: see `methods`.", "--set", metavar="NAME=VALUE"),
    ] = None,
    recipe: Annotated[Path | None, flag("Start from a recipe, and estimate afresh.")] = None,
    replay: Annotated[bool, flag("Use the recipe's own estimates, for the same bits.", "--replay")] = False,
    mask: Annotated[
        list[Path] | None,
        flag(
            "An image that is nonzero where pixels are to be filled. Repeat it, or name a folder, to give "
            "each date its own."
        ),
    ] = None,
    guide: Annotated[
        list[Path] | None,
        flag("Another date or sensor, which lends its structure to gaps. It may be repeated."),
    ] = None,
    stack: Annotated[
        bool, flag("The folder, or several inputs, are one image: planes, dates or bands.", "--stack")
    ] = False,
    fill_all: Annotated[bool, flag("The same as --fill-holes all.", parsing.FILL_ALL, hidden=True)] = False,
    series: Series = None,
    defects: Defects = None,
    report: Annotated[
        Path | None, flag("Also write an HTML page on the run here.", metavar="FILE.html")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    resume: Annotated[bool, flag("Carry on with a run that was cut off.", "--resume")] = False,
    workers: Annotated[int | None, flag("How many threads. By default, one a core.", min=1)] = None,
    scheduler: Scheduler = None,
    **given: Any,
) -> None:
    """Restore a file, or every image in a folder. The recipe is stored beside each output."""
    import dask

    from .._api.flats import calibration_for
    from .._batch import report_page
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
        options = dataclasses.replace(options, illustrated=report is not None)
        if report:
            report_page.check(report, overwrite or resume)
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
        if report:
            is_folder = not stack and folder.is_folder(sources[0])
            entries = [each.as_entry(sources[0] if is_folder else None) for each in reports]
            report_page.write(report, sources[0].name, entries, overwrite or resume)
    if as_json:
        console.print_json([each.as_json() for each in reports])
    if failed := sum(each.status == "failed" for each in reports):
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


def flat_field(
    source: Annotated[Path, typer.Argument(help="A stack of fields, or a folder.", metavar="INPUT")],
    target: Output,
    dark: Annotated[str | None, flag("Dark frames, or the camera's offset.", metavar="FILE|N")] = None,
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
