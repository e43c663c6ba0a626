"""Small problems that between them run every CUDA kernel, to compare with the CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.errors import BackendError
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.model import CoxModel, model_from_arrays
from fastsurv._models.protocols.resamples import plan_resamples
from fastsurv._models.protocols.units import find_units
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.cox.cpu import CPU
from fastsurv_kernels.gpu.device import describe, is_device_failure
from fastsurv_kernels.rows.draws import Permutations
from fastsurv_kernels.runtime.arrays import NO_INTS, Floats

_BETA = np.array([0.4, -0.3, 0.2])


def checks_for(job: Job) -> list[str]:
    """Only those of the kernels that the job uses, as each may have to compile its CPU twin."""
    extra = {"bootstrap": "bootstrap", "fits": None}.get(job.kind, "columns")
    ties = job.ties if job.ties in ("exact", "discrete") else None
    return [check for check in ("fit", ties, extra) if check]


def tolerance(check: str) -> float:
    """Replicates stop when their next step is under 2e-7, and rounding can decide when that is."""
    return 1e-6 if check == "bootstrap" else 1e-9


def difference(check: str, gpu: Backend, n: int = 1500) -> float:
    """The largest, relative to the size of each result. Infinite if the GPU gives a NaN."""
    try:
        results = CHECKS[check](n, gpu)
    except Exception as error:
        # The device's own failures may pass, as when it is full. A missing library or a source
        # that does not compile is for good, and can raise almost anything.
        lasting = type(error).__name__ == "CompileException" or not is_device_failure(error)
        if isinstance(error, MemoryError) or not lasting:
            raise
        raise BackendError(f"The GPU cannot run its {check} kernels ({describe(error)}).") from None
    pairs = zip(results, CHECKS[check](n, CPU), strict=True)
    largest = np.max([np.max(np.abs(ours - cpu)) / np.max(np.abs(cpu)) for ours, cpu in pairs])
    return float(np.nan_to_num(largest, nan=np.inf, posinf=np.inf))


def run_all(gpu: Backend, sizes: list[int]) -> list[dict[str, Any]]:
    gaps = {(check, n): difference(check, gpu, n) for check in CHECKS for n in sizes}
    return [
        {"check": check, "rows": n, "difference": gap, "passed": gap <= tolerance(check)}
        for (check, n), gap in gaps.items()
    ]


def find_fault(check: str, gpu: Backend) -> str | None:
    try:
        gap = difference(check, gpu)
    except BackendError as error:
        return str(error)
    if gap <= tolerance(check):
        return None
    return (
        f"The GPU disagrees with the CPU on a test problem ({check}: relative difference "
        f"{gap:.1e}). See `fastsurv check-gpu`."
    )


def _models(n: int, ties: str) -> list[CoxModel]:
    """One plain and heavily tied, and one with every option."""
    rng = np.random.default_rng(0)
    X, event = rng.standard_normal((n, len(_BETA))), rng.random(n) < 0.6
    time = rng.exponential(size=n) * np.exp(-X @ _BETA)
    days = np.ceil(time * n / 15)
    options = {
        "start": np.floor(days * rng.random(n) * (rng.random(n) < 0.5)),
        "strata": rng.integers(2, size=n),
        "offset": rng.normal(0, 0.2, n),
        "weights": rng.integers(1, 3, size=n),
        "cluster": rng.integers(n // 4, size=n),
    }
    return [
        model_from_arrays(np.ceil(4 * time), event, X, {}, None, ties, True)[0],
        model_from_arrays(days, event, X, options, None, ties, True)[0],
    ]


def _fit(n: int, backend: Backend) -> list[Any]:
    results: list[Any] = []
    for model in _models(n, "efron"):
        likelihood = backend.likelihood(model.data, model.ties)
        solution = model.maximize(likelihood)
        results += solution.beta, solution.covariance, solution.loglik
        results.append(model.sandwich(likelihood, solution))
    return results


def _ties(ties: str, n: int, backend: Backend) -> list[Any]:
    likelihoods = (backend.likelihood(model.data, ties) for model in _models(n, ties))
    return [value for each in likelihoods for value in each.evaluate(_BETA / 2)[:3]]


def _bootstrap(n: int, backend: Backend) -> list[Floats]:
    results = []
    for model in _models(n, "efron"):
        units = find_units(model.population, "auto", None, False, None, whole_sets=True)
        draws = plan_resamples(model.population, units, False, 1)
        results.append(backend.fitter(model.data, draws, True, _BETA).fit(slice(3, 8)))
    return results


def _columns(n: int, backend: Backend) -> list[Floats]:
    results: list[Floats] = []
    rng, units = np.random.default_rng(1), np.arange(n, dtype=np.int32)
    fitted, residuals = rng.uniform(-1, 1, (2, 2, n))
    offsets = np.array([0, n // 3, n], np.int32)
    plan = Permutations(
        1, offsets, units, NO_INTS.astype(np.int64), units, fitted, residuals, np.full(2, 2.0)
    )
    for model in _models(n, "efron"):
        scorer = backend.scorer(model.data, True, _BETA)
        assert scorer is not None
        columns = backend.columns(model.data, NO_INTS, 8)
        columns.replace(rng.standard_normal((n, 8)))
        columns.permute(plan, slice(5, 8))
        results += scorer.scores(columns)
    return results


CHECKS: dict[str, Callable[[int, Backend], list[Any]]] = {
    "fit": _fit,
    "exact": partial(_ties, "exact"),
    "discrete": partial(_ties, "discrete"),
    "bootstrap": _bootstrap,
    "columns": _columns,
}
