"""The only place that calls CuPy: memory, kernel launches and matrix products."""

from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from fastsurv_kernels.gpu.source import BLOCK, OPTIONS, signatures, source
from fastsurv_kernels.runtime.arrays import Array

DeviceArray = Any
"""A CuPy array. Beyond what `Device` offers, it may be sliced, reshaped, transposed and fetched."""

_ELEMENTS = {"double*": np.float64, "int*": np.int32}
_SCALARS = {"int": np.int32, "Size": np.int64}


class NoDeviceError(Exception):
    """There is no GPU to use. The message says why."""


class Card(NamedTuple):
    number: int
    name: str
    memory: int
    capability: str


def load_cupy() -> Any:
    """CuPy, if it can see a device."""
    try:
        cupy = import_module("cupy")
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        reason = "is not installed" if absent else f"cannot be imported ({describe(error)})"
        raise NoDeviceError(f"CuPy {reason}") from None
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        cupy.cuda.runtime.getDevice()
    except Exception as error:
        raise NoDeviceError(f"CuPy finds no CUDA device ({describe(error)})") from None
    if not count:
        raise NoDeviceError("CuPy finds no CUDA device")
    return cupy


def list_cards() -> list[Card]:
    runtime = load_cupy().cuda.runtime
    return [
        Card(k, own["name"].decode(), own["totalGlobalMem"], f"{own['major']}.{own['minor']}")
        for k, own in enumerate(map(runtime.getDeviceProperties, range(runtime.getDeviceCount())))
    ]


def is_device_failure(error: BaseException) -> bool:
    """Whether CuPy or a CUDA library raised it, as opposed to our checks of the data."""
    return type(error).__module__.startswith("cupy")


def describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


@cache
def _module(cupy: Any, name: str) -> Any:
    return cupy.RawModule(code=source(name), options=OPTIONS)


class Device:
    """CuPy's current device and stream, for use from the thread that made this."""

    def __init__(self) -> None:
        self._cupy = load_cupy()
        self.number: int = self._cupy.cuda.runtime.getDevice()
        self.launched: set[str] = set()
        self._functions: dict[str, Any] = {}

    def upload(self, array: Array) -> DeviceArray:
        """Doubles stay doubles, and whole numbers become 32 bits wide."""
        kind = np.float64 if array.dtype.kind == "f" else np.int32
        # cupy.asarray would keep a page-locked copy on the host for the life of the process.
        on_device = self.empty(*array.shape, dtype=kind)
        if array.size:
            on_device.set(np.ascontiguousarray(array, kind))
        return on_device

    def optional(self, array: Array) -> DeviceArray | None:
        """None for an empty array, which a kernel sees as a null pointer."""
        return self.upload(array) if len(array) else None

    def empty(self, *shape: int, dtype: type = np.float64) -> DeviceArray:
        return self._cupy.empty(shape, dtype=dtype)

    def full(self, value: float, *shape: int) -> DeviceArray:
        return self._cupy.full(shape, value, dtype=np.float64)

    def matmul(self, a: DeviceArray, b: DeviceArray) -> DeviceArray:
        """By cuBLAS, whose order of summation is fixed for one version and kind of card."""
        return self._cupy.matmul(a, b)

    def free_bytes(self) -> int:
        """With what CuPy's pool holds but does not use, and within any limit set on that pool."""
        pool = self._cupy.get_default_memory_pool()
        free = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)

    def release(self) -> None:
        """Give unused memory back to the driver, if the device still answers."""
        with suppress(Exception):
            self._cupy.get_default_memory_pool().free_all_blocks()

    def launch(self, name: str, threads: int, *arguments: Any) -> None:
        """Run a kernel on at least this many threads. CuPy checks no arguments, so this does."""
        module, kinds = signatures()[name]
        if name not in self._functions:
            self._functions[name] = _module(self._cupy, module).get_function(name)
        converted = tuple(_convert(*pair) for pair in zip(kinds, arguments, strict=True))
        if threads:
            self._functions[name]((-(-threads // BLOCK),), (BLOCK,), converted)
            self.launched.add(name)


def _convert(kind: str, value: Any) -> Any:
    if kind in _SCALARS:
        return _SCALARS[kind](int(value))
    if value is None:
        return np.uint64(0)
    if value.dtype != _ELEMENTS[kind] or not value.flags.c_contiguous:
        raise TypeError(f"A kernel needs a contiguous {kind}, not {value.dtype} {value.shape}.")
    return value
