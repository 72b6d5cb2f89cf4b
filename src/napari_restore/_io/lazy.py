"""Arrays that are read on demand. Each pickles without its pixels, so a cluster's workers do the reading."""

import itertools
import math
import sys
import threading
import weakref
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from .._core.types import Array
from .._core.values import absent

_BAND = 2**25
#: Decoded pieces are kept up to this many bytes, since the tiles along a row all need the same ones.
_CACHE = 3 * 2**26
#: So many files stay open. macOS allows a process 256, and other systems 1024 or more.
_MOST_OPEN = 160 if sys.platform == "darwin" else 768

Box = tuple[slice, ...]


class Lazy:
    """Takes whole numbers, slices and an ellipsis. A subclass reads a box of every axis, in steps of 1."""

    #: Whether it gives masked arrays.
    is_masked = False

    def __init__(self, shape: Sequence[int], dtype: Any) -> None:
        self.shape, self.dtype, self.ndim = tuple(map(int, shape)), np.dtype(dtype), len(shape)

    def read(self, box: Box) -> Array:
        raise NotImplementedError

    def __getitem__(self, index: Any) -> Array:
        parts = list(index) if isinstance(index, tuple) else [index]
        place = next((k for k, part in enumerate(parts) if part is Ellipsis), len(parts))
        given = parts[:place], parts[place + 1 :]
        parts = [*given[0], *[slice(None)] * (self.ndim - sum(map(len, given))), *given[1]]
        ranges = [range(n)[part] for n, part in zip(self.shape, parts, strict=True)]
        kept = [taken if isinstance(taken, range) else range(taken, taken + 1) for taken in ranges]
        block = self._gather(kept) if all(kept) else np.empty([len(taken) for taken in kept], self.dtype)
        return block[tuple(slice(None) if isinstance(taken, range) else 0 for taken in ranges)]

    def _gather(self, ranges: list[range]) -> Array:
        """An axis with steps is read place by place, unless it is one of the last, to bound the memory."""
        spans = [abs(taken[-1] - taken[0]) + 1 for taken in ranges]
        sparse = [axis for axis, taken in enumerate(ranges) if len(taken) < spans[axis]]
        if sparse and math.prod(spans) * self.dtype.itemsize > _BAND:
            axis, join = sparse[0], np.ma.concatenate if self.is_masked else np.concatenate
            return join(
                [self._gather([*ranges[:axis], range(k, k + 1), *ranges[axis + 1 :]]) for k in ranges[axis]],
                axis,
            )
        block = self.read(
            tuple(slice(min(taken[0], taken[-1]), max(taken[0], taken[-1]) + 1) for taken in ranges)
        )
        taken = block[tuple(slice(None, None, taken.step) for taken in ranges)]
        return taken.copy() if sparse else taken


class Opened(Lazy):
    """A lazy array that keeps its file open, and may cache decoded pieces. Neither is pickled."""

    #: Those whose files were opened last.
    _latest: ClassVar[deque[weakref.ref["Opened"]]] = deque()

    def __init__(self, path: Path, shape: Sequence[int], dtype: Any) -> None:
        super().__init__(shape, dtype)
        self.path = path
        self._forget()

    def _forget(self) -> None:
        self._file: Any = None
        self._lock, self._pieces = threading.RLock(), OrderedDict[Hashable, Array]()

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_file", "_lock", "_pieces")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def __del__(self) -> None:
        self.close()

    def close(self) -> None:
        if (file := getattr(self, "_file", None)) is not None:
            self._file = None
            file.close()

    def open(self) -> Any:
        """Open the file, and return a handle that has a `close` method."""
        raise NotImplementedError

    def fetch(self, file: Any, box: Box) -> Array:
        raise NotImplementedError

    def _make_room(self) -> None:
        """Close the file that was opened first, unless it is being read."""
        self._latest.append(weakref.ref(self))
        if (
            len(self._latest) > _MOST_OPEN
            and (first := self._latest.popleft()())
            and first._lock.acquire(False)
        ):
            first.close()
            first._lock.release()

    def read(self, box: Box) -> Array:
        with self._lock:
            try:
                if self._file is None:
                    self._make_room()
                    self._file = self.open()
                return self.fetch(self._file, box)
            except MemoryError:
                raise
            except Exception as error:  # Decoders raise all kinds.
                cause = error.__cause__ or error
                raise ValueError(
                    f"{self.path} holds pixels that cannot be decoded ({cause}). Copy it again."
                ) from None

    def cached(self, key: Hashable, load: Callable[[], Array]) -> Array:
        if key not in self._pieces:
            self._pieces[key] = piece = load()
            while len(self._pieces) > 1 and len(self._pieces) * piece.nbytes > _CACHE:
                self._pieces.popitem(last=False)
        self._pieces.move_to_end(key)
        return self._pieces[key]

    def from_pieces(self, box: Box, sizes: Sequence[int], load: Callable[[Box], Array]) -> Array:
        """`box`, put together from the pieces of a grid of these `sizes`."""
        block = np.empty([part.stop - part.start for part in box], self.dtype)
        starts = [range(part.start // n * n, part.stop, n) for part, n in zip(box, sizes, strict=True)]
        for corner in itertools.product(*starts):
            piece = tuple(
                slice(at, min(at + n, end)) for at, n, end in zip(corner, sizes, self.shape, strict=True)
            )
            values = self.cached(corner, lambda piece=piece: load(piece))  # type: ignore[misc]
            paste(block, box, values.reshape([part.stop - part.start for part in piece]), piece)
        return block


def paste(block: Array, box: Box, values: Array, place: Box) -> None:
    """Copy into `block`, which lies at `box`, what it shares with `values`, which lie at `place`."""
    shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, place, strict=True)]
    into, taken = (
        tuple(
            slice(start - part.start, stop - part.start)
            for (start, stop), part in zip(shared, whole, strict=True)
        )
        for whole in (box, place)
    )
    block[into] = values[taken]


class RawPixels(Lazy):
    """Uncompressed pixels in a file. It is mapped anew for each read, so nothing stays in memory."""

    def __init__(self, path: Path, offset: int, shape: Sequence[int], dtype: Any, order: Any = "C") -> None:
        super().__init__(shape, dtype)
        self.path, self.offset, self.order = path, offset, order

    def read(self, box: Box) -> Array:
        block = np.empty([part.stop - part.start for part in box], self.dtype)
        for piece in self._pieces(box):
            paste(block, box, self._mapped()[piece], piece)
        return block

    def _mapped(self) -> Array:
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)

    def _pieces(self, box: Box) -> Iterator[Box]:
        """Each spans little of the file, since the system maps far more than the pixels that are touched."""
        sizes = [max(_BAND // stride, 1) for stride in self._mapped().strides]
        starts = [range(part.start, part.stop, n) for part, n in zip(box, sizes, strict=True)]
        for corner in itertools.product(*starts):
            yield tuple(
                slice(at, min(at + n, part.stop)) for at, n, part in zip(corner, sizes, box, strict=True)
            )


class Masked(Lazy):
    """`pixels`, masked where `valid` is 0. That has their shape, or 1 along some axes."""

    is_masked = True

    def __init__(self, pixels: Array, valid: Array) -> None:
        super().__init__(pixels.shape, pixels.dtype)
        self.pixels, self.valid = pixels, valid

    def read(self, box: Box) -> Array:
        values = np.asarray(self.pixels[box])
        marks = self.valid[
            tuple(part if n > 1 else slice(0, 1) for part, n in zip(box, self.valid.shape, strict=True))
        ]
        return np.ma.masked_array(values, np.broadcast_to(marks == 0, values.shape).copy())


class Reordered(Lazy):
    """`pixels` with the axes in `order`. A None adds one, and an axis of length 1 may be left out."""

    def __init__(self, pixels: Array, order: Sequence[int | None]) -> None:
        super().__init__([1 if axis is None else pixels.shape[axis] for axis in order], pixels.dtype)
        self.pixels, self.order, self.is_masked = pixels, list(order), getattr(pixels, "is_masked", False)

    def read(self, box: Box) -> Array:
        parts, kept = dict(zip(self.order, box, strict=True)), [a for a in self.order if a is not None]
        block = self.pixels[tuple(parts.get(axis, slice(0, 1)) for axis in range(len(self.pixels.shape)))]
        order = kept + [axis for axis in range(block.ndim) if axis not in kept]
        return block.transpose(order).reshape([part.stop - part.start for part in box])


def boxes(shape: Sequence[int], itemsize: int, unit: Sequence[int] | None = None) -> Iterator[Box]:
    """Cut an array into boxes of bounded size. They are in C order, or else hold whole chunks of `unit`."""
    sizes = list(unit or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        sizes[axis] = min(sizes[axis] * max(_BAND // (math.prod(sizes) * itemsize), 1), shape[axis])
        if sizes[axis] < shape[axis]:
            break
    for corner in itertools.product(*map(range, [0] * len(shape), shape, sizes)):
        yield tuple(slice(at, min(at + n, end)) for at, n, end in zip(corner, sizes, shape, strict=True))


def bands(array: Array) -> Iterator[Array]:
    """The values in C order, in pieces of bounded size."""
    return (np.ma.getdata(array[box]) for box in boxes(array.shape, array.dtype.itemsize))


def extremes(array: Array, nodata: float | None) -> Array:
    """The least and the greatest of the data, for a header that states them. Without data they are 0."""
    ends = [(each.min(), each.max()) for band in bands(array) if len(each := band[~absent(band, nodata)])]
    return np.array([np.min(ends), np.max(ends)] if ends else [0, 0], array.dtype)
