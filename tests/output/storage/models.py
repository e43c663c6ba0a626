"""The models of the fixtures for the families beyond Cox and parametric."""

import numpy as np

import fastsurv as fs


def patients():
    """The myeloma data, with causes of death and wards made up."""
    data = fs.datasets.myeloma()
    row = np.arange(len(data))
    cause = data.status * (1 + (row % 3 == 0))
    to = cause.map({0: "censored", 1: "dead", 2: "lost"})
    return data.assign(cause=cause, to=to, id=row, ward=[f"w{k}" for k in data.age // 3])


_CAUSES, _ONE = "Surv(time, cause) ~ hb + scale(bun)", "Surv(time, status) ~ hb + scale(bun)"
OTHERS = {
    "fine-gray": lambda data: fs.fine_gray(f"{_CAUSES} + strata(sex)", data),
    "cause-specific": lambda data: fs.cause_specific(_CAUSES, data),
    "cause-specific-robust": lambda data: fs.cause_specific(_CAUSES, data, cluster="age"),
    "cause-specific-weibull": lambda data: fs.cause_specific(_CAUSES, data, dist="weibull"),
    "multi-state": lambda data: fs.multistate_coxph("Surv(time, to) ~ hb", data, subject="id"),
    "frailty": lambda data: fs.frailty(_ONE, data, group="ward", variance=0.3),
    "frailty-weibull": lambda data: fs.frailty(_ONE, data, group="ward", baseline="weibull"),
    "penalized": lambda data: fs.coxnet(f"{_ONE} + C(sex)", data, n_penalties=6, folds=3, rng=1),
}
