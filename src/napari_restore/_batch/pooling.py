"""What is estimated over all the files of a folder, such as their flat field."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._api.job import Job
from .._engine.operation import Pooling
from .._operations.thumbnails import spread
from .._recipe.recipe import Recipe
from .._tiling import schedule
from .._tiling.schedule import Running
from .jobs import Options, job_for
from .kinds import kind_of
from .listing import Image

#: By an operation's name, for each channel, for each colour of a mosaic.
Pooled = dict[str, list[tuple[Any, ...]]]


def _poolings(job: Job) -> list[tuple[Any, int, Pooling]]:
    """Each operation that pools over files, with the first channel that each of its poolings holds."""
    return [
        (operation, job.layout.channel_of(plane, 0), pooling)
        for operation in job.setup.operations
        for plane in job.layout.first_planes()
        if (pooling := operation.pooling(plane)) and pooling.of_files
    ]


def _of_one_kind(images: Sequence[Image], enough: int, recipe: Recipe, options: Options) -> Running[Pooled]:
    """Only `enough` planes are kept, so memory does not grow with the number of files."""
    chosen, combiners = spread(images, enough), {}
    parts: dict[tuple[str, int], dict[int, list[Any]]] = {}
    for path, series in chosen:
        # The run itself reports a file that cannot be read.
        with contextlib.suppress(ValueError, TypeError, OSError, RuntimeError):
            job = job_for(path, recipe, replace(options, series=series))[1]
            for operation, first, pooling in _poolings(job):
                combiners[operation.name] = pooling.combine
                pooling = pooling._replace(planes=spread(pooling.planes, enough // len(chosen)))
                found = yield from schedule.scaled(job.overviews(operation, pooling), 0, 0)
                for channel, colours in enumerate(found, first):
                    for colour, overviews in enumerate(colours):
                        parts.setdefault((operation.name, channel), {}).setdefault(colour, []).extend(
                            overviews
                        )
    pooled: Pooled = {}
    for (name, _), by_colour in sorted(parts.items()):
        pooled.setdefault(name, []).append(tuple(map(combiners[name], by_colour.values())))
        yield 0.0
    return pooled


def prepared(images: Sequence[Image], recipe: Recipe, options: Options) -> Running[Options]:
    """The `options`, with all that the `images` share."""
    if recipe.resolved is not None:
        return options
    kinds: dict[str, list[Image]] = {}
    enough = 0
    for path, series in images:
        yield 0.0
        try:
            picture, job, _ = job_for(path, recipe, replace(options, series=series))
        except Exception:  # A decoder can raise anything, and the run itself reports it.
            continue
        yield from job.inputs.prepare()
        if not (enough := max((pooling.of_files for *_, pooling in _poolings(job)), default=0)):
            return options
        kinds.setdefault(kind_of(path, picture), []).append((path, series))
    pooled = {}
    for kind, group in kinds.items():
        pooled[kind] = yield from _of_one_kind(group, enough, recipe, options)
    return replace(options, pooled=pooled)
