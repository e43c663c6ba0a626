"""The Breslow and Efron likelihoods of R weightings of one data set. See cuda/cox.cu."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.gpu.device import DeviceArray
from fastsurv_kernels.gpu.resident import ResidentRows, Risks
from fastsurv_kernels.gpu.source import TABLE
from fastsurv_kernels.gpu.sums import Records, Segments, column_sums, gram, weighted_gram
from fastsurv_kernels.rows.risk_sets import counting_order
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation, undefined


class Weights(NamedTuple):
    of_rows: DeviceArray | None
    """(n, R)"""
    tied: DeviceArray | None
    """(m, R) Efron's d. None for Breslow."""
    of_failures: DeviceArray
    """(m, R) an event time with zero here is left out."""


def own_weights(rows: ResidentRows, efron: bool) -> Weights:
    tied = rows.tied if efron and rows.data.has_ties else None
    return Weights(rows.weight, tied, rows.failure_weight)


class TimeSums:
    """The event times' terms at some risk scores, with the sums of the columns z if given."""

    def __init__(
        self, rows: ResidentRows, weights: Weights, risks: Risks, z: DeviceArray | None
    ) -> None:
        self._rows, self._weights, self._risks, self._z = rows, weights, risks, z
        survivors = rows.over_survivors(risks.scores, z)
        failures = rows.over_failures(risks.scores, z)
        m, R, C = self._shape = survivors.values.shape
        table, self._step_level = rows.device.empty(m, R, TABLE), rows.device.empty(m, R)
        # A warp shares an event time, unless most of it would have nothing to do.
        lanes = 32 if weights.tied is not None and rows.data.failures.max() > 64 else 1
        rows.device.launch(
            "efron_terms", m * R * lanes,
            *survivors, *failures, weights.tied, weights.of_failures, m * R, C, lanes,
            table, self._step_level,
        )  # fmt: skip
        self._sums = table, survivors.values, failures.values

    def compensators(self, with_columns: bool) -> DeviceArray:
        """(n, R · width) each row's Σ r · hazard step · [1, z - z̄], or only its first column."""
        device, (m, R, C) = self._rows.device, self._shape
        width = C if with_columns else 1
        steps = device.empty(m, R, width), device.empty(m, R, width)
        device.launch("hazard_steps", m * R * width, *self._sums, m * R, C, width, *steps)
        survived, failed = (Records(self._step_level, values) for values in steps)
        return self._rows.over_times(self._risks.scores, survived, failed, self._z)

    def row_terms(self) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """Each (n, R): the expected events, the martingale residuals and the log-likelihood."""
        rows, R, expected = self._rows, self._shape[1], self.compensators(False)
        residual, loglik = rows.device.empty(rows.n, R), rows.device.empty(rows.n, R)
        rows.device.launch(
            "row_terms", rows.n * R,
            rows.slot, rows.first_failure, self._sums[0], self._step_level, self._weights.of_rows,
            self._risks.eta, expected, rows.n, R, residual, loglik,
        )  # fmt: skip
        return expected, residual, loglik

    def mean_rows(self) -> DeviceArray:
        """(R, k, p) rows u, where the information is Σ expected · z zᵀ - Σ u uᵀ."""
        device, (m, R, C) = self._rows.device, self._shape
        depth = 1 if self._weights.tied is None else 2
        out = device.empty(R, depth * m, C - 1)
        device.launch("mean_rows", m * R * (C - 1), *self._sums, m, R, C, depth, out)
        return out

    def score_residuals(self) -> DeviceArray:
        """(n, p) for R = 1."""
        rows, (_, _, C), weights = self._rows, self._shape, self._weights
        out = rows.device.empty(rows.n, C - 1)
        rows.device.launch(
            "score_residuals", rows.n * (C - 1),
            rows.slot, *self._sums, weights.tied, weights.of_rows, self._z,
            self.compensators(True), rows.n, C, out,
        )  # fmt: skip
        return out


def evaluate_weightings(
    rows: ResidentRows, z: DeviceArray, weights: Weights, beta: Floats, information: bool
) -> list[Evaluation]:
    """One evaluation for each row of beta (R, p)."""
    device, (R, p) = rows.device, beta.shape
    risks = rows.risks(z, beta, weights.of_rows)
    sums = TimeSums(rows, weights, risks, z if information else None)
    expected, residual, terms = sums.row_terms()
    loglik, score = column_sums(device, terms), device.matmul(residual.T, z).get()
    whole = means = np.zeros((R, p, p))
    if information:
        whole, means = weighted_gram(device, z, expected), gram(device, sums.mean_rows())
    return [
        checked(Evaluation(loglik[k], score[k].copy(), whole[k] - means[k], whole[k].diagonal()))
        for k in range(R)
    ]


def checked(evaluation: Evaluation) -> Evaluation:
    """A linear predictor out of range makes its row NaN, which reaches some of the sums."""
    loglik, score, information, magnitude = evaluation
    if not (np.isfinite(loglik) and np.isfinite(score).all() and np.isfinite(information).all()):
        return undefined(len(score))
    return Evaluation(float(loglik), score, information, magnitude.copy())


def score_variance(
    rows: ResidentRows,
    z: DeviceArray,
    weights: Weights,
    beta: Floats,
    cluster: Ints | None,
    n_clusters: int,
) -> Floats:
    """See `Likelihood.score_variance`."""
    device, frequency = rows.device, rows.data.frequency
    risks = rows.risks(z, beta[None], weights.of_rows)
    residuals = TimeSums(rows, weights, risks, z).score_residuals()
    if cluster is not None:
        order, offsets = counting_order(cluster, n_clusters)
        records = Records(device.full(0.0, rows.n, 1), residuals.reshape(rows.n, 1, len(beta)))
        residuals = Segments(device, offsets[:-1], offsets[1:], order).sum(records).values
    elif len(frequency):
        # A row that stands for f individuals is f clusters, each with 1/f of its contribution.
        share = device.upload(1 / frequency[:, None])
        return np.asarray(weighted_gram(device, residuals, share)[0])
    return np.asarray(gram(device, residuals.reshape(1, len(residuals), len(beta)))[0])
