"""A vector of four doubles for use inside kernels, with +, -, * and /.

LLVM does not vectorise our loops unaided: their lengths are unknown, and it may not reorder sums.
It lowers this type to whatever the processor has (AVX2, NEON, SSE2). Addresses count elements
from the start of a contiguous array, whatever its shape, and are checked only under
NUMBA_BOUNDSCHECK=1.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4

Vector = Any
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)
_INT64S = ir.VectorType(ir.IntType(64), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="fastsurv_f64x4")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def _typing(context: Any) -> Any:
        return lambda left, right: _vector if left == right == _vector else None

    @lower_builtin(function, _VectorType, _VectorType)
    def _lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, args: Any, used: int = 1) -> Any:
    """`used` elements from there on must lie in the array."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if used and config.BOUNDSCHECK:
        for index in (args[1], builder.add(args[1], args[1].type(used - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.gep(array.data, [args[1]])


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INT32, LANES), lanes))


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), value, _INT32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _intrinsic(typing: Callable[..., Any]) -> Callable[..., Any]:
    defined: Callable[..., Any] = intrinsic(typing)
    return defined


@_intrinsic
def load(typer: Any, array: Any, at: Any) -> Any:
    """The four elements from `at` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, LANES)
        return builder.load(builder.bitcast(address, _DOUBLES.as_pointer()), align=8)

    return _vector(array, types.intp), generate


@_intrinsic
def store(typer: Any, array: Any, at: Any, value: Any) -> Any:
    """Write four elements from `at` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, LANES)
        builder.store(args[2], builder.bitcast(address, _DOUBLES.as_pointer()), align=8)

    return types.void(array, types.intp, _vector), generate


@_intrinsic
def get(typer: Any, array: Any, at: Any) -> Any:
    """One element, without the test for a negative index that `array[at]` makes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args))
        return context.cast(builder, value, array.dtype, signature.return_type)

    # All integers come back as one type, so that a helper is compiled only once.
    result = types.intp if isinstance(array.dtype, types.Integer) else array.dtype
    return result(array, types.intp), generate


@_intrinsic
def put(typer: Any, array: Any, at: Any, value: Any) -> Any:
    """Write one element, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args))

    return types.void(array, types.intp, array.dtype), generate


@_intrinsic
def add_to(typer: Any, array: Any, at: Any, value: Any) -> Any:
    """Add a number to one element, or a vector to the four from `at` on."""
    kind, used = (_vector, LANES) if value == _vector else (array.dtype, 1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, used)
        address = builder.bitcast(address, args[2].type.as_pointer())
        builder.store(builder.fadd(builder.load(address, align=8), args[2]), address, align=8)

    return (types.void(array, types.intp, kind), generate) if array.dtype == types.float64 else None


@_intrinsic
def clear(typer: Any, array: Any, at: Any, count: Any) -> Any:
    """Set `count` >= 0 elements to zero, from `at` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if config.BOUNDSCHECK:
            with cgutils.for_range(builder, args[2]) as loop:
                _address(context, builder, signature, (args[0], builder.add(args[1], loop.index)))
        size = builder.mul(args[2], args[2].type(array.dtype.bitwidth // 8))
        cgutils.memset(builder, _address(context, builder, signature, args, used=0), size, 0)

    return types.void(array, types.intp, types.intp), generate


@_intrinsic
def broadcast(typer: Any, array: Any, at: Any) -> Any:
    """One element in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, args)))

    return _vector(array, types.intp), generate


@_intrinsic
def prefetch(typer: Any, array: Any, at: Any) -> Any:
    """Start loading an element's cache line. The address may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, used=0)
        address = builder.bitcast(address, cgutils.voidptr_t)
        for_reading, keep_near, data_cache = _INT32(0), _INT32(3), _INT32(1)
        _call(
            builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_near, data_cache
        )

    return types.void(array, types.intp), generate


@_intrinsic
def splat(typer: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _vector(types.float64), lambda context, builder, sig, args: _repeat(builder, args[0])


@_intrinsic
def lane_numbers(typer: Any) -> Any:
    """(0, 1, 2, 3)."""
    return _vector(), lambda *_: ir.Constant(_DOUBLES, [float(k) for k in range(LANES)])


@_intrinsic
def lane(typer: Any, vector: Any, number: Any) -> Any:
    """One lane's value."""
    signature = types.float64(_vector, types.intp)
    return signature, lambda context, builder, sig, args: builder.extract_element(*args)


@_intrinsic
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.fmuladd.v4f64", _DOUBLES, *args)

    return _vector(_vector, _vector, _vector), generate


@_intrinsic
def sqrt(typer: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.sqrt.v4f64", _DOUBLES, *args)

    return _vector(_vector), generate


@_intrinsic
def larger_magnitude(typer: Any, known: Any, vector: Any) -> Any:
    """max(known, |vector|) by lane, for `known` >= 0. A NaN in either wins."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # As integers, non-negative doubles keep their order and NaN lies above infinity.
        old, new = (builder.bitcast(arg, _INT64S) for arg in args)
        new = builder.and_(new, ir.Constant(_INT64S, [2**63 - 1] * LANES))
        larger = builder.select(builder.icmp_signed(">", new, old), new, old)
        return builder.bitcast(larger, _DOUBLES)

    return _vector(_vector, _vector), generate


@_intrinsic
def smaller(typer: Any, vector: Any, limit: Any) -> Any:
    """min(vector, limit) by lane. A NaN in `vector` stays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), args[1], args[0])

    return _vector(_vector, _vector), generate


@_intrinsic
def split_exponent(typer: Any, vector: Any) -> Any:
    """(m, k) with vector = m · 2ᵏ and 1 <= m < 2, for positive normal numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def every(number: int) -> Any:
            return ir.Constant(_INT64S, [number] * LANES)

        bits = builder.bitcast(args[0], _INT64S)
        mantissa = builder.or_(builder.and_(bits, every(2**52 - 1)), every(1023 << 52))
        # The double 2⁵² + j has j in its lowest bits.
        biased = builder.or_(builder.lshr(bits, every(52)), every(1075 << 52))
        bias = ir.Constant(_DOUBLES, [2.0**52 + 1023] * LANES)
        exponent = builder.fsub(builder.bitcast(biased, _DOUBLES), bias)
        parts = builder.bitcast(mantissa, _DOUBLES), exponent
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_vector, 2)(_vector), generate


@_intrinsic
def total(typer: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (builder.extract_element(args[0], _INT32(k)) for k in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_vector), generate


@_intrinsic
def totals(typer: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """(total(a), total(b), total(c), total(d))."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fold(left: Any, right: Any, low: list[int], high: list[int]) -> Any:
            return builder.fadd(*(_shuffle(builder, left, right, half) for half in (low, high)))

        ab = fold(args[0], args[1], [0, 4, 2, 6], [1, 5, 3, 7])
        cd = fold(args[2], args[3], [0, 4, 2, 6], [1, 5, 3, 7])
        return fold(ab, cd, [0, 1, 4, 5], [2, 3, 6, 7])

    return _vector(_vector, _vector, _vector, _vector), generate


@_intrinsic
def exponent_from_low_bits(typer: Any, vector: Any) -> Any:
    """The doubles whose exponent fields are the lowest bits of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.shl(builder.bitcast(args[0], _INT64S), ir.Constant(_INT64S, [52] * LANES))
        return builder.bitcast(bits, _DOUBLES)

    return _vector(_vector), generate


@_intrinsic
def bits_of(typer: Any, value: Any) -> Any:
    """A double's 64 bits as a signed integer."""
    signature = types.int64(types.float64)
    return signature, lambda context, builder, sig, args: builder.bitcast(args[0], ir.IntType(64))
