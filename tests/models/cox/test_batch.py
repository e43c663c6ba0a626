import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import OPTIONS, fit_data, simulate


def stack(samples, join=np.array):
    names = [name for name, value in samples[0].arguments().items() if value is not None]
    return {name: join([getattr(data, name) for data in samples]) for name in names}


def assert_each_fit(batch, samples, **options):
    for k, data in enumerate(samples):
        fit = fit_data(data, **options)
        for field in ("coef", "se", "cov", "loglik", "loglik_null", "converged"):
            np.testing.assert_array_equal(getattr(batch, field)[k], getattr(fit, field))


@pytest.mark.parametrize("ties", ["efron", "breslow", "exact", "discrete"])
@pytest.mark.parametrize("batch", [None, 1, 4])
def test_equal_sizes(ties, batch):
    samples = [simulate(seed) for seed in range(11)]
    assert_each_fit(fs.coxph_batch(**stack(samples), ties=ties, batch=batch), samples, ties=ties)


@pytest.mark.parametrize("options", [(), OPTIONS])
@pytest.mark.parametrize("p", [1, 4, 33])
def test_unequal_sizes(options, p):
    samples = [simulate(n, n=n, p=p, options=options) for n in (300, 9000, 451, 8191)]
    assert_each_fit(fs.coxph_batch(**stack(samples, list), batch=3), samples)


def test_one_covariate_needs_no_last_axis():
    samples = [simulate(seed, p=1) for seed in range(3)]
    arrays = stack(samples)
    assert_each_fit(
        fs.coxph_batch(arrays["time"], arrays["event"] == 1, arrays["X"][:, :, 0]), samples
    )


def test_failures_are_counted_and_the_rest_stand():
    samples = [simulate(seed) for seed in range(5)]
    samples[1].event[:], samples[2].X[:, 1], samples[3].X[:, 1] = 0, 7, 1 - samples[3].event
    with pytest.warns(fs.ResamplingWarning, match="3 of 5 data sets.*first number 1"):
        batch = fs.coxph_batch(**stack(samples))
    assert batch.converged.tolist() == [True, False, False, False, True]
    assert np.isnan(batch.coef).sum(axis=1).tolist() == [0, 3, 1, 0, 0]
    assert np.isinf(batch.se[3]).tolist() == [False, True, False]
    np.testing.assert_array_equal(batch.coef[4], fit_data(samples[4]).coef)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a["time"][2].__setitem__(5, -1), "In data set 2: 'time' has 1 negative.*row 6"),
        (lambda a: a["X"][1].__setitem__(0, np.nan), "In data set 1: 'x0' has a missing"),
        (lambda a: a["event"].__setitem__(1, np.ones(79)), "In data set 1: 'event' has 79 rows"),
        (lambda a: a["X"].__setitem__(2, a["X"][2][:, :2]), "In data set 2: X has 2 columns"),
        (lambda a: a["X"].__setitem__(0, [[1], [2, 3]]), "In data set 0: X cannot be read"),
        (
            lambda a: a.update(
                X=[pd.DataFrame(x, columns=np.roll(list("abc"), k)) for k, x in enumerate(a["X"])]
            ),
            "In data set 1: X has other columns",
        ),
        (lambda a: a["event"].pop(), "event has 2 data sets"),
        (lambda a: a.update(time=a["time"][0]), "first axis is the data sets"),
    ],
)
def test_bad_input_names_the_data_set(change, message):
    arrays = stack([simulate(seed) for seed in range(3)], list)
    change(arrays)
    with pytest.raises(fs.DataError, match=message):
        fs.coxph_batch(**arrays, batch=3)


def test_the_summary_and_the_report():
    samples = [simulate(seed) for seed in range(4)]
    samples[1].event[:] = 0
    frames = [pd.DataFrame(data.X, columns=["a", "b", "c"]) for data in samples]
    with pytest.warns(fs.ResamplingWarning):
        batch = fs.coxph_batch(**stack(samples) | {"X": frames})
    assert batch.names == ["a", "b", "c"]
    np.testing.assert_array_equal(batch.summary().loc[2], fit_data(samples[2]).summary())
    report, kept = str(batch).splitlines(), batch.coef[[0, 2, 3], 0]
    assert "4 data sets, of which 1 failed" in report[1]
    assert report[-3].split()[:3] == ["a", f"{kept.mean():.4f}", f"{kept.std(ddof=1):.4f}"]
