"""Numbered replicates, each of which gives a row of numbers that depends on its number alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastsurv_kernels.runtime.arrays import Floats

Worker = Callable[..., Floats]
"""Given a slice of the replicates, and their feed if there is one, returns (count, width)."""


class Task(NamedTuple):
    new_worker: Callable[[], Worker]
    """Holds the data, and can be pickled. No two threads use one worker at the same time."""
    total: int
    width: int
    size: int
    """Replicates in a batch."""
    threaded: bool = True
    feed: Callable[[slice], Any] | None = None
    """Reads, here, the data that only one batch needs."""


def split(part: slice, size: int) -> list[slice]:
    return [slice(k, min(k + size, part.stop)) for k in range(part.start, part.stop, size)]
