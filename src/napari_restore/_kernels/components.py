"""Shrinking stacks of similar blocks along their own principal components."""

from collections.abc import Iterator

import numpy as np

from .._core.types import Floats
from . import matching
from .compiling import kernel

#: A block's edge. Smaller blocks serve busy images a little better, and larger ones smooth images.
SIZE = 7
#: The distance between reference blocks. Each holds a matrix of 10 kB, and closer ones gain under 0.05 dB.
_STRIDE = 5
#: The edge of the search area.
_WINDOW = 40
#: The blocks in a stack. Fewer tell the components too roughly, and more are too unlike.
_MATCHES = 32
#: Components under this share of a stack's variance are always shrunk, which keeps the inverse accurate.
_NEGLIGIBLE = 1e-6
#: So many stacks are worked on at once.
_BATCH = 256
_TAPER = np.outer(*[np.kaiser(SIZE, 2.0)] * 2).astype(np.float32)


class ComponentFilter:
    """A linear filter that is learnt from a `pilot` image, for planes of its shape.

    A component that has the variance ``c`` in the pilot keeps the share ``c^2 / (c^2 + variance^2)``.
    """

    def __init__(self, pilot: Floats, variance: float) -> None:
        corners = matching.references(np.ones(pilot.shape, bool), SIZE, _STRIDE, (0, 0))
        groups = matching.match(pilot, corners, SIZE, _STRIDE, _WINDOW, _MATCHES)
        self._batches = [groups[start : start + _BATCH] for start in range(0, len(groups), _BATCH)]
        self._pilot, self._variance = pilot, variance
        self._matrices: list[Floats] = []

    def learn(self) -> Iterator[None]:
        """Learn each group's components. This must run to its end before the filter is called."""
        identity = np.eye(SIZE**2)
        for groups in self._batches:
            stacks = _stacks(self._pilot, groups).astype(float)
            stacks -= stacks.mean(axis=1, keepdims=True)
            covariance = stacks.swapaxes(1, 2) @ stacks / _MATCHES
            variance = np.maximum(self._variance, _NEGLIGIBLE * np.trace(covariance, axis1=1, axis2=2))
            relative = covariance / variance[:, np.newaxis, np.newaxis]
            self._matrices.append(
                (identity - np.linalg.inv(relative @ relative + identity)).astype(np.float32)
            )
            yield

    def __call__(self, image: Floats) -> Floats:
        sums, weights = np.zeros((2, *image.shape), np.float32)
        for groups, matrices in zip(self._batches, self._matrices, strict=True):
            stacks = _stacks(image, groups)
            means = stacks.mean(axis=1, keepdims=True)
            filtered = (stacks - means) @ matrices + means
            _add_blocks(filtered.reshape(-1, SIZE, SIZE), groups.reshape(-1, 2), sums, weights)
        return sums / weights


def _stacks(image: Floats, groups: Floats) -> Floats:
    """Shape (group, block, pixel)."""
    blocks = np.lib.stride_tricks.sliding_window_view(image, (SIZE, SIZE))[groups[..., 0], groups[..., 1]]
    return blocks.reshape(len(groups), _MATCHES, -1)


@kernel
def _add_blocks(blocks: Floats, corners: Floats, sums: Floats, weights: Floats) -> None:
    for n in range(len(blocks)):
        top, left = np.uint64(corners[n, 0]), np.uint64(corners[n, 1])
        for i in range(np.uint64(SIZE)):
            for j in range(np.uint64(SIZE)):
                sums[top + i, left + j] += _TAPER[i, j] * blocks[n, i, j]
                weights[top + i, left + j] += _TAPER[i, j]
