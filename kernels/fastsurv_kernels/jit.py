"""How every kernel is compiled: the one place that sets caching and floating-point policy."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Kernels never allocate: their callers pass every buffer. Without reference counts they compile
# faster, and threads do not contend for the counters of shared arrays.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: _F) -> _F:
    """Compile on first use, and keep the machine code on disk if any folder is writable."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled.enable_caching()
    return cast(_F, compiled)


def helper(function: _F) -> _F:
    """Compile a function that only kernels call."""
    return cast(_F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """Compile a helper whose body belongs in its caller's loop."""
    return cast(_F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
