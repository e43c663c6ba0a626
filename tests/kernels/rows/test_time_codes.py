import numpy as np
import pytest

from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE, code_times

rng = np.random.default_rng(0)


@pytest.mark.parametrize(
    "times",
    [
        rng.standard_normal(50),
        rng.standard_normal(100_000),
        rng.integers(-500, 3000, 100_000) / 365.25,
        rng.integers(40_000, size=300_000).astype(float),
        1.7e15 + rng.integers(10**6, size=100_000),
        1 + rng.random(100_000) * 1e-7,
        np.concatenate([rng.random(70_000), np.tile([0.0, -0.0, 1.0], 9000)]),
    ],
)
def test_codes_are_ranks(times):
    codes, distinct = code_times(times, 0.0)
    expected, ranks = np.unique(times, return_inverse=True)
    np.testing.assert_array_equal(distinct, expected)
    np.testing.assert_array_equal(codes, ranks)


@pytest.mark.parametrize("copies", [1, 3000])
@pytest.mark.parametrize(
    ("times", "codes"),
    [
        ([0.1 + 0.2, 0.3, 0.3 + 1e-9], [0, 0, 1]),
        ([3 - 4e-16, 3, 3 + 4e-16], [0, 0, 0]),
        ([1e-300, 2e-300, 0], [1, 2, 0]),
        ([1.7e12, 1.7e12 + 1], [0, 1]),
        ([1e11, 1e11 + 0.5, 1e11 + 1], [0, 0, 1]),
    ],
)
def test_only_rounding_is_merged(times, codes, copies):
    result = code_times(np.tile(np.array(times, float), copies), TIE_TOLERANCE)
    assert result.codes.tolist() == codes * copies
