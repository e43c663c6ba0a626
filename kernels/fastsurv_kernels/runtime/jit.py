"""How every kernel is compiled: the one place that sets caching and floating-point policy."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, register_jitable

from fastsurv_kernels.runtime.cache import KernelCache

_F = TypeVar("_F", bound=Callable[..., Any])

# Kernels never allocate: their callers pass every buffer. Without reference counts they compile
# faster, and threads do not contend for the counters of shared arrays.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_JIT_DISABLED = config.DISABLE_JIT


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles slows it by a tenth."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def _with_jit() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is left to the user's own functions: kernels cannot run as Python."""
    if not (_JIT_DISABLED or config.DISABLE_JIT):
        yield
        return
    with global_compiler_lock:
        before, config.DISABLE_JIT = config.DISABLE_JIT, False
        try:
            yield
        finally:
            config.DISABLE_JIT = before


@_with_jit()
def kernel(function: _F) -> _F:
    """Compile on first use, and keep the machine code on disk if any folder is writable."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled.compile = _with_jit()(_without_garbage_collection()(compiled.compile))
    compiled._cache = KernelCache(function)
    return cast(_F, compiled)


def helper(function: _F) -> _F:
    """Mark a function that only kernels call.

    Unlike `njit`, this does not compile it again for each constant that it is called with.
    """
    return cast(_F, register_jitable(forceinline=False, **_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """Mark a helper whose body belongs in its caller's loop.

    It is compiled alone first. With `keep_rolled`, its loops reach the caller as they were written.
    """
    return cast(_F, register_jitable(forceinline=True, **_OPTIONS)(function))


@_with_jit()
def merged(function: _F) -> _F:
    """Mark a large helper with one caller, so that Numba compiles the two as one function."""
    return cast(_F, numba.njit(inline="always")(function))


def _marker(*attributes: str) -> Callable[[], None]:
    """A call that gives the function it stands in some LLVM attributes."""

    def mark(typer: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            for attribute in attributes:
                builder.function.attributes.add(attribute)

        return numba.types.void(), generate

    return cast(Callable[[], None], intrinsic(mark))


# These shorten compilation. The first stops a function from being copied into its callers, the
# second stops its loops from being unrolled, and the third does both.
keep_apart = _marker("noinline")
keep_rolled = _marker("optsize")
keep_small = _marker("noinline", "optsize")

shared = helper
"""Mark a small function that both Python and kernels call."""
