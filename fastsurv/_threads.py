"""How many threads the kernels use."""

import os

from fastsurv._errors import OptionError
from fastsurv._options import check_count
from fastsurv_kernels import threads

_VARIABLE = "FASTSURV_NUM_THREADS"
_configured = False


def set_num_threads(count: int | None) -> None:
    """Use `count` threads in this process. Results are the same, to the last bit, for any count.

    None restores the default: `FASTSURV_NUM_THREADS` if that is set, or else every core.
    """
    global _configured
    if count is not None:
        count = check_count("count", count, 1)
    elif text := os.environ.get(_VARIABLE, "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise OptionError(f"{_VARIABLE} must be a whole number, 1 or more, not {text!r}.")
        count = int(text)
    threads.set_thread_count(count)
    _configured = True


def get_num_threads() -> int:
    """The number of threads that a large fit uses."""
    apply_default_threads()
    return threads.thread_count()


def apply_default_threads() -> None:
    if not _configured:
        set_num_threads(None)
