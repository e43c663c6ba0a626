"""Everything that a backend needs to evaluate a Cox partial likelihood."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.rows.covariates import Covariates
from fastsurv_kernels.rows.risk_sets import RiskSets, RowIndex, sorted_rows
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats
from fastsurv_kernels.runtime.jit import inlined
from fastsurv_kernels.runtime.simd import get


class CoxData(NamedTuple):
    """Rows in the order of `sets`. An absent weight, frequency or offset is an empty array."""

    sets: RiskSets
    covariates: Covariates
    weight: Floats
    """(n,) case weight times frequency."""
    frequency: Floats
    """(n,)"""
    offset: Floats
    """(n,) centred, which changes no partial likelihood."""
    failures: Floats
    """(m,) the number who fail at each event time, counting frequencies."""
    failure_weight: Floats
    """(m,) their total weight."""
    offset_centre: float = 0.0

    @property
    def has_ties(self) -> bool:
        return bool(self.failures.max() > 1)

    @property
    def row_weights(self) -> Floats:
        """(n,) `weight`, or else ones."""
        return self.weight if len(self.weight) else np.ones(len(self.sets.slot))

    @property
    def row_counts(self) -> Floats:
        """(n,) `frequency`, or else ones."""
        return self.frequency if len(self.frequency) else np.ones(len(self.sets.slot))


def cox_data(
    index: RowIndex,
    covariates: Covariates,
    weights: Floats | None,
    frequency: Floats | None,
    offset: Floats | None,
) -> CoxData:
    """Put the rows' weights, frequencies and offsets, given in input order, beside the index."""
    sets = index.sets
    failures = np.subtract(sets.end, sets.first_failure, dtype=np.float64)
    failure_weight, weight, counts, shifted = failures, NO_FLOATS, NO_FLOATS, NO_FLOATS
    centre = 0.0
    if frequency is not None:
        weight = counts = sorted_rows(frequency, index.position)
        failure_weight = failures = sum_over_failures(sets, counts)
    if weights is not None:
        weight = sorted_rows(weights if frequency is None else weights * frequency, index.position)
        failure_weight = sum_over_failures(sets, weight)
    if offset is not None:
        shifted = sorted_rows(offset, index.position)
        centre = float(np.median(shifted[:: len(shifted) // 101 + 1]))
        shifted -= centre
    return CoxData(sets, covariates, weight, counts, shifted, failures, failure_weight, centre)


def sum_over_failures(sets: RiskSets, values: Floats) -> Floats:
    """(m,) the sum of values (n,) over the failures at each event time."""
    sums = np.bincount(sets.slot, values, 2 * len(sets.end) + 1)
    return np.ascontiguousarray(sums[1::2], dtype=np.float64)


def numbers_at_risk(data: CoxData) -> Floats:
    """(m,) counting frequencies."""
    sets, counts = data.sets, data.row_counts
    joined = np.concatenate([[0.0], np.cumsum(counts)])
    times_in_stratum = np.diff(sets.stratum_times)
    at_risk: Floats = joined[sets.end] - np.repeat(joined[sets.stratum_rows[:-1]], times_in_stratum)
    if len(sets.entry):
        left = np.append(0.0, np.cumsum(np.bincount(sets.entry, counts, len(sets.end) + 1)))
        at_risk -= left[1:-1] - np.repeat(left[sets.stratum_times[:-1]], times_in_stratum)
    return at_risk


@inlined
def count_of(frequency: Floats, row: int) -> float:
    """The people that a row stands for, where `frequency` may be empty."""
    count: float = get(frequency, row) if len(frequency) else 1.0
    return count
