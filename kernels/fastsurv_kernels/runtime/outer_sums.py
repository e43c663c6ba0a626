"""One task's running log-likelihood, score and Σ ± weight · x xᵀ, in a single flat array.

With w = p rounded up to whole vectors, it holds four scalars, the score (w), the magnitude (w),
the information (w²), and two packed blocks of rows that wait to be added and subtracted.
"""

import math
from collections.abc import Callable

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.gram import BLOCK, PANEL, add_gram, aligned_zeros, packed_size
from fastsurv_kernels.runtime.jit import helper, keep_small, shared
from fastsurv_kernels.runtime.objective import Evaluation
from fastsurv_kernels.runtime.simd import LANES, fma, get, load, put, splat, store
from fastsurv_kernels.runtime.threads import run_tasks
from fastsurv_kernels.runtime.vector_math import padded

_WAITING, LOGLIK, SCORE = 0, 2, LANES


@shared
def _packed_at(width: int) -> int:
    return SCORE + width * (2 + width)


def sum_tasks(task: Callable[[int, Floats], object], count: int, p: int) -> Evaluation:
    """Run `task(number, sums)` on every core, and add up their sums in order."""
    width = padded(p)
    parts = np.empty((count, _packed_at(width)))

    def run(number: int) -> None:
        sums = aligned_zeros(_packed_at(width) + 2 * packed_size(p))
        task(number, sums)
        parts[number] = sums[: _packed_at(width)]

    run_tasks(run, count)
    with np.errstate(all="ignore"):
        total = parts.sum(axis=0)
    rows = total[SCORE:].reshape(2 + width, width)[: 2 + p, :p]
    information = np.tril(rows[2:]) + np.tril(rows[2:], -1).T
    return Evaluation(float(total[LOGLIK]), rows[0].copy(), information, rows[1].copy())


@helper
def add_outer(sums: Floats, p: int, weight: float, x: Floats, at: int) -> None:
    """The information gains weight · x xᵀ, for the (w,) vector at x[at]. The weight may be < 0."""
    keep_small()
    width = padded(p)
    side = int(weight < 0)
    waiting = int(get(sums, _WAITING + side))
    packed = _packed_at(width) + side * packed_size(p) + LANES * waiting
    root = splat(math.sqrt(abs(weight)))
    for j in range(0, width, LANES):
        scaled = root * load(x, at + j)
        store(sums, packed + j // LANES * PANEL, scaled)
        if side == 0:
            store(sums, SCORE + width + j, fma(scaled, scaled, load(sums, SCORE + width + j)))
    put(sums, _WAITING + side, waiting + 1)
    if waiting + 1 == BLOCK:
        _add_waiting(sums, p, side, x, at + p)


@helper
def finish_sums(sums: Floats, p: int) -> None:
    """Add the rows still waiting. Every task ends with this."""
    for side in range(2):
        _add_waiting(sums, p, side, sums, 0)


@helper
def _add_waiting(sums: Floats, p: int, side: int, later: Floats, later_at: int) -> None:
    keep_small()
    width = padded(p)
    packed = sums[_packed_at(width) + side * packed_size(p) :]
    count, sign = int(get(sums, _WAITING + side)), 1.0 - 2.0 * side
    add_gram(packed, count, sign, sums, SCORE + 2 * width, width, later, later_at)
    put(sums, _WAITING + side, 0.0)
