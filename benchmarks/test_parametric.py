"""Parametric fits beside their peers, and the cost of the models that have none."""

import functools
import time

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from benchmarks import peers, workloads
from benchmarks.costs import assert_same_answer


@functools.cache
def registry():
    return workloads.registry(n=200_000)


def ours(data, dist):
    text, frame = peers.formula(data), pd.DataFrame(data)

    def run():
        fit = fs.aft(text, frame, dist=dist)
        return fit.coef, fit.se

    return run


def rust(request, data, dist):
    from survival.regression import SurvregData, SurvregDistribution, survreg_fit

    X = np.column_stack([np.ones(len(data["time"])), peers.matrix(data)])
    status, p = data["status"].astype(np.int32), X.shape[1]

    def run():
        fit = survreg_fit(SurvregData(data["time"], status, X), SurvregDistribution(dist))
        return fit.coefficients[:p], np.sqrt(np.diag(fit.variance_matrix))[:p]

    return run


def r_survreg(request, data, dist):
    session = request.getfixturevalue("r")
    peers.r_frame(session, data)
    call = f"survreg({peers.formula(data)}, d, dist = '{dist}')"
    both = f"{{f <- {call}; c(f$coef, sqrt(diag(f$var))[seq_along(f$coef)])}}"
    return lambda: tuple(session.numbers(both).reshape(2, -1))


PEERS = {"survival (Rust)": rust, "R survreg": r_survreg}


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic"])
def test_aft(request, race, dist, name):
    data, goal = registry(), "8x (20x)" if dist == "weibull" else "none"
    peer = PEERS[name](request, data, dist)
    assert_same_answer(*race(f"registry, 200,000 rows, {dist}", goal, ours(data, dist), name, peer))


OTHERS = {
    "gamma": functools.partial(fs.aft, dist="gamma"),
    "generalised gamma": functools.partial(fs.aft, dist="gengamma"),
    "Weibull hazards": fs.parametric_ph,
    "Gompertz": functools.partial(fs.parametric_ph, dist="gompertz"),
    "piecewise, 10 pieces": functools.partial(
        fs.parametric_ph, dist="piecewise", cuts=np.arange(1, 10) * 365
    ),
    "Royston-Parmar, 3 knots": functools.partial(fs.royston_parmar, knots=3),
    "Weibull, yearly visits": fs.aft,
    "interval_ph, yearly visits": fs.interval_ph,
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_models(results, name):
    text, frame = peers.formula(registry()), pd.DataFrame(registry())
    if "visits" in name:
        right = np.ceil(frame.time / 365)
        frame = frame.assign(
            left=np.where(frame.status, right - 1, frame.time // 365),
            right=right.where(frame.status == 1),
        )
        text = text.replace("time, status", "left, right, type='interval2'")
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        assert OTHERS[name](text, frame).converged
        seconds.append(time.perf_counter() - began)
    results.figures.append((f"registry, 200,000 rows, {name}", f"{min(seconds):.2f} s", "none"))
