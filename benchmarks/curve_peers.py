"""Each way to get Kaplan-Meier curves and a log-rank test. Preparing the input is not timed.

A curve's answer is the survival and its standard error at the event times, group after group. Ours
also has its confidence limits by then. A test's answer is its statistic. Times that differ only by
rounding are kept apart, as most peers cannot tie them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import fastsurv as fs
from benchmarks.r_session import RSession
from benchmarks.workloads import Columns

GROUP = "x1"

Timed = Callable[[], Any]


def _formula(grouped: bool) -> str:
    return f"Surv(time, status) ~ {GROUP if grouped else 1}"


def _parts(data: Columns, grouped: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """Peers that fit one curve at a time are given each group's rows for nothing."""
    chosen = [data[GROUP] == value for value in (0, 1)] if grouped else [slice(None)]
    return [(data["time"][rows], data["status"][rows]) for rows in chosen]


def fastsurv_curves(data: Columns, grouped: bool) -> Timed:
    frame = pd.DataFrame(data)
    return lambda: fs.kaplan_meier(_formula(grouped), frame, merge_times=False)


def event_rows(fit: fs.SurvivalCurves) -> tuple[np.ndarray, np.ndarray]:
    table = fit.summary().query("n_event > 0")
    return table.survival.to_numpy(), table.se.to_numpy()


def statsmodels_curves(data: Columns, grouped: bool) -> Timed:
    from statsmodels.duration.survfunc import SurvfuncRight

    parts = _parts(data, grouped)

    def run() -> Any:
        fits = [SurvfuncRight(*part) for part in parts]
        return np.hstack([[fit.surv_prob, fit.surv_prob_se] for fit in fits])

    return run


def lifelines_curves(data: Columns, grouped: bool) -> Timed:
    """It keeps limits but no standard errors."""
    from lifelines import KaplanMeierFitter

    parts = _parts(data, grouped)

    def run() -> Any:
        fits = [KaplanMeierFitter().fit(*part) for part in parts]
        curves = [fit.survival_function_[fit.event_table.observed > 0] for fit in fits]
        return np.concatenate(curves).T

    return run


def rust_curves(data: Columns, grouped: bool) -> Timed:
    from survival.surv_analysis import survfitkm

    status = data["status"].astype(np.int32)
    strata = data[GROUP].astype(np.int32) if grouped else None

    def run() -> Any:
        fit = survfitkm(data["time"], status, strata=strata, timefix=False)
        survival, events = np.asarray(fit.surv), np.asarray(fit.n_event) > 0
        return survival[events], (survival * np.asarray(fit.std_err))[events]

    return run


def r_curves(r: RSession, data: Columns, grouped: bool) -> Timed:
    _send(r, data)
    fit = f"f <- survfit({_formula(grouped)}, timefix = FALSE); e <- f$n.event > 0"
    return lambda: r.numbers(f"{{{fit}; c(f$surv[e], (f$surv * f$std.err)[e])}}").reshape(2, -1)


def fastsurv_test(data: Columns) -> Timed:
    frame = pd.DataFrame(data)
    return lambda: fs.logrank(_formula(True), frame, merge_times=False).statistic


def statsmodels_test(data: Columns) -> Timed:
    from statsmodels.duration.survfunc import survdiff

    return lambda: survdiff(data["time"], data["status"], data[GROUP])[0]


def lifelines_test(data: Columns) -> Timed:
    from lifelines.statistics import multivariate_logrank_test

    columns = data["time"], data[GROUP], data["status"]
    return lambda: multivariate_logrank_test(*columns).test_statistic


def rust_test(data: Columns) -> Timed:
    from survival.surv_analysis import survdiff

    status, group = data["status"].astype(np.int32), data[GROUP].astype(np.int32)
    return lambda: survdiff(data["time"], status, group, timefix=False).chisq


def r_test(r: RSession, data: Columns) -> Timed:
    _send(r, data)
    return lambda: r.numbers(f"survdiff({_formula(True)})$chisq")[0]


def _send(r: RSession, data: Columns) -> None:
    for name in ("time", "status", GROUP):
        r.assign(name, data[name])
