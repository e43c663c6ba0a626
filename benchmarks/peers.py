"""Each way to fit a Cox model. Preparing the input is not timed; the function it returns is.

Every timed function starts from unsorted rows and returns coefficients and standard errors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import fastsurv as fs
from benchmarks.r_session import RSession
from benchmarks.workloads import Columns

R_FIT_OPTIONS = "NULL, NULL, coxph.control(), NULL, 'efron', NULL, resid = FALSE"

Timed = Callable[[], tuple[Any, Any]]


def covariate_names(data: Columns) -> list[str]:
    return [name for name in data if name.startswith("x")]


def matrix(data: Columns) -> np.ndarray:
    return np.column_stack([data[name] for name in covariate_names(data)])


def formula(data: Columns) -> str:
    response = "start, time, status" if "start" in data else "time, status"
    terms = covariate_names(data) + ["strata(site)"] * ("site" in data)
    return f"Surv({response}) ~ {' + '.join(terms)}"


def fastsurv_arrays(data: Columns, ties: str = "efron") -> Timed:
    time, status, X = data["time"], data["status"], matrix(data)
    start, strata = data.get("start"), data.get("site")

    def run() -> tuple[Any, Any]:
        fit = fs.coxph_arrays(time, status, X, start=start, strata=strata, ties=ties)
        return fit.coef, fit.se

    return run


def fastsurv_formula(data: Columns) -> Timed:
    text, frame = formula(data), pd.DataFrame(data)

    def run() -> tuple[Any, Any]:
        fit = fs.coxph(text, frame)
        return fit.coef, fit.se

    return run


def rust(data: Columns, method: str = "efron") -> Timed:
    from survival.regression import coxph_fit

    time, status, X = data["time"], data["status"].astype(np.int32), matrix(data)
    strata = data["site"].astype(np.int32) if "site" in data else None

    def run() -> tuple[Any, Any]:
        fit = coxph_fit(time, status, X, entry=data.get("start"), strata=strata, method=method)
        return fit.coefficients, np.sqrt(np.diag(fit.var))

    return run


def coxstream(data: Columns) -> Timed:
    from coxstream import CoxStream

    X = matrix(data)

    def run() -> tuple[Any, Any]:
        fit = CoxStream().fit(data["time"], data["status"], X)
        return fit.coef_, fit.standard_errors_

    return run


def lifelines(data: Columns) -> Timed:
    from lifelines import CoxPHFitter

    frame = pd.DataFrame(data)

    def run() -> tuple[Any, Any]:
        fit = CoxPHFitter().fit(frame, "time", "status")
        return fit.params_.to_numpy(), fit.standard_errors_.to_numpy()

    return run


def r_call(r: RSession, call: str) -> Timed:
    return lambda: tuple(r.numbers(f"{{f <- {call}; c(f$coef, sqrt(diag(f$var)))}}").reshape(2, -1))


def r_frame(r: RSession, data: Columns) -> None:
    """The columns, as the data frame `d`."""
    for name, values in data.items():
        r.assign(name, values)
    r.numbers(f"{{d <- data.frame({', '.join(data)}); 0}}")


def r_coxph(r: RSession, data: Columns, ties: str = "efron") -> Timed:
    r_frame(r, data)
    return r_call(r, f"coxph({formula(data)}, d, ties = '{ties}')")


def r_coxph_fit(r: RSession, data: Columns) -> Timed:
    """The engine under coxph, without the formula, residuals or concordance."""
    r_frame(r, data)
    r.assign("X", matrix(data))
    engine, response = ("agreg.fit", "start, ") if "start" in data else ("coxph.fit", "")
    strata = "as.integer(site)" if "site" in data else "NULL"
    r.numbers(f"{{y <- Surv({response}time, status); 0}}")
    return r_call(r, f"{engine}(X, y, {strata}, {R_FIT_OPTIONS})")
