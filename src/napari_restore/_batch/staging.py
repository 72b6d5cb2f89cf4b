"""Outputs are built in a folder NAME.partial and moved into place when whole. The folder allows resuming."""

import hashlib
import json
import math
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._core.types import Array
from .._formats import registry, zarrs
from .._formats.picture import Metadata
from .._tiling import schedule, store

_JOURNAL_VERSION = 1


def recipe_path(output: Path) -> Path:
    return output.with_name(output.name + ".recipe.json")


def partial_path(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def fingerprint(path: Path) -> str:
    """Changes whenever a file, or any file of a folder, is written to."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            status = file.stat()
            digest.update(repr((str(file.relative_to(path)), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def nested(first: Path, second: Path) -> bool:
    """Whether two paths are one, or one lies inside the other."""
    if first.exists() and second.exists() and first.samefile(second):
        return True
    first, second = first.resolve(), second.resolve()
    return first.is_relative_to(second) or second.is_relative_to(first)


class Journal:
    """A file of JSON lines: what the job is, then one line for each piece done."""

    def __init__(self, path: Path, job: dict[str, Any]) -> None:
        self.path, self._head = path, json.loads(json.dumps({"version": _JOURNAL_VERSION, **job}))

    def start(self) -> None:
        self.path.write_text(json.dumps(self._head) + "\n", "utf-8")

    def add(self, *entry: Any) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")

    def resume(self) -> list[Any] | None:
        """The entries, or None if the job never began. A line that was cut short is dropped."""
        whole = self.path.read_bytes().rpartition(b"\n")[0] if self.path.exists() else b""
        if not whole:
            return None
        head, *entries = map(json.loads, whole.splitlines())
        for key, value in self._head.items():
            if head.get(key) != value:
                raise ValueError(
                    f"Cannot resume: the {key} has changed. Start again with --overwrite instead."
                )
        os.truncate(self.path, len(whole) + 1)
        return entries


class Output:
    """One image to be written. Checks that it can be."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: Any, metadata: Metadata) -> None:
        self.path, self.shape, self.dtype, self.metadata = path, tuple(shape), np.dtype(dtype), metadata
        self.notes = registry.check_writable(path, self.shape, self.dtype, metadata)
        self.is_zarr = path.suffix.lower() == ".zarr"
        large = math.prod(shape) * self.dtype.itemsize > store.IN_MEMORY
        self.on_disk = self.is_zarr or large or schedule.active_client() is not None

    def open(self, folder: Path, chunks: tuple[int, ...], resume: bool) -> Array:
        """The array that takes the tiles."""
        folder.mkdir(exist_ok=True)
        self.staged = folder / self.path.name
        if self.is_zarr:
            self._writer = zarrs.Writer(self.staged, self.shape, self.metadata)
            self._array = self._writer.target(self.dtype, chunks[: len(self.shape)], resume)
        elif not self.on_disk:
            self._array = np.empty(self.shape, self.dtype)
        elif resume:
            self._array = zarr.open_array(folder / "tiles", mode="r+")
        else:
            self._array = store.create_zarr(folder / "tiles", self.shape, self.dtype, chunks, overwrite=True)
        return self._array

    def finish(self) -> schedule.Running[None]:
        if self.is_zarr:
            yield from self._writer.finish()
        else:  # As a task, so that on a cluster a worker does it.
            arguments = self.staged, self._array, self.metadata
            yield from schedule.gather([0], lambda graph, _: graph.add("write", registry.write, *arguments))


class Stage:
    """The outputs of one job, the first of them the image. Nothing is touched until `open`."""

    def __init__(
        self, outputs: Sequence[Output], inputs: Sequence[Path], *, overwrite: bool, with_recipe: bool
    ) -> None:
        self.outputs, self._overwrite = outputs, overwrite
        self.folder = partial_path(outputs[0].path).absolute()
        self._others = [output.path for output in outputs[1:]] + [recipe_path(outputs[0].path)] * with_recipe
        paths = [outputs[0].path, *self._others, self.folder]
        for number, path in enumerate(paths):
            if any(nested(path, other) for other in (*inputs, *paths[:number])):
                raise ValueError(f"{path} would replace an input or another output. Choose another name.")
            if path.is_dir() and path != self.folder and not registry.is_zarr(path):
                raise ValueError(
                    f"{path} is a folder that is no zarr, so it is never replaced. Choose another name."
                )
        #: The pieces done by the run that is being resumed.
        self.done: list[Any] = []

    def _refuse_existing(self, paths: Sequence[Path]) -> None:
        for path in paths:
            if os.path.lexists(path) and not self._overwrite:
                raise FileExistsError(f"{path} exists. Choose another name, or pass --overwrite.")

    def open(
        self, chunks: tuple[int, ...], job: dict[str, Any] | None = None, resume: bool = False
    ) -> list[Array]:
        """The array of each output. Only a run with the same `job` can resume this one."""
        names = [[output.path.name, output.on_disk] for output in self.outputs]
        self.journal = Journal(self.folder / "journal.jsonl", {**(job or {}), "list of outputs": names})
        entries = self.journal.resume() if resume else None
        self._refuse_existing([self.outputs[0].path, *(self._others if entries is None else ())])
        if self.folder.exists() and not (self.journal.path.exists() or not any(self.folder.iterdir())):
            raise FileExistsError(f"{self.folder} is in the way, and is not ours. Move it.")
        if self.folder.exists() and not (resume or self._overwrite):
            raise FileExistsError(f"{self.folder} holds an unfinished run. Pass --resume, or --overwrite.")
        if entries and all(output.on_disk for output in self.outputs):
            self.done = entries
        else:
            self.discard()
            self.folder.mkdir(parents=True)
            self.journal.start()
        return [out.open(self.folder / str(k), chunks, bool(self.done)) for k, out in enumerate(self.outputs)]

    def commit(self, recipe: str | None) -> schedule.Running[None]:
        """The image moves last, so that if it is there, all is."""
        yield from schedule.in_turn([output.finish() for output in self.outputs])
        moves = [(output.staged, output.path) for output in self.outputs]
        if recipe:
            moves.append((self.folder / "recipe.json", recipe_path(self.outputs[0].path)))
            moves[-1][0].write_text(recipe, "utf-8")
        self._refuse_existing([self.outputs[0].path])
        for number, (staged, final) in enumerate(reversed(moves)):
            final.parent.mkdir(parents=True, exist_ok=True)
            near = final.with_name(f".{final.name}.moving")  # Only a rename within one disk is atomic.
            shutil.move(staged, near)
            if final.is_dir() or (near.is_dir() and final.exists()):
                shutil.move(final, self.folder / f"replaced-{number}")
            near.replace(final)
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def abandon(self) -> None:
        """After a failure, keep the folder only if resuming would save work."""
        begun = self.journal.path.exists() and len(self.journal.path.read_bytes().splitlines()) > 1
        if not (begun and all(output.on_disk for output in self.outputs)):
            self.discard()
