"""The CUDA source under NVIDIA's own compiler, which needs no device."""

import io
import re

import pytest

from fastsurv_kernels.gpu.source import MODULES, OPTIONS, signatures, source


def compile_for(cupy, code, architecture, *extra):
    """The report of the assembler. CuPy adds -ftz, which changes nothing in double precision."""
    options = (*OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v", *extra)
    log = io.StringIO()
    cubin, _ = cupy.cuda.compiler._NVRTCProgram(code, method="cubin").compile(options, log)
    assert cubin
    return log.getvalue()


def spilled_bytes(report):
    return sum(map(int, re.findall(r"(\d+) bytes spill", report)))


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("module", MODULES)
def test_every_kernel_compiles_with_no_spills(real_cupy, module, architecture):
    report = compile_for(real_cupy, source(module), architecture)
    kernels = {name for name, (home, _) in signatures().items() if home == module}
    assert set(re.findall(rf"entry function '(\w+)' for '{architecture}'", report)) == kernels
    assert report.count("bytes spill stores") >= len(kernels)
    assert spilled_bytes(report) == 0
    assert "warning" not in report.lower()


def test_a_spill_would_be_seen(real_cupy):
    starved = source("exact").replace("__launch_bounds__(BLOCK, 1)", "")
    assert spilled_bytes(compile_for(real_cupy, starved, "sm_80", "--maxrregcount=24")) > 0
