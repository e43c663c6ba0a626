"""The function that fits many data sets."""

from typing import Any

from fastsurv._base.batches import batch_size, run_batches
from fastsurv._base.errors import ResamplingWarning, warn
from fastsurv._base.options import check_choice, check_flag
from fastsurv._data.tables.conversion import on_host
from fastsurv._many.batch import BatchJob, CoxBatch
from fastsurv._models.cox.fitting import check_settings
from fastsurv._models.cox.model import TIES


def coxph_batch(
    time: Any,
    event: Any,
    X: Any,
    *,
    start: Any = None,
    strata: Any = None,
    offset: Any = None,
    ties: str = "efron",
    weights: Any = None,
    frequency: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
    backend: str = "auto",
    batch: int | None = None,
    progress: bool | None = None,
) -> CoxBatch:
    """Fit the same Cox model to each of k data sets.

    Each argument that `coxph_arrays` takes as an array gains a leading axis of data sets: `time` is
    (k, n) and `X` is (k, n, p). For data sets of unequal size, pass lists of arrays. `batch` is the
    number of data sets per task.
    """
    settings = check_settings(robust, None, max_iter, tol, backend)
    names = ("start", "strata", "offset", "weights", "frequency", "cluster")
    given = zip(names, (start, strata, offset, weights, frequency, cluster), strict=True)
    arrays = {"time": time, "event": event, "X": X} | {
        name: v for name, v in given if v is not None
    }
    arrays = {name: on_host(values) for name, values in arrays.items()}
    job = BatchJob(
        arrays, check_choice("ties", ties, TIES), check_flag("merge_times", merge_times), settings
    )
    size = batch_size(batch, job.count, job.cost)
    run_batches(
        lambda: job, BatchJob.run, job.count, size, progress, "fits", settings.backend != "gpu"
    )
    result = job.result()
    if result.n_failed:
        warn(
            f"{result.n_failed:,} of {job.count:,} data sets lack a finite estimate of some "
            f"coefficient, first number {result.converged.argmin()}. See `converged`.",
            ResamplingWarning,
        )
    return result
