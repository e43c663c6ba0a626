"""Send a task's data to an executor's workers once, and then only the replicates' numbers.

Dask keeps the data as a task of its own, and so replaces them when a worker dies. Other executors
have no such thing. Their workers read a temporary file, or if they cannot see it, ask for a copy.
"""

import hashlib
import pickle
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.threads import get_num_threads, limited_to
from fastsurv._many.replicates.task import Task, Worker, split
from fastsurv_kernels.runtime.arrays import Floats

# Batches are joined to spare the executor, but only while that leaves this many jobs.
_LEAST_JOBS, _MOST_JOINED = 256, 16
_ASSUMED_WORKERS = 32
_TASKS_KEPT = 2


class _Workshop:
    """A task's workers in one process."""

    def __init__(self, new_worker: Callable[[], Worker]) -> None:
        self._new_worker, self._idle = new_worker, list[Worker]()

    def run(self, part: slice, size: int, fed: tuple[Any, ...]) -> Floats:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = self._new_worker()
        rows = np.vstack([worker(batch, *fed) for batch in split(part, size)])
        self._idle.append(worker)
        return rows


class _Ticket(NamedTuple):
    digest: str
    path: str | None
    threads: int | None = None
    """Each worker's share, if they are all on this machine."""


_workshops: dict[str, _Workshop] = {}
_lock = threading.Lock()


def run_on_executor(
    executor: Any, task: Task, gaps: list[slice], accept: Callable[[slice, Floats], None]
) -> None:
    joined = 1 if task.feed else min(max(task.total // (task.size * _LEAST_JOBS), 1), _MOST_JOINED)
    waiting = deque((part, False) for gap in gaps for part in split(gap, joined * task.size))
    running: dict[Future[Floats | None], slice] = {}
    with _connect(executor, task.new_worker) as (submit, n_workers):
        try:
            while waiting or running:
                while waiting and len(running) < 2 * n_workers:
                    part, with_data = waiting.popleft()
                    fed = (task.feed(part),) if task.feed else ()
                    running[submit(with_data, part, task.size, fed)] = part
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    part, rows = running.pop(future), future.result()
                    if rows is None:
                        waiting.appendleft((part, True))
                    else:
                        accept(part, rows)
        finally:
            for future in running:
                future.cancel()


@contextmanager
def _connect(executor: Any, new_worker: Callable[[], Worker]) -> Iterator[tuple[Any, int]]:
    """A function that submits a job, and about how many can run at once."""
    n_workers = getattr(executor, "_max_workers", _ASSUMED_WORKERS)
    if isinstance(executor, ThreadPoolExecutor):
        workshop = _Workshop(new_worker)
        yield lambda _, *job: executor.submit(workshop.run, *job), n_workers
        return
    data = _pickled(new_worker)
    ticket = _Ticket(hashlib.sha256(data).hexdigest(), None)
    if hasattr(executor, "get_executor"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            kept = executor.submit(bytes, data, pure=False)
        pool = executor.get_executor(pure=False)
        n_workers = max(sum(executor.nthreads().values()), n_workers)
        yield lambda _, *job: pool.submit(_work, ticket, kept, *job), n_workers
        return
    if isinstance(executor, ProcessPoolExecutor):
        ticket = ticket._replace(threads=max(get_num_threads() // n_workers, 1))
    with ExitStack() as stack:
        with suppress(OSError):
            folder = tempfile.TemporaryDirectory(prefix="fastsurv-", ignore_cleanup_errors=True)
            (path := Path(stack.enter_context(folder), "data")).write_bytes(data)
            ticket = ticket._replace(path=str(path))

        def submit(with_data: bool, *job: Any) -> Any:
            return executor.submit(_work, ticket, data if with_data else None, *job)

        yield submit, n_workers


def _pickled(new_worker: Callable[[], Worker]) -> bytes:
    # Unlike pickle itself, this can send a function that the user wrote in a notebook.
    from numba import cloudpickle

    try:
        return bytes(cloudpickle.dumps(new_worker))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise OptionError(f"This job cannot be sent to the executor's workers: {error}") from None


def _work(ticket: _Ticket, data: bytes | None, *job: Any) -> Floats | None:
    """Runs on a worker. None asks for the data."""
    with _lock:
        if ticket.digest not in _workshops:
            if (data := data or _read(ticket)) is None:
                return None
            for old in list(_workshops)[: 1 - _TASKS_KEPT]:
                del _workshops[old]
            _workshops[ticket.digest] = _Workshop(pickle.loads(data))
        workshop = _workshops[ticket.digest]
    with limited_to(ticket.threads) if ticket.threads else nullcontext():
        return workshop.run(*job)


def _read(ticket: _Ticket) -> bytes | None:
    """On another machine, a file of that name could be anyone's, so it must match the digest."""
    with suppress(OSError):
        data = Path(ticket.path or "").read_bytes()
        if hashlib.sha256(data).hexdigest() == ticket.digest:
            return data
    return None
