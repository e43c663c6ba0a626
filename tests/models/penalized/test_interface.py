import pickle

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import fastsurv as fs
from fastsurv._models.penalized.validation import make_folds
from tests.support import assert_close, fit_data, r_dataset, simulate

FORMULA = "Surv(time, status) ~ age + bun + hb + C(sex) + protein"


def test_an_unpenalised_term_starts_at_its_ordinary_fit():
    data = r_dataset("veteran")
    formula = "Surv(time, status) ~ karno + celltype + age"
    path = fs.coxnet(formula, data, penalty_factor={"celltype": 0}, n_penalties=5)
    alone = fs.coxph("Surv(time, status) ~ celltype", data)
    assert_close(path.coef[0], [0, *alone.coef, 0], 1e-8)
    assert path.n_nonzero[:2].tolist() == [3, 4]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table])
def test_other_tables_and_missing_rows(myeloma, convert):
    myeloma.loc[[3, 7], "hb"] = np.nan
    path = fs.coxnet(FORMULA, convert(myeloma), folds=4, rng=1, n_penalties=5)
    complete = fs.coxnet(FORMULA, myeloma.dropna(), folds=4, rng=1, n_penalties=5)
    assert (path.n, path.n_dropped) == (46, 2)
    assert np.flatnonzero(path.folds < 0).tolist() == [3, 7]
    assert np.array_equal(path.cv_deviance, complete.cv_deviance)


def test_more_columns_than_an_ordinary_fit_allows():
    data = simulate(1, n=30, p=12_000)
    data.X[:, -1] = data.event * (data.time <= np.median(data.time)) - np.log(data.time)
    path = fs.coxnet_arrays(data.time, data.event, data.X, n_penalties=2, min_ratio=0.95)
    assert np.abs(path.coef[1]).argmax() == 11_999


def test_drawn_folds_keep_clusters_whole_and_share_out_the_events():
    data = simulate(2, n=120, options=("cluster",))
    options = data.arguments() | {"folds": 5, "n_penalties": 2}
    folds = fs.coxnet_arrays(**options, rng=1).folds
    assert all(len(set(folds[data.cluster == c])) == 1 for c in set(data.cluster))
    assert np.array_equal(folds, fs.coxnet_arrays(**options, rng=1).folds)
    assert not np.array_equal(folds, fs.coxnet_arrays(**options, rng=2).folds)
    folds = fs.coxnet_arrays(**options | {"cluster": None}, rng=1).folds
    assert np.ptp(np.bincount(folds)) == 0
    assert np.ptp(np.bincount(folds, data.event)) <= 1


def test_the_people_of_a_row_are_shared_among_the_folds():
    data = simulate(3, options=("frequency",))
    model = fit_data(data)._state.model
    people = make_folds(model, 3, 1).people[:, model.sample.rows.position]
    assert np.array_equal(people.sum(axis=0), data.frequency)
    shared = fs.coxnet_arrays(**data.arguments(), folds=3, rng=1, n_penalties=4)
    labels = np.concatenate([np.repeat(range(3), counts) for counts in people.T])
    repeated = fs.coxnet_arrays(**data.repeated().arguments(), folds=labels, n_penalties=4)
    assert shared.folds is None
    assert_close(shared.cv_deviance, repeated.cv_deviance, 1e-8)


def test_folds_without_events_have_a_standard_error(myeloma):
    path = fs.coxnet(FORMULA, myeloma, folds=48, n_penalties=3, min_ratio=0.1)
    assert np.all((path.cv_se > 0) & (path.cv_se < 1))
    assert path.penalty_1se >= path.penalty_min


def test_constant_and_collinear_columns(myeloma):
    data = myeloma.assign(one=1.0, twice=2 * myeloma.age)
    with pytest.warns(fs.CollinearityWarning) as caught:
        path = fs.coxnet(
            "Surv(time, status) ~ age + bun + one + twice",
            data,
            penalty_factor={"age": 0, "twice": 0},
            penalties=0.05,
        )
    assert ["'one'" in str(w.message) for w in caught] == [True, False]
    assert "'twice'" in str(caught[1].message)
    plain = fs.coxnet("Surv(time, status) ~ age + bun", data, penalty_factor=[0, 1], penalties=0.05)
    np.testing.assert_allclose(path.coef[0], [*plain.coef[0], 0, np.nan], rtol=1e-8)
    assert "Warning: Constant" in str(path)


def test_an_unpenalised_coefficient_that_is_infinite(myeloma):
    data = myeloma.assign(safe=(myeloma.status == 0) & (myeloma.patient % 2 == 0))
    options = {"standardize": False, "penalty_factor": [0, 1, 1], "penalties": 0.1}
    with pytest.warns(fs.InfiniteCoefficientWarning, match="'safe'"):
        path = fs.coxnet("Surv(time, status) ~ safe + bun + hb", data, **options)
    rest = data[~data.safe]
    options |= {"penalty_factor": None, "penalties": 0.1 * 1.5 * 48 / len(rest)}
    limit = fs.coxnet("Surv(time, status) ~ bun + hb", rest, **options)
    assert_close(path.coef[0, 1:], limit.coef[0], 1e-6)
    assert not path.converged.any()


def test_a_coefficient_that_is_infinite_without_one_fold(myeloma):
    rare = (myeloma.status == 0) | (myeloma.index == myeloma.status.idxmax())
    options = {"penalty_factor": {"rare": 0}, "folds": 3, "n_penalties": 3}
    with pytest.warns(fs.InfiniteCoefficientWarning, match="Without some fold.*'rare'"):
        fs.coxnet("Surv(time, status) ~ rare + bun", myeloma.assign(rare=rare), **options)


def test_a_column_that_varies_only_within_one_fold(myeloma):
    data = myeloma.assign(rare=myeloma.index == 5)
    path = fs.coxnet("Surv(time, status) ~ rare", data, folds=3, rng=1, n_penalties=3)
    assert np.isfinite(path.cv_deviance).all()


def test_no_fit_fails_to_converge_in_silence(myeloma):
    with pytest.warns(fs.ConvergenceWarning) as caught:
        path = fs.coxnet(FORMULA, myeloma, max_iter=1, n_penalties=4, folds=3, rng=1)
    assert "The fit did not converge at 3 penalties" in str(caught[0].message)
    assert "without some fold" in str(caught[1].message)
    assert path.converged.tolist() == [True, False, False, False]
    with pytest.warns(fs.ConvergenceWarning, match="at penalty 0.01"):
        path.coef_at(0.01)


def test_the_result_is_a_value():
    data = simulate(4)
    path = fs.coxnet_arrays(**data.arguments(), folds=3, rng=1, n_penalties=6)
    before = path.coef_at(0.02)
    data.X[:] = 0
    copy = pickle.loads(pickle.dumps(path))
    assert copy.coef_at(0.02).equals(before)
    assert not path.coef.flags.writeable
    assert not copy.cv_se.flags.writeable
    assert copy.coef_at("min").equals(path.coef_at(path.penalty_min))
    assert path.summary().cv_se.tolist() == path.cv_se.tolist()
    assert str(copy) == str(path)
    assert "Cross-validation in 3 folds" in path._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 1.5}, "l1_ratio"),
        ({"penalties": [0.1, 0]}, "penalties must be finite and above 0"),
        ({"penalties": "many"}, "penalties must"),
        ({"min_ratio": 1}, "min_ratio"),
        ({"ties": "exact"}, "ties must be one of 'efron', 'breslow'"),
        ({"penalty_factor": [1, 2]}, "5 finite numbers"),
        ({"penalty_factor": [0] * 5}, "Every penalty_factor is 0"),
        ({"penalty_factor": {"bum": 0}}, "Did you mean 'bun'"),
        ({"penalty_factor": {"bun": -1}}, "penalty_factor of 'bun'"),
        ({"folds": 1}, "folds must be a whole number"),
        ({"folds": 49}, "only 48 rows"),
        ({"folds": 3, "cluster": "sex"}, "only 2 clusters"),
        ({"folds": [0, 1]}, "2 labels for 48 rows"),
        ({"folds": [0] * 48}, "at least 2"),
        ({"folds": [0, 1, np.nan] * 16}, "no fold for row 3"),
        ({"folds": [0, 1] * 24, "cluster": "sex"}, "divides the cluster"),
    ],
)
def test_bad_options(myeloma, options, message):
    with pytest.raises(fs.FastsurvError, match=message):
        fs.coxnet(FORMULA, myeloma, **options)


def test_nothing_to_fit_or_to_choose_from(myeloma):
    with pytest.raises(fs.OptionError, match="no covariates"):
        fs.coxnet("Surv(time, status) ~ 1", myeloma)
    with pytest.raises(fs.DataError, match="zero at any penalty"):
        fs.coxnet("Surv(time, status) ~ sex + strata(sex)", myeloma)
    with pytest.raises(fs.DataError, match="One fold holds every event"):
        fs.coxnet(FORMULA, myeloma, folds=myeloma.status)
    with pytest.raises(fs.OptionError, match="needs cross-validation"):
        fs.coxnet(FORMULA, myeloma, n_penalties=2).coef_at("1se")
