"""Threads, forks, read-only installs and Ctrl-C."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fastsurv as fs
import fastsurv_kernels
from fastsurv_kernels.runtime.threads import run_tasks
from tests.support import fit_data, run_python, simulate

SETUP = """
import numpy as np, fastsurv as fs
def fit(n, p):
    rng = np.random.default_rng(0)
    return fs.coxph_arrays(rng.random(n), rng.random(n) < 0.5, rng.standard_normal((n, p)))
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def test_import_loads_nothing_heavy():
    heavy = "{'numpy', 'numba', 'scipy', 'pandas', 'formulaic', 'pyarrow', 'typer'}"
    assert (
        run_python(f"import sys, fastsurv; print({heavy} & set(sys.modules))").stdout == "set()\n"
    )


def test_every_public_name_loads():
    assert all(getattr(fs, name).__doc__ for name in fs.__all__)


def test_fits_from_several_threads():
    samples = [simulate(k, n=[300, 60_000][k % 2], options=("start", "cluster")) for k in range(6)]
    expected = [fit_data(data) for data in samples]
    with ThreadPoolExecutor(6) as pool:
        for fit, alone in zip(pool.map(fit_data, samples * 3), expected * 3, strict=True):
            np.testing.assert_array_equal(fit.cov, alone.cov)
        tests = list(pool.map(lambda _: expected[1].test("x0", method="score"), range(6)))
    assert len(set(tests)) == 1


@posix
def test_fit_in_a_forked_child():
    code = """
import multiprocessing, threading
def child(_):
    return fit(100_000, 4).loglik, threading.active_count()
fs.set_num_threads(2)
parent = fit(100_000, 4).loglik
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(child, range(3)) == [(parent, 2)] * 3)
"""
    assert run_python(SETUP + code).stdout == "True\n"


@posix
def test_fit_where_nothing_is_writable(tmp_path):
    """Files stand where the cache folders would go, which stops even a privileged user."""
    for package in (fs, fastsurv_kernels):
        source = Path(package.__file__).parent
        shutil.copytree(
            source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for marker in list(tmp_path.rglob("__init__.py")):
        (marker.parent / "__pycache__").touch()
    nowhere = str(tmp_path / "fastsurv" / "py.typed" / "home")
    env = os.environ | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    result = run_python(SETUP + "print(fs.__file__, fit(50, 2).converged)", env=env, cwd=tmp_path)
    assert result.stdout == f"{tmp_path / 'fastsurv' / '__init__.py'} True\n", result.stderr
    assert not list(tmp_path.rglob("*.nbc"))


@posix
def test_ctrl_c_stops_a_fit_between_chunks():
    code = """
from fastsurv_kernels.cox.sweep import evaluator as sweep
expected, real, calls = fit(400_000, 8).loglik, sweep._run_steps, []
def interrupting(*arguments):
    calls.append(1)
    if len(calls) == 2:
        os.kill(os.getpid(), signal.SIGINT)
    return real(*arguments)
sweep._run_steps = interrupting
try:
    fit(400_000, 8)
except KeyboardInterrupt:
    stopped_after = len(calls)
    print(fit(400_000, 8).loglik == expected, stopped_after < (len(calls) - stopped_after) / 3)
"""
    handler = "import os, signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    result = run_python(handler + SETUP + code)
    assert result.stdout == "True True\n", result.stderr


def test_an_error_in_a_task_reaches_the_caller():
    def task(number):
        if number == 5:
            raise KeyError(number)

    with pytest.raises(KeyError):
        run_tasks(task, 50)


def test_thread_count_from_the_environment():
    code = "import fastsurv as fs; print(fs.get_num_threads())"
    assert run_python(code, env=os.environ | {"FASTSURV_NUM_THREADS": "5"}).stdout == "5\n"
    bad = run_python(code, env=os.environ | {"FASTSURV_NUM_THREADS": "many"})
    assert "OptionError: FASTSURV_NUM_THREADS must be" in bad.stderr


@posix
@pytest.mark.parametrize("call", ["bootstrap", "permutation_test"])
def test_ctrl_c_stops_a_long_run(call):
    """Left alone, either would outlast the time limit of `run_python` many times over."""
    code = f"""
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
model = fit(200_000, 1)
fs.{call}(model, n_resamples=2)
threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    fs.{call}(model, n_resamples=10_000_000)
except KeyboardInterrupt:
    print("stopped")
"""
    result = run_python(SETUP + code)
    assert result.stdout == "stopped\n", result.stderr
