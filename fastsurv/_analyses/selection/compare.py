"""Likelihood-ratio tests between nested fits."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._base.errors import ConvergenceWarning, DataError, InferenceWarning, OptionError, warn
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.hypotheses import LR_ASSUMES_INDEPENDENCE, chi_squared_test
from fastsurv_kernels.runtime.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


def compare(*fits: FittedCox) -> "pd.DataFrame":
    """Compare nested Cox fits to the same rows, each with the one before it.

    Returns a row for each fit: model, n_coef, loglik, aic and bic, and the likelihood-ratio
    test's statistic, df and pvalue (NaN in the first row). Refuses fits that are not nested, or
    that differ in their rows, outcomes, strata, weights or ties method.
    """
    import pandas as pd

    if len(fits) < 2 or not all(isinstance(fit, FittedCox) for fit in fits):
        raise OptionError(
            "compare takes two or more Cox fits, as in compare(small, large). For other models, "
            "use the larger fit's test method, or compare_distributions."
        )
    if any(fit.firth for fit in fits):
        raise OptionError("Firth fits have different penalties. Use the larger one's test method.")
    tests = [(np.nan, np.nan, np.nan)]
    for number, (first, second) in enumerate(pairwise(fits), 1):
        pair = f"Fits {number} and {number + 1}"
        _check_same_rows(pair, first._fitted.model, second._fitted.model)
        small, large = sorted((first, second), key=lambda fit: fit.df)
        if not _is_nested(small, large):
            raise DataError(
                f"{pair} are not nested: the larger model cannot reproduce the smaller one's "
                "covariates and offset on these rows. Compare their AIC or BIC instead."
            )
        test = chi_squared_test(2 * (large.loglik - small.loglik), large.df - small.df, "lr")
        tests.append((test.statistic, test.df, test.pvalue))
    if any(fit.robust for fit in fits):
        warn(f"{LR_ASSUMES_INDEPENDENCE} See CoxFit.test.", InferenceWarning)
    if not all(fit._fitted.solution.converged for fit in fits):
        warn("A fit did not converge, so its test is not valid.", ConvergenceWarning)
    rows = [
        (_describe(fit), fit.df, fit.loglik, fit.aic, fit.bic, *test)
        for fit, test in zip(fits, tests, strict=True)
    ]
    columns = ["model", "n_coef", "loglik", "aic", "bic", "statistic", "df", "pvalue"]
    return pd.DataFrame(rows, columns=columns)


def _describe(fit: FittedCox) -> str:
    return " + ".join(fit.terms) or "1"


def _check_same_rows(pair: str, first: CoxModel, second: CoxModel) -> None:
    if first.ties != second.ties:
        raise OptionError(f"{pair} use different ties methods: {first.ties} and {second.ties}.")
    counts = len(first.sample.stop), len(second.sample.stop)
    used = first.sample.used, second.sample.used
    comparable = used[0] is not None and used[1] is not None and len(used[0]) == len(used[1])
    if counts[0] != counts[1] or (comparable and np.any(used[0] != used[1])):
        raise DataError(
            f"{pair} use different rows ({counts[0]:,} and {counts[1]:,} of them). Drop the rows "
            "with missing values before fitting, or use the larger fit's test method."
        )
    for (what, one), (_, other) in zip(_identity(first), _identity(second), strict=True):
        if not np.array_equal(one, other):
            raise DataError(
                f"{pair} differ in their {what}. They must use the same rows, in the same order."
            )


def _identity(model: CoxModel) -> list[tuple[str, Array]]:
    """Everything but the covariates that the likelihood depends on, in input order."""
    sample, data, sets = model.sample, model.data, model.data.sets
    position = sample.rows.position
    stratum = np.searchsorted(sets.stratum_rows, position, side="right")
    first_row = np.full(len(sets.stratum_rows), len(position))
    np.minimum.at(first_row, stratum, np.arange(len(position)))
    entry = np.full(len(position), -np.inf)
    if len(sets.entry):
        entry = np.append(sample.times[sample.rows.time_code], -np.inf)[sets.entry[position]]
    return [
        ("times", sample.times[sample.stop]),
        ("events", sets.slot[position] & 1),
        ("strata", first_row[stratum]),
        ("start times", entry),
        ("frequencies", data.row_counts[position]),
        ("weights", data.row_weights[position]),
    ]


def _is_nested(small: FittedCox, large: FittedCox) -> bool:
    """Whether the larger model can match an arbitrary linear predictor of the smaller one.

    Only differences within a stratum matter, and only for rows that are ever at risk.
    """
    inner, outer = small._fitted.model, large._fitted.model
    if inner.time_effects or outer.time_effects:
        raise OptionError("With terms in time(), use the larger fit's test method.")
    reach = inner.data.covariates.reach
    mix = np.random.default_rng(0).uniform(1, 2, len(reach)) / np.where(reach > 0, reach, 1)
    target = np.empty(len(outer.sample.stop))
    mix *= small._state.solution.estimated
    target[outer.sample.rows.position] = inner.eta(mix)[inner.sample.rows.position]
    target -= outer.eta(np.zeros(len(outer.names)))

    sets, estimated = outer.data.sets, large._state.solution.estimated
    rows = np.flatnonzero(sets.slot < 2 * len(sets.end))
    first = np.repeat(sets.stratum_rows[:-1], np.diff(sets.stratum_rows))[rows]
    matrix = outer.data.covariates.matrix
    columns = matrix[np.ix_(rows, estimated)]
    columns -= matrix[np.ix_(first, estimated)]
    columns /= np.linalg.norm(columns, axis=0)
    residual, gram = target[rows] - target[first], columns.T @ columns
    for _ in range(3):
        residual -= columns @ np.linalg.solve(gram, columns.T @ residual)
    return bool(np.abs(residual).max() <= 1e-6 * max(np.abs(target).max(), 1.0))
