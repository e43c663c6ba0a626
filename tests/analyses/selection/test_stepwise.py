import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import chi2

import fastsurv as fs
from fastsurv._analyses.selection import bounds
from fastsurv._analyses.selection.search import surprise
from fastsurv._models.cox.submodels import CoxSubmodels
from tests.support import assert_same_fit, fit_data, r_dataset, simulate


def confounded(n, seed=0):
    """`sum` enters first, and is redundant once its parts have."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((n, 5)), columns=list("abcde"))
    data["sum"] = data.a + data.b + 0.5 * rng.standard_normal(n)
    data["time"] = rng.exponential(size=n) * np.exp(-0.5 * (data.a + data.b) - 0.1 * data.c)
    return data.assign(status=rng.random(n) < 0.7, family=np.arange(n) // 3)


def plain_search(data, names, enter, remove, method, **options):
    """Every candidate is fitted from the table."""

    def pvalue(terms, name):
        fit = fs.coxph(f"Surv(time, status) ~ {' + '.join(terms)}", data, **options)
        return fit.test(name, method=method).pvalue

    present, steps = [], []
    while True:
        worst = max(((pvalue(present, name), name) for name in present), default=(0, ""))
        absent = [name for name in names if name not in present]
        best = min(((pvalue([*present, name], name), name) for name in absent), default=(1, ""))
        if worst[0] > remove:
            present.remove(worst[1])
            steps.append(("drop", *worst))
        elif best[0] < enter:
            present.append(best[1])
            steps.append(("add", *best))
        else:
            return steps


@pytest.mark.parametrize(("method", "options"), [("lr", {}), ("wald", {"cluster": "family"})])
def test_p_values_against_a_plain_search(method, options):
    data, names = confounded(1500), [*"abcde", "sum"]
    formula = f"Surv(time, status) ~ {' + '.join(names)}"
    chosen = fs.stepwise(
        formula, data, initial=[], p_enter=0.05, p_remove=0.1, method=method, **options
    )
    steps, expected = chosen.summary()[1:], plain_search(data, names, 0.05, 0.1, method, **options)
    assert list(zip(steps.action, steps.term, strict=True)) == [(a, t) for a, _, t in expected]
    assert "drop" in set(steps.action)
    np.testing.assert_allclose(steps.pvalue, [p for _, p, _ in expected], rtol=1e-4)
    assert chosen.fit.robust == bool(options)


@pytest.mark.parametrize("n", [30, 300, 30_000])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold(seed, n):
    data = simulate(seed, n=n, p=5, options=("start", "strata", "weights")[:seed])
    data.X[:, 2] = np.exp(data.X[:, 2])
    model = fit_data(data, max_iter=0)._state.model
    models, reach, every = CoxSubmodels(model), model.data.covariates.reach, np.arange(5)
    whole = models.fit(every)
    for dropped in ([0], [3], [1, 2], [2, 3, 4]):
        smaller = models.fit(np.setdiff1d(every, dropped))
        statistic = 2 * (whole.loglik - smaller.loglik)
        least = bounds.least_loss(whole, reach, np.array(dropped))
        assert (
            least <= statistic <= bounds.greatest_gain(models.expand(smaller, every), reach, every)
        )
        assert n < 30_000 or least > statistic / 10


def test_p_values_that_underflow_are_still_ranked():
    for df in (1, 4, 30):
        values = [surprise(statistic, df) for statistic in np.linspace(1300, 1700, 41)]
        np.testing.assert_allclose(np.diff(values), 5, rtol=0.03)
        assert values[0] == pytest.approx(-chi2.logsf(1300, df))


def test_kept_terms_bring_their_margins(myeloma):
    formula = "Surv(time, status) ~ age * C(sex) + bun + ca + pcells"
    for direction in ("forward", "backward", "both", "collett"):
        chosen = fs.stepwise(formula, myeloma, keep="C(sex):age", direction=direction)
        assert list(chosen.fit.terms) == ["age", "C(sex)", "bun", "age:C(sex)"]


def test_all_models_have_the_same_rows():
    lung = r_dataset("cancer")
    formula = "Surv(time, status == 2) ~ sex + ph.ecog + meal.cal + offset(age / 90) + strata(inst)"
    chosen = fs.stepwise(formula, pl.from_pandas(lung), weights=np.arange(228) % 3, p_enter=0.01)
    assert "meal.cal" not in chosen.fit.formula
    complete = lung[["ph.ecog", "meal.cal", "inst"]].notna().all(axis=1)
    assert np.array_equal(chosen.used, complete & (np.arange(228) % 3 > 0))
    refit = fs.coxph(chosen.fit.formula, lung[complete], weights=(np.arange(228) % 3)[complete])
    assert_same_fit(chosen.fit, refit)
    assert "meal.cal: 47" in str(chosen)


def test_odd_names_and_expressions_survive_in_the_formula(myeloma):
    data = myeloma.rename(columns={"bun": "blood urea", "hb": "in", "time": "t (months)"})
    formula = (
        "Surv(`t (months)`, status > 0) ~ log(`blood urea`) + {`in` / 2} + C(sex, ref=2) + `in`:ca"
    )
    chosen = fs.stepwise(formula, data, p_remove=0.9999)
    assert_same_fit(chosen.fit, fs.coxph(formula, data))


def test_terms_that_share_a_margin_which_is_absent():
    data = r_dataset("veteran")
    formula = "Surv(time, status) ~ karno:C(prior) + karno:celltype"
    for direction in ("forward", "backward"):
        chosen = fs.stepwise(formula, data, direction=direction, criterion="bic")
        last = chosen.summary().iloc[-1]
        assert list(chosen.fit.terms) == ["karno:celltype"]
        assert (last.n_coef, last.loglik) == (chosen.fit.df, pytest.approx(chosen.fit.loglik))


def test_collinear_and_constant_terms_go_first(myeloma):
    data = myeloma.assign(one=1, twice=2 * myeloma.bun)
    steps = fs.stepwise("Surv(time, status) ~ bun + one + twice + hb", data).summary()[1:]
    assert list(zip(steps.term, steps.df, strict=True)) == [("twice", 0), ("one", 0)]
    chosen = fs.stepwise("Surv(time, status) ~ bun + one + twice + hb", data, direction="forward")
    assert chosen.fit.names == ["bun", "hb"]


def test_forward_from_more_columns_than_rows():
    data = simulate(1, n=60, p=150, grid=None)
    table = {f"x{j}": x for j, x in enumerate(data.X.T)}
    table |= {"time": data.time * np.exp(-3 * data.X[:, 140]), "status": data.event}
    chosen = fs.stepwise("Surv(time, status) ~ .", table, direction="forward", p_enter=1e-5)
    assert chosen.fit.names == ["x140"]


def test_an_infinite_coefficient(myeloma):
    data = myeloma.assign(safe=myeloma.status == 0)
    formula = "Surv(time, status) ~ safe + age + bun"
    for direction in ("forward", "backward"):
        with pytest.warns(fs.InfiniteCoefficientWarning, match="'safe'"):
            assert fs.stepwise(formula, data, direction=direction).fit.names == ["safe", "bun"]
    with pytest.warns(fs.InferenceWarning, match="no Wald test of 'safe'"):
        fs.stepwise(formula, data, direction="forward", method="wald")


def test_nothing_is_chosen_and_the_result_is_a_value(myeloma):
    chosen = fs.stepwise(
        "Surv(time, status) ~ age + cluster(sex)", myeloma, method="wald", p_enter=1e-9
    )
    assert chosen.fit.formula == "Surv(time, status) ~ cluster(sex)"
    copy = pickle.loads(pickle.dumps(chosen))
    assert str(copy) == str(chosen)
    assert not copy.used.flags.writeable
    assert "drop age" in chosen._repr_html_()
    with pytest.warns(fs.InferenceWarning, match="method='wald'"):
        fs.stepwise("Surv(time, status) ~ bun", myeloma, robust=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": "up"}, "direction must be one of"),
        ({"criterion": "aic", "p_enter": 0.1}, "need criterion='pvalue'"),
        ({"p_enter": 0.2, "p_remove": 0.1}, "must not be above"),
        ({"keep": "bum"}, "Did you mean 'bun'"),
        ({"initial": ["poly(hb, 2)[1]"]}, "initial takes whole terms"),
    ],
)
def test_bad_options(myeloma, options, message):
    with pytest.raises(fs.OptionError, match=message):
        fs.stepwise("Surv(time, status) ~ bun + poly(hb, 2)", myeloma, **options)
