"""One Cox fit, beside each peer that can do it."""

import functools

import numpy as np
import pytest

from benchmarks import peers, workloads

GOALS = {
    "registry": "10x (25x)",
    "untied": "5x (12x)",
    "start_stop": "10x (25x)",
    "wide": "15x (40x)",
    "trial": "1x (3x)",
}
IN_PYTHON = {
    "fastsurv": peers.fastsurv_arrays,
    "survival (Rust)": peers.rust,
    "coxstream": peers.coxstream,
    "lifelines": peers.lifelines,
}
IN_R = {"R coxph.fit": peers.r_coxph_fit, "R coxph": peers.r_coxph}
# coxstream has no strata. lifelines loops over distinct times in Python and takes many minutes.
UNSUITED = {("start_stop", "coxstream"), ("start_stop", "lifelines"), ("untied", "lifelines")}
CASES = [(w, name) for w in GOALS for name in IN_PYTHON | IN_R if (w, name) not in UNSUITED]


@functools.lru_cache(maxsize=1)
def load(workload):
    data = getattr(workloads, workload)()
    return data, peers.fastsurv_arrays(data)()


@pytest.mark.parametrize(("workload", "name"), CASES)
def test_fit(request, measure, results, workload, name):
    data, (our_coef, our_se) = load(workload)
    run = IN_R[name](request.getfixturevalue("r"), data) if name in IN_R else IN_PYTHON[name](data)
    coef, se = measure(workload, name, run)
    results.goals[workload] = GOALS[workload]
    # lifelines stops short of the maximum at its default tolerance.
    tolerance = 1e-3 if name == "lifelines" else 1e-6
    np.testing.assert_allclose(coef, our_coef, rtol=0, atol=tolerance * np.abs(our_coef).max())
    np.testing.assert_allclose(se, our_se, rtol=tolerance)
