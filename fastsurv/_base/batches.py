"""Run replicates in batches on every core, with a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from fastsurv._base.options import check_count, check_flag
from fastsurv._base.threads import get_num_threads
from fastsurv_kernels.runtime.threads import run_tasks

_W = TypeVar("_W")

_BATCH_VALUES = 1 << 20


class Advance(Protocol):
    def __call__(self, count: int, label: str = "") -> None:
        """Move a progress bar on, and perhaps say what it is now doing."""


def largest_batch(batch: Any, total: int) -> int:
    return total if batch is None else min(check_count("batch", batch, 1), total)


def batch_size(batch: Any, total: int, values_each: int, multiple: int = 1) -> int:
    """The user's batch, or one that is quick, bounds memory and leaves work for every thread.

    It is rounded up to whole blocks of `multiple`, so that no replicate's place in its block
    depends on the batch.
    """
    size = largest_batch(batch, total)
    if batch is None:
        size = min(_BATCH_VALUES // max(values_each, 1), -(-total // (4 * get_num_threads())))
    return max(-(-size // multiple), 1) * multiple


def run_batches(
    new_worker: Callable[[], _W],
    work: Callable[[_W, slice], object],
    total: int,
    size: int,
    progress: Any,
    label: str,
    threaded: bool = True,
) -> None:
    """Call `work(worker, part)` for each batch. No two threads use one worker at the same time."""
    get_num_threads()
    idle: list[_W] = []
    with progress_bar(total, progress, label) as advance:

        def task(number: int) -> None:
            part = slice(number * size, min((number + 1) * size, total))
            try:
                worker = idle.pop()
            except IndexError:
                worker = new_worker()
            work(worker, part)
            idle.append(worker)
            advance(part.stop - part.start)

        count = -(-total // size)
        if threaded:
            run_tasks(task, count)
        else:
            for number in range(count):
                task(number)


@contextmanager
def progress_bar(total: int | None, progress: Any, label: str) -> Iterator[Advance]:
    """By default, on a terminal and after the first second."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if progress is None else check_flag("progress", progress)):
        yield lambda count, label="": None
        return
    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(total=total, desc=label, leave=False, delay=0 if progress else 1) as bar:

        def advance(count: int, label: str = "") -> None:
            with lock:
                bar.set_description(label or bar.desc.removesuffix(": "), refresh=False)
                bar.update(count)

        yield advance
