"""The Breslow or Efron likelihood and score at several coefficient vectors, with no p × p work."""

from functools import cached_property

import numpy as np

from fastsurv_kernels.cox.column_subsets import take_columns
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator
from fastsurv_kernels.cox.sweep.evaluator import SweepEvaluator
from fastsurv_kernels.rows.covariates import Covariates
from fastsurv_kernels.rows.thin_products import column_products, linear_predictors, row_vectors
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from fastsurv_kernels.runtime.jit import keep_small, kernel
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.threads import run_tasks

WIDTH = 12
"""The most coefficient vectors in one evaluation."""

_THREADED_ROWS = 4096


class ManyScores:
    """Work space for one set of rows. The columns come with each call."""

    def __init__(self, data: CoxData, ties: str) -> None:
        self._rows = take_columns(data, NO_INTS)
        self._tied = data.failures if ties == "efron" else NO_FLOATS
        self._vectors = row_vectors(WIDTH, data.covariates.n)
        self._idle: list[_OffsetSweep] = []

    def logliks(self, covariates: Covariates, beta: Floats) -> Floats:
        """(count,) at beta (count, p). NaN where a linear predictor is not a usable number."""
        count, n = len(beta), covariates.n
        linear_predictors(covariates, beta, self._vectors)
        logliks = np.empty(count)

        def task(k: int) -> None:
            try:
                sweep = self._idle.pop()
            except IndexError:
                sweep = _OffsetSweep(self._rows, self._tied)
            logliks[k] = sweep.leave_residuals(self._vectors[k, :n])
            self._idle.append(sweep)

        if n < _THREADED_ROWS:
            for k in range(count):
                task(k)
        else:
            run_tasks(task, count)
        return logliks

    def scores(self, covariates: Covariates, count: int) -> Floats:
        """(count, p) for any columns, at the linear predictors of the last call to `logliks`."""
        return column_products(covariates, self._vectors, count)


class _OffsetSweep(SweepEvaluator):
    """A model with no columns, whose offset is the linear predictor."""

    def __init__(self, data: CoxData, tied: Floats) -> None:
        self._fixed = data.offset if len(data.offset) else 0.0
        self._data = data._replace(offset=np.empty(data.covariates.n))
        super().__init__(self._data, tied, one_of_many=True)

    @cached_property
    def _stable(self) -> StableEvaluator:
        return StableEvaluator(self._data, self._state.tied)

    def leave_residuals(self, eta: Floats) -> float:
        """Return the log-likelihood, and replace eta = Z β by weighted martingale residuals."""
        s = self._state
        np.add(eta, self._fixed, out=s.offset)
        if evaluation := self.evaluate(NO_FLOATS, False):
            _residuals(s.slot, s.entry, s.weight, s.risk, s.hazard, eta)
            return evaluation.loglik
        loglik = self._stable.evaluate(NO_FLOATS, False).loglik
        expected = self._stable.compensators(NO_FLOATS, 0)[:, 0] if loglik == loglik else np.nan
        eta[:] = (s.slot & 1) * (s.weight if len(s.weight) else 1.0) - expected
        return loglik


@kernel
def _residuals(
    slot: Ints, entry: Ints, weight: Floats, risk: Floats, hazard: Floats, out: Floats
) -> None:
    """out (n,) = weight · event - risk · (the hazard met while at risk). See `Sweep`."""
    keep_small()
    for i in range(len(slot)):
        before = get(hazard, 2 * get(entry, i)) if len(entry) else 0.0
        observed = (get(slot, i) & 1) * (get(weight, i) if len(weight) else 1.0)
        put(out, i, observed - get(risk, i) * max(get(hazard, get(slot, i)) - before, 0.0))
