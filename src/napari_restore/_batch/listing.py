"""The images under a folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from .._io import registry
from .._io.picture import Series, SeveralImages
from .._io.vendors import zeiss
from .placing import nested

#: All the series in such a file are images of equal rank, unlike a FITS file's variances or a dark frame.
_EVERY_SERIES = ".nd2", ".czi", ".lif"
#: A file, and which of its images.
Image: TypeAlias = tuple[Path, Series]


def _is_part_of_another(path: Path) -> bool:
    """The companion of an OME set, or a further file of a CZI."""
    return path.suffix.lower() == ".ome" or (path.suffix.lower() == ".czi" and zeiss.is_further_part(path))


class Listing:
    """The images in a folder, apart from the `outputs`. `series` names the image to take of each file."""

    def __init__(self, folder: Path, series: Series, outputs: Sequence[Path] = ()) -> None:
        self._series, self._outputs = series, outputs
        #: Why each of the `files` that is no image cannot be looked into.
        self.obstacles: dict[Path, str] = {}
        #: The images that are not among them, and why.
        self.passed_over: dict[Path, str] = {}
        self.files = list(self._images_in(folder, {folder.resolve()}))
        if not self.files:
            cure = (
                f"Export {min(self.passed_over).name} and its like as TIFF."
                if self.passed_over
                else "Check the name."
            )
            raise ValueError(f"{folder} holds no image that we can read. {cure}")

    def _images_in(self, folder: Path, seen: set[Path]) -> Iterator[Path]:
        """Links are followed, but not round in a circle, nor into the output."""
        try:
            paths = sorted(
                path for path in folder.iterdir() if path.name[0] != "." and path.suffix != ".partial"
            )
        except OSError as error:
            self.obstacles[folder] = f"Cannot look into {folder}: {error.strerror}. Check its permissions."
            yield folder
            return
        for path in paths:
            try:
                if registry.format_of(path):
                    if not _is_part_of_another(path):
                        yield path
                elif registry.is_unsupported_image(path) and path.is_file():
                    self.passed_over[path] = "Its format is not supported. Export it as TIFF."
                elif (
                    path.is_dir()
                    and path.resolve() not in seen
                    and not any(nested(path, out) for out in self._outputs)
                ):
                    yield from self._images_in(path, seen | {path.resolve()})
            except OSError as error:
                self.obstacles[path] = f"Cannot look into {path}: {error.strerror}. Check its permissions."
                yield path

    def leave_out(self, paths: Sequence[Path], reason: str) -> None:
        for file in [file for file in self.files if any(nested(file, path) for path in paths)]:
            self.files.remove(file)
            self.passed_over[file] = reason

    def series_in(self, file: Path) -> list[int | None]:
        """The numbers of a file's images, or only None if one is to be taken."""
        if file.suffix.lower() in _EVERY_SERIES and self._series is None:
            try:
                registry.read(file, lazy=True)
            except SeveralImages as several:
                return [*several.names]
            except (ValueError, TypeError, OSError):
                pass  # The run itself reports it.
        return [None]

    def images(self) -> list[Image]:
        files = (file for file in self.files if file not in self.obstacles)
        return [(file, self._series if k is None else k) for file in files for k in self.series_in(file)]
