"""Measuring time and memory, and checking that the answers agree."""

import os
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np


def assert_same_answer(ours: Any, theirs: Any, tolerance: float = 1e-6) -> None:
    """Each is a pair of coefficients and standard errors."""
    np.testing.assert_allclose(theirs[0], ours[0], rtol=0, atol=tolerance * np.abs(ours[0]).max())
    np.testing.assert_allclose(theirs[1], ours[1], rtol=tolerance)


def median_seconds(*functions: Callable[[], Any], rounds: int = 9) -> list[float]:
    """After one untimed call each. They take turns, so that drift affects them alike."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds + 1):
        for function, taken in zip(functions, times, strict=True):
            began = time.perf_counter()
            function()
            taken.append(time.perf_counter() - began)
    return [statistics.median(taken[1:]) for taken in times]


def peak_bytes(function: Callable[[], Any]) -> int:
    """The most allocated at once. Kernels allocate nothing, so NumPy's count is complete."""
    function()
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def fresh_process(code: str, **environment: str) -> None:
    # An installed package has bytecode, as the peers do, so a checkout must be able to write it.
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)
