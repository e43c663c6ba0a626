"""Maximise a parametric model's likelihood and assemble the result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError, Problem, warn_of
from fastsurv._base.options import check_choice
from fastsurv._data.rows.design import Term
from fastsurv._models.inference.problems import refuse_one_cluster
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.diagnosis import (
    diagnose,
    local_maximum,
    unbounded,
    weights_as_counts,
)
from fastsurv._models.parametric.families import FORMS_OF, ODDS
from fastsurv._models.parametric.fitted import FitState, FittedParametric
from fastsurv._models.parametric.model import Model, Observed, build_model
from fastsurv._models.parametric.predictor import Predictor
from fastsurv._models.parametric.search import Settings
from fastsurv_kernels.runtime.arrays import Bools, Floats, read_only
from fastsurv_kernels.runtime.newton import Solution


def fit_family(family: Family, data: Observed, settings: Settings) -> FittedParametric:
    return announce(*fit_quietly(build_model(family, data), settings))


def announce(fit: FittedParametric, problems: list[Problem]) -> FittedParametric:
    warn_of(problems)
    return fit


def fit_quietly(
    model: Model,
    settings: Settings,
    covariance_of: Callable[[Model, Solution], Floats] | None = None,
) -> tuple[FittedParametric, list[Problem]]:
    """`covariance_of` stands in for the inverse of the observed information."""
    structure, data, clusters = model.structure, model.data, model.sample.n_clusters
    robust = clusters > 0 if settings.robust is None else settings.robust
    refuse_one_cluster(robust * clusters)
    bare, likelihood = model.without_covariates(), model.likelihood()
    search = settings.search(bare)
    solution = null = search.maximize(bare.likelihood().evaluate)
    if len(structure.effects):
        search = settings.search(model, search.outline)
        solution = search.maximize(likelihood.evaluate, null)
    if covariance_of is not None:
        solution = solution._replace(covariance=covariance_of(model, solution))
    covariance = solution.covariance
    if robust:
        influence = data.independent(likelihood.scores(solution.beta)) @ covariance
        covariance = influence.T @ influence

    infinite = unbounded(model, solution)
    problems = diagnose(model, solution, infinite, settings.max_iter, robust)
    problems += local_maximum(model, solution, search.highest)
    problems += weights_as_counts(model, robust)
    matrix, shift = structure.to_user
    values = np.where(solution.estimated, matrix @ solution.beta + shift, np.nan)
    se, cov = in_user_units(matrix, covariance, solution, infinite)
    known = structure.known(solution.estimated)
    coding, last = (data.coding, data.cure_coding), float(data.outcomes.time.max())
    rows, log_unit = data.summary, model.log_unit
    fit = FittedParametric(
        all_coef=read_only(values),
        all_se=se,
        all_cov=cov,
        loglik=solution.loglik - log_unit,
        loglik_null=null.loglik - log_unit if null.converged else np.nan,
        df=int(np.count_nonzero(solution.estimated)),
        n=rows.n,
        n_events=rows.n_events,
        n_dropped=sum(model.sample.dropped.values()),
        n_iter=solution.iterations,
        converged=solution.converged and not np.any(infinite & ~structure.logged),
        robust=robust,
        formula=data.formula,
        _all_cov_model=in_user_units(matrix, solution.covariance, solution, infinite)[1],
        _all_names=model.names,
        _terms=_all_terms(model),
        _row_lines=_describe_rows(data),
        _warnings=tuple(message for message, _ in problems),
        _predictor=Predictor(structure, *coding, solution.beta, covariance, known, last),
        _source=FitState(model, solution, settings),
    )
    return fit, problems


def in_user_units(
    matrix: Floats, covariance: Floats, solution: Solution, infinite: Bools
) -> tuple[Floats, Floats]:
    """The errors and the covariance, with NaN or infinity for what has no estimate."""
    size = np.abs(matrix).max(axis=1)
    rows = matrix / size[:, None]
    cov = rows @ covariance @ rows.T
    with np.errstate(over="ignore", under="ignore"):
        se, cov = np.sqrt(np.abs(cov.diagonal())) * size, (cov + cov.T) / 2 * size * size[:, None]
    lost = ~solution.estimated | infinite
    se[lost] = cov[lost] = cov[:, lost] = np.nan
    se[infinite] = cov[infinite, infinite] = np.inf
    return read_only(se), read_only(cov)


def _all_terms(model: Model) -> tuple[Term, ...]:
    """With their columns numbered among all the parameters."""
    structure, terms = model.structure, []
    varying = dict(zip(structure.family.varying, structure.varying.tolist(), strict=True))

    def extra(label: str, columns: list[int]) -> Term:
        return Term(label, tuple(columns), frozenset([label]), frozenset())

    for term in model.data.terms:
        in_time = [j for column in term.columns for j in varying.get(column, ())]
        own = structure.covariates[list(term.columns)].tolist()
        terms.append(term._replace(columns=(*own, *in_time)))
        terms += [extra(f"{term.label}:time()", in_time)] if in_time else []
    for term in model.data.cure_terms:
        terms.append(
            extra(f"cure:{term.label}", structure.cure_effects[list(term.columns)].tolist())
        )
    return tuple(terms)


def _describe_rows(data: Observed) -> tuple[str, ...]:
    (time, _, lower, _), extra = data.outcomes, ""
    if lower is not None:
        left = np.sum(data.counts * ((lower == 0) & (time > 0)))
        unknown = np.sum(data.counts * (lower < time))
        extra = f" ({left:,.0f} left-censored, {unknown - left:,.0f} in intervals)"
    return tuple(data.summary.describe(extra))


def convert(fit: FittedParametric, form: Any) -> FittedParametric:
    """The maximum and the observed information both carry over, so this is the delta method."""
    model, _, settings = fit._needs_rows("Conversion")
    family = model.structure.family
    forms = FORMS_OF.get(fit.dist, ODDS if fit.form in ODDS else (fit.form,))
    if check_choice("form", form, forms) == fit.form:
        return fit
    if "time" in (form, fit.form) and model.structure.n_strata > 1:
        raise OptionError("With strata, the two forms are different models. Fit the other one.")
    if not family.intercept:
        raise OptionError(
            "With no intercept, the two forms are different models. Fit the other one."
        )
    if model.data.coding.has_offset:
        raise OptionError("An offset has another meaning in the other form. Fit that afresh.")
    return fit_family(family._replace(form=form), model.data, settings)
