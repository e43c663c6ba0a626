"""Many candidate variables, each added alone to one fitted model."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.batches import batch_size, largest_batch
from fastsurv._base.errors import CollinearityWarning, ResamplingWarning, listing, warn
from fastsurv._base.options import check_flag, check_fraction
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task, split
from fastsurv._many.resampling.added_columns import AddedColumns, null_fit, plan_scoring
from fastsurv._many.resampling.candidates import Candidates
from fastsurv._many.resampling.identity import identify
from fastsurv._many.resampling.saddlepoint import LEAST_CORRECTED_Z, Saddlepoint
from fastsurv._models.cox.backends.choice import run_on_backend
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.fitted import FittedCox, check_fit
from fastsurv._output.coefficients import as_frame
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

_SCORE_COLUMNS = ("statistic", "z", "pvalue", "pvalue_normal", "n_missing")
_REFIT_COLUMNS = ("coef", "se", "lr_statistic", "lr_pvalue")
_CHECKED_VALUES = 1 << 20


def scan(
    fit: FittedCox,
    candidates: Any,
    *,
    names: list[str] | None = None,
    missing: float | None = None,
    saddlepoint: bool = True,
    refit: bool | float = False,
    backend: str = "auto",
    batch: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Any = None,
) -> "pd.DataFrame":
    """Score tests of many candidates, each added alone to a fitted Cox model.

    Returns a row for each candidate: statistic (chi-squared on 1 df), z, pvalue, pvalue_normal
    (without the correction) and n_missing. A missing value is replaced by the candidate's mean.
    After a robust fit the tests are robust.

    Args:
        fit: The model without the candidates. It may be the null model.
        candidates: Input rows by candidates: a table, or a matrix of any numeric type, which may be
            memory-mapped. It is read a block at a time.
        names: By default the table's column names, or 0, 1, ...
        missing: A number that stands for a missing value, such as -9. NaN always does.
        saddlepoint: Whether to correct small p-values for rare values and few events.
        refit: True to refit for every candidate, or a p-value to refit those at or under it. Adds
            the columns coef, se, lr_statistic and lr_pvalue.
        backend: As in `coxph`. The one that ran is the result's ``attrs["backend"]``.
        batch: Candidates per task.
        progress: Whether to show a progress bar. By default, for a long run on a terminal.
        executor: With `checkpoint`, as in `bootstrap`. Each candidate is sent to one worker.
    """
    model = check_fit(fit, needs_coefficients=False)
    source = Candidates(candidates, model.sample, names, missing)
    threshold = (
        (2.0 if refit else -1.0)
        if isinstance(refit, bool | np.bool_)
        else check_fraction("refit", refit)
    )
    correct, most = check_flag("saddlepoint", saddlepoint), largest_batch(batch, source.count)

    run = Run("scan", executor, checkpoint, progress)
    backend, columns = run.backend(backend), _SCORE_COLUMNS + _REFIT_COLUMNS * (threshold > 0)
    asked: dict[str, Any] = {"saddlepoint": correct, "refit": threshold, "candidates": source.count}
    blocks = split(slice(0, source.count), max(_CHECKED_VALUES // len(source.position), 1))
    every = (np.nan_to_num(source.read(part).T, nan=np.pi) for part in blocks)
    run.begin(lambda: identify(fit, model.sample, None, every, robust=fit.robust, **asked))

    def work(on: Backend) -> tuple[Floats, str]:
        job = _Scan(fit, source.position, columns, correct, threshold, on, most)
        cost = len(source.position) * (30 if refit is True else 1)
        size = batch_size(batch, source.count, cost, job.width)
        task = Task(
            partial(_Worker, job), source.count, len(columns), size, on.threaded, source.excerpt
        )
        return run.fill(task), on.name

    kind = "refits" if refit is True else "scan"
    rows, ran_on = run_on_backend(backend, Job(model.data, model.ties, kind, source.count), work)
    table = dict(zip(columns, rows.T, strict=True))
    finite = np.isfinite(table.get("se", 0.0))
    unfinished = np.flatnonzero((table["pvalue"] <= threshold) & ~finite).tolist()
    untested = np.flatnonzero(np.isnan(table["statistic"]))
    if len(untested):
        warn(
            f"{len(untested):,} candidates are constant or determined by the model's covariates, "
            f"and are reported as NaN: {listing((source.names[j] for j in untested), 5)}.",
            CollinearityWarning,
        )
    if unfinished:
        warn(
            f"{len(unfinished):,} refits have no finite estimate, and an infinite or NaN se: "
            f"{listing((source.names[j] for j in unfinished), 5)}.",
            ResamplingWarning,
        )
    result = as_frame(source.names, table).astype({"n_missing": int})
    result.attrs["backend"] = ran_on
    return result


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
