"""Bootstrap the coefficients of any fit."""

from typing import Any

from fastsurv._base.errors import OptionError
from fastsurv._many.replicates.run import Run
from fastsurv._many.resampling.bootstrap import resample
from fastsurv._many.resampling.bootstrap_result import Bootstrap


def bootstrap(
    fit: Any,
    *,
    n_resamples: int = 1000,
    method: str = "resample",
    by: str = "auto",
    cluster: Any = None,
    strata: Any = False,
    data: Any = None,
    rng: Any = None,
    backend: str = "auto",
    batch: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    penalty: float | str | None = None,
) -> Bootstrap:
    """Bootstrap a fitted model's coefficients.

    Args:
        fit: A Cox, parametric, Fine-Gray, cause-specific, multi-state, frailty or penalised fit.
        n_resamples: The number of replicates.
        method: ``"resample"`` draws with replacement. ``"bayesian"`` gives random weights instead.
        by: ``"row"`` or ``"cluster"``. By default: the clusters, subjects, frailty groups or
            matched sets if there are any, and otherwise rows. A start-stop fit needs clusters or
            an explicit ``"row"``.
        cluster: In place of the fit's own: one value per input row, or a column of `data`.
        strata: Resample within these groups, given like `cluster`. True means the model's strata.
        data: The fit's table, if `cluster` or `strata` names a column.
        rng: A seed or a NumPy Generator. It alone decides the replicates.
        backend: As in `coxph`, and chosen afresh for this job.
        batch: Replicates per task, which bounds memory and changes no result.
        progress: Whether to show a progress bar. By default, for a long run on a terminal.
        executor: A concurrent.futures executor or a Dask client, to run the replicates.
        checkpoint: A file that keeps finished replicates. The same call resumes from it.
        penalty: For a penalised path, the one to refit at, as in `CoxPath.concordance`.
    """
    run = Run("bootstrap", executor, checkpoint, progress)
    backend = run.backend(backend)
    if not hasattr(type(fit), "_refits"):
        raise OptionError(f"fit must be a fitted model, not {type(fit).__name__}.")
    if penalty is not None and not hasattr(fit, "penalties"):
        raise OptionError("penalty is for a path from coxnet.")
    own = fit._refits() if penalty is None else fit._refits(penalty)
    scheme = by, cluster, False if strata is None else strata, data
    return resample(own, n_resamples, method, scheme, rng, backend, batch, run)
