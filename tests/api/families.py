"""One table, and a model of each family for it."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import fastsurv as fs

TIMES = np.array([4.0, 9.0])
PENALTY = 0.02


def cohort(seed, n=240):
    """Whole days, two causes, shared frailties, and a few missing values."""
    rng = np.random.default_rng(seed)
    x, arm, site = rng.normal(50, 10, n), rng.choice(list("abc"), n), np.arange(n) % 16
    risk = np.exp(0.05 * (x - 50) + 0.5 * (arm == "b") + np.linspace(-1, 1, 16)[site])
    ends = np.array(
        [rng.uniform(1, 30, n), 12 * rng.weibull(1.3, n) / risk, rng.exponential(30, n)]
    )
    data = pd.DataFrame({"time": np.ceil(ends.min(0)), "cause": ends.argmin(0), "x": x, "arm": arm})
    data["status"], data["site"], data["id"] = 1 * (data.cause == 1), site, np.arange(n)
    data["ward"], data["w"] = rng.integers(2, size=n), rng.uniform(0.5, 2, n)
    data.loc[[5, 77], "x"] = np.nan
    return data


def histories(seed, n=240):
    """Those who fall ill may die later."""
    first = cohort(seed, n).assign(start=0.0)
    first["to"] = first.cause.map({0: "censored", 1: "ill", 2: "dead"})
    ill, rng = first[first.to == "ill"], np.random.default_rng(seed)
    later = ill.assign(start=ill.time, time=ill.time + rng.integers(1, 15, len(ill)))
    later["to"] = rng.choice(["dead", "censored"], len(ill), p=[0.7, 0.3])
    return pd.concat([first, later], ignore_index=True)


class Family(NamedTuple):
    column: str
    """Its column in the manual's table."""
    function: Callable
    response: str = "Surv(time, status)"
    table: Callable = cohort
    unit: str | None = None
    """The column whose copies a resample keeps apart."""

    def fit(self, data, terms="x + arm", **options):
        return self.function(f"{self.response} ~ {terms}", data, **options)


_CAUSES, _STATES = "Surv(time, cause)", "Surv(start, time, to)"
FAMILIES = {
    "cox": Family("Cox", fs.coxph),
    "aft": Family("parametric", fs.aft),
    "spline": Family("parametric", partial(fs.royston_parmar, form="survival-odds", knots=0)),
    "fine-gray": Family("Fine-Gray", fs.fine_gray, _CAUSES),
    "cause-specific": Family("cause-specific", fs.cause_specific, _CAUSES),
    "cause-specific weibull": Family(
        "cause-specific", partial(fs.cause_specific, dist="weibull"), _CAUSES
    ),
    "multi-state": Family(
        "multi-state", partial(fs.multistate_coxph, subject="id"), _STATES, histories, "id"
    ),
    "frailty": Family("frailty", partial(fs.frailty, group="site"), unit="site"),
    "frailty lognormal": Family(
        "frailty", partial(fs.frailty, group="site", baseline="lognormal"), unit="site"
    ),
    "penalized": Family("penalised", partial(fs.coxnet, penalties=PENALTY, tol=1e-10)),
}


@cache
def fitted(name):
    data = FAMILIES[name].table(1)
    return FAMILIES[name].fit(data), data


def curves(fit, rows, times=TIMES, **options):
    """With the chance (rows, times) of the event, of cause 1, or of being dead."""
    if hasattr(fit, "predict_states"):
        found = fit.predict_states(rows, times, **options)
        return found, found.probability[..., found.states.index("dead")]
    if hasattr(fit, "predict_incidence"):
        found = fit.predict_incidence(rows, times, **options)
        return found, found.incidence
    found = fit.predict_survival(rows, times, **options)
    return found, 1 - found.survival


def resample(data, boot, k, unit):
    """Replicate k as a table, in which each copy of a unit is a unit of its own."""
    drawn = data.iloc[boot.indices(k)]
    if unit is not None:
        drawn = drawn.assign(**{unit: drawn[unit] + 1000 * drawn.groupby(level=0).cumcount()})
    return drawn.reset_index(drop=True)
