"""Means over shifted copies of other frames, each weighted by how well it fits the known pixels nearby."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.types import Floats, Mask
from .compiling import bare_kernel
from .constants import ONE, ZERO, f32
from .windows import gaussian

#: Weights are worked out for square cells of this edge. Each cell lends a patch of twice that.
_CELL = 4
#: A copy is skipped where it would add less than this share to a cell's weight.
_NEGLIGIBLE = f32(2e-3)
#: A misfit per cell, in variances of the image, that grows with the shift. Far from known pixels it is all
#: there is, so the frames are taken to be still there.
_INERTIA = 1e-4


@bare_kernel
def _misfits(
    image: Floats, known: Floats, copy: Floats, top: int, left: int, line: Floats, out: Floats
) -> None:
    """Sum the squared differences of the known pixels in each cell. `line` is room for a row."""
    for i in range(len(out)):
        for j in range(len(line)):
            line[j] = ZERO
        for y in range(i * _CELL, (i + 1) * _CELL):
            own, counts, other = image[y], known[y], copy[y + top, left:]
            for j in range(len(line)):
                line[j] += counts[j] * (own[j] - other[j]) ** 2
        for j in range(out.shape[1]):
            total = ZERO
            for x in range(_CELL):
                total += line[j * _CELL + x]
            out[i, j] = total


@bare_kernel
def _lend(misfits: Floats, copy: Floats, top: int, left: int, totals: Floats, patches: Floats) -> None:
    """Add each cell's patch of `copy` to `patches`, with the inverse fourth power of its misfit as weight."""
    for i in range(totals.shape[0]):
        for j in range(totals.shape[1]):
            weight = ONE / misfits[i, j] ** 4
            if weight > _NEGLIGIBLE * totals[i, j]:
                totals[i, j] += weight
                for y in range(2 * _CELL):
                    row, other = patches[i, j, y], copy[top + i * _CELL + y, left + j * _CELL :]
                    for x in range(2 * _CELL):
                        row[x] += weight * other[x]


def _shifts(radius: int) -> Iterator[tuple[int, int]]:
    """The smallest first: they tend to fit best, and let the others be skipped."""
    square = [(down, across) for down in range(-radius, radius + 1) for across in range(-radius, radius + 1)]
    return (shift for shift in sorted(square, key=lambda s: np.hypot(*s)) if np.hypot(*shift) <= radius + 0.5)


def _blend(patches: Floats) -> Floats:
    """Overlap the patches (row, column, y, x) with weights that fall linearly from their middles."""
    rows, columns = patches.shape[:2]
    ramp = (1 - np.abs(np.arange(2 * _CELL) + 0.5 - _CELL) / _CELL).astype(np.float32)
    sums, totals = np.zeros((2, (rows + 1) * _CELL, (columns + 1) * _CELL), np.float32)
    for y, x in np.ndindex(patches.shape[2:]):
        at = np.s_[y : y + rows * _CELL : _CELL, x : x + columns * _CELL : _CELL]
        sums[at] += ramp[y] * ramp[x] * patches[..., y, x]
        totals[at] += ramp[y] * ramp[x]
    return (sums / totals)[_CELL // 2 :, _CELL // 2 :]


def follow(image: Floats, known: Mask, frames: Sequence[Floats], radius: int, window: float) -> Floats:
    """The `frames`, moved locally by up to `radius` pixels onto the `known` pixels of `image`.

    All have about unit variance. The fit is judged in a Gaussian of width `window`.
    """
    spare = [(0, -n % _CELL) for n in image.shape]
    own, counts = np.pad(image, spare), np.pad(known.astype(np.float32), spare)
    cells = own.shape[0] // _CELL, own.shape[1] // _CELL
    margin = radius + _CELL // 2
    around = [(margin, margin + after) for _, after in spare]
    padded = [np.pad(frame, around, "edge") for frame in frames]
    line, (misfits, nearby, totals) = np.empty(own.shape[1], np.float32), np.zeros((3, *cells), np.float32)
    patches = np.zeros((*cells, 2 * _CELL, 2 * _CELL), np.float32)
    for down, across in _shifts(radius):
        for frame in padded:
            _misfits(own, counts, frame, margin + down, margin + across, line, misfits)
            gaussian(misfits, window / _CELL, nearby)
            nearby += _INERTIA * (1 + down**2 + across**2)
            _lend(nearby, frame, radius + down, radius + across, totals, patches)
    return _blend(patches / totals[..., np.newaxis, np.newaxis])[: image.shape[0], : image.shape[1]].copy()
