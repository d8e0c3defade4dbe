"""A Numba type for 16 floats that are computed on at once.

Loops over ten products are too short for LLVM to vectorise well, so the kernels use vectors
directly. LLVM splits them to whatever the processor has: AVX-512, AVX2 or NEON.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from jaxtyping import Float
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from dyndemand.engines.layout import WIDTH

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)  # multiply-add; unlike full fast-math, this keeps NaN and infinity


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def vectors(*shape: int) -> Float[np.ndarray, "*shape lanes"]:
    """Zeros, aligned so that a kernel may view them as vectors."""
    size = WIDTH * int(np.prod(shape))
    floats = np.zeros(size + WIDTH, np.float32)
    skip = -floats.ctypes.data // floats.itemsize % WIDTH
    return floats[skip : skip + size].reshape(*shape, WIDTH)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a step of a kernel. Steps allocate nothing, so they count no references."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return numba.njit(function, forceinline=True, _nrt=False, **options)


def expanded(function: Callable[..., Any]) -> Any:
    """Like `inlined`, but pasted into the caller, so that it may return an array.

    It also suits a long step with one caller, which is then optimised only once.
    """
    return numba.njit(function, inline="always")


@intrinsic
def keep_loops_rolled(_: Any) -> Any:
    """Our loops turn a few times each, so unrolling them costs more than it saves."""

    def build(context: Any, builder: Any, _: Any, __: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), build


def _spread(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == lanes:
        return value
    value = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * WIDTH))


def _all(value: float) -> Any:
    return _FLOATS([value] * WIDTH)


def _define(symbols: tuple[Any, ...], build: Callable[[Any, Any, Any], Any]) -> None:
    """Define an operation on two vectors, or on a vector and a number."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_spread(context, builder, *pair) for pair in pairs))

    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: lanes if lanes in (a, b) else None)
        for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(symbol, *pair)(lower)


def maximum(a: Any, b: Any) -> Any:
    """The larger value in each lane. Only compiled code can call it."""


def minimum(a: Any, b: Any) -> Any:
    """The smaller value in each lane. Only compiled code can call it."""


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


_define((operator.add, operator.iadd), lambda ir_, a, b: ir_.fadd(a, b, flags=_FUSE))
_define((operator.sub, operator.isub), lambda ir_, a, b: ir_.fsub(a, b, flags=_FUSE))
_define((operator.mul, operator.imul), lambda ir_, a, b: ir_.fmul(a, b, flags=_FUSE))
_define((operator.truediv,), lambda ir_, a, b: ir_.fdiv(a, b))
_define((maximum,), _larger)
_define((minimum,), lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", a, b), a, b))


@intrinsic
def full(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return lanes(value), lambda context, builder, _, args: _spread(context, builder, args[0], value)


@intrinsic
def one_hot(_: Any, lane: Any) -> Any:
    """1 in this lane and 0 in the others. All 0 if there is no such lane."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        wanted = _spread(context, builder, args[0], lane)
        hit = builder.fcmp_ordered("==", wanted, _FLOATS(list(map(float, range(WIDTH)))))
        return builder.select(hit, _all(1.0), _all(0.0))

    return lanes(lane), build


@intrinsic
def equal(_: Any, a: Any, b: Any) -> Any:
    """1 in the lanes of a vector that equal those of another, or a number, and 0 in the others."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        same = builder.fcmp_ordered("==", args[0], _spread(context, builder, args[1], b))
        return builder.select(same, _all(1.0), _all(0.0))

    return lanes(lanes, b), build


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row, column:column + WIDTH]` of a float32 matrix, without a check of bounds."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        first = cgutils.get_item_pointer(context, builder, matrix, array, args[1:])
        return builder.load(builder.bitcast(first, _FLOATS.as_pointer()), align=4)

    return lanes(matrix, types.intp, types.intp), build


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        first = cgutils.get_item_pointer(context, builder, matrix, array, args[1:3])
        builder.store(args[3], builder.bitcast(first, _FLOATS.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, lanes), build


@intrinsic
def view(_: Any, address: Any, shape: Any, item: Any) -> Any:
    """The memory at an address as an array of a NumPy type, or of vectors if `item` is None."""
    dtype = lanes if item == types.none else item.instance_type
    result = types.Array(dtype, len(shape), "C")

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = context.make_array(result)(context, builder)
        sizes = cgutils.unpack_tuple(builder, args[1])
        strides = [
            context.get_constant(types.intp, context.get_abi_sizeof(array.data.type.pointee))
        ]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(args[0], array.data.type)
        populate_array(array, data, sizes, strides, strides[-1], meminfo=None)
        return array._getvalue()

    return result(types.int64, types.UniTuple(types.intp, len(shape)), item), build


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        value = args[0]
        for distance in (8, 4, 2, 1):
            partner = _INTEGERS([lane ^ distance for lane in range(WIDTH)])
            value = combine(builder, value, builder.shuffle_vector(value, value, partner))
        return builder.extract_element(value, ir.IntType(32)(0))

    return intrinsic(lambda _, vector: (types.float32(lanes), build))


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_larger)


@intrinsic
def exp(_: Any, vector: Any) -> Any:
    """e^x for x < 80, to float32 precision. It is 0 below −60, which keeps denormals away."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        times_plus = partial(_times_plus, builder)
        # x = n log 2 + r. Adding 1.5 × 2^23 rounds n into the low bits.
        x, rounder = args[0], _all(1.5 * 2**23)
        shifted = times_plus(x, _all(1 / math.log(2)), rounder)
        n = builder.fsub(shifted, rounder)
        log2_leading = 0.693359375  # few bits, so that n times it is exact
        r = times_plus(n, _all(-log2_leading), x)
        r = times_plus(n, _all(log2_leading - math.log(2)), r)
        series = _all(1 / math.factorial(6))
        for power in range(5, -1, -1):
            series = times_plus(series, r, _all(1 / math.factorial(power)))
        biased = builder.add(builder.bitcast(shifted, _INTEGERS), _INTEGERS([127] * WIDTH))
        two_to_n = builder.bitcast(builder.shl(biased, _INTEGERS([23] * WIDTH)), _FLOATS)
        negligible = builder.fcmp_ordered("<", x, _all(-60.0))
        two_to_n = builder.select(negligible, _all(0.0), two_to_n)
        return builder.fmul(builder.select(negligible, _all(0.0), series), two_to_n)

    return lanes(lanes), build


@intrinsic
def log(_: Any, vector: Any) -> Any:
    """Of positive numbers, to float32 precision. LLVM's own takes the lanes one by one."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        # x = 2^n m, with m between √½ and √2. Then log m = 2 artanh(z), z = (m − 1) / (m + 1).
        bits, shift = builder.bitcast(args[0], _INTEGERS), _INTEGERS([23] * WIDTH)
        n = builder.ashr(builder.sub(bits, _INTEGERS([0x3F3504F3] * WIDTH)), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), _FLOATS)
        z = builder.fdiv(builder.fsub(m, _all(1.0)), builder.fadd(m, _all(1.0)))
        square, series = builder.fmul(z, z), _all(2 / 7)
        for power in (5, 3, 1):
            series = _times_plus(builder, series, square, _all(2 / power))
        whole = builder.fmul(builder.sitofp(n, _FLOATS), _all(math.log(2)))
        return _times_plus(builder, series, z, whole)

    return lanes(lanes), build


def _times_plus(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)
