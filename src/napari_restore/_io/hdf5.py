"""HDF5. One dataset is restored, in a copy of the whole file."""

import contextlib
import io
import json
import math
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._core.axes import axes_named
from .._core.checks import if_bands_are_last
from .._core.types import Array
from . import units
from .lazy import Box, Opened, boxes, extremes
from .picture import Metadata, Picture, Series, Steps, Unreadable, check_size, choose_series, library

_NEW_NAME, _NEW_CHUNK = "data", 512
_ACCOUNTED = "DIMENSION_LABELS", "element_size_um", "_FillValue"
#: By the CF conventions, these attributes have the type of their dataset.
_OF_ITS_TYPE = "_FillValue", "missing_value", "valid_min", "valid_max", "valid_range"
_HDF4 = b"\x0e\x03\x13\x01"
_NAMES = {"C": "channel", "S": "rgb", "T": "time"}


@dataclass(frozen=True)
class Hdf5Details:
    path: Path
    name: str


def open_file(path: Path | io.FileIO, mode: str = "r") -> Any:
    with contextlib.suppress(ImportError):
        import hdf5plugin  # noqa: F401  Importing it registers the codecs that detectors use.
    return library("h5py").File(path, mode)


class Hdf5Pixels(Opened):
    def __init__(self, path: Path, name: str, dataset: Any) -> None:
        super().__init__(path, dataset.shape, dataset.dtype)
        self.name, self.sizes = name, dataset.chunks if dataset.compression else None

    def open(self) -> Any:
        return open_file(self.path)

    def fetch(self, file: Any, box: Box) -> Array:
        dataset = file[self.name]
        wanted = math.prod(part.stop - part.start for part in box)
        if self.sizes and math.prod(self.sizes) >= wanted:  # The next tiles will need the same chunks.
            return self.from_pieces(box, self.sizes, dataset.__getitem__)
        return dataset[box]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _dimension_names(dataset: Any) -> list[str]:
    """From HDF5's own labels or scales, ilastik's tags, or the ``axes`` of Data Exchange and NeXus."""
    names = [dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in dataset.dims]
    if any(names):
        return names
    if "axistags" in dataset.attrs:
        return [axis["key"] for axis in json.loads(_text(dataset.attrs["axistags"]))["axes"]]
    listed = dataset.attrs.get("axes", dataset.parent.attrs.get("axes", ""))
    if not isinstance(listed, str | bytes):
        return list(map(_text, np.ravel(listed)))
    return list(_text(listed)) if len(listed) == dataset.ndim else re.split("[:,]", _text(listed))


def _sources(dataset: Any) -> list[Path]:
    """The files that hold its pixels. HDF5 would give zeros for one that is missing."""
    holder = Path(dataset.file.filename)
    names = [source.file_name for source in dataset.virtual_sources()] if dataset.is_virtual else []
    names += [name for name, *_ in dataset.external or ()]
    paths = [holder.parent / name for name in dict.fromkeys(names) if name != "." and "%" not in name]
    if missing := [path for path in paths if not path.exists()]:
        raise Unreadable(f"its pixels are in {missing[0]}, which is missing. Put it back.")
    return [holder, *paths]


def _is_image(node: Any, least_axes: int) -> bool:
    return (
        getattr(node, "ndim", 0) >= least_axes and getattr(node.dtype, "kind", "") in "biuf" and node.size > 0
    )


def _distinct_images(file: Any, names: list[str]) -> list[str]:
    """A dataset that is linked under several names counts once."""
    found: dict[Any, str] = {}
    for name in names:
        if _is_image(node := file.get(name), 2):
            found.setdefault(node.id, name)
    return list(found.values())


def read(path: Path, series: Series, in_memory: int) -> Picture:
    with path.open("rb") as raw:
        if raw.read(len(_HDF4)) == _HDF4:
            raise Unreadable("it is HDF4, which is not supported. Convert it with gdal_translate or h4toh5.")
    with open_file(path) as file:
        names: list[str] = []
        file.visit_links(names.append)
        images = _distinct_images(file, names)
        if not (isinstance(series, str) and _is_image(file.get(series), 1)):
            series = images[choose_series([(name, file[name].shape) for name in images], series)]
        dataset, name = file[series], series.strip("/")
        check_size(dataset.shape, math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize)
        plist = dataset.id.get_create_plist()
        if not all(
            library("h5py").h5z.filter_avail(plist.get_filter(k)[0]) for k in range(plist.get_nfilters())
        ):
            raise Unreadable("its compression needs a plugin for HDF5. Run: pip install hdf5plugin")
        dimensions = _dimension_names(dataset)
        axes, sizes = (
            axes_named(dimensions, dataset.shape),
            np.ravel(dataset.attrs.get("element_size_um", ())),
        )
        steps: Steps = {
            axis: (float(size), "µm") for axis, size in zip("XYZ", sizes[::-1], strict=False) if size
        }
        if "Z" in steps and "Z" not in axes:  # Those who write that attribute mean a stack for z.
            axes = "Z".join(axes.rsplit("Q", 1))
        nodata = np.ravel(dataset.attrs.get("_FillValue", ())).tolist()
        extras = [f"attribute {key!r}" for key in dataset.attrs if key not in _ACCOUNTED]
        extras += ["rest of the file"] if len(names) > name.count("/") + 1 or file.attrs else []
        linked = [
            n
            for n in names
            if isinstance(file.get(n, getlink=True), library("h5py").ExternalLink) and n != name
        ]
        notes = [
            f"It links to other files, as at {each}. Keep those beside the output too." for each in linked[:1]
        ]
        notes += if_bands_are_last(dataset.shape) if len(dimensions) != dataset.ndim else []
        pixels, members = Hdf5Pixels(path, name, dataset), tuple(_sources(dataset))
    metadata = Metadata(
        axes,
        steps,
        nodata=nodata[0] if nodata else None,
        extras=tuple(extras),
        native=Hdf5Details(path, name),
        notes=tuple(notes),
    )
    small = math.prod(pixels.shape) * pixels.dtype.itemsize <= in_memory
    return Picture(pixels[...] if small else pixels, metadata, members)


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    library("h5py")
    if isinstance(details := metadata.native, Hdf5Details):
        with open_file(details.path) as file:
            if (group := file[details.name.rpartition("/")[0] or "/"]).file != file:
                raise ValueError(
                    f"{details.name} lies in the linked file {group.file.filename}. Restore that one."
                )


def _chunks(shape: tuple[int, ...], axes: str) -> tuple[int, ...]:
    return tuple(min(n, _NEW_CHUNK) if axis in "YXS" else 1 for n, axis in zip(shape, axes, strict=True))


def _place_in_copy(file: Any, details: Hdf5Details, pixels: Array, axes: str) -> Any:
    """The dataset to write to. One whose pixels lie elsewhere is replaced, to spare the input."""
    h5py = library("h5py")
    with open_file(details.path) as source:
        old = source[details.name]
        own = old.file == source and not old.is_virtual and not old.external
        if own and old.dtype.str[1:] == pixels.dtype.str[1:]:
            return file[details.name]
        chunks, scales = (
            old.chunks or _chunks(old.shape, axes),
            [[each.name for each in dim.values()] for dim in old.dims],
        )
        attributes = {key: value for key, value in old.attrs.items() if key != "DIMENSION_LIST"}
        new = file.create_dataset(
            None, old.shape, pixels.dtype, chunks=chunks, compression="gzip" if old.compression else None
        )
        is_linked = old.file != source
    names = [details.name]
    stale: Any = None if is_linked else file[details.name]
    if stale is not None:  # Each hard link must lead to the new one. Soft links follow by themselves.
        names = []
        file.visit_links(names.append)
        names = [
            n for n in names if isinstance(file.get(n, getlink=True), h5py.HardLink) and file[n] == stale
        ]
    for name in names:
        del file[name]
        file[name] = new
    typed = {
        key: np.asarray(attributes[key]).astype(pixels.dtype) for key in _OF_ITS_TYPE if key in attributes
    }
    new.attrs.update(attributes | typed)
    for axis, along in enumerate(scales if stale is not None else ()):
        for scale in along:
            stale.dims[axis].detach_scale(file[scale])
            new.dims[axis].attach_scale(file[scale])
    return new


class PatientFile(io.FileIO):
    """A file that keeps the error of a failed write to itself, since HDF5 crashes on closing after one."""

    _error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        with self._keeping_errors():
            while rest:
                rest = rest[super().write(rest) :]
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_errors():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = error

    def raise_error(self) -> None:
        if self._error:
            raise self._error


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    shape, details = tuple(pixels.shape), metadata.native
    if is_copy := isinstance(details, Hdf5Details):
        shutil.copyfile(details.path, path)
    with (
        PatientFile(path, "r+" if is_copy else "w+") as raw,
        open_file(raw, "r+" if is_copy else "w") as file,
    ):
        if is_copy:
            dataset = _place_in_copy(file, details, pixels, metadata.axes)
        else:
            dataset = file.create_dataset(
                _NEW_NAME, shape, pixels.dtype, chunks=_chunks(shape, metadata.axes), compression="gzip"
            )
            _describe(dataset, metadata)
        for box in boxes(shape, pixels.dtype.itemsize, dataset.chunks):
            raw.raise_error()
            dataset[box] = np.ma.getdata(pixels[box])
        if "actual_range" in dataset.attrs:
            dataset.attrs["actual_range"] = extremes(pixels, metadata.nodata)
    raw.raise_error()


def _describe(dataset: Any, metadata: Metadata) -> None:
    for dim, axis in zip(dataset.dims, metadata.axes, strict=True):
        dim.label = _NAMES.get(axis, axis.lower())
    sizes = [metadata.steps.get(axis, (0, None)) for axis in "ZYX"]
    if any(unit in units.LENGTHS for _, unit in sizes):
        dataset.attrs["element_size_um"] = [
            units.in_base(1e6 * step, unit) if unit in units.LENGTHS else 0 for step, unit in sizes
        ]
    if metadata.nodata is not None:
        dataset.attrs["_FillValue"] = metadata.nodata
