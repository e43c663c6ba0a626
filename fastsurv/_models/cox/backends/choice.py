"""Run a job on the backend that was asked for, or on the best one that works."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from fastsurv._base.errors import BackendError, BackendWarning, warn
from fastsurv._base.options import check_choice
from fastsurv._models.cox.backends.threshold import Job, is_large
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.cox.cpu import CPU

if TYPE_CHECKING:
    from fastsurv_kernels.gpu.backend import GpuBackend

_T = TypeVar("_T")

VARIABLE = "FASTSURV_BACKEND"
_NAMES = ("auto", "cpu", "gpu")
_INSTALL = (
    'It needs an NVIDIA card, its driver, and `pip install "fastsurv[cuda12]"` or '
    '`"fastsurv[cuda13]"`, whichever CUDA version nvidia-smi shows.'
)

_faults: dict[tuple[int, str], str | None] = {}
"""By device and check: how the GPU disagreed with the CPU, or None if it passed."""
_warned: set[str] = set()


class _NoGpuError(BackendError):
    """Nothing is wrong, unless the GPU was asked for."""


def check_backend(backend: object) -> str:
    """The environment may settle what "auto" means."""
    if check_choice("backend", backend, _NAMES) != "auto":
        return str(backend)
    return check_choice(VARIABLE, os.environ.get(VARIABLE, "").strip().lower() or "auto", _NAMES)


def run_on_backend(backend: str, job: Job, work: Callable[[Backend], _T]) -> _T:
    """`work` may be called a second time, on the CPU, so it must start afresh."""
    if backend == "gpu":
        return on_gpu(partial(_checked, job, work))
    if backend == "auto" and is_large(job):
        try:
            return on_gpu(partial(_checked, job, work))
        except _NoGpuError:
            pass
        except BackendError as error:
            if (reason := str(error)) not in _warned:
                warn(f"{reason} Running on the CPU instead.", BackendWarning)
            # A fault stays for good, but a device that is full now may not be later.
            _warned.update(fault for fault in _faults.values() if fault == reason)
    return work(CPU)


def on_gpu(work: Callable[["GpuBackend"], _T]) -> _T:
    """Whatever goes wrong with the device becomes a `BackendError`."""
    from fastsurv_kernels.gpu.backend import GpuBackend
    from fastsurv_kernels.gpu.device import Device, NoDeviceError, describe, is_device_failure

    try:
        device = Device()
    except NoDeviceError as error:
        raise _NoGpuError(f"The GPU backend cannot run: {error}. {_INSTALL}") from None
    try:
        return work(GpuBackend(device))
    except Exception as error:
        if not is_device_failure(error):
            raise
        what = "ran out of memory" if isinstance(error, MemoryError) else "failed"
        reason = f"The GPU {what} ({describe(error)})."
    # Only now that the traceback is gone can the job's arrays be freed.
    device.release()
    raise BackendError(reason)


def _checked(job: Job, work: Callable[[Backend], _T], gpu: "GpuBackend") -> _T:
    from fastsurv._models.cox.backends.checks import checks_for, find_fault

    for check in checks_for(job):
        key = gpu.device.number, check
        if key not in _faults:
            _faults[key] = find_fault(check, gpu)
        if fault := _faults[key]:
            raise BackendError(fault)
    return work(gpu)
