"""Where the blocks of a run land: arrays with coarser copies for the screen, and ways into them."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.layout import Index, Layout
from ..._core.types import Array
from ..._tiling import store

#: A larger plane is shown through a pyramid while it fills, since napari redraws a plain layer whole.
_QUICK_PLANE = 2048**2
#: The pyramid's coarsest level has at most this edge.
_TOP_LEVEL = 1024


def _shrunk(lengths: Sequence[int], steps: Sequence[int]) -> list[int]:
    return [math.ceil(n / step) for n, step in zip(lengths, steps, strict=False)]


class Canvas:
    """Takes blocks of the source's shape, and keeps them with coarser copies for the screen.

    With `merge`, the last axis is colour, and one value is kept for each pixel.
    """

    def __init__(self, array: Array, layout: Layout, chunks: tuple[int, ...], merge: Any = None) -> None:
        self._axes, self._merge, self._lock = layout.plane_axes, merge, threading.Lock()
        self.levels, self.changed = [array], False
        edge = max(layout.plane_shape) if math.prod(layout.plane_shape) > _QUICK_PLANE else 0
        while edge / 2 ** (len(self.levels) - 1) > _TOP_LEVEL:
            steps = [2 ** len(self.levels) if axis in self._axes else 1 for axis in range(array.ndim)]
            if isinstance(array, np.ndarray):
                self.levels.append(array[tuple(slice(None, None, step) for step in steps)])
            else:
                shape, sizes = _shrunk(array.shape, steps), _shrunk(chunks, steps)
                self.levels.append(store.scratch(shape, array.dtype, sizes))

    def __setitem__(self, index: Index, block: Array) -> None:
        if self._merge:
            index, block = index[:-1], self._merge(block, axis=-1)
        self.levels[0][index] = block
        for power, level in enumerate(() if isinstance(self.levels[0], np.ndarray) else self.levels[1:], 1):
            into, taken = list(index), []
            for axis, part in enumerate(index):
                if isinstance(part, slice):
                    step = 2**power if axis in self._axes else 1
                    into[axis] = slice(math.ceil(part.start / step), math.ceil(part.stop / step))
                    taken.append(slice(-part.start % step, None, step))
            with self._lock:
                level[tuple(into)] = block[tuple(taken)]
        self.changed = True

    def layer_data(self, pyramid: bool) -> dict[str, Any]:
        pyramid = pyramid and len(self.levels) > 1
        return {"data": self.levels if pyramid else self.levels[0], "multiscale": pyramid, "cache": False}


class Inlet:
    """Passes what blocks hold of a `box` to one target, or to one for each channel along an `axis`.

    `totals` has the number of nonzero values that each target got, if they are `counted`.
    """

    def __init__(
        self, targets: Sequence[Array], box: Sequence[slice], axis: int | None, counted: bool = False
    ) -> None:
        self._targets, self._box, self._axis, self._counted = targets, box, axis, counted
        self._lock, self.totals = threading.Lock(), [0] * len(targets)

    def __setitem__(self, index: Index, block: Array) -> None:
        into: list[Any] = []
        taken = []
        for part, kept in zip(index, self._box, strict=True):
            if isinstance(part, slice):
                start, stop = max(part.start, kept.start), min(part.stop, kept.stop)
                into.append(slice(start - kept.start, stop - kept.start))
                taken.append(slice(start - part.start, stop - part.start))
            else:
                into.append(part - kept.start)
        blocks = {0: block[tuple(taken)]}
        if (axis := self._axis) is not None:
            channel, place = into.pop(axis), sum(isinstance(part, slice) for part in index[:axis])
            blocks = (
                dict(enumerate(np.moveaxis(blocks[0], place, 0)))
                if isinstance(channel, slice)
                else {channel: blocks[0]}
            )
        with self._lock:  # In a box, two tiles can share a chunk.
            for number, values in blocks.items():
                self._targets[number][tuple(into)] = values
                self.totals[number] += int(np.count_nonzero(values)) if self._counted else 0
