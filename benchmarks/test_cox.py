"""One Cox fit, beside each peer that can do it."""

import functools

import pytest

from benchmarks import peers, workloads
from benchmarks.costs import assert_same_answer

GOALS = {
    "registry": "10x (25x)",
    "untied": "5x (12x)",
    "start_stop": "10x (25x)",
    "wide": "15x (40x)",
    "trial": "1x (3x)",
}
IN_PYTHON = {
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
    return getattr(workloads, workload)()


@pytest.mark.parametrize(("workload", "name"), CASES)
def test_fit(request, race, workload, name):
    data = load(workload)
    peer = IN_R[name](request.getfixturevalue("r"), data) if name in IN_R else IN_PYTHON[name](data)
    answers = race(workload, GOALS[workload], peers.fastsurv_arrays(data), name, peer)
    # lifelines stops short of the maximum at its default tolerance.
    assert_same_answer(*answers, tolerance=1e-3 if name == "lifelines" else 1e-6)
