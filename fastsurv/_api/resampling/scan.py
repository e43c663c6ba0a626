"""Many candidate variables, each added alone to one fitted model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import CollinearityWarning, ResamplingWarning, listing, warn
from fastsurv._base.options import check_flag, check_fraction
from fastsurv._many.replicates.run import Run
from fastsurv._many.resampling.candidates import Candidates
from fastsurv._many.resampling.scan import scan_candidates
from fastsurv._models.cox.fitted import FittedCox, check_fit
from fastsurv._output.coefficients import as_frame

if TYPE_CHECKING:
    import pandas as pd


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
    flag = isinstance(refit, bool | np.bool_)
    threshold = (2.0 if refit else -1.0) if flag else check_fraction("refit", refit)
    correct = check_flag("saddlepoint", saddlepoint)
    run = Run("scan", executor, checkpoint, progress)
    table, ran_on = scan_candidates(fit, source, correct, threshold, run, backend, batch)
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
