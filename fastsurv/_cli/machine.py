"""`fastsurv info` and `fastsurv check-gpu`."""

import platform
from importlib import metadata
from typing import Annotated, Any

from typer import Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "pandas", "pyarrow", "formulaic", "narwhals")
_OPTIONAL = ("cupy", "matplotlib", "scikit-learn", "dask")


def info(as_json: options.Json = False) -> None:
    """Show versions, threads and devices."""
    from fastsurv._models.cox.backends.choice import check_backend
    from fastsurv._output.report import Report
    from fastsurv_kernels.gpu.device import NoDeviceError, list_cards

    try:
        cards, problem = list_cards(), None
    except NoDeviceError as error:
        cards, problem = [], str(error)
    versions, threads, backend = _versions(), fs.get_num_threads(), check_backend("auto")
    devices = [
        f"GPU {c.number}: {c.name}, {c.memory / 2**30:.1f} GiB, compute capability {c.capability}"
        for c in cards
    ]
    record = {
        "versions": versions,
        "platform": platform.platform(),
        "threads": threads,
        "backend": backend,
        "devices": [card._asdict() for card in cards],
        "gpu_problem": problem,
    }
    report = Report(
        platform.platform(),
        [f"Threads: {threads}", f"Backend: {backend}", *(devices or [f"No GPU: {problem}"])],
        [],
        [f"{name} {version}" for name, version in versions.items()],
    )
    deliver_result(None, as_json, report=lambda: report, record=lambda: record)


def _versions() -> dict[str, str]:
    installed = {str(each.name).lower(): each.version for each in metadata.distributions()}
    found = {
        name: version
        for wanted in (*_PACKAGES, *_OPTIONAL)
        for name, version in installed.items()
        if name == wanted or name.startswith(f"{wanted}-cuda")
    }
    return {"fastsurv": fs.__version__, "python": platform.python_version(), **found}


def check_gpu(
    rows: Annotated[
        int, Option(min=0, help="Of the timed fits, 2,000 or more. With 0 nothing is timed.")
    ] = 1_000_000,
    as_json: options.Json = False,
) -> None:
    """Check every GPU kernel against the CPU, and time both."""
    from fastsurv._base.options import check_count
    from fastsurv._cli import race
    from fastsurv._models.cox.backends import checks
    from fastsurv._models.cox.backends.choice import on_gpu

    if rows:
        check_count("--rows", rows, 2000)
    sizes = sorted({1500, max(rows // 10, 1500)})
    found, kernels = on_gpu(lambda gpu: (checks.run_all(gpu, sizes), sorted(gpu.device.launched)))
    passed = all(check["passed"] for check in found)
    timings = [race.race(*job) for job in race.jobs(rows)] if rows and passed else []
    passed &= all(timing.difference <= checks.tolerance("bootstrap") for timing in timings)
    record = {
        "passed": passed,
        "kernels": kernels,
        "checks": found,
        "timings": [timing._asdict() for timing in timings],
    }
    deliver_result(None, as_json, report=lambda: _report(record), record=lambda: record)
    if not passed:
        raise fs.BackendError("The GPU disagrees with the CPU. Set FASTSURV_BACKEND=cpu.")


def _report(record: dict[str, Any]) -> Any:
    from fastsurv._output.report import Report

    table = [["job", "CPU", "GPU", "speed-up", "difference"]]
    for job, cpu, gpu, difference in (timing.values() for timing in record["timings"]):
        table.append(
            [job, f"{cpu:.3g} s", f"{gpu:.3g} s", f"{cpu / gpu:.2f}x", f"{difference:.0e}"]
        )
    lines = [
        f"{'ok    ' if check['passed'] else 'FAILED'} {check['check']}, {check['rows']:,} rows: "
        f"relative difference {check['difference']:.0e}"
        for check in record["checks"]
    ]
    title = (
        f"{len(record['kernels'])} GPU kernels against the CPU on {fs.get_num_threads()} threads"
    )
    return Report(title, lines, table if record["timings"] else [], [])
