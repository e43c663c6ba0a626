"""What was written is obeyed or refused, and always with one of our own errors."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs

DATA = fs.datasets.myeloma()
MODEL = "Surv(time, status) ~ hb + age"
RAGGED = [[1, 2], [3]]


@pytest.mark.parametrize(
    "call",
    [
        lambda: fs.coxph(MODEL, DATA, tol=10**400),
        lambda: fs.coxph(MODEL, DATA, init=[10**400, 0]),
        lambda: fs.kaplan_meier("Surv(time, status) ~ 1", DATA, start_time=RAGGED),
        lambda: fs.kaplan_meier("Surv(time, status) ~ 1", DATA).quantile([]),
        lambda: fs.compare_distributions(MODEL, DATA, dists=3),
        lambda: fs.pseudo_regression(MODEL, DATA, 10, estimand=pd.NA),
        lambda: fs.multistate_coxph(MODEL, DATA, subject="patient", shared=pd.NA),
        lambda: fs.split_follow_up("Surv(time, status)", DATA, RAGGED),
        lambda: fs.simulate(5, RAGGED),
        lambda: fs.sample_size(0.7, accrual=pd.NA),
        lambda: fs.ipcw_coxph(MODEL, DATA, censoring="age + cluster(sex)"),
    ],
)
def test_refused(call):
    with pytest.raises(fs.FastsurvError):
        call()


def test_an_array_of_terms_is_a_list():
    fit = fs.multistate_coxph(MODEL, DATA, subject="patient", shared=np.array(["hb", "age"]))
    assert fit.names == ["hb", "age"]


def test_clusters_cannot_change_an_aic():
    with pytest.warns(fs.InferenceWarning, match="as independent"):
        fs.compare_distributions(MODEL + " + cluster(patient)", DATA, dists="weibull")


@pytest.mark.parametrize("n", [10**15, 10**19])
def test_a_function_that_cannot_allocate(n):
    with pytest.raises(fs.DataError, match="simulate needs more memory") as caught:
        fs.simulate(n, [0.1], rng=1)
    assert isinstance(caught.value, MemoryError)


def test_a_method_that_cannot_allocate(monkeypatch):
    def refuse(*arguments):
        raise MemoryError

    monkeypatch.setattr("fastsurv._data.formula.replay.NewRows.matrix", refuse)
    for fit in (fs.coxph(MODEL, DATA), fs.aft(MODEL, DATA)):
        with pytest.raises(fs.DataError, match="predict needs more memory"):
            fit.predict(DATA)


def test_functions_can_still_be_sent_to_workers():
    assert pickle.loads(pickle.dumps(fs.coxph)) is fs.coxph
