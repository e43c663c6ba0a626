"""Concordance and the Brier score beyond the plain Cox model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.analyses.validation import oracle
from tests.api.families import TIMES, cohort, curves, fitted, histories

DATA, NEW = cohort(1).dropna(), cohort(2).dropna()
TIME, ONES = NEW.time.to_numpy(), np.ones(len(NEW))


def assert_as_defined(fit, ending, which=None, **options):
    chance, ending, which = curves(fit, NEW, **options)[1], ending.to_numpy(), which or options
    found = fit.concordance(NEW, method="uno", tau=9, **which).estimate
    assert found == pytest.approx(oracle.concordance(TIME, ending, chance[:, 1], ONES, True, 9))
    happened = (ending == 1) & (TIME <= 4)
    expected = oracle.brier(TIME, ending, happened, chance[:, 0], ONES, 4)
    assert fit.brier_score(TIMES, NEW, **which).brier[0] == pytest.approx(expected, rel=1e-10)
    assert_allclose(fit.brier_score(TIMES, **which), fit.brier_score(TIMES, DATA, **which))
    assert fit.concordance(**which).se == pytest.approx(fit.concordance(DATA, **which).se)


@pytest.mark.parametrize("kind", ["conditional", "group"])
@pytest.mark.parametrize("name", ["frailty", "frailty lognormal"])
def test_each_kind_of_frailty_prediction(name, kind):
    assert_as_defined(fitted(name)[0], NEW.status, kind=kind)


def test_risks_that_cross_and_baselines_in_steps():
    model = "Surv(time, status) ~ x + arm + offset(w)"
    assert_as_defined(fs.royston_parmar(model, DATA, knots=1, varying="arm"), NEW.status)
    assert_as_defined(fs.proportional_odds(model, DATA, form="survival-odds"), NEW.status)
    assert_as_defined(fs.grouped_ph(model, DATA, cuts=[4, 9, 15]), NEW.status)


@pytest.mark.parametrize("name", ["cause-specific", "cause-specific weibull"])
def test_the_second_cause(name):
    assert_as_defined(fitted(name)[0], NEW.cause.map({0: 0, 1: 2, 2: 1}), cause=2)


@pytest.mark.parametrize("method", ["harrell", "uno"])
def test_the_error_with_competing_risks_is_the_infinitesimal_jackknife(method):
    fit = fs.fine_gray("Surv(time, cause) ~ x + arm + cluster(site)", DATA)
    weight, ending, risk = NEW.w.to_numpy(), NEW.cause.to_numpy(), fit.predict(NEW)

    def moved(site, h):
        own = weight * (1 + h * (NEW.site == site).to_numpy())
        return oracle.concordance(TIME, ending, risk, own, method == "uno", 15, known=weight)

    slopes = [(moved(site, 1e-5) - moved(site, -1e-5)) / 2e-5 for site in range(16)]
    found = fit.concordance(NEW, method=method, tau=15, weights="w")
    assert found.se == pytest.approx(np.linalg.norm(slopes), rel=1e-6)


def test_pairs_are_compared_within_strata():
    fit = fs.fine_gray("Surv(time, cause) ~ x + strata(arm)", DATA, frequency=1 + DATA.id % 2)
    parts = [fit.concordance(rows, method="uno") for _, rows in NEW.groupby("arm")]
    whole = fit.concordance(NEW, method="uno")
    assert whole.concordant == pytest.approx(sum(part.concordant for part in parts))
    repeated = DATA.loc[DATA.index.repeat(1 + DATA.id % 2)]
    assert fit.concordance().se == pytest.approx(fit.concordance(repeated).se)


def test_competing_risks_as_states():
    causes = fs.cause_specific("Surv(time, cause) ~ x + strata(ward)", DATA)
    states = fs.multistate_coxph("Surv(time, cause) ~ x + strata(ward)", DATA, subject="id")
    assert_allclose(
        states.brier_score(TIMES, NEW, state=2), causes.brier_score(TIMES, NEW, cause=2)
    )
    ours, theirs = states.concordance(state=1), causes.concordance()
    assert_allclose([ours.estimate, ours.se], [theirs.estimate, theirs.se])
    with pytest.raises(fs.OptionError, match="Say which state"):
        states.brier_score(TIMES)


def test_a_state_that_can_be_left():
    fit, new = fitted("multi-state")[0], histories(2).dropna()
    # Some begin by being ill.
    late = new.id.isin(new.id[new.start > 0][:20])
    new = new[~late | (new.start > 0)].assign(state=lambda d: np.where(d.start > 0, "ill", "entry"))
    new.loc[late, "start"] = 0.0
    fit = fs.multistate_coxph(fit.formula, new, subject="id", state="state")
    first, last = new.groupby("id").first(), new.groupby("id").last()
    after = new.assign(now=new.to.where(new.to != "censored", new.state)).query("time <= 4")
    ill = (
        after.groupby("id").now.last().reindex(first.index).fillna(first.state) == "ill"
    ).to_numpy()
    chance = {
        state: fit.predict_states(first, [4], start_state=state).probability[
            :, 0, fit.states.index("ill")
        ]
        for state in ("entry", "ill")
    }
    chance = np.where(first.state == "ill", chance["ill"], chance["entry"])
    ends = last.time.to_numpy(), 1 * (last.to == "dead").to_numpy()
    expected = oracle.brier(*ends, ill, chance, np.ones(len(ill)), 4)
    for rows in (None, new):
        assert fit.brier_score([4], rows, state="ill").brier[0] == pytest.approx(expected)
    with pytest.raises(fs.OptionError, match="can be left"):
        fit.concordance(state="ill")
    with pytest.raises(fs.OptionError, match="from the same time"):
        fit.brier_score([4], new.assign(start=new.start + 0.5 * (new.id == new.id.iloc[0])))


def test_new_rows_name_their_causes_as_the_fit_did():
    words = {0: "lost", 1: "relapse", 2: "death"}
    data, new = (rows.assign(cause=rows.cause.map(words)) for rows in (DATA, NEW))
    fit = fs.fine_gray("Surv(time, cause) ~ x + arm", data, cause="relapse", censored="lost")
    ended = NEW.cause > 0
    for rows in (slice(None), ended):
        expected = fitted("fine-gray")[0].concordance(NEW[rows]).estimate
        assert fit.concordance(new[rows]).estimate == pytest.approx(expected)
    with pytest.raises(fs.DataError, match="holds 3 in the new data"):
        fitted("fine-gray")[0].concordance(NEW.replace({"cause": {2: 3}}))


def test_refusals_and_warnings():
    visits = DATA.assign(left=DATA.time - 0.5, right=DATA.time.where(DATA.status == 1))
    intervals = fs.aft("Surv(left, right, type='interval2') ~ x", visits)
    late = fs.cause_specific("Surv(w / 4, time, cause) ~ x", DATA)
    for call, message in (
        (intervals.concordance, "exact or right-censored"),
        (lambda: intervals.brier_score(TIMES, visits), "exact or right-censored"),
        (late.concordance, r"needs Surv\(time, cause\)"),
        (lambda: fitted("fine-gray")[0].concordance(method="collett"), "method must be"),
        (lambda: fitted("aft")[0].concordance(method="gonen-heller"), "method must be"),
        (lambda: fitted("aft")[0].concordance(weights="w"), "weights describe new rows"),
    ):
        with pytest.raises(fs.OptionError, match=message):
            call()
    with pytest.warns(fs.InferenceWarning, match="new rows as independent"):
        fitted("frailty")[0].concordance(NEW.drop(columns="site"))


def test_zero_is_not_censoring_where_the_fit_named_another_code():
    data = DATA.replace({"cause": {0: 9}})
    fit = fs.fine_gray("Surv(time, cause) ~ x", data, censored=9)
    with pytest.raises(fs.DataError, match="holds 0 in the new data"):
        fit.brier_score(TIMES, NEW)


@pytest.mark.parametrize("name", ["fine-gray", "cause-specific"])
def test_causes_may_come_as_a_factor(name):
    fit, _ = fitted(name)
    assert fit.concordance(NEW.astype({"cause": "category"})) == fit.concordance(NEW)


@pytest.mark.parametrize(("word", "censored"), [("censored", None), ("lost", "lost")])
def test_new_subjects_need_not_be_censored(word, censored):
    data, new = histories(1).replace({"to": {"censored": word}}), histories(2)
    fit = fs.multistate_coxph("Surv(start, time, to) ~ x", data, subject="id", censored=censored)
    dead = new[new.id.isin(new.id[new.to == "dead"])]
    first, last = dead.dropna().groupby("id").first(), dead.dropna().groupby("id").last()
    errors = (last.time <= 4) - curves(fit, first, [4])[1][:, 0]
    assert fit.brier_score([4], dead).brier[0] == pytest.approx(np.mean(errors**2))


def test_a_subject_has_one_weight():
    new = histories(2).assign(w=lambda rows: 1 + rows.start)
    with pytest.raises(fs.OptionError, match="one weight"):
        fitted("multi-state")[0].brier_score(TIMES, new, weights="w")


def test_time_effects_are_refused_by_name():
    fit = fs.cause_specific("Surv(time, cause) ~ x + x:time()", DATA)
    with pytest.raises(fs.OptionError, match=r"not available for a model with terms in time\(\)"):
        fit.concordance(NEW)
