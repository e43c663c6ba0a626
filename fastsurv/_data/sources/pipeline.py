"""Work through a stream on several threads, so that reading overlaps with computing."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

from fastsurv_kernels.runtime.threads import run_tasks

_END = object()


def run_in_order(
    work: Callable[[Any], Any], items: Iterator[Any], accept: Callable[[Any], None], threads: int
) -> None:
    """accept(work(item)) as a plain loop would, with no more items open than there are threads.

    Results are accepted in order, and the error raised is that of the first item that has one.
    """
    taking, turn = threading.Lock(), threading.Condition()
    taken = accepted = 0
    stopped = False

    def step() -> bool:
        nonlocal taken, accepted
        result, failure = _END, None
        try:
            with taking:
                number, taken = taken, taken + 1
                result = next(items, _END)
            result = _END if result is _END else work(result)
        except Exception as error:
            failure = error
        with turn:
            turn.wait_for(lambda: stopped or accepted == number)
            if failure and not stopped:
                raise failure
            if stopped or result is _END:
                return False
            accept(result)
            accepted += 1
            turn.notify_all()
        return True

    def run(_: int) -> None:
        nonlocal stopped
        try:
            while step():
                pass
        finally:
            with turn:
                stopped = True
                turn.notify_all()

    run_tasks(run, threads)
