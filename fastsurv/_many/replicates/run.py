"""Work out every replicate that is not yet done, once."""

import threading
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.batches import progress_bar, run_batches
from fastsurv._base.errors import BackendError, OptionError
from fastsurv._base.options import draw_seed
from fastsurv._many.replicates.task import Task, Worker, split
from fastsurv._models.cox.backends.choice import check_backend
from fastsurv_kernels.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    from collections.abc import Callable

    from fastsurv._many.replicates.checkpoint import Checkpoint, Identity


class Run:
    """One call's `executor`, `checkpoint` and `progress`."""

    def __init__(self, label: str, executor: Any, checkpoint: Any, progress: Any) -> None:
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise OptionError(
                "executor must be a concurrent.futures executor or a Dask client, not "
                f"{type(executor).__name__}."
            )
        self._label, self._executor, self._progress = label, executor, progress
        self._checkpoint: Checkpoint | None = None
        self._seed: int | None = None
        if checkpoint is not None:
            from fastsurv._many.replicates import checkpoint as module

            self._checkpoint = module.Checkpoint(checkpoint)

    def backend(self, backend: Any) -> str:
        chosen = check_backend(backend)
        if self._executor is not None and chosen == "gpu":
            raise BackendError("An executor's workers run on their CPUs. Use backend='cpu'.")
        return chosen if self._executor is None else "cpu"

    def seed(self, rng: Any) -> int:
        """Without `rng`, a run that is resumed goes on with the seed that it had."""
        stored = self._checkpoint.seed if self._checkpoint and rng is None else None
        self._seed = draw_seed(rng) if stored is None else stored
        return self._seed

    def begin(self, identify: "Callable[[], Identity]") -> None:
        if self._checkpoint:
            self._checkpoint.claim(self._label, self._seed, identify())

    def fill(self, task: Task, section: int = 0) -> Floats:
        """(total, width). A run of several tasks gives each its own `section`."""
        values, done = np.empty((task.total, task.width)), np.zeros(task.total, np.bool_)
        if self._checkpoint:
            self._checkpoint.restore(section, values, done)
        gaps, lock = _gaps(done), threading.Lock()
        with (
            self._checkpoint.appending(section) if self._checkpoint else nullcontext() as record,
            progress_bar(task.total, self._progress, self._label) as advance,
        ):

            def accept(part: slice, rows: Floats) -> None:
                values[part] = rows
                if record:
                    with lock:
                        record(part, values[part])
                advance(part.stop - part.start)

            advance(int(np.count_nonzero(done)))
            if self._executor is None:
                _run_here(task, gaps, accept)
            elif gaps:
                from fastsurv._many.replicates.executors import run_on_executor

                run_on_executor(self._executor, task, gaps, accept)
        return values


def _gaps(done: Bools) -> list[slice]:
    edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).tolist()
    return [slice(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)]


def _run_here(task: Task, gaps: list[slice], accept: "Callable[[slice, Floats], None]") -> None:
    parts = [part for gap in gaps for part in split(gap, task.size)]

    def work(worker: Worker, chosen: slice) -> None:
        part = parts[chosen.start]
        accept(part, worker(part, task.feed(part)) if task.feed else worker(part))

    run_batches(task.new_worker, work, len(parts), 1, False, "", task.threaded)
