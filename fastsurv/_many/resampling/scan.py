"""Score tests and refits of candidates, a block at a time."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from fastsurv._base.batches import batch_size, largest_batch
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task, split
from fastsurv._many.resampling.added_columns import AddedColumns, null_fit, plan_scoring
from fastsurv._many.resampling.candidates import Candidates
from fastsurv._many.resampling.identity import identify
from fastsurv._many.resampling.saddlepoint import LEAST_CORRECTED_Z, Saddlepoint
from fastsurv._models.cox.backends.choice import run_on_backend
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.fitted import FittedCox
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.runtime.arrays import Floats, Ints

_SCORE_COLUMNS = ("statistic", "z", "pvalue", "pvalue_normal", "n_missing")
_REFIT_COLUMNS = ("coef", "se", "lr_statistic", "lr_pvalue")
_CHECKED_VALUES = 1 << 20


def scan_candidates(
    fit: FittedCox, source: Candidates, correct: bool, threshold: float, run: Run, backend: str,
    batch: int | None,
) -> tuple[dict[str, Floats], str]:  # fmt: skip
    """The columns, and the backend that ran. A p-value up to `threshold` gets a refit."""
    model, most = fit._state.model, largest_batch(batch, source.count)
    backend, columns = run.backend(backend), _SCORE_COLUMNS + _REFIT_COLUMNS * (threshold > 0)
    asked: dict[str, Any] = {"saddlepoint": correct, "refit": threshold, "candidates": source.count}
    blocks = split(slice(0, source.count), max(_CHECKED_VALUES // len(source.position), 1))
    every = (np.nan_to_num(source.read(part).T, nan=np.pi) for part in blocks)
    run.begin(lambda: identify(fit, model.sample, None, every, robust=fit.robust, **asked))

    def work(on: Backend) -> tuple[Floats, str]:
        job = _Scan(fit, source.position, columns, correct, threshold, on, most)
        cost = len(source.position) * (30 if threshold > 1 else 1)
        size = batch_size(batch, source.count, cost, job.width)
        task = Task(
            partial(_Worker, job), source.count, len(columns), size, on.threaded, source.excerpt
        )
        return run.fill(task), on.name

    kind = "refits" if threshold > 1 else "scan"
    rows, ran_on = run_on_backend(backend, Job(model.data, model.ties, kind, source.count), work)
    return dict(zip(columns, rows.T, strict=True)), ran_on


class _Scan:
    """What the threads share."""

    def __init__(
        self,
        fit: FittedCox,
        position: Ints,
        columns: tuple[str, ...],
        correct: bool,
        threshold: float,
        backend: Backend,
        most: int,
    ) -> None:
        self.null, self.robust = null_fit(fit._state.model, fit._state.solution), fit.robust
        self.position, self.correct, self.threshold = position, correct, threshold
        self.backend, self.columns = backend, columns
        self.width, self.new_scorer = plan_scoring(self.null, backend, most, robust=fit.robust)

    @cached_property
    def saddlepoint(self) -> Saddlepoint:
        return Saddlepoint(self.null)


class _Worker:
    def __init__(self, job: _Scan) -> None:
        self._job, self._block = job, job.new_scorer()

    @cached_property
    def _single(self) -> AddedColumns:
        return AddedColumns(self._job.null, self._job.backend, 1)

    def __call__(self, part: slice, source: Candidates) -> Floats:
        source.position, count = self._job.position, part.stop - part.start
        rows = np.full((count, len(self._job.columns)), np.nan)
        for some in split(slice(0, count), self._job.width):
            self._test(source, some, dict(zip(self._job.columns, rows.T, strict=True)))
        return rows

    def _test(self, source: Candidates, part: slice, table: dict[str, Floats]) -> None:
        from scipy.special import chdtrc

        job, count = self._job, part.stop - part.start
        table["n_missing"][part] = source.load(part, self._block.columns)
        scores = self._block.scores(job.robust)
        score, variance = scores.score[:count], scores.variance.diagonal()[:count]
        z = score / np.sqrt(np.where(variance > scores.floor[:count], variance, np.nan))
        table["z"][part], table["statistic"][part] = z, z * z
        table["pvalue"][part] = table["pvalue_normal"][part] = chdtrc(1, z * z)

        covariates = self._block.columns.data.covariates
        k = covariates.p - job.width
        for j in np.flatnonzero(np.abs(z) > LEAST_CORRECTED_Z) if job.correct else ():
            corrected = job.saddlepoint.pvalue(
                covariates.matrix[:, k + j], scores.regression[j], z[j]
            )
            table["pvalue"][part.start + j] = max(corrected, table["pvalue_normal"][part.start + j])
        for j in np.flatnonzero(table["pvalue"][part] <= job.threshold):
            row = self._refit(covariates.matrix[:, k + j, None], covariates.scale[k + j])
            for name, value in row.items():
                table[name][part.start + j] = value

    def _refit(self, column: Floats, scale: float) -> dict[str, float]:
        from scipy.special import chdtrc

        job, row = self._job, {}
        self._single.columns.replace(column)
        solution, covariance = self._single.refit(job.robust)
        if solution.converged and solution.estimated[-1]:
            se = np.inf if solution.infinite[-1] else np.sqrt(covariance[-1, -1])
            # The likelihood ratio has no robust form.
            gain = np.nan if job.robust else max(2 * (solution.loglik - job.null.loglik), 0.0)
            values = solution.beta[-1] / scale, se / scale, gain, chdtrc(1, gain)
            row = dict(zip(_REFIT_COLUMNS, values, strict=True))
        return row
