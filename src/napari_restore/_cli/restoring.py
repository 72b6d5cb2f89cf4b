"""The commands that restore, and those that prepare a camera's calibration for them."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .._core.declarations import FRAMES
from .._jobs.registry import DECLARATIONS, INPUTS
from .._recipe.sequence import KEYWORDS
from . import console, parsing
from .flags import (
    ChannelAxis,
    Defects,
    Json,
    Output,
    Overwrite,
    Pattern,
    Scheduler,
    Series,
    Stack,
    flag,
)


@parsing.flags_of_jobs
def run(
    sources: Annotated[
        list[Path], typer.Argument(help="A file or a folder, or with --stack several files.", metavar="INPUT")
    ],
    output: Annotated[
        str,
        typer.Argument(
            help="Its ending chooses the format. With a slash at its end, it holds a file for each date.",
            metavar="OUTPUT",
        ),
    ],
    method: Annotated[str | None, flag("One that `methods` lists, such as l0tv. By default, auto.")] = None,
    changes: Annotated[
        list[str] | None,
        flag("One of its settings: see `methods`.", "--set", metavar="NAME=VALUE"),
    ] = None,
    recipe: Annotated[Path | None, flag("Start from a recipe, and estimate afresh.")] = None,
    replay: Annotated[bool, flag("Use the recipe's own estimates, for the same bits.", "--replay")] = False,
    stack: Stack = False,
    pattern: Pattern = None,
    mask_band: Annotated[
        str | None,
        flag("The band of the mask's file that is the mask: a name, or a number from 1.", metavar="BAND"),
    ] = None,
    layout: Annotated[
        Literal["xarray"] | None, flag("Write zarr as a group with coordinates, which xarray and GDAL open.")
    ] = None,
    series: Series = None,
    defects: Defects = None,
    report: Annotated[
        Path | None, flag("Also write an HTML page on the run here.", metavar="FILE.html")
    ] = None,
    products: Annotated[
        Path | None,
        flag(
            "Also write what the jobs found, such as a flat field or a curve, into this folder.",
            metavar="DIR",
        ),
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

    from .._batch import report_page
    from .._io import folder
    from .._recipe.migrations import with_dark_frames_noted
    from .._recipe.recipe import Recipe

    with console.plain_errors():
        files = parsing.files_of_inputs(given)
        plan = with_dark_frames_noted(Recipe.load(recipe), files) if recipe else Recipe()
        flags = parsing.values_of(given)
        changed = [
            k
            for k, value in flags.items()
            if value is not None and not (k in INPUTS and value == getattr(plan, k))
        ]
        if not replay:
            for name, item in INPUTS.items():
                if item.noted_in and getattr(plan, item.noted_in) and name not in files:
                    console.say(f"Note: the recipe was made with a {name}, and no --{name} is given.")
            plan = parsing.altered(plan, method, changes or (), flags)
        elif plan.resolved is None or method or changes or changed:
            raise ValueError(
                "--replay needs a --recipe that was stored with a result, and no flag that alters it."
            )
        target, is_folder = Path(output), not stack and folder.is_folder(sources[0])
        options = dataclasses.replace(
            _options(files, series, overwrite),
            pattern=pattern,
            mask_band=mask_band,
            layout=layout
            or ("dates" if output[-1:] in "/\\" and not is_folder and target.suffix != ".zarr" else None),
            resume=resume,
            nodata=flags["nodata"],
            protected=parsing.psf_files(given["psf"]),
            products=products,
            illustrated=report is not None,
        )
        if report:
            report_page.check(report, overwrite or resume)
        if len(sources) > 1 and not stack:
            raise ValueError(
                "Several inputs are given. Add --stack if they are one image, or name their folder."
            )
        if not is_folder:
            options = _with_sources(options, sources, stack)
        with console.cluster(scheduler), dask.config.set(num_workers=workers):
            reports = _restore(
                options.stack[0] if options.stack else sources[0],
                target,
                defects,
                plan,
                options,
                quiet=as_json,
            )
        if report:
            entries = [each.as_entry(sources[0] if is_folder else None) for each in reports]
            report_page.write(report, sources[0].name, entries, overwrite or resume)
    if as_json:
        console.print_json([each.as_json() for each in reports])
    if failed := sum(each.status == "failed" for each in reports):
        console.say(f"{failed} of {len(reports)} files failed.")
        raise typer.Exit(console.FAILED)


def _options(files: dict[str, tuple[Path, ...]], series: str | None, overwrite: bool) -> Any:
    """The options of a run with these input `files`, whose frames are opened."""
    from .._batch.inputs import frames_in, sets_in
    from .._batch.runs import Options

    frames: dict[str, Any] = {
        name: frames_in(paths[0], name) for name, paths in files.items() if INPUTS[name].kind == FRAMES
    }
    frames |= {name: sets_in(paths, name) for name, paths in files.items() if INPUTS[name].kind == "sets"}
    return Options(parsing.series(series), overwrite, files=files, arrays=frames)


def _with_sources(options: Any, sources: list[Path], is_stack: bool) -> Any:
    """Return the `options` with the files of a stack, and with those that a word in place of a mask picks."""
    from .._io import folder
    from .._io.names.order import with_word

    scenes, files = folder.files_of(sources) if is_stack else sources, dict(options.files)
    for name, (first, *others) in options.files.items():
        if INPUTS[name].kind == "mask" and not (others or first.exists() or first.suffix or first.parts[1:]):
            files[name] = tuple(with_word(scenes, first.name) if is_stack else ())
            if not 0 < len(files[name]) < len(scenes):
                files[name], options = tuple(scenes), dataclasses.replace(options, mask_band=first.name)
    given = folder.files_of([path for paths in files.values() for path in paths])
    stack = folder.files_of(scenes, without=given) or scenes if is_stack else ()
    return dataclasses.replace(options, files=files, stack=tuple(stack))


def _restore(source: Path, *rest: Any, quiet: bool) -> list[Any]:
    """Restore a file or a folder, and tell of each image as it is done."""
    from .._batch import folders, runs
    from .._io import registry

    if not source.is_dir() or registry.format_of(source):
        return [console.tell(console.watch(runs.restore_file(source, *rest), source.name), "repaired", quiet)]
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
    from .._batch.products import saving_array
    from .._io import registry
    from .._io.picture import Metadata
    from .._jobs.common.darks import bad_pixels_in

    with console.plain_errors(), console.cluster(scheduler):
        picture = registry.read(darks, parsing.series(series))
        bad = console.watch(bad_pixels_in(picture.pixels, picture.layout), darks.name)
        inputs, metadata = [darks, *picture.members], Metadata("YX", shrink="max")
        console.watch(saving_array(target, bad.astype("u1"), metadata, None, inputs, overwrite), target.name)
    print(f"{target}: {bad.sum():,} bad pixels ({100 * bad.mean():.3g}%)")


def saving_planes_of(job: str) -> parsing.Command:
    """The command that saves the planes which a `job` estimates, with a flag for each other input."""
    declared = DECLARATIONS[job]
    others = [KEYWORDS[item.name] for item in declared.inputs if item.name != declared.switch]

    @parsing.flags_from(others, optional=True)
    def command(
        source: Annotated[Path, typer.Argument(help="A stack of fields, or a folder.", metavar="INPUT")],
        target: Output,
        channel_axis: ChannelAxis = None,
        series: Series = None,
        overwrite: Overwrite = False,
        scheduler: Scheduler = None,
        **given: Any,
    ) -> None:
        from .._batch.pooling import saving_planes
        from .._recipe.recipe import Recipe

        with console.plain_errors(), console.cluster(scheduler):
            options = _options(parsing.files_of_inputs(given), series, overwrite)
            keywords = parsing.values_of(given) | {declared.switch or "": declared.switched_on}
            recipe = Recipe()._with(channel_axis=channel_axis, **keywords)
            for line in console.watch(saving_planes(source, target, recipe, options), source.name):
                print(line)

    return command
