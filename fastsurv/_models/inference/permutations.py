"""What the permutation tests of groups and of a model's terms share."""

import math

import numpy as np

from fastsurv_kernels.runtime.arrays import Array, Floats


def count_arrangements(sizes: Array, group: Array, most: int) -> Array:
    """Each group's number of distinct arrangements. Empty if they make over `most` in all.

    `sizes` (k,) counts the units that are alike, and `group` (k,), ascending, says where they are.
    """
    totals, overall, placed = np.ones(group[-1] + 1, np.int64), 1, 0
    opens = np.diff(group, prepend=-1) != 0
    # Each further kind in a group at least doubles the count.
    if np.count_nonzero(~opens) > math.log2(most):
        return totals[:0]
    for k in np.flatnonzero(~opens).tolist():
        size = int(sizes[k])
        placed = (int(sizes[k - 1]) if opens[k - 1] else placed) + size
        ways = math.comb(placed, size) if min(size, placed - size) < 63 else most + 1
        if (overall := overall * ways) > most:
            return totals[:0]
        totals[group[k]] *= ways
    return totals


def quadratic_forms(vectors: Floats, variances: Floats, floors: Floats) -> Floats:
    """(b,) vᵀ V⁻¹ v by elimination on all at once, skipping pivots that are under floors (b, q)."""
    squares = np.zeros(len(vectors))
    for floor in floors.T:
        pivot = np.where(variances[:, 0, 0] > floor, variances[:, 0, 0], np.inf)
        squares += vectors[:, 0] ** 2 / pivot
        factor = variances[:, 0, 1:] / pivot[:, None]
        vectors = vectors[:, 1:] - factor * vectors[:, :1]
        variances = variances[:, 1:, 1:] - factor[:, :, None] * variances[:, :1, 1:]
    return squares
