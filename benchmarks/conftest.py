"""Collects the timings of one run and prints them as Markdown tables."""

import platform
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest

import fastsurv as fs
from benchmarks.r_session import RSession, r_is_installed

_SECONDS_EACH = 8.0
_LONGEST_REPEATED = 6.0


class Results:
    def __init__(self) -> None:
        self.races: dict[tuple[str, str], list[tuple[str, float, float]]] = defaultdict(list)
        """By workload and goal: each peer's name, its median seconds, and ours beside it."""
        self.figures: list[tuple[str, str, str]] = []

    def ratio_rows(self) -> Iterator[tuple[str, ...]]:
        for (workload, goal), races in self.races.items():
            (name, peer, ours), *others = sorted(races, key=lambda race: race[1] / race[2])
            rest = ", ".join(f"{other} {theirs / own:.0f}x" for other, theirs, own in others)
            fastest = f"{name}, {_duration(peer)}"
            yield workload, _duration(ours), fastest, f"{peer / ours:.1f}x", goal, rest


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
def race(benchmark: Any) -> Callable[..., tuple[Any, Any]]:
    """Time a peer for a few seconds, and us before each of its rounds, so that drift affects both.

    Returns both answers. If the peer does only a share of our work, its time is scaled up.
    """

    def run(
        workload: str,
        goal: str,
        ours: Callable[[], Any],
        name: str,
        peer: Callable[[], Any],
        share: float = 1.0,
    ) -> tuple[Any, Any]:
        our_answer, our_seconds = ours(), []

        def time_ours() -> None:
            ours()
            our_seconds.extend(_seconds(ours) for _ in range(3))

        time_ours()
        began = time.perf_counter()
        answer = peer()
        seconds = time.perf_counter() - began
        if seconds < _LONGEST_REPEATED:
            benchmark.group = workload
            rounds = min(max(int(_SECONDS_EACH / seconds), 3), 2000)
            benchmark.pedantic(peer, setup=time_ours, rounds=rounds)
            seconds = benchmark.stats.stats.median
            benchmark.extra_info["fastsurv"] = statistics.median(our_seconds)
        time_ours()
        _RESULTS.races[workload, goal].append(
            (name, seconds / share, statistics.median(our_seconds))
        )
        return our_answer, answer

    return run


def _seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter: Any) -> None:
    write = terminalreporter.write_line
    tables = {
        (
            "workload",
            "fastsurv",
            "fastest peer",
            "ratio",
            "goal (aim)",
            "other peers",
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
