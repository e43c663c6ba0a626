"""Compare distributions by AIC, and groups by their exponential rates."""

from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import DataError, FormulaError, InferenceWarning, OptionError, warn
from fastsurv._base.options import as_list, check_choice
from fastsurv._data.formula.opening import open_table
from fastsurv._models.inference.hypotheses import TestResult, chi_squared_test
from fastsurv._models.interval.groups import read_groups
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.fitting import fit_quietly
from fastsurv._models.parametric.model import build_model, read_observed
from fastsurv._models.parametric.search import check_settings
from fastsurv_kernels.parametric.distributions import distributions

if TYPE_CHECKING:
    import pandas as pd


def compare_distributions(
    formula: str,
    data: Any,
    *,
    dists: Sequence[str] | None = None,
    cure: bool | str | None = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    max_iter: int = 100,
    merge_times: bool = True,
) -> "pd.DataFrame":
    """Fit one formula under several distributions, and rank them by AIC.

    Returns a row for each: df, loglik, aic, delta_aic, bic and converged. A fit that did not reach
    a finite maximum comes last. `dists` are by default all those of `aft`, and the Gompertz, which
    is a proportional hazards model. The other options are those of `aft`.
    """
    import pandas as pd

    known, settings = distributions(), check_settings(False, max_iter, 1e-8)
    listed = known if dists is None else as_list(dists)
    if not (chosen := list(dict.fromkeys(check_choice("dists", name, known) for name in listed))):
        raise OptionError("dists is empty. To compare them all, leave it out.")
    data = open_table(data, formula, cure, weights, frequency)
    read = cache(partial(read_observed, formula, data, cure, weights, frequency, None, merge_times))
    if dists is None and (read("time").coding.has_offset or not read("time").intercepts[0]):
        chosen = [name for name in chosen if known[name].form == "time"]
    rows, said = [], set()
    for name in chosen:
        form = known[name].form
        fit, problems = fit_quietly(build_model(Family(name, form), read(form)), settings)
        rows.append({key: getattr(fit, key) for key in ("df", "loglik", "aic", "bic", "converged")})
        for message, category in problems:
            if message not in said:
                said.add(message)
                warn(f"With dist={name!r}: {message}", category)
    if read(form).sample.n_clusters:
        warn("AIC and BIC take the rows as independent, whatever the clusters.", InferenceWarning)
    table = pd.DataFrame(rows, index=pd.Index(chosen, name="dist"))
    table = table.sort_values(["converged", "aic"], ascending=[False, True])
    table.insert(3, "delta_aic", table["aic"] - table["aic"].iloc[0])
    return table


def compare_rates(
    formula: str,
    data: Any,
    *,
    method: str = "lr",
    frequency: str | ArrayLike | None = None,
) -> TestResult:
    """Test that groups with exponential times have one rate of events.

    Args:
        formula: Such as ``"Surv(time, status) ~ arm"``. Each combination of values is a group.
        method: ``"lr"``; ``"wald"``, from the differences between the rates; or ``"score"``.
        frequency: Counts of repeated rows.
    """
    from scipy.special import xlogy

    check_choice("method", method, ("lr", "wald", "score"))
    observed, groups = read_groups(formula, data, None, frequency, True)
    (time, event, lower, entry), group = observed.outcomes, observed.subjects.stratum
    if lower is not None:
        raise FormulaError(
            "Rates need exact times. Use aft with dist='exponential', and its test()."
        )
    if groups.size < 2:
        raise DataError("There must be two groups or more to compare.")
    events = np.bincount(group, observed.weight * event)
    exposure = np.bincount(group, observed.weight * (time if entry is None else time - entry))
    if len(empty := np.flatnonzero((exposure == 0) | ((events == 0) & (method == "wald")))):
        lack = "time at risk" if exposure[empty[0]] == 0 else "events, so use method='lr'"
        raise DataError(f"The group {groups.label(int(empty[0]))} has no {lack}.")
    expected = exposure * events.sum() / exposure.sum()
    if method == "lr":
        statistic = 2 * np.sum(xlogy(events, events / expected))
    elif method == "score":
        statistic = np.sum((events - expected) ** 2 / expected)
    else:
        rate, precision = events / expected, expected**2 / events
        statistic = precision @ (rate - np.average(rate, weights=precision)) ** 2
    return chi_squared_test(statistic, groups.size - 1, method)
