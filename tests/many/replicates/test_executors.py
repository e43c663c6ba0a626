"""Executors and checkpoints."""

import json
import multiprocessing
import pickle
import shutil
import signal
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from fastsurv._many.replicates import executors
from fastsurv._many.replicates.checkpoint import Checkpoint
from tests.data.sources.cases import kill_a_worker
from tests.support import FIXTURES, run_python

FORMULA = "Surv(time, status) ~ hb + bun"
DATA = fs.datasets.myeloma()
GENES = np.random.default_rng(0).binomial(2, 0.3, (len(DATA), 70)).astype(np.int8)
GENES[3, 5] = -9


def cox(**options):
    return fs.coxph(FORMULA, DATA, **options)


def bootstrap(fit=None, rng=1, n_resamples=100, **options):
    return fs.bootstrap(
        fit or cox(), n_resamples=n_resamples, rng=rng, batch=16, **options
    ).replicates


def study(**options):
    def covariates(rng, n):
        return rng.normal(size=(n, 1))

    result = fs.simulation_study(
        3000, [0.5], covariates=covariates, n_replicates=45, rng=1, **options
    )
    return np.column_stack([result.coef, result.se, result.converged, result.n_events])


JOBS = {
    "bootstrap": bootstrap,
    "exact bootstrap": lambda **o: bootstrap(cox(ties="discrete"), **o),
    "parametric bootstrap": lambda **o: bootstrap(fs.aft(FORMULA, DATA), n_resamples=40, **o),
    "permutations": lambda **o: (
        fs.permutation_test(
            cox(), adjust="max-t", n_resamples=99, rng=1, batch=16, **o
        ).null_distribution
    ),
    "refitted permutations": lambda **o: (
        fs.permutation_test(
            cox(), "hb", method="lr", n_resamples=50, rng=1, batch=9, **o
        ).null_distribution
    ),
    "scan": lambda **o: fs.scan(cox(), GENES, missing=-9, refit=0.3, batch=16, **o).to_numpy(),
    "scan of a table": lambda **o: fs.scan(
        cox(), pd.DataFrame(GENES).add_prefix("g"), missing=-9, batch=16, **o
    ).to_numpy(),
    "study": study,
}


class Elsewhere(Executor):
    """Pickles its jobs and counts their bytes. It may be made to fail after some."""

    _max_workers = 1

    def __init__(self, most=None):
        self.sizes, self.most = [], most

    def submit(self, function, *arguments):
        if len(self.sizes) == self.most:
            raise KeyboardInterrupt
        job, future = pickle.dumps((function, arguments)), Future()
        self.sizes.append(len(job))
        function, arguments = pickle.loads(job)
        future.set_result(function(*arguments))
        return future


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("job", JOBS)
def test_executors_give_the_local_results(job, processes, client):
    local = JOBS[job]()
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, processes, client):
            np.testing.assert_array_equal(JOBS[job](executor=executor), local)


def test_data_are_sent_once(monkeypatch):
    fit = fs.coxph(FORMULA, pd.concat([DATA] * 50))
    local, near, far = bootstrap(fit), Elsewhere(), Elsewhere()
    np.testing.assert_array_equal(bootstrap(fit, executor=near), local)
    assert max(near.sizes) < 1000
    monkeypatch.setattr(executors, "_workshops", {})
    monkeypatch.setattr(executors, "_read", lambda ticket: None)
    np.testing.assert_array_equal(bootstrap(fit, executor=far), local)
    assert 1 <= sum(size > 1000 for size in far.sizes) <= 2


def test_a_dask_worker_is_killed(client, monkeypatch):
    client.wait_for_workers(2)
    wait, killed = executors.wait, []

    def wait_then_kill(*arguments, **options):
        finished = wait(*arguments, **options)
        killed.append(None if killed else kill_a_worker(client))
        return finished

    monkeypatch.setattr(executors, "wait", wait_then_kill)
    np.testing.assert_array_equal(
        bootstrap(n_resamples=2000, executor=client), bootstrap(n_resamples=2000)
    )


@pytest.mark.parametrize("job", JOBS)
def test_a_run_resumes_with_only_what_is_left(job, tmp_path):
    path, whole, rest = tmp_path / "run.txt", Elsewhere(), Elsewhere()
    expected = JOBS[job](executor=whole)
    with pytest.raises(KeyboardInterrupt):
        JOBS[job](checkpoint=path, executor=Elsewhere(most=2))
    saved = len(path.read_text().split("\n")) - 2
    assert saved == 2
    np.testing.assert_array_equal(JOBS[job](checkpoint=path, executor=rest), expected)
    assert len(rest.sizes) == len(whole.sizes) - saved
    np.testing.assert_array_equal(JOBS[job](checkpoint=path, executor=Elsewhere(most=0)), expected)


def test_a_killed_process_resumes_with_its_own_seed(tmp_path):
    path = tmp_path / "run.txt"
    killed = run_python(
        "import os, fastsurv as fs\n"
        "from fastsurv_kernels.cox.many.lane_fits import LaneFitter\n"
        "refit = LaneFitter.fit\n"
        "die = lambda: os.kill(os.getpid(), 9)\n"
        "LaneFitter.fit = lambda s, p: die() if p.start > 60 else refit(s, p)\n"
        f"fit = fs.coxph({FORMULA!r}, fs.datasets.myeloma())\n"
        f"fs.bootstrap(fit, n_resamples=100, batch=16, checkpoint={str(path)!r})"
    )
    assert killed.returncode == -signal.SIGKILL
    before, done = np.empty((100, 3)), np.zeros(100, bool)
    Checkpoint(path).restore(0, before, done)
    assert 16 <= done.sum() <= 64
    result = fs.bootstrap(cox(), n_resamples=100, batch=40, checkpoint=path)
    np.testing.assert_array_equal(result.replicates[done], before[done, 1:])
    assert len(np.unique(result.replicates, axis=0)) == 100
    assert result._resamples.seed == json.loads(path.read_text().split("\n")[0])["seed"]


def test_a_checkpoint_cut_or_damaged_anywhere_loses_nothing(tmp_path):
    path, fit = tmp_path / "run.txt", cox()
    expected, whole = bootstrap(fit, checkpoint=path), path.read_bytes()
    for place in [*range(whole.index(b"\n"), len(whole), 97), len(whole) - 1]:
        for content in (whole[:place], whole[: place + 1] + b"7" + whole[place + 2 :]):
            path.write_bytes(content)
            np.testing.assert_array_equal(bootstrap(fit, checkpoint=path), expected)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda **o: bootstrap(rng=2, **o), "another rng"),
        (lambda **o: bootstrap(n_resamples=99, **o), "n_resamples=100, not 99"),
        (lambda **o: bootstrap(method="bayesian", **o), "method='resample'"),
        (lambda **o: bootstrap(strata=DATA.sex, **o), "data or model differ"),
        (lambda **o: bootstrap(cox(ties="breslow"), **o), "ties='efron'"),
        (lambda **o: bootstrap(fs.coxph(FORMULA, DATA[::-1]), **o), "data or model differ"),
        (
            lambda **o: bootstrap(fs.coxph(FORMULA, DATA.assign(hb=DATA.hb**2)), **o),
            "data or model differ",
        ),
        (
            lambda **o: bootstrap(fs.coxph(FORMULA, DATA.assign(hb=DATA.hb * 10)), **o),
            "data or model differ",
        ),
        (JOBS["scan"], "for 'bootstrap', not 'scan'"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(other, reason, tmp_path):
    path = tmp_path / "run.txt"
    bootstrap(checkpoint=path)
    content = path.read_bytes()
    with pytest.raises(fs.OptionError, match=f"run.txt is from another run.*{reason}"):
        other(checkpoint=path)
    assert path.read_bytes() == content


def test_a_scan_notices_other_candidates(tmp_path):
    fs.scan(cox(), GENES, checkpoint=tmp_path / "run.txt")
    with pytest.raises(fs.OptionError, match="data or model differ"):
        fs.scan(cox(), GENES[:, ::-1], checkpoint=tmp_path / "run.txt")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,status\n1,1\n", "not a checkpoint"),
        ('{"format": "fastsurv checkpoint", "version": 2}', "Upgrade"),
        ('{"format": "fastsurv checkpoint", "version": 1}', "damaged"),
    ],
)
def test_other_files_are_left_alone(content, message, tmp_path):
    (tmp_path / "mine").write_text(content)
    with pytest.raises(fs.DataError, match=message):
        bootstrap(checkpoint=tmp_path / "mine")
    assert (tmp_path / "mine").read_text() == content


@pytest.mark.parametrize("job", ["bootstrap", "permutations", "scan"])
def test_checkpoints_of_format_1_still_resume(job, tmp_path):
    path = shutil.copy(FIXTURES / "saved" / f"checkpoint-1-{job}.txt", tmp_path)
    whole, rest = Elsewhere(), Elsewhere()
    np.testing.assert_allclose(
        JOBS[job](checkpoint=path, executor=rest), JOBS[job](executor=whole), rtol=1e-6
    )
    assert 0 < len(rest.sizes) < len(whole.sizes)


def test_bad_options(tmp_path):
    with pytest.raises(fs.OptionError, match="executor must be"):
        bootstrap(executor=4)
    with pytest.raises(fs.BackendError, match="run on their CPUs"):
        bootstrap(executor=Elsewhere(), backend="gpu")
    with pytest.raises(fs.OptionError, match="cannot be written"):
        bootstrap(checkpoint=tmp_path / "nowhere" / "run.txt")


@pytest.mark.parametrize("command", ["bootstrap", "permutation-test"])
def test_the_command_line(command, run, csv, tmp_path):
    call, keep = (
        (command, csv, FORMULA, "--n-resamples", 200),
        ("--checkpoint", tmp_path / "run.txt"),
    )
    assert "needs --rng" in run(*call, *keep).err
    assert len({run(*call, "--rng", 1, *more).out for more in ((), keep, keep)}) == 1
    assert "another rng" in run(*call, "--rng", 2, *keep).err
