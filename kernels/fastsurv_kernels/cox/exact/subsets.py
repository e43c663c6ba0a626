"""The exact likelihood of up to four tied failures, by recursion on subsets. See `likelihood`."""

import math

from fastsurv_kernels.cox.data import count_of
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, keep_small
from fastsurv_kernels.runtime.outer_sums import LOGLIK, SCORE, add_outer
from fastsurv_kernels.runtime.simd import LANES, fma, get, lane, load, put, splat, store, total
from fastsurv_kernels.runtime.vector_math import padded

MOST_FAILURES = LANES

# Beyond this, L is constant in θ or proportional to exp(θ), to 1e-24.
_THETA_LIMIT = 60.0

# A subset's record: its a, its gradient, its Hessian (four vectors) and its chance.
_A, _GRADIENT, _HESSIAN, _CHANCE, _RECORD = 0, LANES, 2 * LANES, 6 * LANES, 7 * LANES
_UNIT = _RECORD << MOST_FAILURES
_ROWS = _UNIT + 2 * LANES


def subsets_space(p: int) -> int:
    return _ROWS + (MOST_FAILURES + 1) * padded(p)


@helper
def sum_over_subsets(
    z: Floats, p: int, eta: Floats, frequency: Floats, first: int, end: int,
    log_survivors: float, mean: Floats, work: Floats, sums: Floats,
) -> float:  # fmt: skip
    """Add log L, Σ φ y and -Yᵀ (∂² log L/∂θ²) Y for rows `first` to `end`. Returns Σ φ."""
    keep_small()
    width, d = padded(p), 0
    loglik = 0.0
    for row in range(first, end):
        theta = get(eta, row) - log_survivors
        for _ in range(int(count_of(frequency, row))):
            loglik += min(theta + _THETA_LIMIT, 0.0)
            record = _RECORD << d
            store(work, record + _A, splat(0.0))
            put(work, record + _A + d, math.exp(min(max(theta, -_THETA_LIMIT), _THETA_LIMIT)))
            for j in range(0, width, LANES):
                store(work, _ROWS + d * width + j, load(z, row * p + j) - load(mean, j))
            d += 1
    whole = _recurse(d, work)
    put(sums, LOGLIK, get(sums, LOGLIK) + loglik + math.log(get(work, whole + _CHANCE)))

    # Yᵀ H Y = Σᵢ (Σₖ Hᵢₖ) yᵢyᵢᵀ - Σᵢ﹤ₖ Hᵢₖ (yᵢ - yₖ)(yᵢ - yₖ)ᵀ needs no factorisation.
    difference = _ROWS + MOST_FAILURES * width
    for i in range(d):
        y, hessian = _ROWS + i * width, load(work, whole + _HESSIAN + LANES * i)
        phi = splat(get(work, whole + _GRADIENT + i))
        for j in range(0, width, LANES):
            store(sums, SCORE + j, fma(phi, load(work, y + j), load(sums, SCORE + j)))
        add_outer(sums, p, -total(hessian), work, y)
        for k in range(i):
            for j in range(0, width, LANES):
                store(work, difference + j, load(work, y + j) - load(work, _ROWS + k * width + j))
            add_outer(sums, p, lane(hessian, k), work, difference)
    c: float = total(load(work, whole + _GRADIENT))
    return c


@helper
def _recurse(d: int, work: Floats) -> int:
    """P(S) = Σᵢ aᵢ P(S less i) / (1 + Σ a) over i in S, with the derivatives of log P in θ = log a.

    Lane i belongs to failure i. Returns the place of the whole set's record.
    """
    keep_small()
    zero = splat(0.0)
    for at in range(0, _RECORD, LANES):
        store(work, at, zero)
    put(work, _CHANCE, 1.0)
    # The unit vector i starts at _UNIT + LANES - i.
    store(work, _UNIT, zero)
    store(work, _UNIT + LANES, zero)
    put(work, _UNIT + LANES, 1.0)
    for subset in range(1, 1 << d):
        record, lowest = subset * _RECORD, subset & -subset
        a = load(work, lowest * _RECORD + _A) + load(work, (subset - lowest) * _RECORD + _A)
        chance, gradient = 0.0, zero
        for i in range(d):
            if subset >> i & 1:
                rest = record - (_RECORD << i)
                term = lane(a, i) * get(work, rest + _CHANCE)
                chance += term
                given = load(work, rest + _GRADIENT) + load(work, _UNIT + LANES - i)
                gradient = fma(splat(term), given, gradient)
        gradient = gradient / splat(chance)
        share = a / splat(1.0 + total(a))
        store(work, record + _A, a)
        store(work, record + _GRADIENT, gradient - share)
        put(work, record + _CHANCE, chance / (1.0 + total(a)))
        for k in range(d):
            hessian = splat(lane(share, k)) * (share - load(work, _UNIT + LANES - k))
            for i in range(d):
                if subset >> i & 1:
                    rest = record - (_RECORD << i)
                    weight = splat(lane(a, i) * get(work, rest + _CHANCE) / chance)
                    away = load(work, rest + _GRADIENT) + load(work, _UNIT + LANES - i) - gradient
                    inner = fma(splat(lane(away, k)), away, load(work, rest + _HESSIAN + LANES * k))
                    hessian = fma(weight, inner, hessian)
            store(work, record + _HESSIAN + LANES * k, hessian)
    return ((1 << d) - 1) * _RECORD
