"""An active-set method for the penalised quadratic, whose speed does not depend on correlation.

It solves exactly for the nonzero coefficients with their signs held, drops one that reaches zero
on the way, and otherwise brings in the column that most wants to move. The Cholesky factor of the
active columns is updated at each such pivot, and kept for the next call.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import helper, inlined, keep_rolled, keep_small, kernel
from fastsurv_kernels.runtime.simd import add_to, get, put
from fastsurv_kernels.runtime.vector_math import add_scaled, dot

SLACK = 1 + 1e-9
"""A score this near its threshold is on it, so that rounding selects no column."""


class ActiveSet(NamedTuple):
    """Of k columns."""

    order: Ints
    """(k + 1,) the active columns, and in the last place their number."""
    sign: Floats
    """(k,) ±1, or 0 for a column that is not active."""
    root: Floats
    """(k, k) L, with L Lᵀ = H + diag(damping + ridge) within the active columns, in order."""
    ridge: Floats
    """(k,) that for which `root` holds."""
    work: Floats
    """(2k,)"""

    @classmethod
    def empty(cls, k: int) -> "ActiveSet":
        order = np.zeros(k + 1, np.int32)
        return cls(order, np.zeros(k), np.empty((k, k)), np.zeros(k), np.empty(2 * k))

    def clear(self) -> None:
        self.order[-1] = self.sign[:] = 0


@kernel
def pivot(
    matrix: Floats, damping: Floats, lasso: Floats, active: ActiveSet, beta: Floats, slope: Floats
) -> bool:
    """Move beta (k,) to the maximum, given the quadratic's slope (k,) there and H (k, k).

    Returns whether it arrived.
    """
    keep_small()
    k, order, sign, step = len(beta), active.order, active.sign, active.work
    for place in range(get(order, k) - 1, -1, -1):
        j = get(order, place)
        if get(beta, j) == 0.0 and get(lasso, j) > 0.0:
            _remove(active, place)
    for j in range(k):
        if get(beta, j) != 0.0 or get(lasso, j) == 0.0:
            if get(sign, j) == 0.0:
                _append(matrix, damping, active, j)
            put(sign, j, math.copysign(1.0, get(beta, j)))

    newest = -1
    for _ in range(10 * k + 100):
        count = get(order, k)
        for place in range(count):
            j = get(order, place)
            held = get(lasso, j) * get(sign, j) + get(active.ridge, j) * get(beta, j)
            put(step, place, get(slope, j) - held)
        _solve(active.root, count, step)
        share, blocking = _ratio_test(order, count, step, sign, lasso, beta)
        if math.isnan(share):
            return False
        for place in range(count):
            j = get(order, place)
            change = -get(beta, j) if place == blocking else share * get(step, place)
            add_to(beta, j, change)
            add_scaled(slope, 0, -change, matrix, j * k, k)
            put(slope, j, get(slope, j) - change * get(damping, j))
        if blocking >= 0:
            # Only rounding can turn back the column that has just come in.
            turned_back = share == 0.0 and get(order, blocking) == newest
            _remove(active, blocking)
            if turned_back:
                return True
            continue
        newest = _most_violated(matrix, damping, lasso, sign, slope)
        if newest < 0:
            return True
        _append(matrix, damping, active, newest)
        put(sign, newest, math.copysign(1.0, get(slope, newest)))
    return False


@inlined
def _ratio_test(
    order: Ints, count: int, step: Floats, sign: Floats, lasso: Floats, beta: Floats
) -> tuple[float, int]:
    """The share of the step at which a penalised coefficient first reaches zero, and its place.

    (1, -1) if none does. The share is NaN if the step is not finite.
    """
    keep_rolled()
    share, blocking = 1.0, -1
    for place in range(count):
        j = get(order, place)
        if not math.isfinite(get(step, place)):
            return math.nan, -1
        toward_zero = -get(step, place) * get(sign, j)
        if get(lasso, j) > 0.0 and share * toward_zero > abs(get(beta, j)):
            share, blocking = abs(get(beta, j)) / toward_zero, place
    return share, blocking


@inlined
def _most_violated(
    matrix: Floats, damping: Floats, lasso: Floats, sign: Floats, slope: Floats
) -> int:
    """The inactive column with the largest (|slope| - lasso) / √Hⱼⱼ above zero, or -1."""
    keep_rolled()
    k, best, most = len(slope), -1, 0.0
    for j in range(k):
        excess = abs(get(slope, j)) - SLACK * get(lasso, j)
        if get(sign, j) == 0.0 and excess > 0.0:
            excess /= math.sqrt(abs(get(matrix, j * k + j)) + get(damping, j))
            if excess > most:
                best, most = j, excess
    return best


@helper
def _append(matrix: Floats, damping: Floats, active: ActiveSet, j: int) -> None:
    keep_small()
    k, root = len(damping), active.root
    count = get(active.order, k)
    row = count * k
    for place in range(count):
        entry = get(matrix, j * k + get(active.order, place))
        left = entry - dot(root, row, root, place * k, place)
        put(root, row + place, left / get(root, place * k + place))
    left = max(get(matrix, j * k + j) - dot(root, row, root, row, count), 0.0)
    put(root, row + count, math.sqrt(left + get(damping, j) + get(active.ridge, j)))
    put(active.order, count, j)
    put(active.order, k, count + 1)


@helper
def _remove(active: ActiveSet, place: int) -> None:
    """The later rows move up, and Givens rotations clear what then lies above the diagonal."""
    keep_small()
    k, root, turns = len(active.sign), active.root, active.work
    count = get(active.order, k) - 1
    put(active.sign, get(active.order, place), 0.0)
    put(active.order, k, count)
    for row in range(place, count):
        put(active.order, row, get(active.order, row + 1))
        old, new = (row + 1) * k, row * k
        for column in range(place):
            put(root, new + column, get(root, old + column))
        carried = get(root, old + place)
        for column in range(place, row):
            cos, sin = get(turns, column), get(turns, k + column)
            entry = get(root, old + column + 1)
            put(root, new + column, cos * carried + sin * entry)
            carried = cos * entry - sin * carried
        entry = get(root, old + row + 1)
        length = math.hypot(carried, entry)
        put(root, new + row, length)
        put(turns, row, carried / length)
        put(turns, k + row, entry / length)


@helper
def _solve(root: Floats, count: int, x: Floats) -> None:
    """x (count,) ← (L Lᵀ)⁻¹ x."""
    keep_small()
    k = len(root)
    for i in range(count):
        put(x, i, (get(x, i) - dot(root, i * k, x, 0, i)) / get(root, i * k + i))
    for i in range(count - 1, -1, -1):
        put(x, i, get(x, i) / get(root, i * k + i))
        add_scaled(x, 0, -get(x, i), root, i * k, i)
