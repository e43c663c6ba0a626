"""Whether a job is large enough for the GPU. docs/gpu.md gives the reasoning."""

from typing import NamedTuple

from fastsurv._base.threads import get_num_threads
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.rows.draws import LONGEST_SHUFFLE

LEAST_SECONDS = 1.0
"""Of the whole job on the CPU. A shorter one cannot repay starting CUDA."""
LEAST_SECONDS_EACH = 0.05
"""Of one fit among many, which must outweigh its launches."""

# What one thread of the host spends for the device: on a new value, and on planning a row.
_NANOSECONDS_TO_READ = 4.0
_NANOSECONDS_TO_PLAN = 10.0
_NANOSECONDS_TO_PLAN_START_STOP = 150.0


class Job(NamedTuple):
    data: CoxData
    ties: str
    kind: str
    """'fits', 'refits', 'bootstrap', 'permutations' or 'scan'."""
    size: int
    """The number of fits, replicates or columns."""

    @property
    def has_exact_ties(self) -> bool:
        return self.ties in ("exact", "discrete") and self.data.has_ties


def is_large(job: Job) -> bool:
    """By the CPU's time, from formulas that fit the measurements in docs/speed.md."""
    n, p = job.data.covariates.n, job.data.covariates.p
    if n * (p + 4) ** 2 * job.size < 1e7:
        return False
    if job.ties == "discrete" and job.has_exact_ties:
        return False
    threads = get_num_threads()
    if job.kind == "bootstrap":
        nanoseconds = 15 + 2 * p + p * p / 10
    elif job.kind in ("permutations", "scan"):
        nanoseconds = 5 + p / 5
        from_host = job.kind == "scan" or n > LONGEST_SHUFFLE
        if from_host and p / 5 < _NANOSECONDS_TO_READ * threads:
            return False
    else:
        nanoseconds = 4 * (15 + 2 * p + p * p / 30) * (2.5 if job.has_exact_ties else 1)
        if 1e-9 * nanoseconds * n / threads < LEAST_SECONDS_EACH:
            return False
        plan = _NANOSECONDS_TO_PLAN_START_STOP if len(job.data.sets.entry) else _NANOSECONDS_TO_PLAN
        # A column takes about a nanosecond a row to send. Refits share one copy of the data.
        if job.kind == "fits" and nanoseconds / threads < 2 * (plan + p):
            return False
    return 1e-9 * nanoseconds * n * job.size / threads >= LEAST_SECONDS
