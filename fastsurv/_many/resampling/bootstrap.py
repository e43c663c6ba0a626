"""Refit a model to resamples of its data."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.batches import batch_size, largest_batch
from fastsurv._base.errors import BackendError, DataError, OptionError, ResamplingWarning, warn
from fastsurv._base.options import check_choice, check_count
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task
from fastsurv._many.resampling.bootstrap_result import STATUSES, Bootstrap, summarise
from fastsurv._many.resampling.identity import identify
from fastsurv._models.cox.backends.choice import run_on_backend
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import EXACT_TIES, CoxModel
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.resamples.draws import Resamples, plan_resamples
from fastsurv._models.resamples.units import Units, check_fit, find_units
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.simd import LANES

if TYPE_CHECKING:
    from fastsurv._models.parametric.model import Model

_SMALL_STRATUM = 15


def bootstrap(
    fit: FittedCox | FittedParametric,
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
) -> Bootstrap:
    """Bootstrap a fitted model's coefficients.

    Args:
        fit: From `coxph`, `coxph_arrays` or `clogit`, or a parametric fit.
        n_resamples: The number of replicates.
        method: ``"resample"`` draws with replacement. ``"bayesian"`` gives random weights instead.
        by: ``"row"`` or ``"cluster"``. By default: clusters if there are any, matched sets after
            `clogit`, and otherwise rows. A start-stop fit needs clusters or an explicit ``"row"``.
        cluster: In place of the fit's own: one value per input row, or a column of `data`.
        strata: Resample within these groups, given like `cluster`. True means the model's strata.
        data: The fit's table, if `cluster` or `strata` names a column.
        rng: A seed or a NumPy Generator. It alone decides the replicates.
        backend: As in `coxph`, and chosen afresh for this job.
        batch: Replicates per task, which bounds memory and changes no result.
        progress: Whether to show a progress bar. By default, for a long run on a terminal.
        executor: A concurrent.futures executor or a Dask client, to run the replicates.
        checkpoint: A file that keeps finished replicates. The same call resumes from it.
    """
    run = Run("bootstrap", executor, checkpoint, progress)
    backend = run.backend(backend)
    model = check_fit(fit) if isinstance(fit, FittedCox) else _check_parametric(fit, backend)
    n_resamples = check_count("n_resamples", n_resamples, 2)
    bayesian = check_choice("method", method, ("resample", "bayesian")) == "bayesian"
    units = find_units(
        model, by, cluster, False if strata is None else strata, data, whole_sets=True
    )
    resamples = plan_resamples(model, units, bayesian, run.seed(rng))
    if units.size == len(units.offsets) - 1 and resamples.people is None:
        raise DataError(f"There is nothing to resample {units.describe()}: each has only one.")
    run.begin(lambda: identify(fit, model.sample, units, n_resamples=n_resamples, method=method))
    if isinstance(fit, FittedCox):
        result = _of_cox(fit, resamples, n_resamples, backend, batch, run)
    else:
        from fastsurv._many.resampling.parametric import refit_all

        refits = refit_all(fit._needs_rows("A bootstrap"), resamples, n_resamples, batch, run)
        result = summarise(fit, resamples, *refits, "cpu")
    if result.n_failed:
        warn(result._describe_failures(), ResamplingWarning)
    return result


def _check_parametric(fit: Any, backend: str) -> "Model":

    if not isinstance(fit, FittedParametric):
        raise OptionError(
            f"fit must be a fitted Cox model or a parametric one, not {type(fit).__name__}."
        )
    if backend == "gpu":
        raise BackendError("Parametric models run only on the CPU.")
    if np.isnan(fit.coef).all():
        raise OptionError("The fit has no coefficients.")
    if not fit.converged:
        raise DataError("The fit did not converge to finite estimates. See its report.")
    return fit._needs_rows("A bootstrap").model


def _of_cox(
    fit: FittedCox, resamples: Resamples, n_resamples: int, backend: str, batch: Any, run: Run
) -> Bootstrap:
    model, units, bayesian = fit._state.model, resamples.units, resamples.bayesian
    if not resamples.whole_strata:
        _warn_of_small_strata(model, units)
    exact = model.ties in EXACT_TIES and (model.data.has_ties or resamples.how.repeats)
    if exact and bayesian:
        raise OptionError(
            f"The {model.ties} likelihood counts whole people, so it has no meaning under random "
            "weights. Use method='resample', or ties='efron'."
        )

    columns = np.flatnonzero(fit._state.solution.estimated)
    start, scale = fit._state.solution.beta[columns], model.data.covariates.scale[columns]
    if len(columns) < len(model.names):
        model = model._replace(data=ExtraColumns(model.data, columns, 0).data)
    if model.ties in EXACT_TIES and not exact:
        model = model._replace(ties="breslow")

    def work(on: Backend) -> Bootstrap:
        cost, lanes = (20, 1) if exact else (2, LANES)
        size = batch_size(batch, n_resamples, cost * len(units.of_row), lanes)
        if not exact and (room := on.most_at_once(model.data, len(start))):
            size = min(room, largest_batch(batch, n_resamples))
        new_worker = partial(_Refitter, model, resamples, on, None if exact else start, scale)
        rows = run.fill(Task(new_worker, n_resamples, 1 + len(columns), size, on.threaded))
        replicates = np.full((n_resamples, len(fit.names)), np.nan)
        replicates[:, columns] = rows[:, 1:]
        return summarise(fit, resamples, replicates, rows[:, 0].astype(np.int8), on.name)

    job = Job(model.data, model.ties, "fits" if exact else "bootstrap", n_resamples)
    return run_on_backend(backend, job, work)


class _Refitter:
    """Gives each replicate's status and coefficients. With `start`, many are fitted at once."""

    def __init__(
        self,
        model: CoxModel,
        resamples: Resamples,
        backend: Backend,
        start: Floats | None,
        scale: Floats,
    ) -> None:
        self._scale = scale
        self._model, self._resamples, self._backend, efron = (
            model,
            resamples,
            backend,
            model.ties == "efron",
        )
        self._fitter = (
            None if start is None else backend.fitter(model.data, resamples, efron, start)
        )

    def __call__(self, part: slice) -> Floats:
        rows = np.zeros((part.stop - part.start, 1 + len(self._scale)))
        rows[:, 1:] = self._fitter.fit(part) if self._fitter else np.nan
        for k in np.flatnonzero(np.isnan(rows[:, 1])).tolist():
            rows[k, 1:], outcome = _refit(
                self._model, self._resamples, part.start + k, self._backend
            )
            rows[k, 0] = STATUSES.index(outcome)
        rows[:, 1:] /= self._scale
        return rows


def _warn_of_small_strata(model: CoxModel, units: Units) -> None:
    """Within a small stratum, a row drawn twice is compared mostly with itself."""
    strata = row_strata(model.data.sets)
    people = np.bincount(strata, model.data.frequency if len(model.data.frequency) else None)
    share = np.mean(people[strata] < _SMALL_STRATUM)
    if len(people) > 1 and share > 0.1:
        warn(
            f"Resampling {units.describe()} breaks up small strata or matched sets, which hold "
            f"{share:.0%} of the rows, and that biases the replicates. Pass clusters such that "
            "every stratum lies within one.",
            ResamplingWarning,
        )


def _refit(
    model: CoxModel, resamples: Resamples, replicate: int, backend: Backend
) -> tuple[Floats | float, str]:
    """By the general route, which serves every ties method and says what went wrong."""
    data = resamples.data(model.data, resamples.multipliers(slice(replicate, replicate + 1))[0])
    if data is None:
        return np.nan, "no events"
    model = model._replace(data=data)
    solution = model.maximize(backend.likelihood(data, model.ties, one_of_many=True))
    if not solution.estimated.all():
        return np.nan, "collinear"
    if not solution.converged:
        return np.nan, "not converged"
    beta = np.where(solution.infinite, np.copysign(np.inf, solution.beta), solution.beta)
    return beta / data.covariates.scale, "infinite" if solution.infinite.any() else "converged"
