"""What is estimated over all the files of a folder, such as their flat field."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._api.run import Run
from .._core.notes import warn
from .._core.words import counted, some_of
from .._engine.step import Pooling
from .._io import folder
from .._io.names import order as names
from .._jobs.common.thumbnails import spread
from .._recipe.recipe import Recipe
from .._tiling import schedule
from .._tiling.schedule import Running
from . import products
from .kinds import kind_of
from .listing import Image, Listing
from .runs import Options, run_for

#: By a step's name, for each channel, for each colour of a mosaic.
Pooled = dict[str, list[tuple[Any, ...]]]


def _poolings(run: Run) -> list[tuple[int, int, Pooling]]:
    """The number of each step that pools over files, with the first channel of each of its poolings."""
    return [
        (number, run.layout.channel_of(plane, 0), pooling)
        for number, step in enumerate(run.setup.steps)
        for plane in run.layout.first_planes()
        if (pooling := step.pooling(plane)) and pooling.of_files
    ]


def _of_one_kind(images: Sequence[Image], enough: int, recipe: Recipe, options: Options) -> Running[Pooled]:
    """Only `enough` planes are kept, so memory does not grow with the number of files."""
    chosen, combiners = spread(images, enough), {}
    parts: dict[tuple[str, int], dict[int, list[Any]]] = {}
    for path, series in chosen:
        # The run itself reports a file that cannot be read.
        with contextlib.suppress(ValueError, TypeError, OSError, RuntimeError):
            run = run_for(path, recipe, replace(options, series=series))[1]
            for number, first, pooling in _poolings(run):
                combiners[name := run.setup.steps[number].name] = pooling.combine
                pooling = pooling._replace(planes=spread(pooling.planes, enough // len(chosen)))
                found = yield from schedule.scaled(run.overviews(number, pooling), 0, 0)
                for channel, colours in enumerate(found, first):
                    for colour, overviews in enumerate(colours):
                        parts.setdefault((name, channel), {}).setdefault(colour, []).extend(overviews)
    pooled: Pooled = {}
    for (name, _), by_colour in sorted(parts.items()):
        pooled.setdefault(name, []).append(tuple(map(combiners[name], by_colour.values())))
        yield 0.0
    return pooled


def prepared(images: Sequence[Image], recipe: Recipe, options: Options) -> Running[Options]:
    """The `options`, with all that the `images` share. Their frames are worked through here, once."""
    kinds: dict[str, list[Image]] = {}
    enough, paths = 0, list(dict.fromkeys(path for path, _ in images))
    options = replace(options, channels=names.channels_of(paths, options.pattern))
    for path, series in images:
        yield 0.0
        try:
            picture, run, _ = run_for(path, recipe, replace(options, series=series))
        except Exception:  # A decoder can raise anything, and the run itself reports it.
            continue
        yield from run.inputs.prepare()
        if recipe.resolved is not None or not (
            enough := max((pooling.of_files for *_, pooling in _poolings(run)), default=0)
        ):
            return options
        kinds.setdefault(kind_of(picture, options.channels.get(path)), []).append((path, series))
    if named := sorted(set(options.channels.values())):
        warn(
            f"The names give {counted(len(named), 'channel')} ({some_of(named)}), and each is estimated by "
            "itself."
        )
    pooled = {}
    for kind, group in kinds.items():
        pooled[kind] = yield from _of_one_kind(group, enough, recipe, options)
    return replace(options, pooled=pooled)


def _with_tag(path: Path, tag: str) -> Path:
    stem, dot, endings = path.name.partition(".")
    return path.with_name(stem + tag + dot + endings)


def saving_planes(source: Path, target: Path, recipe: Recipe, options: Options) -> Running[list[str]]:
    """Write the planes that a job estimates, for each kind of file. Returns a line on how to use each set."""
    images: list[Image] = [(source, options.series)]
    if folder.is_folder(source):
        images = Listing(source, options.series).images()
        options = yield from prepared(images, recipe, options)
    read, lines = [path for path, _ in images] + [*itertools.chain(*options.files.values())], dict[str, str]()
    for path, series in images:
        if options.pooled and len(lines) == len(options.pooled):
            break
        picture, run, _ = run_for(path, recipe, replace(options, series=series))
        if (kind := kind_of(picture, options.channels.get(path))) in lines:
            continue
        first, flags = _with_tag(target, f"-{len(lines) + 1}" if len(options.pooled) > 1 else ""), list[str]()
        found = yield from run.products("planes")
        for note in run.shortfalls():
            warn(note)
        for product, planes in found.items():
            output = _with_tag(first, f"-{product.name}") if flags else first
            yield from products.saving_planes(output, planes, run, read, options.overwrite)
            flags.append(f"--{product.name} {output}")
        lines[kind] = f"For {kind}, use: {' '.join(flags)}" if flags else f"For {kind}, nothing was saved."
    return list(lines.values())
