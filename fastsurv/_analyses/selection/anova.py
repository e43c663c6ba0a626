"""Tables that test a fit's terms one at a time, or nested fits against each other."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.selection.hierarchy import margins_of
from fastsurv._base.errors import ConvergenceWarning, InferenceWarning, listing, warn
from fastsurv._base.options import check_choice
from fastsurv._models.inference.hypotheses import LR_ASSUMES_INDEPENDENCE, chi_squared_test
from fastsurv._models.protocols.submodels import Submodel, Submodels, joined, wald_statistic

if TYPE_CHECKING:
    import pandas as pd


METHODS = ("lr", "wald")
COLUMNS = ["n_coef", "loglik", "aic", "bic", "statistic", "df", "pvalue"]
NO_TEST = (math.nan, math.nan)

_Row = tuple[str, Submodel, tuple[float, float]]


def sequential_table(models: Submodels, method: Any) -> "pd.DataFrame":
    whole = _prepare(models, method)

    def rows() -> Iterator[_Row]:
        terms, smaller = models.terms, models.fit(joined([]))
        yield "(null)", smaller, NO_TEST
        for count, term in enumerate(terms, 1):
            columns = joined(term.columns for term in terms[:count])
            larger = whole
            if count < len(terms):
                larger = models.fit(columns, whole.start_without(columns))
            test = likelihood_ratio(larger, smaller)
            if method == "wald":
                covariance = models.covariance(larger, models.robust)
                test = wald_statistic(larger, covariance, joined([term.columns]))
            yield term.label, larger, test
            smaller = larger

    return _table(models, list(rows()))


def drop_one_table(models: Submodels, method: Any) -> "pd.DataFrame":
    whole = _prepare(models, method)
    terms = models.terms
    marginal = frozenset[int]().union(*margins_of(terms))
    covariance = models.covariance(whole, models.robust and method == "wald")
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


def nested_table(fits: Sequence[Submodels]) -> "pd.DataFrame":
    """Each of these fits of one family against the one before it."""
    import pandas as pd

    tests: list[tuple[float, float]] = [NO_TEST]
    for number, pair in enumerate(pairwise(fits), 1):
        smaller, larger = sorted(pair, key=lambda models: models.fitted.df)
        larger.check_contains(smaller, f"Fits {number} and {number + 1}")
        gain = larger.fitted.loglik - smaller.fitted.loglik
        df = larger.fitted.df - smaller.fitted.df
        larger.failures += gain < -1e-6 - 1e-9 * abs(larger.fitted.loglik)
        tests.append((max(2 * gain, 0.0), df))
    if any(models.dependent for models in fits):
        warn(f"{LR_ASSUMES_INDEPENDENCE} See the larger fit's test method.", InferenceWarning)
    if any(models.failures or not models.fitted.solution.converged for models in fits):
        warn("A fit did not converge to its maximum, so its test is not valid.", ConvergenceWarning)
    rows = [
        (
            " + ".join(term.label for term in own.terms) or "1",
            *table_row(own.fitted, own.size, test),
        )
        for own, test in zip(fits, tests, strict=True)
    ]
    return pd.DataFrame(rows, columns=["model", *COLUMNS])


def likelihood_ratio(larger: Submodel, smaller: Submodel) -> tuple[float, int]:
    df = max(larger.df - smaller.df, 0)
    return max(2 * (larger.loglik - smaller.loglik), 0.0) if df else 0.0, df


def table_row(fitted: Submodel, size: int, test: tuple[float, float]) -> tuple[float, ...]:
    """The values of `COLUMNS`, given a statistic and its degrees of freedom."""
    df, deviance = fitted.df, -2 * fitted.loglik
    pvalue = math.nan if math.isnan(test[0]) else chi_squared_test(test[0], int(test[1]), "").pvalue
    return df, fitted.loglik, deviance + 2 * df, deviance + math.log(size) * df, *test, pvalue


def _prepare(models: Submodels, method: Any) -> Submodel:
    if check_choice("method", method, METHODS) == "lr" and models.dependent:
        warn(f"{LR_ASSUMES_INDEPENDENCE} Pass method='wald'.", InferenceWarning)
    # A fit that was stopped early is finished first.
    return models.fitted if models.fitted.solution.converged else models.fit(models.fitted.columns)


def _table(models: Submodels, rows: list[_Row]) -> "pd.DataFrame":
    import pandas as pd

    models.warn_of_failures()
    if undefined := [label for label, _, test in rows[1:] if math.isnan(test[0])]:
        warn(
            f"There is no Wald test of {listing(undefined)}, because of infinite coefficients, "
            "collinear columns or too few clusters.",
            InferenceWarning,
        )
    values = [table_row(fitted, models.size, test) for _, fitted, test in rows]
    return pd.DataFrame(values, pd.Index([row[0] for row in rows], name="term"), COLUMNS)
