"""Functions on SIMD vectors and on short runs of doubles."""

import math

from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined, keep_small, shared
from fastsurv_kernels.runtime.simd import (
    LANES,
    Vector,
    broadcast,
    exponent_from_low_bits,
    fma,
    get,
    lane,
    load,
    put,
    splat,
    store,
    total,
)

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts. The first ends in 21 zero bits, so that its product with k is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# Adding this rounds to a whole number k and leaves k + 1023 in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))


@shared
def padded(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return (count + LANES - 1) & -LANES


@inlined
def exp(x: Vector) -> Vector:
    """eˣ for |x| < 700, to about one unit in the last place. Other input gives garbage."""
    power, rest = exp_parts(x)
    return (rest + splat(1.0)) * power


@inlined
def exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """2ᵏ and eʸ - 1, where eˣ = 2ᵏ eʸ and |y| <= ln 2 / 2.

    The series' even and odd terms run side by side.
    """
    rounded = fma(x, splat(_LOG2_E), splat(_ROUNDER))
    k = rounded - splat(_ROUNDER)
    y = fma(k, splat(-_LN2_LOW), fma(k, splat(-_LN2_HIGH), x))
    square = y * y
    even, odd = splat(_TAYLOR[12]), splat(_TAYLOR[13])
    for power in range(10, 0, -2):
        even = fma(even, square, splat(_TAYLOR[power]))
        odd = fma(odd, square, splat(_TAYLOR[power + 1]))
    return exponent_from_low_bits(rounded), fma(fma(odd, y, even), square, y)


@helper
def dot(a: Floats, a_at: int, b: Floats, b_at: int, count: int) -> float:
    """Σ a[a_at + k] b[b_at + k] over k < count."""
    keep_small()
    whole = count & -LANES
    sums = splat(0.0)
    for k in range(0, whole, LANES):
        sums = fma(load(a, a_at + k), load(b, b_at + k), sums)
    result: float = total(sums)
    for k in range(whole, count):
        result += get(a, a_at + k) * get(b, b_at + k)
    return result


@helper
def add_scaled(y: Floats, y_at: int, factor: float, x: Floats, x_at: int, count: int) -> None:
    """y[y_at + k] += factor · x[x_at + k] for k < count."""
    keep_small()
    whole = count & -LANES
    for k in range(0, whole, LANES):
        store(y, y_at + k, fma(splat(factor), load(x, x_at + k), load(y, y_at + k)))
    for k in range(whole, count):
        put(y, y_at + k, get(y, y_at + k) + factor * get(x, x_at + k))


@inlined
def add_four_rows(z: Floats, at: int, p: int, by: Vector, sums: Floats, sums_at: int) -> None:
    """The (w,) vector at sums[sums_at] gains the four rows of p from z[at] on, times `by`."""
    a, b, c, d = splat(lane(by, 0)), splat(lane(by, 1)), splat(lane(by, 2)), splat(lane(by, 3))
    for j in range(0, p, LANES):
        first = fma(b, load(z, at + p + j), a * load(z, at + j))
        second = fma(d, load(z, at + 3 * p + j), c * load(z, at + 2 * p + j))
        store(sums, sums_at + j, load(sums, sums_at + j) + (first + second))


@inlined
def add_four_products(
    sums: Floats, to: int, a: Vector, b: Vector, c: Vector, d: Vector, z: Floats, at: int, p: int
) -> None:
    """The vector at sums[to] gains a z[at] + b z[at + p] + c z[at + 2p] + d z[at + 3p]."""
    first = fma(b, broadcast(z, at + p), fma(a, broadcast(z, at), load(sums, to)))
    store(sums, to, fma(d, broadcast(z, at + 3 * p), fma(c, broadcast(z, at + 2 * p), first)))
