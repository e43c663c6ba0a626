"""Invert an information matrix, leaving out the columns that it cannot tell apart."""

import math

from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, keep_small
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.vector_math import add_scaled, dot

SINGULAR = 1e-12
"""A pivot under this share of the terms it came from is rounding error."""


@helper
def invert(
    matrix: Floats, magnitude: Floats, skipped: Floats, work: Floats, inverse: Floats, share: Floats
) -> None:
    """inverse (p, p) of `matrix` without the `skipped` (p,) rows and columns, which get zeros.

    Columns are taken in order. With c the regression of column j on the earlier ones, its pivot
    is a difference of terms of size magnitude[j] + Σ c² magnitude. share[j] is the pivot over that
    size, and the column is left out unless share[j] > SINGULAR. `work` is (2p, p).
    """
    keep_small()
    p = len(magnitude)
    inverse_factor = p * p
    for j in range(p):
        row, inverse_row = j * p, inverse_factor + j * p
        for k in range(p):
            put(work, row + k, 0.0)
            put(work, inverse_row + k, 0.0)
            put(inverse, row + k, 0.0)
        share[j] = 0.0
        if skipped[j]:
            continue
        for k in range(j):
            left = get(matrix, row + k) - dot(work, row, work, k * p, k)
            entry = left * get(work, inverse_factor + k * p + k)
            put(work, row + k, entry)
            add_scaled(work, inverse_row, -entry, work, inverse_factor + k * p, k + 1)
        put(work, inverse_row + j, 1.0)
        size = 0.0
        for k in range(j + 1):
            size += get(work, inverse_row + k) * get(work, inverse_row + k) * get(magnitude, k)
        pivot = get(matrix, row + j) - dot(work, row, work, row, j)
        share[j] = pivot / size if pivot > 1e-290 else 0.0
        factor = 1.0 / math.sqrt(pivot) if share[j] > SINGULAR else 0.0
        for k in range(j + 1):
            put(work, inverse_row + k, get(work, inverse_row + k) * factor)
    for i in range(p):
        for j in range(i, p):
            row = inverse_factor + j * p
            add_scaled(inverse, i * p, get(work, row + i), work, row, i + 1)
        for k in range(i):
            put(inverse, k * p + i, get(inverse, i * p + k))
