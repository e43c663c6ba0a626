"""Numbers that carry their exact first and second derivatives in three variables a, b and c."""

import math

from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined

Jet = tuple[float, float, float, float, float, float, float, float, float, float]
"""The value; its derivatives in a, b, c; and those in aa, ab, bb, ac, bc, cc."""

Curve = tuple[float, float, float]
"""A function of one variable at a point: its value, slope and second derivative."""


@helper
def variables(theta: Floats, i: int) -> tuple[Jet, Jet, Jet]:
    """From column i of theta (k, m). Those past the k-th are zero."""
    k = len(theta)
    a, b, c = theta[0, i], theta[1, i] if k > 1 else 0.0, theta[2, i] if k > 2 else 0.0
    return (
        (a, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (b, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (c, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    )


@inlined
def write(out: Floats, i: int, x: Jet) -> None:
    """Column i of out (1 + k + k², m) takes the value, the gradient and the Hessian."""
    out[0, i], out[1, i] = x[0], x[1]
    if len(out) == 3:
        out[2, i] = x[4]
    elif len(out) == 7:
        out[2, i], out[3, i], out[4, i], out[5, i], out[6, i] = x[2], x[4], x[5], x[5], x[6]
    else:
        out[2, i], out[3, i], out[4, i], out[5, i], out[6, i] = x[2], x[3], x[4], x[5], x[7]
        out[7, i], out[8, i], out[9, i] = x[5], x[6], x[8]
        out[10, i], out[11, i], out[12, i] = x[7], x[8], x[9]


@helper
def affine(x: Jet, factor: float, shift: float) -> Jet:
    """factor · x + shift."""
    return chain(x, (factor * x[0] + shift, factor, 0.0))


@helper
def add(x: Jet, y: Jet) -> Jet:
    return (
        x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3], x[4] + y[4],
        x[5] + y[5], x[6] + y[6], x[7] + y[7], x[8] + y[8], x[9] + y[9],
    )  # fmt: skip


@helper
def subtract(x: Jet, y: Jet) -> Jet:
    return add(x, affine(y, -1.0, 0.0))


@helper
def multiply(x: Jet, y: Jet) -> Jet:
    return chain_two(x, y, (x[0] * y[0], y[0], 0.0), (x[0], 1.0, 0.0))


@helper
def exp(x: Jet) -> Jet:
    value = math.exp(x[0])
    return chain(x, (value, value, value))


@helper
def log(x: Jet) -> Jet:
    return chain(x, (math.log(x[0]), 1.0 / x[0], -1.0 / (x[0] * x[0])))


@helper
def log_complement(x: Jet) -> Jet:
    """log(1 − eˣ), for x < 0."""
    odds = 1.0 / math.expm1(-x[0])
    return chain(x, (-math.log1p(odds), -odds, -odds * (1.0 + odds)))


@helper
def chain(x: Jet, f: Curve) -> Jet:
    """f(x)."""
    value, slope, bend = f
    a, b, c = bend * x[1], bend * x[2], bend * x[3]
    return (
        value, slope * x[1], slope * x[2], slope * x[3],
        slope * x[4] + a * x[1], slope * x[5] + a * x[2], slope * x[6] + b * x[2],
        slope * x[7] + a * x[3], slope * x[8] + b * x[3], slope * x[9] + c * x[3],
    )  # fmt: skip


@helper
def chain_two(x: Jet, y: Jet, in_x: Curve, in_y: Curve) -> Jet:
    """f(x, y), from (f, f_x, f_xx) and (f_y, f_xy, f_yy)."""
    slope, both, bend = in_y
    a, b, c = both * x[1], both * x[2], both * x[3]
    cross = (
        0.0, 0.0, 0.0, 0.0,
        2 * a * y[1], a * y[2] + b * y[1], 2 * b * y[2],
        a * y[3] + c * y[1], b * y[3] + c * y[2], 2 * c * y[3],
    )  # fmt: skip
    return add(add(chain(x, in_x), chain(y, (0.0, slope, bend))), cross)
