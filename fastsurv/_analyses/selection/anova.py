"""Tables that test a fit's terms one at a time."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.selection.hierarchy import margins_of, terms_of
from fastsurv._base.errors import InferenceWarning, listing, warn
from fastsurv._base.options import check_choice
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.submodels import Submodel, Submodels, joined, wald_statistic
from fastsurv._models.inference.hypotheses import LR_ASSUMES_INDEPENDENCE, chi_squared_test

if TYPE_CHECKING:
    import pandas as pd


METHODS = ("lr", "wald")
COLUMNS = ["n_coef", "loglik", "aic", "bic", "statistic", "df", "pvalue"]
NO_TEST = (math.nan, math.nan)

_Row = tuple[str, Submodel, tuple[float, float]]


def sequential_table(fit: FittedCox, method: Any) -> "pd.DataFrame":
    models, whole = _prepare(fit, method)

    def rows() -> Iterator[_Row]:
        terms, smaller = terms_of(models.model), models.fit(joined([]))
        yield "(null)", smaller, NO_TEST
        for count, term in enumerate(terms, 1):
            columns = joined(term.columns for term in terms[:count])
            larger = whole
            if count < len(terms):
                larger = models.fit(columns, whole.start_without(columns))
            test = likelihood_ratio(larger, smaller)
            if method == "wald":
                covariance = models.covariance(larger, fit.robust)
                test = wald_statistic(larger, covariance, joined([term.columns]))
            yield term.label, larger, test
            smaller = larger

    return _table(models, list(rows()))


def drop_one_table(fit: FittedCox, method: Any) -> "pd.DataFrame":
    models, whole = _prepare(fit, method)
    terms = terms_of(models.model)
    marginal = frozenset[int]().union(*margins_of(terms))
    covariance = models.covariance(whole, fit.robust and method == "wald")
    rows: list[_Row] = [("(full)", whole, NO_TEST)]
    for number, term in enumerate(terms):
        if number not in marginal:
            columns = np.setdiff1d(whole.columns, joined([term.columns]))
            smaller = models.fit(columns, whole.start_without(columns))
            test = likelihood_ratio(whole, smaller)
            if method == "wald" and test[1]:
                statistic, df = wald_statistic(whole, covariance, joined([term.columns]))
                # Otherwise a collinear column stands in for part of the term.
                test = (statistic if df == test[1] else math.nan), test[1]
            rows.append((term.label, smaller, test))
    return _table(models, rows)


def likelihood_ratio(larger: Submodel, smaller: Submodel) -> tuple[float, int]:
    df = max(larger.df - smaller.df, 0)
    return max(2 * (larger.loglik - smaller.loglik), 0.0) if df else 0.0, df


def table_row(fitted: Submodel, n_events: int, test: tuple[float, float]) -> tuple[float, ...]:
    """The values of `COLUMNS`, given a statistic and its degrees of freedom."""
    df, deviance = fitted.df, -2 * fitted.loglik
    pvalue = math.nan if math.isnan(test[0]) else chi_squared_test(test[0], int(test[1]), "").pvalue
    return df, fitted.loglik, deviance + 2 * df, deviance + math.log(n_events) * df, *test, pvalue


def _prepare(fit: FittedCox, method: Any) -> tuple[Submodels, Submodel]:
    if check_choice("method", method, METHODS) == "lr" and fit.robust:
        warn(f"{LR_ASSUMES_INDEPENDENCE} Pass method='wald'.", InferenceWarning)
    models, solution = Submodels(fit._state.model), fit._state.solution
    every = np.arange(len(solution.beta))
    # A fit that was stopped early is finished first.
    return models, Submodel(every, solution) if solution.converged else models.fit(every)


def _table(models: Submodels, rows: list[_Row]) -> "pd.DataFrame":
    import pandas as pd

    models.warn_of_failures()
    if undefined := [label for label, _, test in rows[1:] if math.isnan(test[0])]:
        warn(
            f"There is no Wald test of {listing(undefined)}, because of infinite coefficients, "
            "collinear columns or too few clusters.",
            InferenceWarning,
        )
    values = [table_row(fitted, models.model.n_events, test) for _, fitted, test in rows]
    return pd.DataFrame(values, pd.Index([row[0] for row in rows], name="term"), COLUMNS)
