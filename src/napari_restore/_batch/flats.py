"""Saving the flat field of a file or a folder, to use it again."""

from dataclasses import replace
from pathlib import Path

from .._api.flats import flat_and_dark
from .._core.notes import warn
from .._core.types import Array
from .._io import folder
from .._io.picture import Metadata
from .._recipe.recipe import Recipe
from .._tiling.schedule import Running
from . import jobs, pooling
from .jobs import Options
from .kinds import kind_of
from .listing import Image, Listing


def _with_tag(path: Path, tag: str) -> Path:
    stem, dot, endings = path.name.partition(".")
    return path.with_name(stem + tag + dot + endings)


def _axes(planes: Array, plane_shape: tuple[int, int]) -> str:
    return "YX" if planes.ndim == 2 else "CYX" if planes.shape[1:] == plane_shape else "YXC"


def saving(source: Path, target: Path, recipe: Recipe, options: Options) -> Running[list[str]]:
    """Write a flat and a dark for each kind of file. Returns a line on each pair."""
    images: list[Image] = [(source, options.series)]
    if folder.is_folder(source):
        images = Listing(source, options.series).images()
        options = yield from pooling.prepared(images, recipe, options)
    inputs, lines = [path for path, _ in images] + [*filter(None, [options.dark])], dict[str, str]()
    for path, series in images:
        if options.pooled and len(lines) == len(options.pooled):
            break
        picture, job, _ = jobs.job_for(path, recipe, replace(options, series=series))
        if (kind := kind_of(path, picture)) in lines:
            continue
        first = _with_tag(target, f"-{len(lines) + 1}" if len(options.pooled) > 1 else "")
        paths, planes = (first, _with_tag(first, "-dark")), (yield from flat_and_dark(job))
        for note in job.shortfalls():
            warn(note)
        for output, pixels in zip(paths, planes or (), strict=True):
            metadata = Metadata(_axes(pixels, job.layout.plane_shape))
            yield from jobs.saving(output, pixels, metadata, None, inputs, options.overwrite)
        lines[kind] = f"For {kind}, use: --flat {paths[0]} --dark {paths[1]}"
    return list(lines.values())
