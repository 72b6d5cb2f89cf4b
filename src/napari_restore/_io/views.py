"""Lazy arrays that are made of others: several as one, a part of one, and one on another grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.types import Array, Floats
from .._core.values import absent
from .lazy import Box, Lazy


def _is_masked(array: Array) -> bool:
    return bool(np.ma.isMaskedArray(array) or getattr(array, "is_masked", False))


class Stacked(Lazy):
    """Arrays of one shape and dtype, along a new `axis`."""

    def __init__(self, parts: Sequence[Array], axis: int) -> None:
        shape = list(parts[0].shape)
        super().__init__([*shape[:axis], len(parts), *shape[axis:]], parts[0].dtype)
        self.parts, self.axis, self.is_masked = parts, axis, any(map(_is_masked, parts))

    def read(self, box: Box) -> Array:
        rest = box[: self.axis] + box[self.axis + 1 :]
        blocks = [np.asanyarray(part[rest]) for part in self.parts[box[self.axis]]]
        return (np.ma.stack if self.is_masked else np.stack)(blocks, self.axis)


class Joined(Lazy):
    """Masked arrays, one after the other along their first axis."""

    is_masked = True

    def __init__(self, parts: Sequence[Array]) -> None:
        self.owners = [(part, k) for part in parts for k in range(part.shape[0])]
        super().__init__(
            [len(self.owners), *parts[0].shape[1:]], np.result_type(*(part.dtype for part in parts))
        )

    def read(self, box: Box) -> Array:
        return np.ma.stack([part[(k, *box[1:])].astype(self.dtype) for part, k in self.owners[box[0]]])


class Part(Lazy):
    """What a `box` holds of `pixels`, without the axis of length 1 that is `dropped`."""

    def __init__(self, pixels: Array, box: Box, dropped: int | None = None) -> None:
        super().__init__([part.stop - part.start for k, part in enumerate(box) if k != dropped], pixels.dtype)
        self.pixels, self.box, self.dropped, self.is_masked = pixels, box, dropped, _is_masked(pixels)

    def read(self, box: Box) -> Array:
        inner = iter(box)
        index: list[Any] = []
        for axis, outer in enumerate(self.box):
            part = None if axis == self.dropped else next(inner)
            index.append(slice(outer.start + part.start, outer.start + part.stop) if part else outer.start)
        return np.asanyarray(self.pixels[tuple(index)])


def nested(parts: Sequence[Array], shape: Sequence[int]) -> Array:
    """Return the `parts`, which are in C order, as one array with this `shape` before their own."""
    for size in reversed(shape):
        parts = [Stacked(parts[k : k + size], 0) for k in range(0, len(parts), size)]
    return parts[0]


def channel(pixels: Array, axis: int, number: int) -> Array:
    if isinstance(pixels, np.ndarray):
        return np.moveaxis(pixels, axis, 0)[number]
    box = tuple(slice(number, number + 1) if k == axis else slice(0, n) for k, n in enumerate(pixels.shape))
    return Part(pixels, box, axis)


class Converted(Lazy):
    """`pixels` in another `dtype`, with `nodata` wherever they are masked or hold their `own`.

    With a `packing`, they are first multiplied by its scale, and its offset is added.
    """

    def __init__(
        self,
        pixels: Array,
        dtype: Any,
        own: float | None = None,
        nodata: float | None = None,
        packing: Any = None,
    ) -> None:
        super().__init__(pixels.shape, dtype)
        self.pixels, self.own, self.nodata, self.packing = pixels, own, nodata, packing

    def read(self, box: Box) -> Array:
        block = np.asanyarray(self.pixels[box])
        values, lacking = np.ma.getdata(block), absent(block, self.own)
        if self.packing:
            scale, offset = (np.broadcast_to(each, self.shape)[box] for each in self.packing)
            values = values * scale.astype(float) + offset
        if values.dtype.kind == "f" and self.dtype.kind != "f":
            values = np.rint(values)
        values = values.astype(self.dtype)
        if self.nodata is not None:
            values[lacking] = self.nodata
        return values


class Merged(Lazy):
    """`pixels` of (date, band, row, column), with the first two axes as one."""

    def __init__(self, pixels: Array) -> None:
        super().__init__([pixels.shape[0] * pixels.shape[1], *pixels.shape[2:]], pixels.dtype)
        self.pixels, self.is_masked = pixels, _is_masked(pixels)

    def read(self, box: Box) -> Array:
        places = (divmod(k, self.pixels.shape[1]) for k in range(box[0].start, box[0].stop))
        return (np.ma.stack if self.is_masked else np.stack)(
            [self.pixels[*each, *box[1:]] for each in places]
        )


class Valid(Lazy):
    """Where masked `pixels` hold data."""

    def __init__(self, pixels: Array) -> None:
        super().__init__(pixels.shape, bool)
        self.pixels = pixels

    def read(self, box: Box) -> Array:
        return ~np.ma.getmaskarray(self.pixels[box])


class Resampled(Lazy):
    """The nearest of `pixels` to ``matrix @ (*index, 1)``. It is masked beyond their edges."""

    is_masked = True

    def __init__(self, pixels: Array, matrix: Floats, shape: Sequence[int]) -> None:
        super().__init__(shape, pixels.dtype)
        self.pixels, self.matrix = pixels, matrix

    def read(self, box: Box) -> Array:
        grid, shape = np.ogrid[box], [part.stop - part.start for part in box]
        places, outside = [], np.zeros(shape, bool)
        for row, n in zip(self.matrix, self.pixels.shape, strict=True):
            exact = sum((factor * axis for factor, axis in zip(row, grid, strict=False) if factor), row[-1])
            place = np.floor(exact + 0.5).astype(int)
            outside |= (place < 0) | (place >= n)
            places.append(np.clip(place, 0, n - 1))
        block = np.asanyarray(self.pixels[tuple(slice(int(p.min()), int(p.max()) + 1) for p in places)])
        values = block[tuple(np.broadcast_to(place - place.min(), shape) for place in places)]
        return np.ma.masked_array(values, outside | np.ma.getmaskarray(values))
