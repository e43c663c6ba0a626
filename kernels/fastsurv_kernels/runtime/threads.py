"""A thread pool for kernels that release the GIL.

Numba's own parallel loops can abort the process when entered from two threads or after a fork.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache

from fastsurv_kernels.runtime.limits import thread_limits, whole_number

VARIABLE = "FASTSURV_NUM_THREADS"

_lock = threading.Lock()
_pool: ThreadPoolExecutor | None = None
_limit: int | None = None


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def chosen_count() -> int | None:
    """What `set_thread_count` was last given."""
    return _limit


def thread_count() -> int:
    if _limit:
        return _limit
    asked, limits = _from_outside()
    return asked or min([available_cores(), *limits])


@cache
def _from_outside() -> tuple[int | None, list[int]]:
    return whole_number(VARIABLE), thread_limits()


def set_thread_count(count: int | None) -> None:
    """Use `count` threads from now on, or for None as many as the process is allowed."""
    global _limit, _pool
    with _lock:
        # The old pool's threads end once their work is done and the last user lets go of it.
        _limit, _pool = count, None
        _from_outside.cache_clear()


def run_tasks(task: Callable[[int], object], count: int) -> None:
    """Call `task(0)` to `task(count - 1)` in any order, on the pool and the calling thread.

    An error or Ctrl-C stops the run after the tasks in progress, so each should be short.
    """
    if count == 1:
        task(0)
        return
    pending = iter(range(count))
    taking = threading.Lock()
    stopped = False

    def work() -> None:
        nonlocal stopped
        try:
            while not stopped:
                with taking:
                    number = next(pending, None)
                if number is None:
                    return
                task(number)
        except BaseException:
            stopped = True
            raise

    helpers: list[Future[None]] = []
    try:
        helpers = _start_helpers(work, min(count, thread_count()) - 1)
        work()
    finally:
        stopped = True
        for future in helpers:
            # A helper still queued behind another caller's work has nothing left to do.
            if not future.cancel():
                future.result()
        # A cancelled helper stays in the queue, where it must not keep the task's arrays alive.
        task = id


def _start_helpers(work: Callable[[], None], count: int) -> list[Future[None]]:
    global _pool
    helpers: list[Future[None]] = []
    if count > 0:
        # No thread can start at shutdown or past the system's limit; the caller then does it all.
        with _lock, suppress(RuntimeError):
            if _pool is None:
                _pool = ThreadPoolExecutor(max(thread_count() - 1, 1), "fastsurv")
            for _ in range(count):
                helpers.append(_pool.submit(work))
    return helpers


def _forget_parent_threads() -> None:
    global _lock, _pool
    _lock, _pool = threading.Lock(), None
    _from_outside.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent_threads)
