"""Hard thresholding of stacks of similar blocks in a 3-D cosine transform."""

from functools import cache

import numpy as np
from scipy import fft

from .._core.types import Floats, Mask
from . import matching
from .blocks import SIDE, exceeds, get, load, matmul, put, store, total, zeros
from .compiling import inline, kernel
from .constants import ONE, ZERO, f32

_DCT, _TRANSPOSE, _TAPER = range(3)


class NonlocalFilter:
    """Call `match` on a guide now and then, and the filter itself on any plane of the guide's shape."""

    def __init__(self, size: int = 8, stride: int = 4, window: int = 40, count: int = 10) -> None:
        self._size, self._stride, self._window, self._count = size, stride, window, count
        self._groups = np.empty((0, count, 2), np.int32)
        self._rounds = 0

    def _fit(self, image: Floats) -> Floats:
        """Mirror a plane that is smaller than a block."""
        if min(image.shape) >= self._size:
            return image
        return np.pad(image, [(0, max(self._size - n, 0)) for n in image.shape], "symmetric")

    def match(self, guide: Floats, wanted: Mask) -> None:
        """Group the blocks that hold a `wanted` pixel. Each call shifts their grid, so it leaves no trace."""
        turn, half = self._rounds, self._stride // 2
        offset = (turn % 2 * half + turn // 2 % 2, turn % 2 * half + (turn // 2 + turn // 4) % 2)
        corners = matching.references(self._fit(wanted), self._size, self._stride, offset)
        search = self._size, self._stride, self._window, self._count
        self._groups = matching.match(self._fit(guide), corners, *search)
        self._rounds += 1

    def __call__(self, image: Floats, threshold: float) -> Floats:
        """The filtered plane. Pixels that no group covers are unchanged."""
        padded = np.pad(self._fit(image), (0, SIDE - self._size)) if self._size < SIDE else self._fit(image)
        out = np.empty_like(padded)
        _filter(padded, self._groups, *_transforms(self._size, self._count), threshold, out)
        return np.ascontiguousarray(out[: image.shape[0], : image.shape[1]])


@cache
def _transforms(size: int, count: int) -> tuple[Floats, Floats]:
    """A block's DCT matrix, its transpose and its taper, each padded to 8 x 8, and the stack's DCT matrix."""
    within, across = (fft.dct(np.eye(n), axis=0, norm="ortho") for n in (size, count))
    taper = np.kaiser(size, 2.0)
    blocks = np.pad([within, within.T, np.outer(taper, taper)], [(0, 0), (0, SIDE - size), (0, SIDE - size)])
    return blocks.astype(np.float32), np.ascontiguousarray(across, np.float32)


@inline
def _mix(stack: Floats, matrix: Floats, row: int) -> Floats:
    mixed = zeros()
    for k in range(len(stack)):
        mixed = mixed + get(stack, k) * matrix[row, k]
    return mixed


@kernel
def _filter(
    image: Floats, groups: Floats, within: Floats, across: Floats, threshold: float, out: Floats
) -> None:
    """Give each pixel of `out` the weighted mean of the filtered blocks that cover it."""
    count = groups.shape[1]
    sums, weights = np.zeros_like(image), np.zeros_like(image)
    stack, filtered = np.empty((count, SIDE, SIDE), np.float32), np.empty((count, SIDE, SIDE), np.float32)
    limits = np.full((2, SIDE, SIDE), f32(threshold * threshold), np.float32)
    limits[0, 0, 0] = -ONE  # The group's mean always stays.
    for n in range(len(groups)):
        for k in range(count):
            put(stack, k, load(image, groups[n, k, 0], groups[n, k, 1]))
        # The transforms commute. Going across first, whole layers vanish and need no 2-D transform.
        kept, layers = ZERO, np.uint64(0)  # `layers` has a bit for each that is left.
        for k in range(count):
            layer = _mix(stack, across, k)
            if k > 0 and total(layer * layer) <= limits[1, 0, 0]:
                continue
            layer = matmul(matmul(get(within, _DCT), layer), get(within, _TRANSPOSE))
            keep = exceeds(layer * layer, get(limits, min(k, 1)))
            survivors = total(keep)
            if survivors > 0:
                kept += survivors
                layers |= np.uint64(1) << np.uint64(k)
                put(filtered, k, matmul(matmul(get(within, _TRANSPOSE), layer * keep), get(within, _DCT)))
        taper = get(within, _TAPER) * (ONE / kept)  # A sparser group is a surer one.
        for k in range(count):
            block = zeros()
            for m in range(count):
                if layers >> np.uint64(m) & np.uint64(1):
                    block = block + get(filtered, m) * across[m, k]
            i, j = groups[n, k, 0], groups[n, k, 1]
            store(sums, i, j, load(sums, i, j) + block * taper)
            store(weights, i, j, load(weights, i, j) + taper)
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            out[i, j] = sums[i, j] / weights[i, j] if weights[i, j] > 0 else image[i, j]
