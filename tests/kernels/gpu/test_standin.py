"""That the emulator and the stand-in catch faults, and allow nothing that CuPy lacks."""

import inspect
import re
from types import SimpleNamespace

import numpy as np
import pytest

from fastsurv._models.cox.backends.checks import find_fault
from fastsurv_kernels.gpu.backend import GpuBackend
from fastsurv_kernels.gpu.device import Device
from fastsurv_kernels.gpu.source import MODULES, OPTIONS, source
from tests.kernels.gpu import standin
from tests.kernels.gpu.emulator import ORDERS

BARRIER = "__syncthreads();"
BARRIERS = [("sums", "fit", 0), *(("exact", "exact", k) for k in range(4))]


def test_every_barrier_is_listed():
    counts = {module: source(module).count(BARRIER) for module in MODULES}
    assert counts == {"sums": 1, "cox": 0, "exact": 4, "discrete": 4, "resampling": 0}


@pytest.mark.parametrize(("module", "check", "number"), BARRIERS)
def test_removing_a_barrier_is_noticed(plug_in, module, check, number):
    parts = source(module).split(BARRIER)
    broken = BARRIER.join(parts[: number + 1]) + BARRIER.join(parts[number + 1 :])

    def fault_in(order):
        plug_in(order).edit = lambda code: broken if code == source(module) else code
        try:
            return find_fault(check, GpuBackend(Device()))
        except standin.CUDARuntimeError as error:
            return error

    assert any(map(fault_in, ORDERS))


def test_the_stand_in_refuses_what_cupy_would_get_wrong(plug_in):
    cupy = plug_in().module
    weigh = cupy.RawModule(code=source("sums"), options=OPTIONS).get_function("weigh_rows")
    z, weight, out = (cupy.full(shape, 2.0, np.float64) for shape in ((4, 3), (4, 1), (4, 3)))
    good = z, weight, np.int64(4), np.int32(1), np.int32(3), out
    weigh((1,), (128,), good)
    assert (out.get() == 4).all()
    for place, value, message in [
        (0, z.T, "strides"),
        (0, z.get(), "pointer parameter got a ndarray"),
        (0, cupy.full((4, 3), 2, np.int32), "got int32"),
        (3, 1, "int32 parameter got a int"),
        (2, np.int64(5), "out of bounds"),
    ]:
        with pytest.raises(AssertionError, match=message):
            weigh((1,), (128,), (*good[:place], value, *good[place + 1 :]))
    with pytest.raises(ValueError, match="shorter"):
        weigh((1,), (128,), good[:-1])
    for convert in (np.asarray, bool, float, lambda a: np.ones(3) + a, lambda a: a * 2):
        with pytest.raises(TypeError):
            convert(z)


def test_cupy_has_all_that_the_stand_in_offers(real_cupy):
    def compare(ours, theirs):
        for name, value in vars(ours).items():
            if not name.startswith("__"):
                real = getattr(theirs, name)
                if isinstance(value, SimpleNamespace):
                    compare(value, real)

    card = standin.Card()
    compare(card.module, real_cupy)
    compare(card.module.get_default_memory_pool(), real_cupy.get_default_memory_pool())
    compare(card.RawModule(code="", options=()), real_cupy.RawModule)
    special = {"__len__", "__getitem__", "__iadd__", "__array__"}
    for name in vars(standin.ndarray):
        assert (name.startswith("_") and name not in special) or hasattr(real_cupy.ndarray, name)
    for name in ("empty", "full", "asarray"):
        ours = list(inspect.signature(getattr(card, name)).parameters)
        assert list(inspect.signature(getattr(real_cupy, name)).parameters)[: len(ours)] == ours
    real_cupy.RawModule(code=source("sums"), options=OPTIONS)


def test_the_errors_and_arrays_come_from_the_same_modules(real_cupy):
    """The backend knows them by that."""
    cuda = real_cupy.cuda
    assert standin.OutOfMemoryError.__module__ == cuda.memory.OutOfMemoryError.__module__
    assert issubclass(cuda.memory.OutOfMemoryError, MemoryError)
    assert standin.CUDARuntimeError.__module__ == cuda.runtime.CUDARuntimeError.__module__
    assert standin.ndarray.__module__ == real_cupy.ndarray.__module__
    for error in (cuda.compiler.CompileException, cuda.driver.CUDADriverError):
        assert re.match("cupy", error.__module__)
