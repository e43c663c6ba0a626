"""What a container, a Slurm job or the environment allows this process."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePosixPath

_GROUPS, _MOUNTS, _USUAL_MOUNT = "/proc/self/cgroup", "/proc/self/mountinfo", "/sys/fs/cgroup"

THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "PYTHON_CPU_COUNT")
BLAS_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def whole_number(variable: str) -> int | None:
    """Its value, if that is 1 or more. OpenMP gives a list, of which the first is the outermost."""
    text = os.environ.get(variable, "").partition(",")[0].strip()
    return (int(text) or None) if text.isdecimal() else None


def thread_limits() -> list[int]:
    """BLAS's variables count only by themselves: beside the others, they are to prevent nesting."""
    asked = _numbers(THREAD_VARIABLES) or _numbers(BLAS_VARIABLES)
    return [*asked, *_slurm_cores(), *_quotas()]


def memory_limits() -> list[int]:
    """In bytes. Slurm counts mebibytes, and gives 0 for a whole node."""
    limits = [size << 20 for size in _numbers(("SLURM_MEM_PER_NODE",))]
    if each := whole_number("SLURM_MEM_PER_CPU"):
        limits.append(each * max(_slurm_cores(), default=1) << 20)
    for folder in _group_folders("memory"):
        texts = [_read(folder / f"memory.{name}") for name in ("max", "high", "limit_in_bytes")]
        # This tells of ancestors that a container cannot see.
        texts += re.findall(r"hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"))
        limits += [int(text) for text in texts if text.isdecimal()]
    return limits


def _numbers(variables: tuple[str, ...]) -> list[int]:
    return list(filter(None, map(whole_number, variables)))


def _slurm_cores() -> list[int]:
    return _numbers(("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))[:1]


def _quotas() -> Iterator[int]:
    """Each is the processor time allowed in a period. No limit is "max" or -1."""
    for folder in _group_folders("cpu"):
        words = _read(folder / "cpu.max").split() or [
            _read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        with suppress(ValueError, ZeroDivisionError):
            quota, period = map(int, words)
            if (cores := math.ceil(quota / period)) > 0:
                yield cores


def _group_folders(controller: str) -> set[PurePosixPath]:
    """Where this process's control group and its ancestors may be, in versions 1 and 2."""
    usual = PurePosixPath(_USUAL_MOUNT)
    folders, mounts = {usual, usual / controller}, _read(_MOUNTS)
    for names, group in re.findall(r"^\d+:([^:]*):(/.*)$", _read(_GROUPS), re.MULTILINE):
        if names and controller not in names.split(","):
            continue
        # A container may have mounted only a branch of the tree, and anywhere.
        kind = rf"cgroup \S+ (?:\S+,)?{controller}(?:,|$)" if names else "cgroup2 "
        places = re.findall(rf"^(?:\S+ ){{3}}(\S+) (\S+) .* - {kind}", mounts, re.MULTILINE)
        places += [("/", usual / name) for name in ((names, controller) if names else ("",))]
        for branch, mount in places:
            with suppress(ValueError):
                own = PurePosixPath(group).relative_to(branch)
                folders.update(mount / part for part in (own, *own.parents))
    return folders


def _read(path: str | PurePosixPath) -> str:
    try:
        with open(path, errors="replace") as file:
            return file.read().strip()
    except OSError:
        return ""
