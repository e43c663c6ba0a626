"""How many threads the kernels use, and the libraries that work for them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_count
from fastsurv_kernels.runtime import threads

_configured = False
_arrow_unlimited: int | None = None
"""The size that Arrow's pool had before it was made smaller."""
_arrow_limit: int | None = None


def set_num_threads(count: int | None) -> None:
    """Use `count` threads in this process. Results are the same, to the last bit, for any count.

    None restores the default: `FASTSURV_NUM_THREADS` if that is set, or else every core that a
    container, a Slurm job and variables such as `OMP_NUM_THREADS` allow.
    """
    global _configured
    text = os.environ.get(threads.VARIABLE, "").strip()
    if count is not None:
        count = check_count("count", count, 1)
    elif text and (not text.isdecimal() or int(text) < 1):
        raise OptionError(f"{threads.VARIABLE} must be a whole number, 1 or more, not {text!r}.")
    threads.set_thread_count(count)
    _configured = True
    _limit_arrow()


def get_num_threads() -> int:
    """The number of threads that a large fit uses."""
    apply_default_threads()
    return threads.thread_count()


def apply_default_threads() -> None:
    """Before any work, and before Arrow reads a file."""
    if not _configured:
        set_num_threads(None)
    elif _arrow_limit is None:
        _limit_arrow()


@contextmanager
def limited_to(count: int) -> Iterator[None]:
    """For a worker process: no more than `count` threads, BLAS's too, while it does our job."""
    count = min(count, get_num_threads())
    before, pools = threads.chosen_count(), _blas_pools(len(sys.modules))
    larger = [pool["filepath"] for pool in pools.info() if (pool["num_threads"] or 0) > count]
    set_num_threads(count)
    try:
        with pools.select(filepath=larger).limit(limits=count):
            yield
    finally:
        set_num_threads(before)


@lru_cache(1)
def _blas_pools(n_modules: int) -> Any:
    """The search takes milliseconds, and only an import can change what it finds."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _limit_arrow() -> None:
    """Arrow has one pool for the whole process, and knows nothing of quotas."""
    global _arrow_limit, _arrow_unlimited
    arrow = sys.modules.get("pyarrow")
    if arrow is None or not hasattr(arrow, "set_cpu_count"):
        return
    if _arrow_unlimited is None or arrow.cpu_count() != _arrow_limit:
        _arrow_unlimited = arrow.cpu_count()
    _arrow_limit = min(threads.thread_count(), _arrow_unlimited)
    if _arrow_limit != arrow.cpu_count():
        arrow.set_cpu_count(_arrow_limit)
