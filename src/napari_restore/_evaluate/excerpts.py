"""A part of a large image that is held in memory, and is read and written in the places of the whole."""

from typing import Any

import numpy as np

from .._core.types import Array


class Excerpt:
    """`values` lie in a `box`. Round them is the `whole` image, or else nothing that can be read."""

    def __init__(self, values: Array, box: tuple[slice, ...], whole: Array | None = None) -> None:
        self.values, self._box, self._whole, self.dtype = values, box, whole, values.dtype
        self.shape = None if whole is None else tuple(whole.shape)

    def _overlap(self, index: tuple[Any, ...]) -> tuple[Any, Any]:
        """Where the values that an `index` takes lie in its block, with all axes, and where in `values`."""
        taken, own = [], []
        for part, ours in zip(index, self._box, strict=True):
            places = (
                np.arange(part.start, part.stop, part.step) if isinstance(part, slice) else np.array([part])
            )
            taken.append(np.flatnonzero((places >= ours.start) & (places < ours.stop)))
            own.append(places[taken[-1]] - ours.start)
        return np.ix_(*taken), np.ix_(*own)

    def over(self, block: Array, index: tuple[Any, ...]) -> Array:
        """A copy of the `block` that an `index` takes, with these values in their places."""
        block, (taken, own) = block.astype(self.dtype), self._overlap(index)
        _with_all_axes(np.ma.getdata(block), index)[taken] = self.values[own]
        return block

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        assert self._whole is not None
        return self.over(np.asanyarray(self._whole[index]), index)

    def __setitem__(self, index: tuple[Any, ...], block: Array) -> None:
        taken, own = self._overlap(index)
        self.values[own] = _with_all_axes(np.ma.getdata(block), index)[taken]


def _with_all_axes(block: Array, index: tuple[Any, ...]) -> Array:
    return np.expand_dims(block, [axis for axis, part in enumerate(index) if not isinstance(part, slice)])
