import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import fastsurv as fs
from fastsurv.sklearn import CoxEstimator
from tests.support import assert_close, r_dataset, run_python, simulate


def test_a_grid_search_over_a_pipeline():
    table = r_dataset("veteran")
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["celltype"]),
        (StandardScaler(), ["karno", "age"]),
        sparse_threshold=1,
    )
    grid = {"coxestimator__penalty": [0, 0.02, 10]}
    search = GridSearchCV(make_pipeline(encode, CoxEstimator()), grid, error_score="raise")
    search.fit(table, table[["time", "status"]])
    scores = search.cv_results_["mean_test_score"]
    assert scores[2] == 0.5 < 0.65 < scores[:2].min()
    assert np.array_equal(pickle.loads(pickle.dumps(search)).predict(table), search.predict(table))


def test_it_is_coxph_whatever_form_y_has():
    data = simulate(0, options=("start", "weights"))
    fit = fs.coxph_arrays(data.time, data.event, data.X)
    records = np.rec.fromarrays([data.event == 1, data.time], names="event,time")
    for y in (records, np.column_stack([data.time, data.event])):
        model = clone(CoxEstimator()).fit(data.X, y)
        assert_close(model.coef_, fit.coef, 1e-12)
        assert model.score(data.X, y) == pytest.approx(fit.concordance().estimate)
    assert_close(model.predict_survival(data.X, 2).se, fit.predict_survival(data.X, 2).se, 1e-12)
    y = np.column_stack([data.start, data.time, data.event])
    model = CoxEstimator(0.05, l1_ratio=0.5).fit(data.X, y, data.weights)
    path = fs.coxnet_arrays(
        data.time,
        data.event,
        data.X,
        start=data.start,
        weights=data.weights,
        penalties=0.05,
        l1_ratio=0.5,
    )
    assert_close(model.coef_, path.coef[0], 1e-12)


def test_bad_use():
    data = simulate(0)
    with pytest.raises(NotFittedError):
        CoxEstimator().predict(data.X)
    with pytest.raises(fs.DataError, match="time and event"):
        CoxEstimator().fit(data.X, data.time)


def test_scikit_learn_is_optional():
    code = (
        "import sys; sys.modules['sklearn'] = None; from fastsurv import *; import fastsurv.sklearn"
    )
    assert 'pip install "fastsurv[sklearn]"' in run_python(code).stderr
