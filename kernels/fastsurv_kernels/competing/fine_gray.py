"""Fine and Gray's pseudo-likelihood: Cox's, over the subdistribution risk sets."""

from functools import cached_property

import numpy as np

from fastsurv_kernels.competing.subdistribution import Subdistribution
from fastsurv_kernels.competing.subdistribution_sums import SubdistributionSums
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.products import Scores, new_rows, weighted_sums
from fastsurv_kernels.cox.stable.evaluator import (
    StableEvaluator,
    TimeSums,
    _subtract_failures,
    time_sums,
)
from fastsurv_kernels.cox.time_effects import Node, TimeEffects
from fastsurv_kernels.cox.varying import VaryingEvaluator, _weighted
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation, undefined


def fine_gray_evaluator(
    data: CoxData, tied: Floats, subdistribution: Subdistribution, time_effects: TimeEffects | None
) -> StableEvaluator:
    if time_effects is None:
        return FineGrayEvaluator(data, tied, subdistribution)
    return _VaryingEvaluator(data, tied, subdistribution, time_effects)


class FineGrayEvaluator(StableEvaluator):
    """A row's contribution to the score includes its effect on the censoring curve."""

    intervals: SubdistributionSums

    def __init__(self, data: CoxData, tied: Floats, subdistribution: Subdistribution) -> None:
        super().__init__(data, tied, SubdistributionSums(data, subdistribution))

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        return self.intervals.new_tables(self.data.covariates.p)

    @cached_property
    def _breslow(self) -> bool:
        """Failures then meet the same steps as survivors, which so need no sums of their own."""
        return bool(self.tied.max() == 1)

    def sums(self, beta: Floats, columns: int) -> TimeSums | None:
        """They are valid until the next call of this or `evaluate`."""
        if not self._breslow:
            return super().sums(beta, columns)
        if (scores := self.intervals.scores(beta)) is None:
            return None
        sums, bins = self._tables if columns else self.intervals.new_tables(0)
        at_risk = self.intervals.gather(scores, sums, bins, sums[:0])
        return time_sums(scores, at_risk, at_risk, self.tied)

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        if not self._breslow:
            return super().evaluate(beta, information)
        data, scores = self.data, self.intervals.scores(beta)
        if scores is None:
            return undefined(len(beta))
        at_risk = self.intervals.gather(scores, *self._tables, self._tables[0][:0])
        level, total = at_risk[:, :2].T.copy()
        steps = np.column_stack([-level, data.failure_weight / total])
        expected = self.intervals.over_times(scores, steps, steps)[:, 0]
        result = weighted_sums(data.covariates.matrix, self.observed - expected, expected)
        means = weighted_sums(at_risk, NO_FLOATS, steps[:, 1] / total, first=2)
        result.information[:] -= means.information
        logs = np.sum(data.failure_weight * (level + np.log(total)))
        return result._replace(loglik=float(np.sum(self.observed * scores.eta) - logs))

    def negated_scores(self, beta: Floats, group: Ints, n_groups: int) -> Floats:
        return self.timed_scores(self.valid_sums(beta, len(beta)), None, group, n_groups)

    def timed_scores(
        self, sums: TimeSums, by_time: Floats | None, group: Ints, n_groups: int
    ) -> Floats:
        """As `negated_scores`, with each event time's part multiplied by by_time (m,)."""
        slot, observed, (m, size) = self.data.sets.slot, self.observed, sums.at_risk.shape
        if self._breslow:
            survived = failed = self._tables[1][:m]
            hazard = self.data.failure_weight / sums.at_risk[:, 1]
            hazard *= 1.0 if by_time is None else by_time
            sums.mix(hazard, np.zeros(m), survived)
            survived[:, 0], survived[:, 1] = -sums.at_risk[:, 0], hazard
        else:
            survived, failed = self.steps(sums, size - 2)
            if by_time is not None:
                survived[:, 1:] *= by_time[:, None]
                failed[:, 1:] *= by_time[:, None]
        if by_time is not None:
            observed = observed * np.append(by_time, 0.0)[slot >> 1]
        # Threads can share the rows out if each has a line of the result to itself.
        alone = n_groups == len(slot) and np.array_equal(group, np.arange(n_groups, dtype=np.int32))
        target = NO_INTS if alone else group
        negated = self.intervals.over_times(sums.scores, survived, failed, target, n_groups, True)
        means = self.failure_means(sums, survived.ravel()[: m * (size - 2)].reshape(m, size - 2))
        _subtract_failures(slot, observed, self.columns_at_stop, means, group, negated)
        return negated

    def hazard_influence(self, sums: TimeSums, counted: Floats, level: float) -> Floats:
        """(n,) each row's effect, at fixed coefficients, on Σ counted · exp(level) · d / S.

        `counted` is (m,). The sum is Breslow's cumulative hazard.
        """
        data, (own_level, total) = self.data, sums.at_risk[:, :2].T
        steps = np.column_stack([level - 2 * own_level, counted * data.failure_weight / total**2])
        expected = self.intervals.over_times(sums.scores, steps, steps, with_censoring=True)
        jump = np.append(counted * np.exp((level - own_level) * counted) / total, 0.0)
        return np.asarray(self.observed * jump[data.sets.slot >> 1] - expected[:, 0])


class _VaryingEvaluator(VaryingEvaluator):
    """For columns that are multiplied by functions of time."""

    intervals: SubdistributionSums

    def __init__(
        self,
        data: CoxData,
        tied: Floats,
        subdistribution: Subdistribution,
        time_effects: TimeEffects,
    ) -> None:
        time_order = subdistribution.time[data.sets.first_failure]
        super().__init__(
            data, tied, time_effects, time_order, SubdistributionSums(data, subdistribution)
        )

    def _compensate(self, sums: TimeSums, columns: int, group: Ints, n_groups: int) -> Floats:
        result = super()._compensate(sums, columns, group, n_groups)
        steps = self.steps(sums, columns)

        def censoring(node: Node, scores: Scores) -> Floats:
            own, by_column = new_rows(*result.shape), node.functions[self._effects.of_column]
            self.intervals.add_censoring(scores, _weighted(steps, node)[0], by_column, group, own)
            return own

        for _, own in self._at_nodes(censoring):
            result += own
        return result
