"""Signals, full disks, closed pipes and lack of memory."""

import os
import signal
import subprocess
import sys

import pytest

import fastsurv as fs
from tests.support import run_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /dev/full")

FORMULA = "Surv(time, status) ~ hb"
START = """
import os, signal, sys, time
for name in ("SIGTERM", "SIGHUP"):
    signal.signal(getattr(signal, name), signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
def stop(name="SIGINT"):
    signal.raise_signal(getattr(signal, name))
"""


def program(setup, *arguments, **options):
    words = ["fastsurv", *map(str, arguments)]
    code = f"{START}{setup}\nsys.argv = {words}\nfrom fastsurv.__main__ import main\nmain()"
    done = run_python(code, **options)
    return done.returncode, done.stderr


def instead_of_a_command(body):
    return f"import fastsurv.__main__\ndef command():{body}\nfastsurv.__main__._start = command"


def test_sigterm_removes_the_temporary_rows(tmp_path):
    data, scratch = tmp_path / "data.parquet", tmp_path / "scratch"
    scratch.mkdir()
    fs.simulate(30_000, [0.5], round_to=0.1, rng=1).to_parquet(data)
    setup = """
def hook(event, details):
    if event == "open" and str(details[0]).startswith(os.environ["TMPDIR"] + "/fastsurv-"):
        if details[1] and os.listdir(os.path.dirname(details[0])):
            stop("SIGTERM")
sys.addaudithook(hook)
"""
    options = "--memory-limit", "1MB", "--output", scratch / "fit.txt"
    env = os.environ | {"TMPDIR": str(scratch)}
    ended = program(setup, "cox", data, "Surv(time, status) ~ x0", *options, env=env)
    assert ended == (143, "error: Stopped by SIGTERM.\n")
    assert not list(scratch.iterdir())


def test_sighup_leaves_an_old_output_whole(tmp_path):
    (output := tmp_path / "size.txt").write_text("old")
    body = f"""
    from fastsurv._output.storage.atomic import Path, write_file
    os.fsync = lambda _: stop("SIGHUP")
    write_file(b"new", Path({str(output)!r}), "--output")"""
    assert program(instead_of_a_command(body)) == (129, "error: Stopped by SIGHUP.\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_ctrl_c_during_imports():
    setup = "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'typer' and stop())"
    assert program(setup, "info") == (130, "error: Stopped by SIGINT.\n")


@pytest.mark.parametrize(
    "body",
    [
        "\n    import ctypes\n    ctypes.CFUNCTYPE(None)(stop)()\n    while True: time.sleep(0.01)",
        "\n    try: stop()\n    except BaseException: raise ImportError('broken') from None",
    ],
    ids=["lost in a callback, as the compiler's are", "turned into another error"],
)
def test_ctrl_c_always_gets_through(body):
    assert program(instead_of_a_command(body)) == (130, "error: Stopped by SIGINT.\n")


@pytest.mark.parametrize("first", ["stop('SIGTERM')", "pass"])
def test_a_signal_does_not_cut_the_cleaning_short(first, tmp_path):
    body = f"""
    import tempfile
    with tempfile.TemporaryDirectory(dir={str(tmp_path)!r}) as folder:
        open(folder + "/rows", "w").close()
        sys.addaudithook(lambda event, _: event == "os.remove" and stop("SIGTERM"))
        {first}"""
    assert program(instead_of_a_command(body))[0] == 143
    assert not list(tmp_path.iterdir())


def test_nohup_is_obeyed():
    setup = "signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
    assert program(setup + instead_of_a_command(" stop('SIGHUP')")) == (0, "")


def test_signals_are_given_back(run):
    before = signal.getsignal(signal.SIGTERM), sys.unraisablehook
    assert run("--version").status == 0
    assert (signal.getsignal(signal.SIGTERM), sys.unraisablehook) == before


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_and_a_closed_pipe(unbuffered):
    def print_to(target, *arguments):
        command, env = [sys.executable, "-m", "fastsurv"], {"PYTHONUNBUFFERED": unbuffered}
        pipes = {"stdout": target, "stderr": subprocess.PIPE, "text": True}
        done = subprocess.run([*command, *arguments], env=os.environ | env, **pipes)
        return done.returncode, done.stderr

    with open("/dev/full", "w") as full:
        assert print_to(full, "--help") == (1, "error: No space left on device.\n")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed:
        assert print_to(closed, "--version") == (1, "")


@pytest.mark.parametrize("option", ["--output", "--checkpoint", None])
def test_what_cannot_be_written_is_named(run, csv, tmp_path, monkeypatch, option):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr("fastsurv._cli.output.print", full, raising=False)
    where = [option, tmp_path / "out"] if option else []
    done = run("bootstrap", csv, FORMULA, "--n-resamples", 200, *where)
    assert (done.status, done.err.count("\n")) == (1, 1)
    assert (option or "Standard output").strip("-") in done.err
    assert list(tmp_path.iterdir()) == [csv]


@pytest.mark.parametrize(
    "error",
    [MemoryError(), ImportError("a.so: failed to map segment from shared object")],
    ids=repr,
)
def test_lack_of_memory(run, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(fs, "sample_size", fail)
    done = run("sample-size", "--hazard-ratio", 0.7)
    assert (done.status, done.err) == (1, "error: There is not enough memory for this model.\n")


def test_libraries_are_given_the_limit():
    setup = """
import atexit
os.sched_getaffinity = lambda _: range(64)
names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
os.environ = {"SLURM_CPUS_PER_TASK": "3", "OMP_NUM_THREADS": "8", "MKL_NUM_THREADS": "1"}
atexit.register(lambda: print(*map(os.environ.get, names), "numpy" in sys.modules, file=sys.stderr))
"""
    assert program(setup, "--version") == (0, "3 3 1 False\n")
