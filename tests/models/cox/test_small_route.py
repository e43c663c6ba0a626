"""The single-kernel route for small fits gives the general route's bits, or steps aside."""

import pickle

import numpy as np
import pytest

import fastsurv as fs
from fastsurv._models.cox.model import FitState
from tests.support import fit_data, simulate

TIMES = {
    "as they are": lambda t: t,
    "with zeros": lambda t: np.where(t < 0.1, -0.0, t),
    "over many magnitudes": lambda t: t**20,
    "nearly tied": lambda t: (np.ceil(5 * t) / 10 + t) - t,
    "whole": lambda t: np.ceil(9 * t).astype(np.int16),
}


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(("n", "p"), [(16, 1), (129, 4), (300, 3), (1001, 32), (8191, 9)])
def test_same_bits_as_the_general_route(n, p, times, ties):
    data = simulate(n, n=n, p=p, grid=None)
    data.time = TIMES[times](data.time)
    small = fit_data(data, ties=ties)
    general = fit_data(data, ties=ties, names=small.names)
    # Thousands of rows that differ in their last bits are too much for its insertion sort.
    assert isinstance(small._source, FitState) == (n == 8191 and times == "nearly tied")
    assert isinstance(general._source, FitState)
    for field in ("coef", "se", "cov", "loglik", "loglik_null", "df", "n", "n_events", "n_iter"):
        np.testing.assert_array_equal(getattr(small, field), getattr(general, field))
    data.X[:], data.time[:], data.event[:] = 0, 0, 0
    small = pickle.loads(pickle.dumps(small))
    assert str(small) == str(general)
    assert small.test("x0", method="score") == general.test("x0", method="score")


def test_times_that_defeat_its_sort_take_the_general_route():
    data = simulate(0, n=4000, grid=None)
    expected = fit_data(data)
    data.time = np.where(data.time == data.time.max(), 1e300, 1 + data.time / 1000)
    fit = fit_data(data, merge_times=False)
    assert isinstance(fit._source, FitState)
    np.testing.assert_allclose(fit.coef, expected.coef, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time", -1),
        ("time", np.nan),
        ("time", np.inf),
        ("event", 2),
        ("event", np.nan),
        ("X", np.inf),
        ("X", np.nan),
    ],
)
@pytest.mark.parametrize("row", [0, 40, 79])
def test_bad_input_still_gets_its_message(name, value, row):
    data = simulate(0)
    data.event = data.event.astype(float)
    getattr(data, name)[row] = value
    with pytest.raises(fs.DataError, match=f"row {row + 1} "):
        fit_data(data)
