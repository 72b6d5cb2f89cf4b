"""The commands that follow a run which moved frames or channels."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from . import console, parsing
from .flags import ChannelAxis, Input, Output, Overwrite, Scheduler, Series, flag


def apply_shifts(
    source: Annotated[Path, typer.Argument(help="An image, or a folder of its frames.", metavar="INPUT")],
    target: Output,
    recipe: Annotated[Path, flag("The recipe that lies beside the registered movie.")],
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Move the frames of another image, such as labels, as those of a movie were, by whole pixels."""
    from .._api.moved import moved_alike
    from .._batch.products import saving_array
    from .._io import folder, registry
    from .._recipe.recipe import Recipe

    with console.plain_errors(), console.cluster(scheduler):
        if folder.is_folder(source):
            picture = replace(folder.stack_of(folder.images_in(source)), told_axis=channel_axis)
        else:
            picture = registry.load(source, parsing.series(series), None, channel_axis)
        moved = moved_alike(picture.pixels, picture.layout, Recipe.load(recipe), picture.metadata.nodata or 0)
        work = saving_array(
            target, moved, picture.metadata, None, [source, *picture.members, recipe], overwrite
        )
        for note in console.watch(work, source.name):
            console.say(f"Note: {note}")
    print(f"{target}: moved")


def crop(source: Input, target: Output, overwrite: Overwrite = False, scheduler: Scheduler = None) -> None:
    """Cut a registered or aligned result to the box that all frames and channels cover."""
    from .._api.moved import covered_box
    from .._batch.products import saving_array
    from .._batch.staging import history_of, recipe_path
    from .._io import derived, folder, registry, views

    with console.plain_errors(), console.cluster(scheduler):
        if folder.is_folder(source):
            raise ValueError(
                f"{source} is a folder. Each of its files has a box of its own, so crop them one by one."
            )
        if (recipe := history_of(source)) is None:
            raise ValueError(
                f"{recipe_path(source)} is not there. Crop a result that has its recipe beside it."
            )
        picture = registry.load(source, None, None, None)
        box = covered_box(picture.layout, recipe)
        part, metadata = (
            views.Part(picture.pixels, box),
            derived.cropped(picture.metadata, picture.channels, box),
        )
        work = saving_array(target, part, metadata, recipe, [source, *picture.members], overwrite)
        for note in console.watch(work, source.name):
            console.say(f"Note: {note}")
    print(f"{target}: {' x '.join(map(str, part.shape))}")
