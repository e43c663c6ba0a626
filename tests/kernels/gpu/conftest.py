import importlib.util
import os
import shutil
import sys

import pytest

from fastsurv._models.cox.backends import choice
from fastsurv._models.cox.backends.checks import CHECKS
from fastsurv_kernels.gpu.device import NoDeviceError, load_cupy
from tests.kernels.gpu.emulator import ORDERS
from tests.kernels.gpu.standin import Card


def need(present, what):
    if not present:
        missing = pytest.fail if os.environ.get("FASTSURV_REQUIRE_CUDA_TOOLS") else pytest.skip
        missing(f"needs {what}")


@pytest.fixture
def real_cupy():
    need(importlib.util.find_spec("cupy"), "CuPy and NVRTC: the test-cuda extra")
    return importlib.import_module("cupy")


@pytest.fixture
def plug_in(monkeypatch):
    """Installs an emulated card. Unless it is `new`, it counts as having passed its checks."""
    need(sys.platform == "linux" and shutil.which("c++"), "Linux and a C++ compiler")

    def plug_in(order="forward", new=False, **options):
        card = Card(order, **options)
        monkeypatch.setitem(sys.modules, "cupy", card.module)
        monkeypatch.setattr(choice, "_faults", {} if new else {(0, name): None for name in CHECKS})
        monkeypatch.setattr(choice, "_warned", set())
        return card

    return plug_in


def _connect(request):
    if request.param != "device":
        return request.getfixturevalue("plug_in")(request.param).module
    try:
        return load_cupy()
    except NoDeviceError:
        pytest.skip("there is no GPU")


@pytest.fixture(params=[*ORDERS, "device"])
def gpu(request):
    """`cupy`: the emulator with its threads in each order, and then a real device."""
    return _connect(request)


@pytest.fixture(params=["shuffled", "device"])
def any_gpu(request):
    """For a test of the arithmetic or the launch code, which one order of threads serves."""
    return _connect(request)
