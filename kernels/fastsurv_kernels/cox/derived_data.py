"""Cox data made from other Cox data: some of its rows, or its rows with other columns."""

import numpy as np

from fastsurv_kernels.cox.data import CoxData, cox_data
from fastsurv_kernels.cox.likelihood import Likelihood, cox_likelihood
from fastsurv_kernels.rows.covariates import (
    copy_rows,
    load_covariates,
    rescale_extremes,
    zero_covariates,
)
from fastsurv_kernels.rows.draws import Permutations, write_permuted
from fastsurv_kernels.rows.risk_sets import index_risk_sets, row_strata
from fastsurv_kernels.runtime.arrays import NO_INTS, Array, Floats, Ints


def take_rows(
    data: CoxData,
    rows: Array,
    weights: Floats | None,
    frequency: Floats | None,
    strata: Ints | None = None,
) -> tuple[CoxData, Ints]:
    """The given sorted rows, with repeats and at least one event; and where each of them went.

    `weights`, `frequency` and new `strata` have one value for each of `rows`. The columns are
    centred and perhaps scaled afresh.
    """
    sets, m, matrix = data.sets, len(data.failures), data.covariates.matrix
    # Event times stand in for times: a row's own times matter only in how they fall among those.
    slot = sets.slot[rows]
    stop = m - (slot >> 1)
    start = np.minimum(m - sets.entry[rows], stop) if len(sets.entry) else None
    strata = row_strata(sets)[rows] if strata is None else strata
    index = index_risk_sets(stop, (slot & 1) == 1, m + 1, start, strata, int(strata.max()) + 1)
    covariates = load_covariates(
        lambda part: matrix[rows[part]], matrix.shape[1], index.position, len(rows)
    )
    offset = data.offset[rows] if len(data.offset) else None
    return cox_data(index, covariates, weights, frequency, offset), index.position


class ExtraColumns:
    """A private copy of some of a model's columns, followed by `count` that can be replaced."""

    def __init__(self, data: CoxData, kept: Array, count: int) -> None:
        n, p, self._first = data.covariates.n, len(kept) + count, len(kept)
        covariates = zero_covariates(n, p)
        for row in range(0, n, 1 << 14):
            part = slice(row, row + (1 << 14))
            covariates.matrix[part, : len(kept)] = data.covariates.matrix[part, kept]
        covariates.reach[: len(kept)] = data.covariates.reach[kept]
        self.data = data._replace(covariates=covariates)

    def replace(self, block: Floats, position: Ints = NO_INTS) -> bool:
        """Fill the first extra columns from block (rows, q). False if a value is not finite.

        Row i goes to sorted row `position[i]`, or nowhere for -1. By default it is sorted already.
        """
        covariates, first = self.data.covariates, self._first
        position = position if len(position) else np.arange(len(block), dtype=np.int32)
        columns = slice(first, first + block.shape[1])
        reach = copy_rows(block, position, covariates.flat[first:], covariates.p)
        covariates.reach[columns], covariates.scale[columns] = reach, 1.0
        rescale_extremes(covariates)
        return bool(np.isfinite(reach).all())

    def permute(self, plan: Permutations, part: slice) -> None:
        """Fill the first extra columns with these replicates, each one's columns side by side."""
        covariates, arranged = self.data.covariates, plan.arrange(part)
        z = covariates.flat[self._first :]
        write_permuted(arranged, plan.unit, plan.fitted, plan.residuals, z, covariates.p)
        self._set_reach(np.tile(plan.reach, len(arranged)))

    def likelihood(self, ties: str) -> Likelihood:
        """Of all the columns, as they stand at each evaluation."""
        return cox_likelihood(self.data, ties, one_of_many=True)

    def _set_reach(self, reach: Floats) -> None:
        self.data.covariates.reach[self._first : self._first + len(reach)] = reach
