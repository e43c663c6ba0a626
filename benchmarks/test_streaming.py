"""Fits to Parquet files larger than the memory allowed, and what a cluster exchanges."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastsurv as fs
from benchmarks import workloads
from benchmarks.costs import assert_same_answer

NAMES = [f"x{j}" for j in range(20)]
FORMULA = "Surv(time, status) ~ " + " + ".join(NAMES)
PIECE, GROUP = 1_000_000, 100_000

FIT_ALONE = f"""
import json, re, sys, time
import fastsurv as fs

began = time.perf_counter()
fit = fs.coxph({FORMULA!r}, sys.argv[1], memory_limit="1GB")
seconds = time.perf_counter() - began
peak = 1024 * int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([fit.n, fit.coef.tolist(), seconds, peak]))
"""


def write_registry(folder, n):
    folder.mkdir()
    for seed in range(n // PIECE):
        table = pa.table(workloads.registry(seed, PIECE))
        pq.write_table(table, folder / f"part-{seed:02}.parquet", row_group_size=GROUP)
    return folder


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    for path in tmp_path.rglob("*.parquet"):
        path.unlink()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_fifty_million_rows(results, folder):
    source = write_registry(folder / "registry", 50 * PIECE)
    command = [sys.executable, "-c", FIT_ALONE, source]
    n, coef, seconds, peak = json.loads(subprocess.check_output(command))
    part = fs.coxph(FORMULA, workloads.registry())
    assert n == 50 * PIECE
    assert np.all(np.abs(coef - part.coef) < 5 * part.se)
    measured = f"{peak / 1e6:.0f} MB ({seconds:.0f} s)"
    results.figures.append(
        ("registry, 50,000,000 rows in Parquet: peak memory", measured, "< 1 GB")
    )


def test_ten_million_rows(race, folder):
    from coxstream import CoxStream

    source, ordered = write_registry(folder / "registry", 10 * PIECE), folder / "sorted.parquet"
    table = pq.read_table(source).sort_by([("time", "descending")])
    pq.write_table(table, ordered, row_group_size=GROUP)
    del table

    def ours():
        fit = fs.coxph(FORMULA, source, memory_limit="1GB", progress=False)
        return fit.coef, fit.se

    def theirs():
        fit = CoxStream().fit_parquet(ordered, "time", "status", NAMES)
        return fit.coef_, fit.standard_errors_

    workload = "registry, 10,000,000 rows in Parquet"
    assert_same_answer(*race(workload, "3x", ours, "coxstream, sorted beforehand", theirs))


@pytest.mark.parametrize("n", [400_000, 4_000_000])
def test_bytes_exchanged(results, monkeypatch, n):
    """The pickled size of all that goes to a block and comes back, in one Newton iteration."""
    dd = pytest.importorskip("dask.dataframe")
    from fastsurv._data.sources import dask_blocks
    from fastsurv._models.cox.blocks.likelihood import SplitLikelihood

    apply, evaluate, sizes, iterations = dask_blocks._apply, SplitLikelihood.evaluate, [], []

    def weighed(call, *blocks):
        result = apply(call, *blocks)
        if iterations:
            sizes.append([len(pickle.dumps(value)) for value in (call, result)])
        return result

    def counted(self, *arguments):
        iterations.append(None)
        return evaluate(self, *arguments)

    monkeypatch.setattr(dask_blocks, "_apply", weighed)
    monkeypatch.setattr(SplitLikelihood, "evaluate", counted)
    data, count = workloads.registry(n=n), 4
    fit = fs.coxph(FORMULA, dd.from_pandas(pd.DataFrame(data), npartitions=count))
    np.testing.assert_allclose(fit.coef, fs.coxph(FORMULA, data).coef, rtol=1e-9)
    sent, back = np.sum(sizes, axis=0) / (count * len(iterations)) / 1e6
    name = f"registry on Dask, partitions of {n // count:,} rows: an iteration's bytes for each"
    results.figures.append((name, f"{sent:.2f} MB out, {back:.2f} MB back", "none"))
