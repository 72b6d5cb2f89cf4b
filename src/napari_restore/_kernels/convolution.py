"""The layers of a convolutional network, on arrays of (row, column, channel) with a border of zeros.

Six pixels by sixteen output channels are summed at once. That fills twelve of AVX2's sixteen registers, so
the loop waits for arithmetic and not for memory. The order of the sums is fixed, unlike that of a BLAS.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._core.types import Floats
from .compiling import kernel
from .constants import f32

PIXELS, LANES = 6, 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


@intrinsic
def _accumulate(_: Any, values: Any, step: Any, weights: Any, sums: Any) -> Any:
    """``sums[p] += values[p * step : p * step + len(weights)] @ weights`` for each of the `PIXELS`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source, matrix, target = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in (0, 2, 3)
        )
        rows, results = (builder.bitcast(each.data, _VECTOR.as_pointer()) for each in (matrix, target))
        numbers = [context.get_constant(types.intp, p) for p in range(PIXELS)]
        starts = [builder.gep(source.data, [builder.mul(args[1], p)]) for p in numbers]
        places = [builder.gep(results, [p]) for p in numbers]
        totals = [cgutils.alloca_once_value(builder, builder.load(place, align=4)) for place in places]
        everywhere = ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
        with cgutils.for_range(builder, builder.extract_value(matrix.shape, 0)) as loop:
            row = builder.load(builder.gep(rows, [loop.index]), align=4)
            for start, total in zip(starts, totals, strict=True):
                value = builder.load(builder.gep(start, [loop.index]))
                single = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
                term = builder.fmul(
                    builder.shuffle_vector(single, single, everywhere), row, flags=["contract"]
                )
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for place, total in zip(places, totals, strict=True):
            builder.store(builder.load(total), place, align=4)

    return types.none(values, types.intp, weights, sums), build


@kernel
def _convolve(
    rows: Floats, weights: Floats, bias: Floats, step: int, stride: int, least: float, out: Floats
) -> None:
    """`rows` is the input with its last two axes as one. `step` values lie between two outputs' windows."""
    groups, size = weights.shape[:2]
    width, first = out.shape[1] - 2, int(size < 3)
    sums = np.empty((PIXELS, LANES), np.float32)
    for i in range(out.shape[0] - 2):
        for group in range(groups):
            for left in range(0, width, PIXELS):
                j = min(left, width - PIXELS)
                for p in range(PIXELS):
                    for k in range(LANES):
                        sums[p, k] = bias[group, k]
                for down in range(size):
                    window = rows[first + stride * i + down, first * step // stride + j * step :]
                    _accumulate(window, step, weights[group, down], sums)
                for p in range(PIXELS):
                    result = out[i + 1, j + p + 1, group * LANES :]
                    for k in range(LANES):
                        result[k] = max(sums[p, k], least)


class Layer:
    """A kernel of (row, column, in, out). One of 2 x 2 has a stride of 2, and the others keep the size."""

    def __init__(self, weights: Floats, bias: Floats) -> None:
        size, spare = len(weights), -len(bias) % LANES
        weights = np.pad(weights.reshape(size, -1, len(bias)), ((0, 0), (0, 0), (0, spare)))
        self._bias, self._stride = np.pad(bias, (0, spare)).astype("f4").reshape(-1, LANES), 1 + (size == 2)
        by_group = weights.reshape(size, -1, len(self._bias), LANES).transpose(2, 0, 1, 3)
        self._weights = np.ascontiguousarray(by_group, np.float32)

    def __call__(self, image: Floats, rectify: bool = False) -> Floats:
        """The result must be at least `PIXELS` wide. Its channels are padded to a multiple of `LANES`."""
        height, width = ((n - 2) // self._stride for n in image.shape[:2])
        out = np.empty((height + 2, width + 2, self._bias.size), np.float32)
        out[[0, -1]] = out[:, [0, -1]] = 0
        step, least = self._stride * image.shape[2], f32(0 if rectify else -3e38)
        _convolve(image.reshape(len(image), -1), self._weights, self._bias, step, self._stride, least, out)
        return out
