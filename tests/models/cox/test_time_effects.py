"""Terms in time(), against the same model on rows split at every event time."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from fastsurv_kernels.cox import time_effects
from tests.support import assert_close, assert_same_evaluation, assert_same_fit, simulate


def tables(n, grid, options=()):
    """The rows, and the same split so that time() is the `stop` of each piece."""
    data = simulate(
        n, n=n, options=("start", "strata", "offset", "weights", "frequency"), grid=grid
    )
    extras = {name: getattr(data, name) for name in ("strata", "offset", "weights", "frequency")}
    table = pd.DataFrame(data.X, columns=["a", "b", "c"]).assign(
        id=range(n),
        start=data.start * ("start" in options),
        stop=data.time,
        event=data.event,
        **extras,
    )
    cuts = np.unique(data.time[data.event == 1])
    pieces = table.merge(
        pd.DataFrame({"cut": cuts, "before": np.append(0, cuts[:-1])}), how="cross"
    )
    pieces = pieces.query("start < cut <= stop")
    return table, pieces.assign(
        start=pieces["before"],
        stop=pieces["cut"],
        event=pieces["event"] * (pieces["cut"] == pieces["stop"]),
    )


def both(terms, table, pieces, **options):
    formula = f"Surv(start, stop, event) ~ {terms}"
    return fs.coxph(formula, table, **options), fs.coxph(
        formula.replace("time()", "stop"), pieces, **options
    )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("grid", [None, 40])
@pytest.mark.parametrize(
    "terms",
    [
        "a + b + a:log(time())",
        "a + b + c + a:time() + b:sqrt(time()) + c:log(time()) + strata(strata) + offset(offset)",
        "b + a + a:ns(log(time()), knots=[0, 1], bounds=[-2, 3])",
        "a + b:cut(time(), [0.3, 1, 12])",
    ],
)
def test_fit_and_residuals(terms, grid, ties):
    table, pieces = tables(160, grid, ["start"] * (ties == "efron"))
    fit, split = both(terms, table, pieces, ties=ties, weights="weights", cluster="id")
    assert_same_fit(fit, split)
    assert_close(fit.cov_model, split.cov_model, 1e-8)
    for kind in ("martingale", "score", "dfbeta", "schoenfeld"):
        summed = pd.DataFrame(split.residuals(kind)).groupby(pieces["id"].to_numpy()).sum()
        assert_close(
            np.nan_to_num(fit.residuals(kind))[summed.index].reshape(summed.shape), summed, 1e-8
        )
    assert fit.test("a", method="score").statistic == pytest.approx(
        split.test("a", method="score").statistic
    )


@pytest.mark.parametrize("size", [0, 1, 5, 200])
def test_any_coefficients(size):
    fit, split = both(
        "a + a:time() + b:log(time()) + c:log(time())", *tables(300, None), max_iter=0
    )
    beta = size * np.array([0.5, -0.2, 0.3, 0.1])
    assert_same_evaluation(fit.evaluate(beta), split.evaluate(beta), events=200)


def test_a_few_nodes_stand_for_many_times():
    times, c = (
        np.random.default_rng(0).exponential(size=50_000),
        np.random.default_rng(1).normal(0, 0.1, (999, 2)),
    )
    functions = np.column_stack([np.ones(len(times)), np.log(times)])
    nodes = time_effects.Stretches(functions, times.argsort().argsort()).nodes(c)
    assert len(nodes) < 70
    mixed = np.zeros((20, len(times)))
    for node in nodes:
        mixed[:, node.times] += np.exp(c[:20, 1:] * node.functions[1]) * node.weights
    np.testing.assert_allclose(mixed, np.exp(c[:20, 1:] * functions[:, 1]), rtol=1e-12)


def test_factors_are_coded_against_the_baseline():
    table, _ = tables(100, 40)
    names = fs.coxph("Surv(stop, event) ~ C(strata) * log(time())", table).names
    assert names[2:] == ["C(strata)[T.1]:log(time())", "C(strata)[T.2]:log(time())"]
    names = fs.coxph("Surv(stop, event) ~ C(b):cut(time(), [10])", table).names
    assert names == [
        "C(b)[T.1]:cut(time(), [10])[(-inf, 10]]",
        "C(b)[T.1]:cut(time(), [10])[(10, inf]]",
    ]


def test_knots_are_at_the_event_times_and_frequencies_repeat_rows():
    table, _ = tables(200, 40)
    formula = "Surv(stop, event) ~ a + a:ns(time(), df=2)"
    repeated = table.loc[table.index.repeat(table["frequency"])]
    assert_same_fit(fs.coxph(formula, table, frequency="frequency"), fs.coxph(formula, repeated))


def test_prediction_follows_the_effect_through_time(tmp_path):
    table, pieces = tables(90, 40)
    fit, split = both("a + b + a:log(time())", table, pieces)
    last = table.query("event == 1")["stop"].idxmax()
    times = np.quantile(pieces["stop"], [0.2, 0.6, 0.9]).round()
    expected = split.predict_survival(pieces.query(f"id == {last}"), times, subject="id")
    fit.save(tmp_path / "model.json")
    for model in (fit, fs.load(tmp_path / "model.json")):
        curves = model.predict_survival(table.loc[[last]], times)
        assert_close(curves.survival, expected.survival, 1e-8)
        assert_close(curves.se, expected.se, 1e-8)
    assert_close(fit.baseline(reference="zero"), split.baseline(reference="zero"), 1e-8)
    censored = table["event"] == 0
    assert_close(
        fit.predict(table[censored], kind="expected"), fit.predict(kind="expected")[censored], 1e-9
    )


def test_firth_and_profile_limits():
    fit, split = both("a + a:log(time())", *tables(40, 12), firth=True)
    assert_same_fit(fit, split, 1e-7)
    assert_close(fit.confint(method="profile"), split.confint(method="profile"), 1e-7)


def test_refusals(myeloma):
    def fit(terms, function=fs.coxph, **options):
        return function(f"Surv(time, status) ~ {terms}", myeloma, **options)

    with pytest.raises(fs.FormulaError, match=r"write age:log\(time\(\)\)"):
        fit("I(hb * time())")
    for function in (fs.coxnet, fs.compare_ties, fs.stepwise):
        with pytest.raises(fs.FormulaError, match="only in a term of coxph"):
            fit("hb:time()", function)
    with pytest.raises(fs.DataError, match="run from 1 to 91"):
        fit("hb:log(time() - 1)")
    with pytest.raises(fs.OptionError, match="need ties='efron'"):
        fit("hb:time()", ties="exact")
    varying = fit("hb + hb:time()")
    methods = (
        "ph_test",
        "concordance",
        "predict_linear",
        "predict",
        "adjusted_survival",
        "explained_variation",
    )
    for call in (
        fs.permutation_test,
        *(getattr(fs.CoxFit, name) for name in methods),
    ):
        with pytest.raises(fs.OptionError, match=r"time\(\)"):
            call(varying)


@pytest.mark.parametrize("analyse", [fs.coxph, fs.aft, fs.kaplan_meier, fs.logrank])
@pytest.mark.parametrize("terms", ["sex + log(time())", "sex + strata(protein):log(time())"])
def test_time_alone_is_refused(analyse, terms):
    with pytest.raises(fs.FormulaError, match=r"log\(time\(\)\) has no effect of its own"):
        analyse(f"Surv(time, status) ~ {terms}", fs.datasets.myeloma())
