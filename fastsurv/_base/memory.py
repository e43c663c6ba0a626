"""How much memory this process may use."""

from contextlib import suppress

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
