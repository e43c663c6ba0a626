"""Maximise a Cox model's likelihood and assemble the result."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import BackendError, OptionError, warn_of
from fastsurv._base.options import check_count, check_flag, check_fraction
from fastsurv._data.rows.sample import are_fractional
from fastsurv._models.cox.backends.choice import check_backend, run_on_backend
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.diagnosis import diagnose
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import CoxModel, FitState
from fastsurv._models.inference.problems import refuse_one_cluster
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import Solution


class Settings(NamedTuple):
    robust: bool | None
    init: Any
    max_iter: int
    tol: float
    backend: str
    firth: bool = False


class Solved(NamedTuple):
    robust: bool
    solution: Solution
    covariance: Floats
    """Robust where that is on."""
    backend: str


def check_settings(
    robust: Any, init: Any, max_iter: Any, tol: Any, backend: Any, firth: Any = False
) -> Settings:
    return Settings(
        None if robust is None else check_flag("robust", robust),
        init,
        min(check_count("max_iter", max_iter, 0), 2**31),
        check_fraction("tol", tol),
        check_backend(backend),
        firth is not False and check_flag("firth", firth),
    )


def fit_model(
    model: CoxModel,
    settings: Settings,
    weights: Floats | None,
    formula: str | None,
    missing: dict[str, int],
    dropped: dict[str, int] | None = None,
) -> FittedCox:
    """`dropped` is for a model whose rows are not in memory."""
    dropped = model.sample.dropped if dropped is None else dropped
    if settings.firth:
        model = model.with_firth()
    robust, solution, covariance, backend = solve_model(model, settings, weights)
    warnings = warn_of(diagnose(model, solution, settings.max_iter, robust))
    coef, se, cov = in_user_units(model, solution, covariance)
    model_cov = in_user_units(model, solution, solution.covariance)[2] if robust else cov
    return FittedCox(
        coef=coef,
        se=se,
        cov=cov,
        cov_model=model_cov,
        loglik=solution.loglik,
        loglik_null=solution.base_loglik,
        df=int(np.count_nonzero(solution.estimated)),
        n=model.n,
        n_events=model.n_events,
        n_dropped=sum(dropped.values()),
        n_iter=solution.iterations,
        converged=solution.converged and not np.count_nonzero(solution.infinite),
        ties=model.ties,
        robust=robust,
        firth=settings.firth,
        backend=backend,
        formula=formula,
        _names=model.names,
        _source=FitState(model, solution, covariance, missing, warnings, dropped),
    )


def solve_model(model: CoxModel, settings: Settings, weights: Floats | None) -> Solved:
    """Gives no warnings about the solution."""
    robust = choose_robust(model, settings.robust, weights)
    initial = None if settings.init is None else model.scaled("init", settings.init)

    special = not model.is_plain
    if special and settings.backend == "gpu":
        raise BackendError("firth=True and terms in time() run only on the CPU.")

    def solve(backend: Backend) -> Solved:
        likelihood = model.likelihood() if special else backend.likelihood(model.data, model.ties)
        solution = model.maximize(
            likelihood, initial=initial, max_iter=settings.max_iter, tolerance=settings.tol
        )
        if model.firth is not None:
            solution = _with_plain_covariance(model, solution)
        covariance = model.sandwich(likelihood, solution) if robust else solution.covariance
        return Solved(robust, solution, covariance, backend.name)

    job = Job(model.data, model.ties, "fits", 1)
    return run_on_backend("cpu" if special else settings.backend, job, solve)


def _with_plain_covariance(model: CoxModel, solution: Solution) -> Solution:
    """The search's own matrix includes a guess at the penalty's curvature."""
    plain = model._replace(firth=None)
    there = plain.maximize(
        plain.likelihood(), base=solution.beta, free=solution.estimated, max_iter=0
    )
    return solution._replace(covariance=there.covariance)


def choose_robust(model: CoxModel, robust: bool | None, weights: Floats | None) -> bool:
    clustered = model.n_clusters > 0
    if robust is None:
        robust = clustered or are_fractional(weights)
    if robust and model.has_exact_ties:
        tied = "a set's cases" if model.matched else "tied events"
        raise OptionError(
            f"There is no robust variance for the {model.ties} likelihood, as {tied} share one "
            "term that has no split by row or cluster. Use coxph with ties='efron', or leave out "
            "cluster and robust."
        )
    refuse_one_cluster(robust * model.n_clusters)
    return robust


def in_user_units(
    model: CoxModel, solution: Solution, covariance: Floats
) -> tuple[Floats, Floats, Floats]:
    """The coefficients, errors and covariance, with NaN or infinity for what has no estimate."""
    coef, se, cov = solution.beta.copy(), np.sqrt(abs(covariance.diagonal())), covariance.copy()
    if model.data.covariates.rescaled:
        scale = model.data.covariates.scale
        with np.errstate(over="ignore", under="ignore"):
            coef, se, cov = coef / scale, se / scale, cov / scale / scale[:, None]
    aliased, infinite = ~solution.estimated, solution.infinite
    if np.count_nonzero(aliased) or np.count_nonzero(infinite):
        coef[aliased] = se[aliased] = cov[aliased | infinite] = cov[:, aliased | infinite] = np.nan
        se[infinite] = cov[infinite, infinite] = np.inf
    for array in (coef, se, cov):
        array.setflags(write=False)
    return coef, se, cov
