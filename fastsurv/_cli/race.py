"""Time whole jobs on both backends."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastsurv._api.cox.arrays import coxph_arrays
from fastsurv._api.resampling.bootstrap import bootstrap
from fastsurv._api.resampling.permutation import permutation_test
from fastsurv._api.resampling.scan import scan
from fastsurv_kernels.runtime.arrays import Array

Work = Callable[[str], Any]
"""Takes a backend's name, and returns numbers that both must agree on."""


class Timing(NamedTuple):
    job: str
    cpu_seconds: float
    gpu_seconds: float
    difference: float


def jobs(n: int) -> Iterator[tuple[str, Work]]:
    """Fits of n rows, and resampling of a tenth as many."""
    few, count = n // 10, max(n // 1000, 8)
    narrow, wide, small = _cohort(n, 20), _cohort(few, min(count, 200)), _cohort(few, 10)
    for ties in ("efron", "exact", "discrete"):
        yield f"{ties} fit, {n:,} x 20", _fitting(narrow, ties)
    yield f"efron fit, {few:,} x {wide[2].shape[1]}", _fitting(wide, "efron")

    fit, size = coxph_arrays(*small, backend="cpu"), f"{few:,} x 10"
    genotypes = np.random.default_rng(1).integers(3, size=(few, count), dtype=np.int8)
    quiet: dict[str, Any] = {"progress": False}
    drawn: dict[str, Any] = quiet | {"n_resamples": count, "rng": 1}
    yield f"{count:,} bootstraps, {size}", lambda on: bootstrap(fit, backend=on, **drawn).replicates
    yield (
        f"{count:,} permutations, {size}",
        lambda on: permutation_test(fit, "x0", backend=on, **drawn).null_distribution,
    )
    yield (
        f"scan of {count:,}, {size}",
        lambda on: scan(fit, genotypes, backend=on, **quiet)["z"].to_numpy(),
    )


def race(job: str, work: Work) -> Timing:
    """The second of two runs on each, so that nothing is compiled in it. Transfers count."""
    seconds, answers = [], []
    for backend in ("cpu", "gpu"):
        work(backend)
        began = time.perf_counter()
        answers.append(work(backend))
        seconds.append(time.perf_counter() - began)
    gap = np.max(np.abs(answers[0] - answers[1])) / np.max(np.abs(answers[0]))
    return Timing(job, seconds[0], seconds[1], float(gap))


def _fitting(arrays: tuple[Array, Array, Array], ties: str) -> Work:
    return lambda backend: coxph_arrays(*arrays, ties=ties, backend=backend).coef


def _cohort(n: int, p: int) -> tuple[Array, Array, Array]:
    """With about 120 events at each time, as in a registry of a million that counts whole days."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    failure = rng.exponential(size=n) * np.exp(-X @ np.linspace(0.6, -0.6, p) / np.sqrt(p))
    censoring = np.minimum(rng.uniform(0, 1.6, n), 1.0)
    return np.ceil(np.minimum(failure, censoring) * n / 270), failure <= censoring, X
