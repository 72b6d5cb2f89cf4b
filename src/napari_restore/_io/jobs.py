"""Restoring, damaging and copying from file to file."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._degrade import Vandal
from .._pipeline.job import Job
from .._pipeline.recipe import Recipe
from .._tiling import schedule, store
from .._tiling.graph import Graph
from .._tiling.layout import Layout, Tile
from .._tiling.schedule import Running
from .._types import Array
from . import formats
from .picture import Metadata, Picture
from .staging import Journal, Output, Stage, fingerprint, nested, partial_path

_FOLDER_JOURNAL = ".napari-restore.jsonl"


@dataclass(frozen=True)
class Options:
    mask: Path | None = None
    series: int | None = None
    overwrite: bool = False
    resume: bool = False
    #: The user's word on nodata. It outranks the file's, which outranks a recipe's.
    nodata: float | None = None
    #: Further files that were read, and so must not be replaced.
    protected: tuple[Path, ...] = ()


@dataclass
class Report:
    input: str
    output: str
    #: "done", "skipped" (it was done before) or "failed".
    status: str = "done"
    defects: int | None = None
    pixels: int | None = None
    notes: list[str] = field(default_factory=list)
    error: str | None = None


def load(path: Path, series: int | None, nodata: float | None, channel_axis: int | None) -> Picture:
    """A file, with the user's word on nodata and channels in place of its own."""
    picture = formats.read(path, series)
    metadata = picture.metadata if nodata is None else replace(picture.metadata, nodata=nodata)
    if channel_axis is not None:
        metadata = formats.with_channel_axis(
            metadata, Layout(picture.pixels.shape, channel_axis).channel_axis or 0
        )
    return Picture(picture.pixels, metadata)


def channel_axis_of(picture: Picture, told: int | None) -> int | None:
    return picture.metadata.channel_axis if told is None else told


def _outputs(picture: Picture, target: Path, defects: Path | None) -> list[Output]:
    shape, metadata = picture.pixels.shape, picture.metadata
    outputs = [Output(target, shape, picture.pixels.dtype, metadata)]
    if defects:
        outputs.append(Output(defects, shape, np.uint8, metadata.for_mask()))
        if outputs[0].on_disk:  # Resuming needs both there.
            outputs[1].on_disk = True
    return outputs


def _report(source: Path, picture: Picture, stage: Stage, count: int) -> Report:
    notes = [*picture.metadata.notes, *(note for output in stage.outputs for note in output.notes)]
    return Report(
        str(source), str(stage.outputs[0].path), "done", count, int(np.prod(picture.pixels.shape)), notes
    )


def restore_file(
    source: Path, target: Path, defects: Path | None, recipe: Recipe, options: Options
) -> Running[Report]:
    picture = load(source, options.series, options.nodata, recipe.channel_axis)
    if picture.metadata.nodata is None:
        picture = replace(picture, metadata=replace(picture.metadata, nodata=recipe.nodata))
    if recipe.resolved is None:
        axis = channel_axis_of(picture, recipe.channel_axis)
        recipe = replace(
            recipe, nodata=picture.metadata.nodata, channel_axis=axis, alpha=picture.metadata.alpha
        )
    job = Job(picture.pixels, recipe, options.mask and formats.read(options.mask).pixels)
    inputs = [source, *filter(None, [options.mask]), *options.protected]
    stage = Stage(_outputs(picture, target, defects), inputs, overwrite=options.overwrite, with_recipe=True)
    identity = {"input": [fingerprint(source), options.series], **_identity(recipe, options)}
    arrays = [*stage.open(job.chunks, identity, options.resume), None]
    numbers = {tile: number for number, tile in enumerate(job.tiles())}
    done = dict(stage.done)
    left = [tile for tile, number in numbers.items() if number not in done]
    try:
        work = job.run(
            arrays[0], arrays[1], left, finished=lambda tile, n: stage.journal.add(numbers[tile], n)
        )
        yield from schedule.scaled(work, 0.9 * len(done) / len(numbers), 0.9)
        yield from schedule.scaled(stage.commit(job.recipe().to_json()), 0.9, 1)
    except BaseException:
        stage.abandon()
        raise
    return _report(source, picture, stage, job.count + sum(done.values()))


def _identity(recipe: Recipe, options: Options) -> dict[str, Any]:
    return {"recipe": json.loads(recipe.to_json()), "mask": options.mask and fingerprint(options.mask)}


def degrade_file(
    source: Path, picture: Picture, target: Path, defects: Path | None, vandal: Vandal, options: Options
) -> Running[Report]:
    inputs = [source, *options.protected]
    stage = Stage(_outputs(picture, target, defects), inputs, overwrite=options.overwrite, with_recipe=False)
    arrays = [*stage.open(vandal.layout.chunks(vandal.tile_shape), {"recipe": None}), None]
    try:
        count = yield from schedule.scaled(vandal.run(picture.pixels, arrays[0], arrays[1]), 0, 0.9)
        yield from schedule.scaled(stage.commit(None), 0.9, 1)
    finally:
        stage.discard()
    return _report(source, picture, stage, count)


def save(
    path: Path, pixels: Array, metadata: Metadata, recipe: Recipe | None, inputs: list[Path]
) -> list[str]:
    """Write an array, in place of whatever is at `path` unless that is one of `inputs`. Returns notes."""
    layout = Layout(pixels.shape, metadata.channel_axis)
    shape, output = layout.tile_shape(), Output(path, pixels.shape, pixels.dtype, metadata)
    stage = Stage([output], inputs, overwrite=True, with_recipe=recipe is not None)
    sinks = store.sinks_for(stage.open(layout.chunks(shape), {"recipe": None}), layout, shape)

    def copy(graph: Graph, tile: Tile) -> Any:
        index = layout.index(tile.plane, tile.window)
        return store.deliver(graph, [graph.read(pixels, index)], sinks, index)

    try:
        schedule.finish(schedule.gather(layout.tiles(shape), copy))
        schedule.finish(stage.commit(recipe.to_json() if recipe else None))
    finally:
        stage.discard()
    return output.notes


def _images_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.suffix == ".partial":
            continue
        if formats.is_readable(path):
            yield path
        elif path.is_dir() and not path.is_symlink():
            yield from _images_in(path)


class FolderJob:
    """Every image under one folder, to the same relative name under another."""

    def __init__(
        self, source: Path, target: Path, defects: Path | None, recipe: Recipe, options: Options
    ) -> None:
        self._source, self._target, self._defects, self._recipe, self._options = (
            source,
            target,
            defects,
            recipe,
            options,
        )
        for folder in filter(None, (target, defects)):
            if nested(source, folder) or folder.is_file() or (folder is defects and nested(folder, target)):
                raise ValueError(
                    f"{folder} must be a folder apart from the input and the other output. Choose another."
                )
        self.files = list(_images_in(source))
        if not self.files:
            raise ValueError(f"{source} holds no image that we can read. Check the name.")
        self._journal = Journal(
            target / _FOLDER_JOURNAL, _identity(recipe, options) | {"series": options.series}
        )
        entries = self._journal.resume() if options.resume else None
        self._begun, self._fresh = dict(entries or ()), entries is None

    def _place(self, file: Path, folder: Path, suffixes: tuple[str, ...], instead: str) -> Path:
        path = folder / file.relative_to(self._source)
        return path.with_name(path.name + instead) if path.suffix.lower() in suffixes else path

    def restore(self, file: Path) -> Running[Report]:
        """A bad file gives a report that says so, and no error."""
        name = file.relative_to(self._source).as_posix()
        target = self._place(file, self._target, (".jpg", ".jpeg"), ".png")
        defects = self._defects and self._place(file, self._defects, (".jpg", ".jpeg", ".wav"), ".npy")
        try:
            stamp = fingerprint(file)
            if name in self._begun and target.exists() and not partial_path(target).exists():
                if self._begun[name] != stamp:
                    raise ValueError(
                        f"Cannot resume: {file} has changed since it was restored. Delete {target}."
                    )
                return Report(str(file), str(target), "skipped")
            report = yield from restore_file(file, target, defects, self._recipe, self._options)
        except Exception as error:  # A decoder can raise anything.
            return Report(str(file), str(target), "failed", error=str(error))
        if self._fresh:
            self._journal.start()
            self._fresh = False
        self._journal.add(name, stamp)
        return report
