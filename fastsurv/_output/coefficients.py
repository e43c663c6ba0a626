"""The coefficient table: estimates with their errors, ratios, intervals and p-values."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._base.options import check_fraction
from fastsurv_kernels.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = "(Intercept)"


def wald_interval(estimate: Floats, se: Floats, confidence_level: float) -> Floats:
    """(k, 2) lower and upper limits."""
    margin = critical_value(confidence_level) * se
    return np.column_stack([estimate - margin, estimate + margin])


def coefficient_columns(
    estimate: Floats, se: Floats, confidence_level: float, null: Floats | float = 0.0
) -> dict[str, Floats]:
    """An infinite standard error marks an infinite estimate, which has no Wald test."""
    from scipy.special import ndtr

    with np.errstate(all="ignore"):
        lower, upper = np.exp(wald_interval(estimate, se, confidence_level)).T
        z = np.where(np.isinf(se), np.nan, (estimate - null) / se)
        return {
            "coef": estimate,
            "se": se,
            "hazard_ratio": np.exp(estimate),
            "hr_lower": lower,
            "hr_upper": upper,
            "z": z,
            "pvalue": 2 * ndtr(-np.abs(z)),
        }


def plain_columns(
    estimate: Floats, se: Floats, confidence_level: float, null: Floats | float = 0.0
) -> dict[str, Floats]:
    """With limits on the estimate's own scale, in place of a ratio's."""
    columns = coefficient_columns(estimate, se, confidence_level, null)
    lower, upper = wald_interval(estimate, se, confidence_level).T
    tests = {name: columns[name] for name in ("z", "pvalue")}
    return {"coef": estimate, "se": se, "lower": lower, "upper": upper, **tests}


def is_intercept(names: Sequence[str]) -> Bools:
    """That of a model of time ratios is no ratio."""
    return np.array([name.partition(":")[0] == INTERCEPT for name in names], np.bool_)


def name_model_ratio(
    names: Sequence[str], columns: dict[str, Floats], ratio: str
) -> dict[str, Floats]:
    """As `name_ratio`, with NaN for an intercept."""
    if ratio == "time ratio":
        keys = ("hazard_ratio", "hr_lower", "hr_upper")
        columns = columns | {k: np.where(is_intercept(names), np.nan, columns[k]) for k in keys}
    return name_ratio(columns, ratio)


def name_ratio(columns: dict[str, Floats], ratio: str) -> dict[str, Floats]:
    """For a "time ratio", say: time_ratio, tr_lower and tr_upper in place of the hazard ratio's."""
    short = "".join(word[0] for word in ratio.split())
    names = {
        "hazard_ratio": ratio.replace(" ", "_"),
        "hr_lower": f"{short}_lower",
        "hr_upper": f"{short}_upper",
    }
    return {names.get(key, key): values for key, values in columns.items()}


def as_frame(names: Sequence[str], columns: dict[str, Floats]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns, index=pd.Index(list(names), name="name"), copy=True)


def critical_value(confidence_level: float) -> float:
    from statistics import NormalDist

    return -NormalDist().inv_cdf((1 - check_fraction("confidence_level", confidence_level)) / 2)
