"""How much memory this process may use."""

from contextlib import suppress

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.limits import memory_limits

_IF_UNKNOWN = 8 << 30


def available_memory() -> int:
    """In bytes: the machine's, or less if a container, a Slurm job or `ulimit` says so."""
    import psutil

    try:
        machine = psutil.virtual_memory().total
    except OSError:
        machine = _IF_UNKNOWN
    limits = [machine, *memory_limits()]
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_DATA)[0])
        if 0 < (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) < machine:
            # The libraries alone take about a gigabyte of addresses.
            limits.append(max(addresses - psutil.Process().memory_info().vms, addresses // 4))
    return min((limit for limit in limits if limit > 0), default=_IF_UNKNOWN)


_MOST_VALUES = 2 * 10**8


def check_size(n_curves: int, n_times: int) -> None:
    if n_curves * n_times > _MOST_VALUES:
        raise OptionError(f"That is {n_curves:,} curves at {n_times:,} times. Ask for fewer times.")


def allocate_curves(count: int, n_curves: int, n_times: int) -> Floats:
    check_size(n_curves, n_times)
    return np.empty((count, n_curves, n_times))
