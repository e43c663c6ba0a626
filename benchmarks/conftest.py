"""Collects the timings of one run and prints them as Markdown tables."""

import platform
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest

import fastsurv as fs
from benchmarks.r_session import RSession, r_is_installed

_SECONDS_EACH = 3.0


class Results:
    """Median seconds by workload and implementation, and other figures by name."""

    def __init__(self) -> None:
        self.seconds: dict[str, dict[str, float]] = defaultdict(dict)
        self.goals: dict[str, str] = {}
        self.figures: list[tuple[str, str, str]] = []

    def ratio_rows(self) -> Iterator[tuple[str, ...]]:
        for workload, goal in self.goals.items():
            times = dict(self.seconds[workload])
            ours = times.pop("fastsurv", None)
            peers = sorted((s, name) for name, s in times.items() if "fastsurv" not in name)
            if ours and peers:
                listed = ", ".join(f"{name} {_duration(s)}" for s, name in peers)
                yield workload, _duration(ours), f"{peers[0][0] / ours:.1f}x", goal, listed


_RESULTS = Results()


@pytest.fixture
def results() -> Results:
    return _RESULTS


@pytest.fixture
def r() -> Iterator[RSession]:
    if not r_is_installed():
        pytest.skip("R is not installed")
    session = RSession()
    yield session
    session.close()


@pytest.fixture
def measure(benchmark: Any) -> Callable[[str, str, Callable[[], Any]], Any]:
    """Time a function after one untimed call, for about three seconds, and return its value."""

    def run(workload: str, name: str, function: Callable[[], Any]) -> Any:
        if "fastsurv" in name:
            function()
        began = time.perf_counter()
        function()
        once = time.perf_counter() - began
        benchmark.group = workload
        rounds = max(int(_SECONDS_EACH / once), 3 if once < 10 else 1)
        value = benchmark.pedantic(function, rounds=rounds)
        _RESULTS.seconds[workload][name] = benchmark.stats.stats.median
        return value

    return run


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter: Any) -> None:
    write = terminalreporter.write_line
    tables = {
        (
            "workload",
            "fastsurv",
            "ratio",
            "goal (aim)",
            "peers, fastest first",
        ): _RESULTS.ratio_rows(),
        ("figure", "measured", "goal"): _RESULTS.figures,
    }
    write(f"\n{_processor()}, {fs.get_num_threads()} threads, Python {platform.python_version()}")
    for headings, rows in tables.items():
        write("")
        for row in (headings, ["---"] * len(headings), *rows):
            write(f"| {' | '.join(row)} |")


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()
