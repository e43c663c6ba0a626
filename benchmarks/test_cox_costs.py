"""The cost of a formula, of memory, of more rows and of starting up."""

import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastsurv as fs
from benchmarks import peers, workloads
from benchmarks.costs import fresh_process, median_seconds, peak_bytes

TABLE = "import fastsurv as fs; data = fs.datasets.myeloma()[['time', 'status', 'hb', 'bun']];"
OURS = TABLE + "fs.coxph('Surv(time, status) ~ hb + bun', data).summary()"
ARRAYS = TABLE + "x = data.to_numpy(); fs.coxph_arrays(x[:, 0], x[:, 1], x[:, 2:]).summary()"
LIFELINES = TABLE + "import lifelines; lifelines.CoxPHFitter().fit(data, 'time', 'status').summary"


def test_formula_and_memory(results):
    data = workloads.registry()
    routes = {"array": peers.fastsurv_arrays(data), "formula": peers.fastsurv_formula(data)}
    np.testing.assert_array_equal(routes["formula"](), routes["array"]())
    arrays, formula = median_seconds(*routes.values())
    results.figures.append(
        ("registry: formula time / array time", f"{formula / arrays:.2f}", "≤ 1.5")
    )
    for name, run in routes.items():
        ratio = peak_bytes(run) / peers.matrix(data).nbytes
        results.figures.append((f"registry: {name} peak memory / X", f"{ratio:.2f}", "≤ 1.5"))


def test_ten_times_the_rows(results):
    runs = [peers.fastsurv_arrays(workloads.registry(n=10**power)) for power in (5, 6, 7)]
    seconds = [median_seconds(run)[0] for run in runs]
    (small, se), _, (large, _) = (run() for run in runs)
    assert np.all(np.abs(small - large) < 5 * se)
    for k, rows in enumerate(["1,000,000 / 100,000", "10,000,000 / 1,000,000"]):
        ratio = seconds[k + 1] / seconds[k]
        results.figures.append((f"registry: time for {rows} rows", f"{ratio:.1f}", "≤ 13"))


@pytest.mark.parametrize(
    ("route", "code"), [("formula", OURS), ("arrays", ARRAYS)], ids=["formula", "arrays"]
)
def test_first_fit(results, tmp_path, route, code):
    def cold():
        fresh_process(code, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=tmp_path))

    def warm():
        fresh_process(code, NUMBA_CACHE_DIR=str(tmp_path / "warm"))

    peer, first, later = median_seconds(lambda: fresh_process(LIFELINES), cold, warm, rounds=3)
    assert list((tmp_path / "warm").rglob("*.nbc"))
    for name, seconds, goal in (("first fit ever", first, 10), ("warm cache", later, 1)):
        measured = f"{seconds / peer:.2f} ({seconds:.1f} s / {peer:.1f} s)"
        results.figures.append((f"new process, {route}, {name} / lifelines", measured, f"≤ {goal}"))


def test_share_of_the_floor(results):
    """The floor: one copy of the covariates into new memory, and one read for each evaluation."""
    data = workloads.registry()
    X, count = peers.matrix(data), fs.get_num_threads()
    parts = np.array_split(X, count)

    def floor():
        copies = list(pool.map(np.copy, parts))
        for _ in range(evaluations):
            list(pool.map(np.max, copies))

    evaluations = fs.coxph_arrays(data["time"], data["status"], X).n_iter + 1
    with ThreadPoolExecutor(count) as pool:
        least, ours = median_seconds(floor, peers.fastsurv_arrays(data), rounds=21)
    measured = f"{least / ours:.0%} ({1000 * least:.0f} ms / {1000 * ours:.0f} ms)"
    results.figures.append(("registry: the machine's floor / our time", measured, "none"))
