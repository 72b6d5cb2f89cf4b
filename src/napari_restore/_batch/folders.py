"""Restoring every image under a folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .._formats import registry
from .._pipeline.recipe import Recipe
from .._tiling.schedule import Running
from .jobs import Options, Report, identity, restore_file
from .staging import Journal, fingerprint, nested, partial_path

_JOURNAL = ".napari-restore.jsonl"


def _images_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.suffix == ".partial":
            continue
        if registry.is_readable(path):
            yield path
        elif path.is_dir() and not path.is_symlink():
            yield from _images_in(path)


@dataclass
class FolderJob:
    """Each of the `files` goes to the same relative name under `target`."""

    source: Path
    target: Path
    defects: Path | None
    recipe: Recipe
    options: Options

    def __post_init__(self) -> None:
        outputs = [self.target, *filter(None, [self.defects])]
        for number, folder in enumerate(outputs):
            if folder.is_file() or any(nested(folder, other) for other in (self.source, *outputs[:number])):
                raise ValueError(
                    f"{folder} must be a folder apart from the input and the other output. Choose another."
                )
        self.files = list(_images_in(self.source))
        if not self.files:
            raise ValueError(f"{self.source} holds no image that we can read. Check the name.")
        job = identity(self.recipe, self.options) | {"series": self.options.series}
        self._journal = Journal(self.target / _JOURNAL, job)
        entries = self._journal.resume() if self.options.resume else None
        self._done, self._fresh = dict(entries or ()), entries is None

    def _place(self, file: Path, folder: Path, suffixes: tuple[str, ...], instead: str) -> Path:
        path = folder / file.relative_to(self.source)
        return path.with_name(path.name + instead) if path.suffix.lower() in suffixes else path

    def restore(self, file: Path) -> Running[Report]:
        """A bad file gives a report that says so, and no error."""
        name = file.relative_to(self.source).as_posix()
        target = self._place(file, self.target, (".jpg", ".jpeg"), ".png")
        defects = self.defects and self._place(file, self.defects, (".jpg", ".jpeg", ".wav"), ".npy")
        try:
            stamp = fingerprint(file)
            if name in self._done and target.exists() and not partial_path(target).exists():
                if self._done[name] != stamp:
                    raise ValueError(
                        f"Cannot resume: {file} has changed since it was restored. Delete {target}."
                    )
                return Report(str(file), str(target), "skipped")
            report = yield from restore_file(file, target, defects, self.recipe, self.options)
        except Exception as error:  # A decoder can raise anything.
            return Report(str(file), str(target), "failed", error=str(error))
        if self._fresh:
            self._journal.start()
            self._fresh = False
        self._journal.add(name, stamp)
        return report
