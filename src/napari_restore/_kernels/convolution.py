"""The layers of a convolutional network, on arrays of (row, column, channel) with a border of zeros.

Six pixels by sixteen output channels are summed at once. That fills twelve of AVX2's sixteen registers, so
the loop waits for arithmetic and not for memory. The order of the sums is fixed, unlike that of a BLAS.

A kernel of 3 x 3 gives four rows from six products in place of twelve, by Winograd's minimal filtering down
the columns (Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks").
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._core.types import Floats
from .compiling import inline, kernel
from .constants import f32

PIXELS, LANES = 6, 16
#: Winograd's transform of a kernel's three rows, for the points 0, 1, -1, 2, -2 and infinity.
_OF_KERNEL = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def _spread(builder: Any, value: Any) -> Any:
    """A vector with the `value` in every lane."""
    single = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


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
        with cgutils.for_range(builder, builder.extract_value(matrix.shape, 0)) as loop:
            row = builder.load(builder.gep(rows, [loop.index]), align=4)
            for start, total in zip(starts, totals, strict=True):
                value = builder.load(builder.gep(start, [loop.index]))
                term = builder.fmul(_spread(builder, value), row, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for place, total in zip(places, totals, strict=True):
            builder.store(builder.load(total), place, align=4)

    return types.none(values, types.intp, weights, sums), build


@intrinsic
def _finish(_: Any, sums: Any, bias: Any, least: Any, out: Any) -> Any:
    """``out[:LANES] = maximum(sums[:LANES] + bias, least)``, which numba alone does number by number."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        *terms, target = (
            builder.bitcast(
                context.make_array(signature.args[k])(context, builder, args[k]).data, _VECTOR.as_pointer()
            )
            for k in (0, 1, 3)
        )
        total, floor = (
            builder.fadd(*(builder.load(term, align=4) for term in terms)),
            _spread(builder, args[2]),
        )
        builder.store(builder.select(builder.fcmp_ordered(">", total, floor), total, floor), target, align=4)

    return types.none(sums, bias, types.float32, out), build


@kernel
def _convolve(rows: Floats, weights: Floats, bias: Floats, step: int, least: float, out: Floats) -> None:
    """Apply a kernel whose stride is its size.

    `rows` is the input with its last two axes as one. `step` values lie between two outputs' windows.
    """
    groups, size = weights.shape[:2]
    width = out.shape[1] - 2
    sums = np.empty(PIXELS * LANES, np.float32)
    for i in range(out.shape[0] - 2):
        for group in range(groups):
            for left in range(0, width, PIXELS):
                j = min(left, width - PIXELS)
                for k in range(len(sums)):
                    sums[k] = 0
                for down in range(size):
                    window = rows[1 + size * i + down, step // size + j * step :]
                    _accumulate(window, step, weights[group, down], sums)
                for p in range(PIXELS):
                    _finish(sums[p * LANES :], bias[group], least, out[i + 1, j + p + 1, group * LANES :])


@inline
def _transform(rows: Floats, top: int, out: Floats) -> None:
    """Winograd's transform of six `rows`. The last of all is a border, and stands for any below it."""
    a, b, c, last = rows[top], rows[top + 1], rows[top + 2], len(rows) - 1
    d, e, f = rows[min(top + 3, last)], rows[min(top + 4, last)], rows[min(top + 5, last)]
    for k in range(len(a)):
        out[0, k] = f32(4) * a[k] - f32(5) * c[k] + e[k]
        out[5, k] = f32(4) * b[k] - f32(5) * d[k] + f[k]
    for k in range(len(a)):
        even, odd = e[k] - f32(4) * c[k], d[k] - f32(4) * b[k]
        out[1, k], out[2, k] = even + odd, even - odd
    for k in range(len(a)):
        even, odd = e[k] - c[k], f32(2) * (d[k] - b[k])
        out[3, k], out[4, k] = even + odd, even - odd


@inline
def _transform_back(sums: Floats) -> None:
    """Turn six rows of products into the four of the result, in their place."""
    for k in range(sums.shape[1]):
        even, odd = sums[1, k] + sums[2, k], sums[1, k] - sums[2, k]
        far_even, far_odd = sums[3, k] + sums[4, k], sums[3, k] - sums[4, k]
        sums[0, k] += even + far_even
        sums[1, k] = odd + f32(2) * far_odd
        sums[2, k] = even + f32(4) * far_even
        sums[3, k] = odd + f32(8) * far_odd + sums[5, k]


@kernel
def _convolve_3x3(rows: Floats, weights: Floats, bias: Floats, step: int, least: float, out: Floats) -> None:
    """Like `_convolve`, with a stride of 1 and `weights` that are transformed."""
    height, width = out.shape[0] - 2, out.shape[1] - 2
    transformed = np.zeros((6, rows.shape[1] + PIXELS * step), np.float32)
    sums = np.empty((6, (width + PIXELS) * LANES), np.float32)
    for i in range(0, height, 4):
        _transform(rows, i, transformed)
        for group in range(len(weights)):
            for point in range(6):
                values, matrix, totals = transformed[point], weights[group, point], sums[point]
                for k in range(len(totals)):
                    totals[k] = 0
                for j in range(0, width, PIXELS):
                    _accumulate(values[j * step :], step, matrix, totals[j * LANES :])
            _transform_back(sums)
            for down in range(min(4, height - i)):
                for j in range(width):
                    _finish(
                        sums[down, j * LANES :], bias[group], least, out[i + down + 1, j + 1, group * LANES :]
                    )


class Layer:
    """A kernel of (row, column, in, out). One of 2 x 2 has a stride of 2, and the others keep the size."""

    def __init__(self, weights: Floats, bias: Floats) -> None:
        size, spare = len(weights), -len(bias) % LANES
        self._stride, self._convolve = (1, _convolve_3x3) if size == 3 else (size, _convolve)
        weights = np.tensordot(_OF_KERNEL, weights, 1) if size == 3 else weights
        weights = np.pad(weights.reshape(len(weights), -1, len(bias)), ((0, 0), (0, 0), (0, spare)))
        self._bias = np.pad(bias, (0, spare)).astype("f4").reshape(-1, LANES)
        by_group = weights.reshape(len(weights), -1, len(self._bias), LANES).transpose(2, 0, 1, 3)
        self._weights = np.ascontiguousarray(by_group, np.float32)

    def __call__(self, image: Floats, rectify: bool = False) -> Floats:
        """The result must be at least `PIXELS` wide. Its channels are padded to a multiple of `LANES`."""
        height, width = ((n - 2) // self._stride for n in image.shape[:2])
        out = np.empty((height + 2, width + 2, self._bias.size), np.float32)
        out[[0, -1]] = out[:, [0, -1]] = 0
        step, least = self._stride * image.shape[2], f32(0 if rectify else -3e38)
        self._convolve(image.reshape(len(image), -1), self._weights, self._bias, step, least, out)
        return out
