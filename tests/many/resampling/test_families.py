"""The bootstrap of each family, under the options that change what a replicate is."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsurv as fs
from tests.api.families import FAMILIES, cohort, fitted, histories, resample

DATA = cohort(4).assign(count=lambda d: 1 + d.id % 3, twice=lambda d: 2 * d.x)
CAUSES, PLAIN = "Surv(time, cause) ~ ", "Surv(time, status) ~ "
CASES = {
    "firth": (partial(fs.coxph, PLAIN + "x + arm", firth=True), None),
    "time": (partial(fs.coxph, PLAIN + "x + x:log(time()) + arm + strata(ward)"), None),
    "fine-gray": (
        partial(fs.fine_gray, CAUSES + "x + strata(arm)", censoring_by="ward", weights="w"),
        None,
    ),
    "fine-gray efron": (partial(fs.fine_gray, CAUSES + "x + x:time()", ties="efron"), None),
    "fine-gray strata": (
        partial(fs.fine_gray, CAUSES + "x + strata(site)", cluster="site"),
        "site",
    ),
    "causes": (partial(fs.cause_specific, CAUSES + "x + offset(w)", cluster="site"), None),
    "reml": (
        partial(fs.frailty, PLAIN + "x + strata(ward)", group="site", dist="lognormal"),
        "site",
    ),
    "held": (
        partial(fs.frailty, PLAIN + "x", group="site", variance=0.4, frequency="count"),
        "site",
    ),
    "individual": (partial(fs.frailty, PLAIN + "x + arm", baseline="weibull"), None),
    "ridge": (
        partial(
            fs.coxnet,
            PLAIN + "x + arm",
            penalties=0.1,
            l1_ratio=0.3,
            standardize=False,
            penalty_factor={"x": 0},
            weights="w",
            tol=1e-10,
        ),
        None,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_replicate_is_a_fit_to_its_rows(case):
    fit, unit = CASES[case]
    boot = fs.bootstrap(fit(DATA), n_resamples=3, rng=5)
    for k, replicate in enumerate(boot.replicates):
        drawn = resample(DATA, boot, k, unit)
        if case == "held":
            # A group's copy has all of its people, so the copies are counted apart from those.
            drawn = DATA.loc[DATA.index.repeat((boot.weights(k) / DATA["count"]).astype(int))]
            drawn = drawn.assign(site=drawn.site + 100 * drawn.groupby(level=0).cumcount())
        assert_allclose(replicate, np.ravel(fit(drawn).coef), atol=2e-5)


@pytest.mark.parametrize("name", ["fine-gray", "cause-specific", "multi-state", "penalized"])
def test_a_bayesian_replicate_is_a_weighted_fit(name):
    fit, data = fitted(name)
    boot = fs.bootstrap(fit, n_resamples=2, method="bayesian", rng=1)
    again = FAMILIES[name].fit(data, weights=boot.weights(1))
    assert_allclose(boot.replicates[1], np.ravel(again.coef), atol=1e-6)


@pytest.mark.parametrize("name", ["fine-gray", "cause-specific", "multi-state"])
def test_errors_and_bca_limits_agree_with_the_sandwich(name):
    data = FAMILIES[name].table(6, 1500)
    fit = FAMILIES[name].fit(data, "x", weights="w")
    boot = fs.bootstrap(fit, n_resamples=400, rng=1)
    assert_allclose(boot.se, fit.se, rtol=0.12)
    scale = np.outer(fit.se, fit.se)
    assert_allclose(boot.cov / scale, fit.cov / scale, atol=0.25)
    margins = boot.confint(method="bca", confidence_level=0.8) - fit.confint(confidence_level=0.8)
    assert np.all(np.abs(margins) < 0.4 * fit.se[:, None])


def test_subjects_and_groups_stay_whole():
    for name, unit in (("multi-state", "subject"), ("frailty", "group")):
        fit, data = fitted(name)
        for options in ({"by": "row"}, {"cluster": np.arange(len(data))}):
            with pytest.raises(fs.OptionError, match=f"rows of a {unit} must be drawn together"):
                fs.bootstrap(fit, **options)
        wider = fs.bootstrap(fit, n_resamples=2, cluster="pair", data=data.eval("pair = site // 2"))
        assert (
            data.assign(k=wider.weights(0)).dropna().groupby(data.site // 2).k.nunique().max() == 1
        )
    data = histories(1)
    within = fs.bootstrap(fitted("multi-state")[0], n_resamples=2, strata=data.arm, rng=1)
    first = data.assign(k=within.weights(0)).dropna().query("start == 0").groupby("arm").k
    assert list(first.sum()) == list(first.size())


def test_a_path_needs_one_penalty():
    path = fs.coxnet(PLAIN + "x + arm", DATA, n_penalties=8, min_ratio=0.01)
    with pytest.raises(fs.OptionError, match=r"8 penalties\. Choose one with penalty="):
        fs.bootstrap(path)
    chosen = fs.coxnet(PLAIN + "x + arm", DATA, n_penalties=8, min_ratio=0.01, folds=4, rng=1)
    boot = fs.bootstrap(chosen, n_resamples=50, rng=1)
    assert_allclose(boot.coef, chosen.coef_at("min"))
    assert f"penalty is held at {chosen.penalty_min:.4g}" in str(boot)
    assert_allclose(fs.bootstrap(path, n_resamples=2, penalty=0.03).coef, path.coef_at(0.03))


def test_refusals():
    frailty, cox = fitted("frailty")[0], fitted("cox")[0]
    for call, message in (
        (lambda: fs.bootstrap(frailty, method="bayesian"), "what is known of its frailty"),
        (lambda: fs.bootstrap(frailty, n_resamples=2).confint(method="bca"), "needs each unit's"),
        (lambda: fs.bootstrap(cox, penalty=0.1), "penalty is for a path"),
        (lambda: fs.bootstrap(DATA), "fitted model, not DataFrame"),
    ):
        with pytest.raises(fs.OptionError, match=message):
            call()
    with pytest.raises(fs.BackendError, match="only on the CPU"):
        fs.bootstrap(fitted("fine-gray")[0], backend="gpu")


@pytest.mark.filterwarnings("ignore::fastsurv.CollinearityWarning")
@pytest.mark.parametrize("name", ["fine-gray", "cause-specific", "frailty"])
def test_a_collinear_column_stays_nan(name):
    fits = (FAMILIES[name].fit(DATA, terms) for terms in ("x + twice + arm", "x + arm"))
    wide, plain = (fs.bootstrap(fit, n_resamples=2, rng=1) for fit in fits)
    kept = [not label.startswith("twice") for label in wide.names]
    assert_allclose(wide.replicates[:, kept], plain.replicates, atol=1e-6)
    assert np.isnan(np.delete(wide.replicates, kept, axis=1)).all()


@pytest.mark.parametrize("function", [fs.aft, partial(fs.royston_parmar, knots=0)])
def test_a_stratum_that_is_not_drawn_is_no_failure(function):
    fit = partial(function, PLAIN + "x + strata(ward)")
    data = DATA.assign(ward=DATA.site // 4, site=DATA.site // 4)
    boot = fs.bootstrap(fit(data, cluster="site", robust=False), n_resamples=6, rng=1)
    drawn = [data.iloc[boot.indices(k)] for k in range(6)]
    assert min(rows.ward.nunique() for rows in drawn) < 4
    assert_allclose(boot.replicates, [fit(rows).coef for rows in drawn], atol=1e-5)


@pytest.mark.parametrize("other", [{"l1_ratio": 0.9}, {"penalty_factor": {"x": 0, "w": 2}}])
def test_a_checkpoint_tells_apart_settings_with_the_same_estimates(other, tmp_path):
    path = partial(fs.coxnet, PLAIN + "x + w + ward", DATA, penalties=1, penalty_factor={"x": 0})
    assert_allclose(path().coef, path(**other).coef, atol=1e-7)
    fs.bootstrap(path(), n_resamples=2, rng=1, checkpoint=tmp_path / "run")
    with pytest.raises(fs.OptionError, match="another run"):
        fs.bootstrap(path(**other), n_resamples=2, rng=1, checkpoint=tmp_path / "run")
