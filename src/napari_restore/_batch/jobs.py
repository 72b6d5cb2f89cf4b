"""Restoring, damaging and copying from file to file."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._api.job import Job
from .._api.summary import what_was_done
from .._core import notes
from .._core.axes import telling
from .._core.layout import Layout, Tile
from .._core.types import Array, Mask
from .._engine.companions import Calibration, Companions
from .._engine.loading import Counts
from .._io import folder, microscope, registry
from .._io.picture import Metadata, Picture, Series
from .._recipe.recipe import Recipe
from .._simulate.degrade import Degrader
from .._tiling import schedule, store
from .._tiling.graph import Graph
from .._tiling.schedule import Running
from . import companions, report_page
from .journal import fingerprint
from .kinds import kind_of
from .staging import Output, Stage, history_of


@dataclass(frozen=True)
class Options:
    masks: tuple[Path, ...] = ()
    series: Series = None
    overwrite: bool = False
    resume: bool = False
    #: The user's word on nodata. It outranks the file's, which outranks a recipe's.
    nodata: float | None = None
    #: Further files that were read, and so must not be replaced.
    protected: tuple[Path, ...] = ()
    guides: tuple[Path, ...] = ()
    #: The dark frames, and the bad pixels that were found in them.
    dark: Path | None = None
    bad: Mask | None = None
    #: The flat frames, and the calibration of those and of the dark ones.
    flat: Path | None = None
    calibration: Calibration | None = None
    #: Whether each report is to have an `entry` for a page.
    illustrated: bool = False
    #: With --stack, the files that together are the image.
    stack: tuple[Path, ...] = ()
    #: In a folder: what was estimated over all files of each `kind_of`.
    pooled: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass
class Report:
    input: str
    output: str
    #: "done", "skipped" (it was done before), "passed over" (a note says why) or "failed".
    status: str = "done"
    defects: int | None = None
    pixels: int | None = None
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    #: What was done, in words.
    summary: str = ""
    #: The figures of `assess`, and the line on them, if every pixel was changed or a page was asked for.
    checks: dict[str, float] | None = None
    verdict: str = ""
    entry: report_page.Entry | None = None

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "entry"}

    def as_entry(self, folder: Path | None = None) -> report_page.Entry:
        name = Path(self.input).relative_to(folder).as_posix() if folder else Path(self.input).name
        summary = self.summary or {"skipped": "Done before", "passed over": "Passed over"}.get(
            self.status, ""
        )
        return replace(
            self.entry or report_page.Entry(),
            name=name,
            summary=summary,
            warnings=self.notes,
            error=self.error,
        )


def _outputs(picture: Picture, target: Path, defects: Path | None, dtype: Any) -> list[Output]:
    shape, metadata = picture.pixels.shape, picture.metadata
    outputs = [Output(target, shape, dtype, metadata)]
    if defects:
        outputs.append(Output(defects, shape, np.uint8, metadata.for_mask()))
        if outputs[0].on_disk:  # Resuming needs both there.
            outputs[1].on_disk = True
    return outputs


def _report(source: Path, picture: Picture, stage: Stage, count: int, cautions: Sequence[str] = ()) -> Report:
    said = [*picture.metadata.notes, *cautions, *stage.notes]
    return Report(
        str(source), str(stage.outputs[0].path), "done", count, math.prod(picture.pixels.shape), said
    )


def adapted(recipe: Recipe, picture: Picture) -> Recipe:
    """`recipe`, with the picture's own nodata value, axes, optics and voxel size."""
    axes: dict[str, Any] = {"channel_axis": picture.channel_axis, "plane_axes": picture.plane_axes}
    recipe = recipe._with(
        psf=microscope.fitted(recipe.psf, picture),
        axes=telling(picture.metadata.axes),
        times=picture.metadata.times,
    )
    return recipe._with(nodata=picture.metadata.nodata, alpha=picture.metadata.alpha, **axes)


def job_for(source: Path, recipe: Recipe, options: Options) -> tuple[Picture, Job, companions.Found]:
    is_radar = recipe.speckle is not None
    if options.stack:
        picture = folder.stacked(folder.read_all(options.stack, options.series, is_radar))
    else:
        picture = registry.read(source, options.series, complex_too=is_radar)
    picture = registry.as_told(picture, options.nodata, recipe.channel_axis)
    if picture.metadata.nodata is None:
        picture = replace(picture, metadata=replace(picture.metadata, nodata=recipe.nodata))
    if recipe.resolved is None:
        recipe = adapted(recipe, picture)
    others = companions.gather(picture, recipe, options.masks, options.bad, options.guides)
    pooled = options.pooled.get(kind_of(source, picture), {}) if options.pooled else {}
    with notes.listening(others.notes.append):
        recipe = recipe._with(earlier=history_of(source))
        job = Job(picture.pixels, recipe, Companions(others.mask, others.guide, options.calibration, pooled))
    return picture, job, others


def restore_file(
    source: Path,
    target: Path,
    defects: Path | None,
    recipe: Recipe,
    options: Options,
    members: list[Path] | None = None,
) -> Running[Report]:
    """`members` is given the other files that the image was read from."""
    picture, job, others = job_for(source, recipe, options)
    cautions, inputs = others.notes, [source, *picture.members, *others.files, *options.protected]
    if members is not None:
        members += picture.members
    stage = Stage(
        _outputs(picture, target, defects, job.dtype), inputs, overwrite=options.overwrite, with_recipe=True
    )
    cautions += yield from schedule.scaled(job.cautions(), 0, 0)
    this_run = {
        "input": [fingerprint(source, *picture.members), options.series],
        **identity(job.given, options),
    }
    image, mask, *_ = *stage.open(job.chunks, this_run, options.resume), None
    is_checked, entry = options.illustrated or job.request.changes_every_pixel, None
    if is_checked and mask is None and not stage.done:
        mask = store.scratch(job.layout.shape, bool, job.chunks)
    numbers = {tile: number for number, tile in enumerate(job.tiles())}
    done = {number: Counts(*counts) for number, counts in stage.done.items()}
    for tile, number in numbers.items():
        job.counts[tile.plane] = job.counts[tile.plane].plus(done.get(number, Counts()))
    left = [tile for tile, number in numbers.items() if number not in done]
    try:
        work = job.run(
            image, mask, left, finished=lambda tile, counts: stage.journal.add(numbers[tile], *counts)
        )
        yield from schedule.scaled(work, 0.9 * len(done) / len(numbers), 0.9)
        recipe = job.recipe()
        if is_checked:
            entry = yield from schedule.scaled(report_page.checking(job, image, mask, recipe), 0.9, 0.9)
        if entry and options.illustrated:
            entry.views = report_page.views_of(job, image, picture.metadata.channel_names)
        yield from schedule.scaled(stage.commit(recipe.to_json(), job.holds_classes), 0.9, 1)
    except BaseException:
        stage.abandon()
        raise
    report = _report(source, picture, stage, job.count, [*cautions, *job.shortfalls()])
    report.summary = what_was_done(job.verbs, job.count, job.layout.size)
    if entry:
        report.checks, report.verdict, report.entry = entry.figures, entry.verdict, entry
    return report


def identity(recipe: Recipe, options: Options) -> dict[str, Any]:
    """What must not have changed, if a run is to be resumed."""
    files = {"mask": options.masks, "guide": options.guides}
    files |= {
        name: (path,) for name, path in (("dark frames", options.dark), ("flat frames", options.flat)) if path
    }
    stamps = {"dark frames": None} | {
        name: fingerprint(*paths) if paths else None for name, paths in files.items()
    }
    if options.bad is not None and not options.dark:
        stamps["dark frames"] = str(zlib.crc32(options.bad.tobytes()))
    if options.pooled:
        stamps["folder's flat field"] = str(zlib.crc32(repr(options.pooled).encode()))
    return {"recipe": json.loads(recipe.to_json()), **stamps}


def degrade_file(
    source: Path, picture: Picture, target: Path, defects: Path | None, degrader: Degrader, options: Options
) -> Running[Report]:
    inputs = [source, *picture.members, *options.protected]
    stage = Stage(
        _outputs(picture, target, defects, picture.pixels.dtype),
        inputs,
        overwrite=options.overwrite,
        with_recipe=False,
    )
    image, mask, *_ = *stage.open(degrader.layout.chunks(degrader.tile_shape)), None
    try:
        count = yield from schedule.scaled(degrader.run(picture.pixels, image, mask), 0, 0.9)
        yield from schedule.scaled(stage.commit(None), 0.9, 1)
    finally:
        stage.discard()
    return _report(source, picture, stage, count)


def saving(
    path: Path,
    pixels: Array,
    metadata: Metadata,
    recipe: Recipe | None,
    inputs: list[Path],
    overwrite: bool = True,
) -> Running[list[str]]:
    """Write an array, in place of whatever is at `path` unless that is one of `inputs`. Returns notes."""
    layout = Layout(pixels.shape, metadata.channel_axis, Picture(pixels, metadata).plane_axes)
    shape, output = layout.tile_shape(), Output(path, pixels.shape, pixels.dtype, metadata)
    stage = Stage([output], inputs, overwrite=overwrite, with_recipe=recipe is not None)
    arrays = stage.open(layout.chunks(shape))

    def read(graph: Graph, tile: Tile) -> Any:
        return [graph.read(pixels, layout.at(tile))]

    try:
        yield from schedule.scaled(store.fill(arrays, layout, shape, read), 0, 0.5)
        yield from schedule.scaled(stage.commit(recipe.to_json() if recipe else None), 0.5, 1)
    finally:
        stage.discard()
    return stage.notes
