"""Which backend runs, and what happens when the GPU cannot."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import fastsurv as fs
from fastsurv._models.cox.backends import choice, threshold
from fastsurv_kernels.gpu.source import signatures
from tests.kernels.gpu.standin import CUDARuntimeError
from tests.support import assert_same_fit, run_python

FORMULA = "Surv(time, status) ~ bun + hb"


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(choice, "is_large", lambda job: True)


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)


def off_by_a_little(code):
    return code.replace("observed - expected[i]", "observed - 1.000001 * expected[i]")


def test_auto_takes_the_gpu_only_for_a_large_job(plug_in, monkeypatch, myeloma):
    card = plug_in(new=True)
    assert fs.coxph(FORMULA, myeloma).backend == "cpu"
    assert not card.counts
    monkeypatch.setattr(choice, "is_large", lambda job: True)
    assert fs.coxph(FORMULA, myeloma).backend == "gpu"
    with_check = card.counts.pop("bytes_up")
    assert fs.coxph(FORMULA, myeloma).backend == "gpu"
    assert card.counts["bytes_up"] < with_check / 20
    assert fs.coxph(FORMULA, myeloma, backend="cpu").backend == "cpu"


@pytest.mark.parametrize(
    ("n", "p", "ties", "kind", "size", "threads", "large"),
    [
        (10**6, 20, "efron", "fits", 1, 2, False),
        (10**7, 20, "efron", "fits", 1, 2, True),
        (10**7, 20, "efron", "fits", 1, 16, False),
        (10**6, 200, "efron", "fits", 1, 2, True),
        (10**8, 20, "discrete", "fits", 1, 2, False),
        (10**4, 10, "efron", "bootstrap", 1000, 2, False),
        (10**5, 10, "efron", "bootstrap", 1000, 2, True),
        (5 * 10**4, 10, "efron", "permutations", 10**4, 2, True),
        (10**6, 10, "efron", "permutations", 10**4, 2, False),
        (10**3, 10, "efron", "refits", 10**6, 2, False),
        (10**5, 10, "efron", "scan", 10**6, 2, False),
        (10**5, 50, "efron", "scan", 10**4, 2, True),
    ],
)
def test_the_threshold(monkeypatch, n, p, ties, kind, size, threads, large):
    monkeypatch.setattr(threshold, "get_num_threads", lambda: threads)
    covariates, sets = SimpleNamespace(n=n, p=p), SimpleNamespace(entry=[])
    data = SimpleNamespace(covariates=covariates, sets=sets, has_ties=True)
    assert threshold.is_large(threshold.Job(data, ties, kind, size)) is large
    if (kind, p) == ("fits", 20):
        sets.entry = [0]
        assert not threshold.is_large(threshold.Job(data, ties, kind, size))


def test_without_cupy(no_cupy, all_large, myeloma):
    assert fs.coxph(FORMULA, myeloma).backend == "cpu"
    with pytest.raises(fs.BackendError, match=r"CuPy is not installed.*fastsurv\[cuda12\]"):
        fs.coxph(FORMULA, myeloma, backend="gpu")


def test_with_the_real_cupy_and_no_device(real_cupy, all_large, myeloma):
    if real_cupy.cuda.is_available():
        pytest.skip("there is a GPU")
    assert fs.coxph(FORMULA, myeloma).backend == "cpu"
    with pytest.raises(fs.BackendError, match=r"no CUDA device.*driver"):
        fs.coxph(FORMULA, myeloma, backend="gpu")


def test_a_gpu_that_disagrees_is_never_used(plug_in, all_large, myeloma):
    plug_in(new=True).edit = off_by_a_little
    with pytest.warns(fs.BackendWarning, match="disagrees with the CPU"):
        fit = fs.coxph(FORMULA, myeloma)
    assert fit.backend == fs.bootstrap(fit, n_resamples=5, rng=0).backend == "cpu"
    with pytest.raises(fs.BackendError, match="disagrees"):
        fs.coxph(FORMULA, myeloma, backend="gpu")


def test_a_passing_failure_is_not_held_against_the_card(plug_in, all_large, myeloma):
    def matmul(*_):
        raise CUDARuntimeError("CUBLAS_STATUS_ALLOC_FAILED")

    card = plug_in(new=True)
    card.module.matmul = matmul
    with pytest.warns(fs.BackendWarning, match="ALLOC_FAILED"):
        assert fs.coxph(FORMULA, myeloma).backend == "cpu"
    card.module.matmul = card.matmul
    assert fs.coxph(FORMULA, myeloma).backend == "gpu"


def test_a_missing_library(plug_in, all_large, myeloma, run):
    def matmul(*_):
        raise ImportError("libcublas.so.13: cannot open shared object file")

    plug_in(new=True).module.matmul = matmul
    with pytest.warns(fs.BackendWarning, match="libcublas"):
        assert fs.coxph(FORMULA, myeloma).backend == "cpu"
    result = run("check-gpu")
    assert (result.status, "libcublas" in result.err) == (1, True)


@pytest.mark.parametrize("new", [True, False])
def test_out_of_memory(plug_in, all_large, myeloma, new):
    card = plug_in(new=new, memory=4000)
    with pytest.warns(fs.BackendWarning, match="out of memory"):
        fit = fs.coxph(FORMULA, myeloma)
    assert (fit.backend, card.used) == ("cpu", 0)
    assert_same_fit(fit, fs.coxph(FORMULA, myeloma, backend="cpu"), 0)
    with pytest.raises(fs.BackendError, match="out of memory"):
        fs.coxph(FORMULA, myeloma, backend="gpu")
    card.memory = 1 << 30
    assert fs.coxph(FORMULA, myeloma).backend == "gpu"
    assert card.used == 0


def test_a_failure_halfway_loses_nothing(plug_in, all_large, myeloma):
    fit, card = fs.coxph(FORMULA, myeloma, backend="cpu"), plug_in()

    def matmul(*operands):
        if card.counts["launches"] > 300:
            raise CUDARuntimeError("cudaErrorLaunchTimeout")
        return card.matmul(*operands)

    card.module.matmul = matmul
    with pytest.warns(fs.BackendWarning, match="cudaErrorLaunchTimeout"):
        result = fs.bootstrap(fit, n_resamples=40, batch=4, rng=np.random.default_rng(1))
    expected = fs.bootstrap(fit, n_resamples=40, rng=1, backend="cpu")
    assert result.backend == "cpu"
    np.testing.assert_array_equal(result.replicates, expected.replicates)


def test_the_environment_settles_auto(plug_in, monkeypatch, myeloma):
    plug_in()
    monkeypatch.setenv("FASTSURV_BACKEND", "gpu")
    assert fs.coxph(FORMULA, myeloma).backend == "gpu"
    assert fs.coxph(FORMULA, myeloma, backend="cpu").backend == "cpu"
    monkeypatch.setenv("FASTSURV_BACKEND", "cpu")
    monkeypatch.setattr(choice, "is_large", lambda job: True)
    assert fs.coxph(FORMULA, myeloma).backend == "cpu"
    monkeypatch.setenv("FASTSURV_BACKEND", "cuda")
    with pytest.raises(fs.OptionError, match="FASTSURV_BACKEND must be one of"):
        fs.coxph(FORMULA, myeloma)


def test_importing_and_small_fits_never_touch_cuda():
    code = f"""
import sys, fastsurv as fs
fs.bootstrap(fs.coxph({FORMULA!r}, fs.datasets.myeloma()), n_resamples=20, rng=0)
print([name for name in sys.modules if "cupy" in name or ".gpu" in name])
"""
    assert run_python(code).stdout == "[]\n"


@pytest.mark.parametrize("command", ["cox", "bootstrap", "permutation-test"])
def test_the_flag(plug_in, run, csv, command):
    plug_in()
    count = () if command == "cox" else ("--n-resamples", 40, "--rng", 1)
    result = run(command, csv, FORMULA, *count, "--backend", "gpu", "--json")
    assert json.loads(result.out)["backend"] == "gpu"


def test_info(plug_in, run, monkeypatch):
    plug_in()
    assert "GPU 0: Emulator, 4.0 GiB" in run("info").out
    monkeypatch.setitem(sys.modules, "cupy", None)
    record = json.loads(run("info", "--json").out)
    assert (record["devices"], record["gpu_problem"]) == ([], "CuPy is not installed")
    assert record["versions"]["numpy"] == np.__version__
    assert record["threads"] == fs.get_num_threads()


def test_check_gpu_runs_every_kernel(any_gpu, run):
    result = run("check-gpu", "--rows", 2000, "--json")
    record = json.loads(result.out)
    assert (result.status, record["passed"]) == (0, True)
    assert record["kernels"] == sorted(signatures())
    assert len(record["timings"]) == 7


def test_check_gpu_fails_on_a_bad_card_or_none(plug_in, run, monkeypatch):
    plug_in().edit = off_by_a_little
    result = run("check-gpu", "--rows", 2000)
    assert result.status == 1
    assert "FAILED fit" in result.out
    monkeypatch.setitem(sys.modules, "cupy", None)
    result = run("check-gpu")
    assert (result.status, result.out) == (1, "")
    assert "cuda13" in result.err
