"""In every family, a model does not depend on how its factors happen to be coded."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import assert_close


def table(seed, n=300):
    rng = np.random.default_rng(seed)
    b, s, k, x = *rng.integers(2, size=(2, n)), rng.integers(3, size=n), rng.normal(size=n)
    cured = rng.random(n) < 0.3
    time = np.where(cured, 99, np.ceil(rng.weibull(1.5, n) * 6 * np.exp(0.3 * b * s - 0.2 * x)))
    status = (time < 99) & (rng.random(n) < 0.9)
    data = pd.DataFrame(
        {"time": np.minimum(time, 40), "status": status, "b": b, "s": s, "k": k, "x": x}
    )
    return data.assign(why=status * rng.integers(1, 3, n), id=range(n), site=np.arange(n) % 12)


def surv(terms, event="status"):
    return f"Surv(time, {event}) ~ {terms}"


SEEN, FOUND = (
    "pmin(4 * ((time - 1) // 4), 12)",
    "ifelse(status & time <= 12, 4 * ceil(time / 4), NA)",
)
VISITS = f"Surv({SEEN}, {FOUND}, type='interval2') ~ "
KINDS = {"first": "Surv(time, why == 1)", "second": "Surv(time, why == 2)"}
FAMILIES = {
    "coxph": lambda t, d: fs.coxph(surv(t), d).loglik,
    "exact": lambda t, d: fs.coxph(surv(t), d, ties="exact").loglik,
    "clogit": lambda t, d: fs.clogit(f"status ~ {t} + strata(site)", d).loglik,
    "aft": lambda t, d: fs.aft(surv(t), d).loglik,
    "lognormal": lambda t, d: fs.aft(surv(t), d, dist="lognormal").loglik,
    "parametric_ph": lambda t, d: fs.parametric_ph(surv(t), d).loglik,
    "proportional_odds": lambda t, d: fs.proportional_odds(surv(t), d).loglik,
    "royston_parmar": lambda t, d: fs.royston_parmar(surv(t), d, knots=1).loglik,
    "cure": lambda t, d: (
        fs.aft(surv("x"), d, cure=t.replace("strata", "C").replace(":", " * ")).loglik
    ),
    "distributions": lambda t, d: (
        fs.compare_distributions(surv(t), d, dists=["weibull", "gompertz"]).aic
    ),
    "grouped_ph": lambda t, d: fs.grouped_ph(surv(t), d, cuts=[3, 6, 12]).loglik,
    "interval_ph": lambda t, d: fs.interval_ph(VISITS + t, d, steps=[4, 8, 12]).loglik,
    "pseudo_regression": lambda t, d: fs.pseudo_regression(surv(t), d, [4, 8]).deviance,
    "frailty": lambda t, d: fs.frailty(surv(t), d, group="site", variance=0.3).loglik,
    "aft frailty": lambda t, d: (
        fs.frailty(surv(t), d, group="site", variance=0.3, baseline="lognormal").loglik
    ),
    "fine_gray": lambda t, d: fs.fine_gray(surv(t, "why"), d).loglik,
    "cause_specific": lambda t, d: (
        fs.cause_specific(surv(t, "why"), d, dist="lognormal").fits[1].loglik
    ),
    "multistate_coxph": lambda t, d: fs.multistate_coxph(surv(t, "why"), d, subject="id").loglik,
    "marginal_coxph": lambda t, d: fs.marginal_coxph(KINDS, t, d).loglik,
    "recurrent_coxph": lambda t, d: fs.recurrent_coxph(surv(t), d, subject="id").loglik,
    "ipcw_coxph": lambda t, d: fs.ipcw_coxph(surv(t), d, censoring="x", cuts=3).loglik,
}
SHAPES = [
    "{b} * {k}",
    "{b} * x + {k}",
    "{b} * strata(s)",
    "{b}:strata(s) + {k}",
    "{b} * x * strata(s)",
]
TWO_LEVELS = ["C(b, ref=1)", "b", "I(1 - b)", "I(b + 1)", "I(b == 0)", "ifelse(b, 'a', 'z')"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings(
    "ignore::fastsurv.ConvergenceWarning", "ignore:The fitted hazard is neg"
)
@pytest.mark.parametrize("reference", [1, 2])
def test_the_likelihood_does_not_depend_on_the_coding(family, shape, reference):
    data, fit = table(2 * SHAPES.index(shape) + reference), FAMILIES[family]
    expected = fit(shape.format(b="C(b)", k="C(k)"), data)
    for b in TWO_LEVELS:
        assert_close(fit(shape.format(b=b, k=f"C(k, ref={reference})"), data), expected, 1e-8)


WITH_INTERCEPT = {
    "aft": lambda t, d: fs.aft(surv(t), d),
    "exponential": lambda t, d: fs.aft(surv(t), d, dist="exponential"),
    "gamma": lambda t, d: fs.aft(surv(t), d, dist="gamma"),
    "frailty": lambda t, d: fs.frailty(
        surv(t), d, group="site", variance=0.3, baseline="lognormal"
    ),
    "cause": lambda t, d: fs.cause_specific(surv(t, "why"), d, dist="lognormal").fits[1],
    "pseudo": lambda t, d: fs.pseudo_regression(surv(t), d, 6),
    "pseudo ratio": lambda t, d: fs.pseudo_regression(surv(t), d, 6, estimand="rmst", link="log"),
}


@pytest.mark.parametrize("family", WITH_INTERCEPT)
def test_without_an_intercept_a_column_of_ones_takes_its_place(family):
    data, fit = table(0).assign(one=1.0), WITH_INTERCEPT[family]
    usual, own, cells = (fit(terms, data) for terms in ("b + x", "one + b + x - 1", "0 + C(b) + x"))
    assert (own.names, cells.names) == (["one", "b", "x"], ["C(b)[0]", "C(b)[1]", "x"])
    assert_close([own.coef, own.se], [usual.coef, usual.se], 1e-6)
    assert_close(cells.coef, [usual.coef[0], usual.coef[:2].sum(), usual.coef[2]], 1e-6)
    assert own.test("x", method="wald").statistic == pytest.approx(
        usual.test("x", method="wald").statistic
    )
    assert "Intercept" not in str(own)


def test_a_cure_without_an_intercept(tmp_path):
    data = table(0).assign(one=1.0)
    usual, own = (fs.aft(surv("x"), data, cure=terms) for terms in ("b", "~ one + b - 1"))
    assert own.all_names[-2:] == ["cure:one", "cure:b"]
    assert_close([own.all_coef, own.all_se], [usual.all_coef, usual.all_se], 1e-6)
    own.save(tmp_path / "fit.json")
    curves = [
        fit.predict_survival(data[:5], [9]) for fit in (usual, fs.load(tmp_path / "fit.json"))
    ]
    assert_close(*([each.survival, each.se] for each in curves), 1e-6)


def test_pseudo_values_through_the_origin():
    data = table(0)
    y = fs.pseudo_values("Surv(time, status) ~ 1", data, 6).ravel()
    fit = fs.pseudo_regression(surv("x + k - 1"), data, 6)
    assert_close(fit.coef, np.linalg.lstsq(data[["x", "k"]], y)[0], 1e-8)


@pytest.mark.parametrize("shared", [["x", "C(k)"], ["x"], ["x:C(k)"], ["C(k)", "x:C(k)"], []])
def test_shared_terms_beside_an_interaction(shared):
    data = table(0)
    data = data.assign(
        k1=data.k == 1, k2=data.k == 2, xk1=data.x * (data.k == 1), xk2=data.x * (data.k == 2)
    )
    columns = {"x": ["x"], "C(k)": ["I(1 * k1)", "I(1 * k2)"], "x:C(k)": ["xk1", "xk2"]}
    plain = " + ".join(name for names in columns.values() for name in names)
    for fit in (
        lambda t, own: fs.multistate_coxph(surv(t, "why"), data, subject="id", shared=own),
        lambda t, own: fs.marginal_coxph(KINDS, t, data, shared=own),
    ):
        ours = fit("x * C(k)", shared)
        expected = fit(plain, [name for term in shared for name in columns[term]])
        assert_close(np.sort(ours.coef), np.sort(expected.coef), 1e-8)


def test_strata_in_two_ways_leave_no_idle_coefficient():
    fit = fs.coxph(surv("C(b):strata(s):strata(k)"), table(0))
    assert len(fit.coef) == fit.df == 2 * 3


def test_a_reference_inside_strata_orders_them():
    fit = fs.coxph(surv("x * strata(C(k, ref=2))"), table(0))
    assert [name[-5:] for name in fit.names[1:]] == ["[T.0]", "[T.1]"]
