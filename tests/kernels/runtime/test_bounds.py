import os
import subprocess
import sys

import numpy as np
import pytest

from fastsurv_kernels.cox.products import new_rows, weighted_sums

PROBE = """
import numba, numpy as np
from fastsurv_kernels.runtime.simd import add_to, clear, get, load, splat, total

@numba.njit
def read(array, one, four):
    return get(array, one) + total(load(array, four))

for places in [(5, 2), (6, 0), (-1, 0), (0, 3), (0, -1)]:
    try:
        print(read(np.ones(20)[7:13], *places))
    except IndexError:
        print("outside")

@numba.njit
def write(array, count, one, four):
    clear(array, 1, count)
    add_to(array, one, 2.0)
    add_to(array, four, splat(4.0))
    return array[0], array[1], array[2], array[3], array[4]

for places in [(2, 2, 1), (0, 0, 0), (5, 0, 0), (0, 5, 0), (0, 0, 2)]:
    try:
        print("".join(f"{x:.0f}" for x in write(np.ones(20)[7:12], *places)))
    except IndexError:
        print("outside")
"""


def test_the_checked_build_catches_an_address_outside_its_array():
    checked = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    printed = subprocess.check_output([sys.executable, "-c", PROBE], env=checked, text=True)
    assert printed.split() == ["5.0", *["outside"] * 4, "14655", "75551", *["outside"] * 3]


@pytest.mark.parametrize("store", [new_rows, lambda n, p: np.zeros((n, p))])
def test_rows_need_no_spare_elements_to_be_summed(store):
    generator = np.random.default_rng(0)
    rows, (linear, square) = store(70, 6), generator.normal(size=(2, 70))
    rows[:] = generator.normal(size=rows.shape)
    sums, x = weighted_sums(rows, linear, square, first=1), rows[:, 1:]
    np.testing.assert_allclose(sums.score, linear @ x, atol=1e-12)
    np.testing.assert_allclose(sums.information, x.T * square @ x, atol=1e-12)
