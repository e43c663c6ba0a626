"""A strict stand-in for CuPy, whose kernels run in the emulator.

It offers only what the backend uses. test_standin.py checks that list against the real CuPy.
"""

import ctypes
import itertools
import weakref
from collections import Counter
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.kernels.gpu.emulator import ORDERS, load_kernel

_GUARD = 256
_serials = itertools.count(1)
_POISON = 0xFF
"""As doubles a NaN, and as whole numbers -1."""
_LETTERS = {"d": np.float64, "i": np.int32, "q": np.int64}


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"


class CUDARuntimeError(RuntimeError):
    __module__ = "cupy_backends.cuda.api.runtime"


class Allocation:
    """Poisoned memory between two guards."""

    def __init__(self, card, size):
        if card.used + size > card.memory:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.card, self.raw = card, np.full(size + 2 * _GUARD, _POISON, np.uint8)
        # Still a NaN, but not one that a kernel could copy from elsewhere.
        self._guard = (next(_serials) | 0xFFFF << 48).to_bytes(8, "little") * (_GUARD // 8)
        self.raw[:_GUARD] = self.raw[-_GUARD:] = np.frombuffer(self._guard, np.uint8)
        card.take(size)
        weakref.finalize(self, card.take, -size)

    def is_intact(self):
        return self.raw[:_GUARD].tobytes() == self.raw[-_GUARD:].tobytes() == self._guard


class ndarray:
    __module__ = "cupy"
    __slots__ = ("_allocation", "_values")
    __array_ufunc__ = None

    def __init__(self, allocation, values):
        self._allocation, self._values = allocation, values

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._values.flags.c_contiguous))
    T = property(lambda self: self._view(self._values.T))

    def _view(self, values):
        assert isinstance(values, np.ndarray), "An element would be a silent transfer."
        assert not values.size or np.may_share_memory(values, self._values), "That is a copy."
        return ndarray(self._allocation, values)

    def get(self):
        self._allocation.card.counts.update(bytes_down=self._values.nbytes, downloads=1)
        return self._values.copy()

    def set(self, arr):
        assert type(arr) is np.ndarray
        assert (arr.shape, arr.dtype, arr.flags.c_contiguous) == (self.shape, self.dtype, True)
        self._allocation.card.counts["bytes_up"] += arr.nbytes
        self._values[...] = arr

    def reshape(self, *shape):
        return self._view(self._values.reshape(shape))

    def transpose(self, *axes):
        return self._view(self._values.transpose(axes))

    def __len__(self):
        return len(self._values)

    def __getitem__(self, key):
        assert all(type(k) in (int, slice) for k in (key if type(key) is tuple else [key]))
        return self._view(self._values[key])

    def __iadd__(self, other):
        assert type(other) is ndarray
        assert other.shape == self.shape
        self._allocation.card.counts["launches"] += 1
        self._values += other._values
        return self

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __bool__(self):
        raise TypeError("The truth of a device array would be a silent transfer.")


class Card:
    """The emulated device. `module` stands in for `cupy`."""

    def __init__(self, order="forward", memory=1 << 32):
        self.order, self.memory, self.used, self.peak = ORDERS.index(order), memory, 0, 0
        self.counts, self.edit = Counter(), lambda code: code
        pool = SimpleNamespace(
            free_bytes=lambda: 0,
            used_bytes=lambda: self.used,
            get_limit=lambda: 0,
            free_all_blocks=lambda: None,
        )
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDevice=lambda: 0,
            getDeviceProperties=lambda device: {
                "name": b"Emulator",
                "totalGlobalMem": self.memory,
                "major": 0,
                "minor": 0,
            },
            memGetInfo=lambda: (self.memory - self.used, self.memory),
        )
        self.module = ModuleType("cupy")
        vars(self.module).update(
            cuda=SimpleNamespace(runtime=runtime),
            get_default_memory_pool=lambda: pool,
            **{name: getattr(self, name) for name in ("empty", "full", "asarray", "matmul")},
            RawModule=self.RawModule,
        )

    def take(self, size):
        self.used += size
        self.peak = max(self.peak, self.used)

    def empty(self, shape, dtype):
        allocation = Allocation(self, int(np.prod(shape)) * np.dtype(dtype).itemsize)
        return ndarray(allocation, allocation.raw[_GUARD:-_GUARD].view(dtype).reshape(shape))

    def full(self, shape, fill_value, dtype):
        self.counts["launches"] += 1
        return self._holding(np.full(shape, fill_value, dtype))

    def asarray(self, a):
        assert type(a) is np.ndarray
        return self._holding(a)

    def matmul(self, x1, x2):
        assert type(x1) is type(x2) is ndarray
        assert x1.dtype == x2.dtype == np.float64
        assert len(x1.shape) == len(x2.shape) >= 2
        assert 0 not in x1.shape + x2.shape
        self.counts["launches"] += 1
        if len(x1.shape) > 2:
            # The batched product copies an operand that is not contiguous.
            x1, x2 = (x if x.flags.c_contiguous else self._holding(x._values) for x in (x1, x2))
        with np.errstate(all="ignore"):
            return self._holding(x1._values @ x2._values)

    def _holding(self, values):
        array = self.empty(values.shape, values.dtype)
        array._values[...] = values
        return array

    def RawModule(self, *, code, options):
        return SimpleNamespace(get_function=lambda name: self._kernel(code, options, name))

    def _kernel(self, code, options, name):
        letters, run = load_kernel(self.edit(code), options, name)

        def launch(grid, block, args):
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31
            assert threads in range(32, 1025, 32)
            assert type(args) is tuple
            values = [_argument(*pair) for pair in zip(letters, args, strict=True)]
            pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            self.counts["launches"] += 1
            if error := run(blocks, threads, self.order, pointers):
                raise CUDARuntimeError(f"In {name}, {error.decode()}.")
            arrays = [value for value in args if type(value) is ndarray]
            assert all(a._allocation.is_intact() for a in arrays), f"{name} wrote out of bounds."

        return launch


def _argument(letter, value):
    kind = _LETTERS[letter.lower()]
    if letter.islower():
        assert type(value) is kind, f"A {kind.__name__} parameter got a {type(value).__name__}."
        return np.ctypeslib.as_ctypes_type(kind)(value)
    if type(value) is np.uint64 and value == 0:
        return ctypes.c_void_p()
    assert type(value) is ndarray, f"A pointer parameter got a {type(value).__name__}."
    assert value.dtype == kind, f"A pointer to {kind.__name__} got {value.dtype}."
    assert value.flags.c_contiguous, "A kernel ignores strides."
    return ctypes.c_void_p(value._values.ctypes.data)
