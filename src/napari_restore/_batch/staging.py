"""Outputs are built in a folder NAME.partial and moved into place when whole. The folder allows resuming."""

import contextlib
import math
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.notes import warn
from .._core.types import Array
from .._io import folder, losses, per_date, quality, registry
from .._io.gdal import envi, geo
from .._io.lazy import Masked
from .._io.picture import Metadata, Picture
from .._io.zarr import zarr_write
from .._recipe.recipe import Recipe, arrays_path
from .._tiling import schedule, store
from . import placing
from .journal import Journal


def recipe_path(output: Path) -> Path:
    return output.with_name(output.name + ".recipe.json")


def history_of(path: Path) -> Recipe | None:
    """The recipe that made a file, if one lies beside it."""
    if not recipe_path(path).is_file():
        return None
    try:
        return Recipe.load(recipe_path(path))
    except ValueError as error:
        warn(f"The new recipe will not tell of the earlier run. {error}")
        return None


def partial_path(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def _short_name(output: Path) -> str:
    """With the same endings. To repeat the whole name could pass Windows' limit of 259 characters."""
    return "a" + (".ome" if output.stem.lower().endswith(".ome") else "") + output.suffix


class _MaskedTarget(Masked):
    """Takes masked blocks, and keeps their values and their mask in an array each."""

    def __init__(self, pixels: Array, valid: Array) -> None:
        super().__init__(pixels, valid)
        self.store, self.attrs, self.chunks = (
            getattr(pixels, name, None) for name in ("store", "attrs", "chunks")
        )

    def __setitem__(self, index: Any, block: Array) -> None:
        self.pixels[index], self.valid[index] = np.ma.getdata(block), ~np.ma.getmaskarray(block)


class Output:
    """One image to be written. Checks that it can be.

    `layout` is one of `registry.LAYOUTS`. A name without an ending is a folder with a file for each date.
    If the image lies `among` quality bands, as in `Picture`, those are written with it.
    """

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: Any,
        metadata: Metadata,
        layout: str | None = None,
        among: tuple[Picture, Sequence[int]] | None = None,
    ) -> None:
        self.path, self.shape, self.dtype, self.metadata = path, tuple(shape), np.dtype(dtype), metadata
        self.layout, self._among = (
            layout or ("dates" if not path.suffix and "T" in metadata.axes else None),
            among,
        )
        self._write = registry.writer_for(path, self.shape, self.dtype, metadata, self.layout).write
        #: Whether the format takes the tiles as they come, as zarr does.
        self._is_direct = self._write is None and among is None
        large = math.prod(shape) * self.dtype.itemsize > store.IN_MEMORY
        self.on_disk = self._write is None or large or schedule.active_client() is not None
        #: What the written file lacks.
        self.notes: list[str] = []

    @property
    def may_replace_folder(self) -> bool:
        """Whether the folder at its path holds nothing but an earlier output."""
        if self.layout != "dates":
            return registry.is_zarr(self.path)
        return is_empty_folder(self.path) or (
            recipe_path(self.path).exists() and per_date.holds_only_ours(self.path)
        )

    def open(self, place: Path, chunks: tuple[int, ...], resume: bool) -> Array:
        """The array that takes the tiles."""
        place.mkdir(exist_ok=True)
        self.staged = place / ("a" if self.layout == "dates" else _short_name(self.path))
        chunks = chunks[: len(self.shape)]
        if self._is_direct:
            self._writer = zarr_write.Writer(self.staged, self.shape, self.metadata)
            return self._writer.target(self.dtype, chunks, resume)

        def scratch(name: str, dtype: Any) -> Array:
            if not self.on_disk:
                return np.empty(self.shape, dtype)
            if resume:
                return store.reopen_zarr(place / name)
            return store.create_zarr(place / name, self.shape, dtype, chunks, overwrite=True)

        placing.remove(self.staged)
        self._array = scratch("tiles", self.dtype)
        if self.metadata.masked:
            self._array = _MaskedTarget(self._array, scratch("valid", bool))
        return self._array

    def finish(self, holds_classes: bool) -> schedule.Running[None]:
        metadata, shape = self.metadata, self.shape
        if self._among:
            whole = quality.rejoined(self._array, *self._among)
            self._array, metadata, shape = (
                whole.pixels,
                replace(whole.metadata, nodata=metadata.nodata),
                whole.pixels.shape,
            )
        if holds_classes and metadata.shrink == "mean":
            metadata = replace(metadata, shrink="nearest")
        if write := self._write:  # As a task, so that on a cluster a worker does it.
            arguments = self.staged, self._array, metadata
            yield from schedule.gather([0], lambda graph, _: graph.add("write", write, *arguments))
        else:
            if not self._is_direct:
                self._writer, layout = zarr_write.Writer(self.staged, shape, metadata), whole.layout
                target = self._writer.target(self.dtype, layout.chunks(layout.tile_shape()), resume=False)
                yield from store.copy(self._array, target, layout)
            self._writer.metadata = metadata
            yield from self._writer.finish()
        self.notes = losses.between(metadata, self._read_back(metadata, shape), self.path.name)

    def _read_back(self, metadata: Metadata, shape: Sequence[int]) -> Metadata:
        try:
            if self.layout == "dates":
                written = folder.stack_of(folder.images_in(self.staged))
            else:
                written = registry.read_back(self.staged, metadata)
        except ValueError as error:
            raise OSError(f"The output does not read back as it should, so it is not kept. {error}") from None
        if math.prod(written.pixels.shape) != math.prod(shape):
            raise OSError(
                f"{self.path.name} came out with the shape {written.pixels.shape}, so it is not kept. Write "
                "to .zarr"
            )
        return written.metadata

    def side_files(self) -> list[Path]:
        """Where GDAL looks for more about this image. What lies there belongs to the one that it replaces."""
        header = [".hdr"] if self.path.suffix.lower() in envi.ENDINGS.split() else []
        is_file = self._write and not self.layout
        return [Path(f"{self.path}{each}") for each in (*header, *geo.OWN_SIDE_FILES)] if is_file else []


def is_empty_folder(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())


class Stage:
    """The outputs of one job, the first of them the image. Nothing is touched until `open`."""

    def __init__(
        self, outputs: Sequence[Output], inputs: Sequence[Path], *, overwrite: bool, with_recipe: bool
    ) -> None:
        self.outputs, self._overwrite, self._inputs = outputs, overwrite, inputs
        self.folder = partial_path(outputs[0].path).absolute()
        self._others = [output.path for output in outputs[1:]] + [recipe_path(outputs[0].path)] * with_recipe
        paths = [outputs[0].path, *self._others, self.folder]
        replaceable = [each.path for each in outputs if each.may_replace_folder]
        for number, path in enumerate(paths):
            if any(placing.nested(path, other) for other in (*inputs, *paths[:number])):
                raise ValueError(f"{path} would replace an input or another output. Choose another name.")
            if path.is_dir() and path != self.folder and path not in replaceable:
                raise ValueError(
                    f"{path} is a folder that is no zarr and no earlier output, so it is never replaced. "
                    "Choose another name."
                )
        #: The pieces done by the run that is being resumed.
        self.done: dict[Any, list[Any]] = {}
        self.notes: list[str] = []
        self._locks = contextlib.ExitStack()

    def _refuse_existing(self, paths: Sequence[Path]) -> None:
        for path in paths:
            if os.path.lexists(path) and not (self._overwrite or is_empty_folder(path)):
                raise FileExistsError(f"{path} exists. Choose another name, or pass --overwrite.")

    def open(
        self, chunks: tuple[int, ...], job: dict[str, Any] | None = None, resume: bool = False
    ) -> list[Array]:
        """The array of each output. Only a run with the same `job` can resume this one."""
        with contextlib.ExitStack() as locks:
            for output in self.outputs:
                locks.enter_context(placing.locked(output.path))
            sides = [path for output in self.outputs for path in output.side_files()]
            placing.recover([self.outputs[0].path, *self._others, *sides])
            self._prepare(job, resume)
            arrays = [
                out.open(self.folder / str(k), chunks, bool(self.done)) for k, out in enumerate(self.outputs)
            ]
            self._locks = locks.pop_all()
        return arrays

    def _prepare(self, job: dict[str, Any] | None, resume: bool) -> None:
        names = [[output.path.name, output.on_disk] for output in self.outputs]
        self.journal = Journal(self.folder / "journal.jsonl", {**(job or {}), "list of outputs": names})
        entries = self.journal.resume() if resume else None
        self._refuse_existing([self.outputs[0].path, *(self._others if entries is None else ())])
        if self.folder.exists() and not (self.journal.path.exists() or not any(self.folder.iterdir())):
            raise FileExistsError(f"{self.folder} is in the way, and is not ours. Move it.")
        if self.folder.exists() and not (resume or self._overwrite):
            raise FileExistsError(f"{self.folder} holds an unfinished run. Pass --resume, or --overwrite.")
        if entries and self.journal.from_other_release:
            self.notes.append(
                "Another release began it. Its tiles were done again, so that one recipe holds for all."
            )
        elif entries and all(output.on_disk for output in self.outputs):
            self.done = entries
            return
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        self.journal.start()

    def commit(self, recipe: Recipe | None, holds_classes: bool = False) -> schedule.Running[None]:
        """The image moves last, so that if it is there, all is."""
        yield from schedule.in_turn([output.finish(holds_classes) for output in self.outputs])
        moves: list[tuple[Path | None, Path]] = [(output.staged, output.path) for output in self.outputs]
        stale = recipe_path(self.outputs[0].path)
        if recipe:
            recipe.save(staged := self.folder / "recipe.json", overwrite=True)
            moves.append((staged, stale))
            if arrays_path(staged).exists():
                self._refuse_existing([arrays_path(stale)])
                moves.append((arrays_path(staged), arrays_path(stale)))
        elif self.outputs[0].path.exists() and not any(
            placing.nested(stale, other) for other in self._inputs
        ):
            moves.append((None, stale))
        for output in self.outputs:
            for side in output.side_files():
                made = output.staged.with_name(output.staged.name + side.name.removeprefix(output.path.name))
                if made.exists() or (side.exists() and self._overwrite):
                    self._refuse_existing([side])
                    moves.append((made if made.exists() else None, side))
            if output.layout != "dates" and (
                left := set(geo.side_files(output.path)) - {final for _, final in moves}
            ):
                self.notes.append(
                    f"GDAL will apply {min(left).name} to {output.path.name}. Check that it fits."
                )
        self._refuse_existing([self.outputs[0].path])
        placing.replace_together(moves)
        self.notes += [note for output in self.outputs for note in output.notes]
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self._locks.close()

    def abandon(self) -> None:
        """After a failure, keep the folder only if resuming would save work."""
        begun = self.journal.path.exists() and len(self.journal.path.read_bytes().splitlines()) > 1
        if not (begun and all(output.on_disk for output in self.outputs)):
            self.discard()
        self._locks.close()
