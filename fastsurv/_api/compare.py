"""Likelihood-ratio tests between nested fits."""

from typing import TYPE_CHECKING, Any

from fastsurv._analyses.selection.anova import nested_table
from fastsurv._api.abilities import DevianceTables
from fastsurv._base.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd


def compare(*fits: Any) -> "pd.DataFrame":
    """Compare nested fits of one family to the same rows, each with the one before it.

    Returns a row for each fit: model, n_coef, loglik, aic and bic, and the likelihood-ratio
    test's statistic, df and pvalue (NaN in the first row). Refuses fits that are not nested, or
    that differ in their rows, outcomes, weights or ties method.
    """
    kinds = list(dict.fromkeys(type(fit) for fit in fits))
    if len(fits) < 2 or not all(issubclass(kind, DevianceTables) for kind in kinds):
        raise OptionError(
            "compare takes two or more fits that maximise a likelihood, as in compare(small, "
            "large). For a Fine-Gray fit use its test method, and for a path cross-validation."
        )
    if len(kinds) > 1:
        raise OptionError(
            f"compare takes fits of one family, not a {kinds[0].__name__} and a "
            f"{kinds[1].__name__}. For whether there is a frailty, use frailty_test()."
        )
    if any(getattr(fit, "firth", False) for fit in fits):
        raise OptionError("Firth fits have different penalties. Use the larger one's test method.")
    return nested_table([fit._submodels() for fit in fits])
