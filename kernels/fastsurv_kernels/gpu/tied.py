"""The exact and discrete likelihoods. See cuda/exact.cu and cuda/discrete.cu.

With a single failure, both are Breslow's. Where nobody survives, both are 1.
"""

import numpy as np

from fastsurv_kernels.cox.data import numbers_at_risk
from fastsurv_kernels.cox.exact.nodes import MOST_NODES
from fastsurv_kernels.gpu.approximate import Weights, checked, evaluate_weightings
from fastsurv_kernels.gpu.device import DeviceArray
from fastsurv_kernels.gpu.resident import ResidentRows
from fastsurv_kernels.gpu.source import BLOCK, EMPTY, LINES, POWERS
from fastsurv_kernels.gpu.sums import Records, column_sums, weighted_gram
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.objective import Evaluation, add_evaluations

MOST_BLOCKS = 1024
_MOST_TOTALS = 1 << 24


class TiedTimes:
    def __init__(self, rows: ResidentRows, discrete: bool) -> None:
        device, data, sets = rows.device, rows.data, rows.data.sets
        self._rows, self._discrete, at_risk = rows, discrete, numbers_at_risk(data)
        single = data.failures == 1
        self._singles = Weights(rows.weight, None, device.upload(1.0 * single))
        self._has_singles = bool(single.any())
        self._listed = device.upload(np.flatnonzero(~single & (at_risk > data.failures)))
        if discrete:
            first_row = np.repeat(sets.stratum_rows[:-1], np.diff(sets.stratum_times))
            self._first_row, self._at_risk = device.upload(first_row), device.upload(at_risk)
            self._entry = device.optional(sets.entry)

    def evaluate(self, z: DeviceArray, beta: Floats) -> Evaluation:
        rows, device, p = self._rows, self._rows.device, len(beta)
        R, count = POWERS if self._discrete else 1, len(self._listed)
        eta, scores = rows.risks(z, np.arange(1, R + 1)[:, None] * beta, rows.weight, powers=True)
        survivors = rows.over_survivors(scores, z)

        size = 1 + p * (2 + p)
        blocks = max(min(count, MOST_BLOCKS, _MOST_TOTALS // size), 1)
        work = device.empty(blocks, (2 + LINES) * p + MOST_NODES * (not self._discrete))
        totals = device.full(0.0, blocks, size)
        steps = Records(device.full(EMPTY, rows.m, R), device.full(0.0, rows.m, R, 1))
        results = p, work, work.shape[1], totals, *steps
        if self._discrete:
            device.launch(
                "discrete_times", blocks * BLOCK,
                self._listed, count, self._first_row, rows.first_failure, rows.end, self._entry,
                rows.tied, self._at_risk, z, eta, rows.weight,
                *survivors, *rows.over_failures(scores, z), *results,
            )  # fmt: skip
            weights = device.matmul(rows.over_times(scores, steps, steps), device.full(1.0, R, 1))
        else:
            device.launch(
                "exact_times", blocks * BLOCK,
                self._listed, count, rows.first_failure, rows.end, rows.tied, z, eta, rows.weight,
                *survivors, *results,
            )  # fmt: skip
            weights = rows.over_times(scores, steps, None)

        sums, by_row = column_sums(device, totals), weighted_gram(device, z, weights)[0]
        score, magnitude, information = sums[1 : 1 + p], sums[1 + p : 1 + 2 * p], sums[1 + 2 * p :]
        result = Evaluation(
            sums[0], score, information.reshape(p, p) + by_row, magnitude + by_row.diagonal()
        )
        if self._has_singles:
            (singles,) = evaluate_weightings(rows, z, self._singles, beta[None], True)
            result = add_evaluations(result, singles)
        return checked(result)
