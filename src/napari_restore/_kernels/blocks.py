"""An 8 x 8 block of float32 as one value that lives in vector registers.

Loops of length 8 are too short for the compiler to vectorise by itself. Here a block is a single LLVM
vector, which is lowered to whatever the processor has. Nothing is bounds-checked: callers pad their planes.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

SIDE = 8
_CELLS = [(i, j) for i in range(SIDE) for j in range(SIDE)]
_ROW, _BLOCK = ir.VectorType(ir.FloatType(), SIDE), ir.VectorType(ir.FloatType(), SIDE * SIDE)
_FUSED = ("contract",)


class _BlockType(types.Type):
    def __init__(self) -> None:
        super().__init__("Block8x8")


_block = _BlockType()
register_model(_BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BLOCK))


def _shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    lanes = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _BLOCK:
        return value
    single = builder.insert_element(_BLOCK(None), value, ir.IntType(32)(0))
    return _shuffle(builder, single, single, [0] * len(_CELLS))


def _rows(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Pointers to the eight rows of the block at ``plane[i, j]``, the first three arguments."""
    plane = context.make_array(signature.args[0])(context, builder, args[0])
    i, j = (context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2))
    starts = ([builder.add(i, i.type(row)), j] for row in range(SIDE))
    pointers = (cgutils.get_item_pointer(context, builder, signature.args[0], plane, at) for at in starts)
    return [builder.bitcast(pointer, _ROW.as_pointer()) for pointer in pointers]


@intrinsic
def load(_: Any, plane: Any, i: Any, j: Any) -> Any:
    """``plane[i : i + 8, j : j + 8]``"""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.load(row, align=4) for row in _rows(context, builder, signature, args)]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return parts[0]

    return _block(plane, i, j), build


@intrinsic
def store(_: Any, plane: Any, i: Any, j: Any, block: Any) -> Any:
    """``plane[i : i + 8, j : j + 8] = block``"""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for k, row in enumerate(_rows(context, builder, signature, args)):
            builder.store(_shuffle(builder, args[3], args[3], range(k * SIDE, (k + 1) * SIDE)), row, align=4)

    return types.none(plane, i, j, block), build


def _slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    stack = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(builder.bitcast(stack.data, _BLOCK.as_pointer()), [args[1]])


@intrinsic
def get(_: Any, stack: Any, k: Any) -> Any:
    """``stack[k]``, for a contiguous array of blocks."""
    return _block(stack, types.intp), lambda c, b, s, args: b.load(_slot(c, b, s, args), align=4)


@intrinsic
def put(_: Any, stack: Any, k: Any, block: Any) -> Any:
    """``stack[k] = block``"""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _slot(context, builder, signature, args), align=4)

    return types.none(stack, types.intp, block), build


@intrinsic
def zeros(_: Any) -> Any:
    return _block(), lambda *_: _BLOCK([0.0] * len(_CELLS))


@intrinsic
def matmul(_: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = None
        for k in range(SIDE):
            column = _shuffle(builder, args[0], args[0], (i * SIDE + k for i, _ in _CELLS))
            row = _shuffle(builder, args[1], args[1], (k * SIDE + j for _, j in _CELLS))
            term = builder.fmul(column, row, flags=_FUSED)
            total = term if total is None else builder.fadd(total, term, flags=_FUSED)
        return total

    return _block(left, right), build


@intrinsic
def exceeds(_: Any, block: Any, limit: Any) -> Any:
    """1 where `block` is over the block `limit`, and 0 elsewhere."""
    return _block(_block, _block), lambda c, b, s, args: b.uitofp(b.fcmp_ordered(">", *args), _BLOCK)


def _lesser(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


def _reduce(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := value.type.count // 2) > 0:
        value = combine(*(_shuffle(builder, value, value, range(k, k + half)) for k in (0, half)))
    return builder.extract_element(value, ir.IntType(32)(0))


@intrinsic
def total(_: Any, block: Any) -> Any:
    return types.float32(_block), lambda c, b, s, args: _reduce(b, args[0], b.fadd)


@intrinsic
def minimum(_: Any, first: Any, second: Any) -> Any:
    return _block(_block, _block), lambda c, b, s, args: _lesser(b, *args)


@intrinsic
def argmin(_: Any, block: Any) -> Any:
    """The flat index of the first least cell. The block must hold no NaN."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        least = _reduce(builder, args[0], partial(_lesser, builder))
        equal = builder.fcmp_ordered("==", args[0], _broadcast(builder, least))
        return builder.cttz(builder.bitcast(equal, ir.IntType(len(_CELLS))), ir.IntType(1)(0))

    return types.int64(_block), build


def _arithmetic(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    """Give blocks an elementwise operator, whose right side is a block or a scalar."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], _broadcast(builder, args[1]), flags=_FUSED)

        return _block(_block, _block if right == _block else types.float32), build

    overload(symbol, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if a == _block else None
    )


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
