"""Restoring, damaging and copying from file to file."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._api.run import Run
from .._api.summary import what_was_done
from .._core import notes
from .._core.axes import telling
from .._core.types import Array
from .._engine.loading import Counts
from .._io import folder, microscope, quality, registry, views, voxels
from .._io.picture import Picture, Series
from .._jobs.registry import INPUTS
from .._recipe.migrations import is_of_earlier_release
from .._recipe.recipe import Recipe
from .._simulate.degrade import Degrader
from .._tiling import schedule, store
from .._tiling.schedule import Running
from . import inputs, products, report_page
from .journal import IN_MEMORY, fingerprint
from .kinds import kind_of
from .staging import Output, Stage, history_of


@dataclass(frozen=True)
class Options:
    series: Series = None
    overwrite: bool = False
    resume: bool = False
    #: The user's word on nodata. It outranks the file's, which outranks a recipe's.
    nodata: float | None = None
    #: Further files that were read, and so must not be replaced.
    protected: tuple[Path, ...] = ()
    #: By an input's name, its files, and its array if one serves all images. Frames always have one.
    files: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)
    #: A folder for the jobs' products.
    products: Path | None = None
    #: Whether each report is to have an `entry` for a page.
    illustrated: bool = False
    #: Whether spots are planted after denoising. In a folder, the first file stands for all.
    is_probed: bool = True
    #: With --stack, the files that together are the image.
    stack: tuple[Path, ...] = ()
    #: How the files' names give the axes, in place of our own reading.
    pattern: str | None = None
    #: The band of a mask's file that is the mask, by its name or its number from 1.
    mask_band: str | None = None
    #: One of `registry.LAYOUTS`.
    layout: str | None = None
    #: In a folder: the channel that each file's name gives.
    channels: Mapping[Path, str] = field(default_factory=dict)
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


def _place_of(source: Path, options: Options) -> Path:
    """Return the file, or the folder of a stack of files."""
    return folder.holding(options.stack) if options.stack else source


def _outputs(
    picture: Picture, target: Path, defects: Path | None, dtype: Any, layout: str | None = None
) -> list[Output]:
    shape, metadata = picture.pixels.shape, picture.metadata
    outputs = [Output(target, shape, dtype, metadata, layout, picture.among)]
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
        start=picture.metadata.start,
        packing=picture.metadata.packing,
        z_step=voxels.z_step(picture.metadata),
    )
    return recipe._with(nodata=picture.metadata.nodata, alpha=picture.metadata.alpha, **axes)


def picture_for(source: Path, recipe: Recipe, options: Options) -> Picture:
    takes_complex = any(step._declared.on_complex for step in recipe._asked)
    if options.stack:
        picture = folder.stack_of(
            options.stack, options.series, options.pattern, takes_complex, nodata=options.nodata
        )
    else:
        picture = registry.read(source, options.series, complex_too=takes_complex)
    picture = registry.as_told(picture, options.nodata, recipe.channel_axis)
    if picture.metadata.nodata is None:
        picture = replace(picture, metadata=replace(picture.metadata, nodata=recipe.nodata))
    return picture


def run_for(source: Path, recipe: Recipe, options: Options) -> tuple[Picture, Run, inputs.Found]:
    picture, arrays, band = picture_for(source, recipe, options), dict(options.arrays), None
    for name in (name for name in options.files.keys() - arrays.keys() if INPUTS[name].kind == "mask"):
        band = inputs.own_band(picture, options.stack or [source], options.files[name], options.mask_band)
        if band is not None:
            arrays[name] = views.channel(picture.pixels, picture.channel_axis or 0, band)
    if not (recipe.resolved and is_of_earlier_release(recipe)):  # Those have estimates for every band.
        picture = quality.set_aside(picture, band)
    if recipe.resolved is None:
        recipe = adapted(recipe, picture)
    others = inputs.gather(picture, options.files, arrays, options.mask_band)
    pooled = options.pooled.get(kind_of(picture, options.channels.get(source)), {}) if options.pooled else {}
    with notes.listening(others.notes.append):
        recipe = recipe._with(earlier=history_of(_place_of(source, options)))
        run = Run(picture.pixels, recipe, others.arrays, pooled)
    return picture, run, others


def restore_file(
    source: Path,
    target: Path,
    defects: Path | None,
    recipe: Recipe,
    options: Options,
    members: list[Path] | None = None,
) -> Running[Report]:
    """`members` is given the other files that the image was read from."""
    picture, run, others = run_for(source, recipe, options)
    cautions, read = others.notes, [source, *picture.members, *others.files, *options.protected]
    if members is not None:
        members += picture.members
    stage = Stage(
        _outputs(picture, target, defects, run.dtype, options.layout),
        read,
        overwrite=options.overwrite,
        with_recipe=True,
    )
    this_run = {
        "input": [fingerprint(source, *picture.members), options.series],
        **identity(run.given, options),
    }
    image, mask, *_ = *stage.open(run.chunks, this_run, options.resume), None
    is_checked, entry = options.illustrated or run.request.changes_every_pixel, None
    if is_checked and mask is None and not stage.done:
        mask = store.scratch(run.layout.shape, bool, run.chunks)
    numbers = {tile: number for number, tile in enumerate(run.tiles())}
    done = {number: Counts(*counts) for number, counts in stage.done.items()}
    for tile, number in numbers.items():
        run.counts[tile.plane] = run.counts[tile.plane].plus(done.get(number, Counts()))
    left = [tile for tile, number in numbers.items() if number not in done]
    try:
        work = run.write(
            image, mask, left, finished=lambda tile, counts: stage.journal.add(numbers[tile], *counts)
        )
        yield from schedule.scaled(work, 0.9 * len(done) / len(numbers), 0.9)
        recipe = run.recipe()
        if is_checked:
            entry = yield from schedule.scaled(
                report_page.checking(run, image, mask, recipe, options.is_probed), 0.9, 0.9
            )
        if entry and options.illustrated:
            yield from schedule.scaled(
                report_page.illustrating(entry, run, image, mask, picture.metadata.channel_names), 0.9, 0.9
            )
        if options.products:
            name = options.products / target.name
            yield from schedule.scaled(
                products.saving(
                    run, picture.metadata, name, [*read, target], options.overwrite or options.resume
                ),
                0.9,
                0.9,
            )
        yield from schedule.scaled(stage.commit(recipe, run.holds_classes), 0.9, 1)
    except BaseException:
        stage.abandon()
        raise
    report = _report(_place_of(source, options), picture, stage, run.count, [*cautions, *run.shortfalls()])
    report.summary = what_was_done(run)
    if entry:
        report.checks, report.verdict, report.entry = entry.figures, entry.verdict, entry
    return report


def _checksum(array: Array) -> str:
    """A checksum of the first plane of an array that no file holds, or of each in a list."""
    if isinstance(array, list):
        return "".join(map(_checksum, array))
    first = np.asarray(array[(0,) * (len(array.shape) - 2) + (slice(None),) * min(len(array.shape), 2)])
    return f"{IN_MEMORY}{zlib.crc32(first.tobytes())}"


def identity(recipe: Recipe, options: Options) -> dict[str, Any]:
    """What must not have changed, if a run is to be resumed."""
    stamps: dict[str, str | None] = {}
    for name, item in INPUTS.items():
        array = getattr(options.arrays.get(name), "pixels", options.arrays.get(name))
        stamp = fingerprint(*options.files[name]) if name in options.files else None
        stamps[name if item.noted_in else f"{name} frames"] = stamp or (
            None if array is None else _checksum(array)
        )
    stamps |= {"mask's band": options.mask_band, "pattern": options.pattern, "layout": options.layout}
    if options.pooled:
        stamps["folder's flat field"] = str(zlib.crc32(repr(options.pooled).encode()))
    return {"recipe": json.loads(recipe.to_json()), **stamps}


def degrade_file(
    source: Path, picture: Picture, target: Path, defects: Path | None, degrader: Degrader, options: Options
) -> Running[Report]:
    read = [source, *picture.members, *options.protected]
    stage = Stage(
        _outputs(picture, target, defects, picture.pixels.dtype),
        read,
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
