"""The `fastsurv` program. It is ready for Ctrl-C before it imports anything slow."""

import os
from typing import Any, NoReturn

from fastsurv._cli.ending import run_to_end


def main() -> NoReturn:
    run_to_end(_start, whole_process=True)


def _start() -> Any:
    from fastsurv._cli.app import dispatch

    _limit_libraries()
    return dispatch(None)


def _limit_libraries() -> None:
    """BLAS and Arrow read these variables as they load, and know nothing of quotas."""
    from fastsurv_kernels.runtime import limits, threads

    if (count := threads.thread_count()) < threads.available_cores():
        for name in ("OMP_NUM_THREADS", *limits.BLAS_VARIABLES):
            os.environ[name] = str(min(limits.whole_number(name) or count, count))


if __name__ == "__main__":
    main()
