"""Models of the time to censoring. Each gives the hazard that rows meet between two times."""

from typing import Any, Protocol

import numpy as np

from fastsurv._cox.api import coxph
from fastsurv._errors import FormulaError
from fastsurv._prediction.exposure import StepSums
from fastsurv_kernels.arrays import Array, Floats


class CensoringModel(Protocol):
    def hazard(self, row: Array, start: Floats, stop: Floats, closed: bool) -> Floats:
        """Over (start, stop), or (start, stop] if `closed`, for these rows of the model's table.

        NaN for a row with a missing value.
        """


class CoxCensoring:
    def __init__(self, formula: str, table: Any, **options: Any) -> None:
        self._predictor = predictor = coxph(formula, table, robust=False, **options)._predictor
        if predictor.varies:
            raise FormulaError("The censoring model cannot have terms in time().")
        rows = predictor.read(table)
        eta = np.concatenate([predictor.eta(rows, part)[1] for part in rows.blocks()])
        self._stratum, self._risk = rows.stratum, np.exp(np.clip(eta, -700, 700))
        self._sums = StepSums(predictor.steps(None)[:, :1], predictor.times.offsets)

    def hazard(self, row: Array, start: Floats, stop: Floats, closed: bool) -> Floats:
        times, stratum = self._predictor.times, self._stratum[row]
        first, end = (self._predictor.passed(stratum, edge) for edge in (start, stop))
        if not closed:
            end -= (end > first) & (times.time[end - 1] >= stop)
        return np.asarray(self._risk[row] * self._sums.between(first, end)[:, 0])
