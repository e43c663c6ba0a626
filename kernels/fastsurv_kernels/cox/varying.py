"""The Breslow and Efron likelihoods where columns are multiplied by functions of time.

Each node of `time_effects` is an ordinary Cox model on the same rows, so the cost stays linear.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.products import Scores, new_rows, weighted_sums
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator, TimeSums, time_sums
from fastsurv_kernels.cox.stable.interval_sums import EMPTY, IntervalSums
from fastsurv_kernels.cox.time_effects import Node, Stretches, TimeEffects
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation, undefined
from fastsurv_kernels.runtime.threads import run_tasks, thread_count

_MOST_AT_ONCE = 8
_WORTH_A_THREAD = 50_000


class VaryingEvaluator(StableEvaluator):
    """Sums that it returns are valid until the next call of `sums`."""

    def __init__(
        self,
        data: CoxData,
        tied: Floats,
        effects: TimeEffects,
        time_order: Ints,
        intervals: IntervalSums | None = None,
    ) -> None:
        super().__init__(data, tied, intervals)
        self._effects, self._stretches = effects, Stretches(effects.functions, time_order)
        self._beta, self._nodes = NO_FLOATS, list[Node]()

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        sums = self.sums(beta, len(beta))
        if sums is None:
            return undefined(len(beta))
        steps, z = self.steps(sums, 0), self.data.covariates.matrix

        def outer(node: Node, scores: Scores) -> Floats:
            expected = self.intervals.over_times(scores, *_weighted(steps, node))[:, 0]
            g = node.functions[self._effects.of_column]
            return weighted_sums(z, NO_FLOATS, expected).information * g * g[:, None]

        whole = sum((matrix for _, matrix in self._at_nodes(outer)), np.zeros((len(beta),) * 2))
        score = np.einsum("i,ij->j", self.observed, self.columns_at_stop)
        score -= np.einsum("g,gj->j", self.data.failure_weight, self.failure_means(sums))
        magnitude = np.abs(whole.diagonal())
        return Evaluation(self.loglik(sums), score, whole - self.outer_means(sums), magnitude)

    @cached_property
    def columns_at_stop(self) -> Floats:
        own = np.minimum(self.data.sets.slot >> 1, len(self.tied) - 1)
        z = new_rows(*self.data.covariates.matrix.shape)
        np.multiply(self.data.covariates.matrix, self._effects.by_column[own], out=z)
        return z

    def sums(self, beta: Floats, columns: int) -> TimeSums | None:
        data, (functions, of_column) = self.data, self._effects
        split = beta[:, None] * (of_column[:, None] == np.arange(functions.shape[1]))
        with np.errstate(all="ignore"):
            c = np.einsum("ij,ja->ia", data.covariates.matrix, split)
            bound = np.abs(c).max(axis=0) @ np.abs(functions).max(axis=0)
        if not bound + np.abs(data.offset).max(initial=0) < 1e14:
            return None
        self._beta, self._nodes = beta.copy(), self._stretches.nodes(c)

        def risk_sums(node: Node, scores: Scores) -> Floats:
            survivors = self.intervals.over_survivors(scores, columns)
            at_risk = self.intervals.over_risk_sets(scores, survivors)
            return np.array([at_risk[node.times], survivors[node.times]])

        level, total = np.full(len(functions), EMPTY), np.zeros((2, len(functions), 2 + columns))
        for node, own in self._at_nodes(risk_sums):
            top = np.maximum(level[node.times], own[0, :, 0])
            own *= (node.weights * np.exp(own[0, :, 0] - top))[:, None]
            own += total[:, node.times] * np.exp(level[node.times] - top)[:, None]
            total[:, node.times], level[node.times] = own, top
        total[:, :, 0] = level
        total[:, :, 2:] *= functions[:, of_column[:columns]]
        eta = np.einsum("ij,j->i", self.columns_at_stop, beta)
        eta += data.offset if len(data.offset) else 0.0
        return time_sums(Scores(eta, NO_FLOATS, NO_FLOATS), total[0], total[1], self.tied)

    def _compensate(self, sums: TimeSums, columns: int, group: Ints, n_groups: int) -> Floats:
        steps, z = self.steps(sums, columns), self.data.covariates.matrix[:, :columns]

        def compensator(node: Node, scores: Scores) -> Floats:
            own = self.intervals.over_times(scores, *_weighted(steps, node))
            own[:, 1:] += own[:, :1] * z * (node.functions[self._effects.of_column[:columns]] - 1)
            return own

        by_row = new_rows(len(z), 1 + columns)
        for _, own in self._at_nodes(compensator):
            by_row += own
        if not len(group):
            return by_row
        by_group = new_rows(n_groups, 1 + columns)
        np.add.at(by_group, group, by_row)
        return by_group

    def _at_nodes(self, work: Callable[[Node, Scores], Floats]) -> Iterator[tuple[Node, Floats]]:
        """In the nodes' order, whatever the number of threads."""
        large = self.data.covariates.n >= _WORTH_A_THREAD
        step, results = min(thread_count(), _MOST_AT_ONCE) if large else 1, dict[int, Any]()

        def task(number: int) -> None:
            node = self._nodes[first + number]
            scores = self.intervals.scores(self._beta * node.functions[self._effects.of_column])
            assert scores is not None
            results[number] = node, work(node, scores)

        for first in range(0, len(self._nodes), step):
            count = min(step, len(self._nodes) - first)
            run_tasks(task, count)
            yield from map(results.pop, range(count))


def _weighted(steps: tuple[Floats, Floats], node: Node) -> Floats:
    """(2, m, ·) the steps times the node's weights, and empty at the other times."""
    out = np.zeros((2, *steps[0].shape))
    out[:, :, 0] = EMPTY
    for to, source in zip(out, steps, strict=True):
        own = source[node.times]
        own[:, 1:] *= node.weights[:, None]
        to[node.times] = own
    return out
