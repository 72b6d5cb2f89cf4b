"""A TIFF's compressed strips and tiles, decoded on demand."""

import contextlib
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._core.types import Array
from ..lazy import Box, Opened, paste

#: Strips are decoded and kept in bands of about this many bytes.
_STRIPS = 2**22


def _segment_shape(page: Any) -> tuple[int, ...]:
    """The shape of one strip or tile, along the five axes of ``page.shaped``."""
    if page.is_tiled:
        return 1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[4]
    return 1, 1, page.rowsperstrip, *page.shaped[3:]


def _decoded(page: Any, box: Box) -> Array:
    """What a `box` holds of ``page.shaped``. A strip or tile that the file leaves out is nodata."""
    first, handle = page.keyframe, page.parent.filehandle
    block, sizes = (
        np.full([part.stop - part.start for part in box], first.nodata, first.dtype),
        _segment_shape(first),
    )
    grid = [-(-n // size) for n, size in zip(first.shaped, sizes, strict=True)]
    tables = {"jpegtables": page.jpegtables, "jpegheader": first.jpegheader}
    places = itertools.product(
        *(range(p.start // n, -(-p.stop // n)) for p, n in zip(box, sizes, strict=True))
    )
    # The handle of another file of a set is closed.
    with tifffile.FileHandle(handle.path) if handle.closed else contextlib.nullcontext(handle) as file:
        for number in (int(np.ravel_multi_index(place, grid)) for place in places):
            if page.dataoffsets[number] and page.databytecounts[number]:
                file.seek(page.dataoffsets[number])
                values, corner, _ = first.decode(file.read(page.databytecounts[number]), number, **tables)
                extent = zip(corner, (1, *values.shape), strict=True)
                paste(block, box, values[np.newaxis], tuple(slice(k, k + n) for k, n in extent))
    return block


class TiffPixels(Opened):
    """One level of one series. Several series of one shape are a stack."""

    def __init__(self, path: Path, xml: str | None, series: Any, numbers: list[int], level: int = 0) -> None:
        page = series.keyframe
        super().__init__(path, ((len(numbers),) if len(numbers) > 1 else ()) + series.shape, series.dtype)
        self.xml, self.numbers, self.level = xml, numbers, level
        #: The axes from this one on lie within a page. With them, which of ``page.shaped`` each long one is.
        self.first = next((k for k in range(self.ndim + 1) if math.prod(self.shape[k:]) == page.size), 0)
        own = [k for k in range(self.first, self.ndim) if self.shape[k] > 1]
        stored = [k for k, n in enumerate(page.shaped) if n > 1]
        is_plain = [self.shape[k] for k in own] == [page.shaped[k] for k in stored]
        self.within = dict(zip(stored, own, strict=True)) if is_plain else None
        self.sizes, segment = [1] * self.first + list(self.shape[self.first :]), list(_segment_shape(page))
        if not page.is_tiled:
            segment[2] *= max(_STRIPS // (math.prod(segment) * self.dtype.itemsize), 1)
        for axis, ours in (self.within or {}).items():
            self.sizes[ours] = segment[axis]

    def open(self) -> Any:
        return tifffile.TiffFile(self.path, omexml=self.xml)

    def _piece(self, piece: Box) -> Array:
        all_series = [self._file.series[number].levels[self.level] for number in self.numbers]
        cuts_across_pages = math.prod(self.shape[self.first :]) != all_series[0].keyframe.size
        if cuts_across_pages:
            return np.array([each.asarray() for each in all_series])
        place = np.ravel_multi_index([part.start for part in piece[: self.first]], self.shape[: self.first])
        series, number = divmod(int(place), math.prod(self.shape[: self.first]) // len(all_series))
        page, box = all_series[series][number], [slice(0, n) for n in all_series[0].keyframe.shaped]
        for axis, ours in (self.within or {}).items():
            box[axis] = piece[ours]
        if page is None:  # The acquisition was stopped before it.
            return np.zeros([part.stop - part.start for part in box], self.dtype)
        return _decoded(page, tuple(box))

    def fetch(self, file: Any, box: Box) -> Array:
        return self.from_pieces(box, self.sizes, self._piece)
