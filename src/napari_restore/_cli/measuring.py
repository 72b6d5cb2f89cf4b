"""The commands that only look: at an image, at a result, or at a recipe."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from . import console, parsing
from .flags import (
    ChannelAxis,
    Json,
    Nodata,
    Overwrite,
    Pattern,
    Scheduler,
    Series,
    Stack,
    flag,
)


def diagnose(
    sources: Annotated[
        list[Path], typer.Argument(help="A file, or with --stack a folder or files.", metavar="INPUT")
    ],
    stack: Stack = False,
    pattern: Pattern = None,
    nodata: Nodata = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Say what is wrong with an image."""
    from .._api.diagnosis import diagnose_run
    from .._api.run import Run
    from .._batch.runs import Options, adapted, picture_for
    from .._io import folder, quality
    from .._recipe.recipe import Recipe

    with console.plain_errors(), console.cluster(scheduler):
        if not stack and (sources[1:] or folder.is_folder(sources[0])):
            raise ValueError(
                "Several files are given. Add --stack if they are one image, or name one of them."
            )
        files = tuple(folder.files_of(sources)) if stack else ()
        options = Options(
            parsing.series(series), nodata=parsing.number(nodata, "--nodata"), stack=files, pattern=pattern
        )
        picture = quality.set_aside(
            picture_for(sources[0], Recipe()._with(channel_axis=channel_axis), options)
        )
        for note in picture.metadata.notes:
            console.say(f"Note: {console.in_flags(note)}")
        run = Run(picture.pixels, adapted(Recipe(), picture))
        found = console.watch(diagnose_run(run, picture.metadata.subject), sources[0].name)
    if as_json:
        console.print_json(dataclasses.asdict(found))
    else:
        print(found._worded(console.as_flag))


def _pair(first: Path, second: Path, series: str | None, nodata: str | None, channel_axis: int | None) -> Any:
    """Two pictures that are to be compared, and their nodata value."""
    from .._io import registry
    from .._io.picture import SeveralImages

    given_nodata = parsing.number(nodata, "--nodata")
    one = registry.load(first, parsing.series(series), given_nodata, channel_axis)
    try:
        other = registry.load(second, None, given_nodata, None)
    except SeveralImages:  # It was written back with the rest of its file.
        other = registry.load(second, parsing.series(series), given_nodata, None)
    return one, other, other.metadata.nodata if one.metadata.nodata is None else one.metadata.nodata


def compare(
    reference: Annotated[Path, typer.Argument(help="The clean image.")],
    image: Annotated[Path, typer.Argument(help="The image to measure.")],
    data_range: Annotated[float | None, flag("White minus black. By default, from the reference.")] = None,
    metrics: Annotated[str | None, flag("Work out only these, such as psnr,rmse.")] = None,
    fit: Annotated[bool, flag("First fit the image's gain and offset to the reference.", "--fit")] = False,
    nodata: Nodata = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Measure an image against a clean reference: PSNR, SSIM, FSIM, RMSE, SNR0, SNR1 and SNR2."""
    from .._evaluate import fitting
    from .._evaluate.metrics import METRICS, measure

    with console.plain_errors(), console.cluster(scheduler):
        clean, other, absent = _pair(reference, image, series, nodata, channel_axis)
        axes = clean.channel_axis, clean.plane_axes
        work = measure(clean.pixels, other.pixels, data_range, absent, *axes, metrics or METRICS, fit)
        figures = console.watch(work, image.name)
        if (
            not fit
            and console.watch(
                fitting.lines(clean.pixels, other.pixels, clean.layout, absent, False), image.name
            )
            is not None
        ):
            console.say(
                "Note: the two differ in gain or offset, which these figures count as error. Add --fit."
            )
    console.print_figures(figures, as_json)


def assess(
    raw: Annotated[Path, typer.Argument(help="The image as it was.")],
    restored: Annotated[Path, typer.Argument(help="The result to check.")],
    nodata: Nodata = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Check a result without a reference: light kept, structure lost, and pixels clipped or filled."""
    from .._evaluate.assessment import assessing

    with console.plain_errors(), console.cluster(scheduler):
        before, after, absent = _pair(raw, restored, series, nodata, channel_axis)
        figures = console.watch(
            assessing(before.pixels, after.pixels, None, before.layout, absent), restored.name
        )
    console.print_figures(figures, as_json)


def describe(path: Annotated[Path, typer.Argument(help="A result, or a recipe.", metavar="FILE")]) -> None:
    """Print a paragraph on what was done, for the methods section of a paper."""
    from .._batch.staging import recipe_path
    from .._recipe.recipe import Recipe

    with console.plain_errors():
        stored = path if path.suffix.lower() == ".json" else recipe_path(path)
        if not stored.is_file():
            raise FileNotFoundError(f"{stored} does not exist. Name a result that has its recipe beside it.")
        print(Recipe.load(stored).describe())


def traces(
    source: Annotated[Path, typer.Argument(help="A movie, or a folder of its frames.", metavar="INPUT")],
    labels: Annotated[
        Path, typer.Argument(help="One plane of whole numbers, which is 0 outside the regions.")
    ],
    target: Annotated[Path, typer.Argument(help="A CSV file.", metavar="OUTPUT")],
    relative: Annotated[bool, flag("Give dF/F, with each trace's median for F.", "--relative")] = False,
    nodata: Nodata = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Save the mean of each labelled region in each frame."""
    import numpy as np

    from .._batch.products import clock_of, save_curves
    from .._evaluate.traces import other_axes, over_time
    from .._io import folder, registry
    from .._jobs.base import Curves

    with console.plain_errors(), console.cluster(scheduler):
        if target.suffix.lower() != ".csv":
            raise ValueError(f"Traces are saved as CSV. Give {target.name} the ending .csv.")
        if folder.is_folder(source):
            movie = dataclasses.replace(folder.stack_of(folder.images_in(source)), told_axis=channel_axis)
        else:
            movie = registry.load(source, parsing.series(series), None, channel_axis)
        missing = movie.metadata.nodata if nodata is None else parsing.number(nodata, "--nodata")
        work = over_time(movie.pixels, movie.layout, registry.read(labels).pixels, missing, relative)
        found, columns = console.watch(work, source.name), {}
        axes = [movie.metadata.axes[k] for k in other_axes(movie.layout)]
        for number, trace in found.items():
            for places in np.ndindex(trace.shape[1:]):
                where = (
                    f"{'channel' if axis in 'CS' else 'plane'} {k}"
                    for axis, k in zip(axes, places, strict=True)
                )
                columns[" ".join(["dF/F of"] * relative + [f"label {number}", *where])] = trace[
                    :, *places
                ].tolist()
        clock = clock_of(movie.metadata, len(next(iter(columns.values()))))
        save_curves(target, Curves(*clock, columns), overwrite)
    print(f"{target}: {len(columns):,} traces")
