"""The short route for a small fit with no special options, as in a simulation's inner loop."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from fastsurv._data.rows.design import matrix_design
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.fitting import Settings
from fastsurv._models.cox.model import EXACT_TIES, FitState, model_from_arrays
from fastsurv_kernels.cox.small_fit import MOST_COLUMNS, MOST_ROWS, fit_small
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE
from fastsurv_kernels.runtime import newton
from fastsurv_kernels.runtime.arrays import Array, Floats


def fit_if_small(
    time: Any, event: Any, X: Any, ties: str, merge_times: bool, settings: Settings
) -> FittedCox | None:
    """None unless the fit is small and wholly unremarkable. The general route then takes it."""
    if not (
        type(time) is type(event) is type(X) is np.ndarray
        and X.ndim in (1, 2)
        and time.shape == event.shape == X.shape[:1]
        and 1 < len(X) <= MOST_ROWS
        and 0 < X.size <= MOST_COLUMNS * len(X)
        and time.dtype.kind in "fiu"
        and event.dtype.kind in "fiub"
        and X.dtype.kind in "fiub"
        and settings.init is None
        and not (settings.robust or settings.firth)
        and settings.backend != "gpu"
        and ties not in EXACT_TIES
    ):
        return None
    n, p, is_single = len(X), X.size // len(X), time.dtype == np.float32
    time, event, x = time.astype(float), event.astype(float), X.astype(float, "C").ravel()
    time.setflags(write=False)
    event.setflags(write=False)
    x.setflags(write=False)
    options = ties == "efron", TIE_TOLERANCE * merge_times, settings.max_iter, settings.tol
    results = fit_small(time, event, x, np.array((0, n)), p, *options)
    results.setflags(write=False)
    result = results[0]
    scalars, table = result[: newton.SCALARS].tolist(), result[newton.SCALARS :].reshape(-1, p)
    if not scalars[newton.CONVERGED]:
        return None
    cov = table[1 + newton.COVARIANCE : 1 + newton.COVARIANCE + p]
    # The times' own precision decides the tolerance of later analyses.
    given = time.astype(np.float32) if is_single else time
    return FittedCox(
        coef=table[1 + newton.BETA],
        se=table[0],
        cov=cov,
        cov_model=cov,
        loglik=scalars[newton.LOGLIK],
        loglik_null=scalars[newton.BASE_LOGLIK],
        df=p,
        n=n,
        n_events=int(np.count_nonzero(event)),
        n_dropped=0,
        n_iter=int(scalars[newton.ITERATIONS]),
        converged=True,
        ties=ties,
        robust=False,
        backend="cpu",
        formula=None,
        _names=_default_names(p),
        _source=partial(_rebuild_state, given, event, x, ties, merge_times, result),
    )


@lru_cache(maxsize=MOST_COLUMNS)
def _default_names(p: int) -> tuple[str, ...]:
    return matrix_design(np.empty((0, p)), 0, None).names


def _rebuild_state(
    time: Array, event: Floats, x: Floats, ties: str, merge_times: bool, result: Floats
) -> FitState:
    """The kernel keeps no index, so a later analysis builds it again from our copy of the rows."""
    model, _ = model_from_arrays(time, event, x.reshape(len(time), -1), {}, None, ties, merge_times)
    table = result[newton.SCALARS :].reshape(-1, len(model.names))[1:]
    solution = newton.read_solution(table, result[: newton.SCALARS])
    return FitState(model, solution, solution.covariance, {}, (), {})
