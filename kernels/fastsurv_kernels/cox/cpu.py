"""The `Backend` that runs on the processor. Its larger parts load when first needed."""

from fastsurv_kernels.cox.backend import Fitter, Scorer
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.cox.likelihood import Likelihood, cox_likelihood
from fastsurv_kernels.rows.draws import Draws
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats


class CpuBackend:
    name = "cpu"
    threaded = True

    def likelihood(self, data: CoxData, ties: str, one_of_many: bool = False) -> Likelihood:
        return cox_likelihood(data, ties, one_of_many)

    def fitter(self, data: CoxData, draws: Draws, efron: bool, start: Floats) -> Fitter:
        from fastsurv_kernels.cox.many.lane_fits import LaneFitter

        return LaneFitter(data, draws, efron, start)

    def columns(self, data: CoxData, kept: Array, count: int) -> ExtraColumns:
        return ExtraColumns(data, kept, count)

    def scorer(self, data: CoxData, efron: bool, beta: Floats) -> Scorer | None:
        from fastsurv_kernels.cox.many.column_scores import column_scorer

        return column_scorer(data, data.failures if efron else NO_FLOATS, beta)

    def most_at_once(self, data: CoxData, columns_each: int) -> None:
        return None


CPU = CpuBackend()
