"""Under fractional weights or clusters, an error allows for them or there is a warning."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs

FORMULA = "Surv(time, status) ~ hb + bun"


@pytest.mark.parametrize(
    "fit",
    [fs.aft, fs.parametric_ph, fs.proportional_odds, fs.royston_parmar, fs.grouped_ph],
)
def test_a_parametric_fit_says_when_it_takes_weights_as_counts(fit, myeloma):
    weights = myeloma.age / 60
    with pytest.warns(fs.InferenceWarning, match="take them as counts"):
        assert "take them as counts" in " ".join(
            str(fit(FORMULA, myeloma, weights=weights)).split()
        )
    fit(FORMULA, myeloma, weights="sex")
    options = {"robust": True} | ({"knots": 1} if fit is fs.royston_parmar else {})
    errors = [fit(FORMULA, myeloma, weights=weights * c, **options).se for c in (1, 1e3)]
    np.testing.assert_allclose(*errors, rtol=1e-6)


@pytest.mark.parametrize("fit", [fs.aft, fs.compare_distributions, fs.frailty])
def test_frequencies_do_not_hide_fractional_weights(fit, myeloma):
    options = {
        fs.frailty: {"baseline": "weibull", "group": "age"},
        fs.compare_distributions: {"dists": "weibull"},
    }.get(fit, {})
    with pytest.warns(fs.InferenceWarning, match="as counts"):
        fit(FORMULA, myeloma.assign(w=0.5, f=2), weights="w", frequency="f", **options)


@pytest.mark.parametrize(
    ("estimate", "options"),
    [
        (fs.cumulative_incidence, {"cluster": "id"}),
        (fs.mean_cumulative, {"subject": "id"}),
        (fs.state_probabilities, {"subject": "id"}),
    ],
)
def test_a_group_with_one_cluster(estimate, options):
    data = {"time": [1, 2, 3, 4], "to": [0, 1, 1, 1], "id": [1, 1, 2, 3], "g": list("aabb")}
    with pytest.warns(fs.InferenceWarning, match="only one cluster in 'g=a'"):
        estimate("Surv(time, to) ~ g", data, **options)


@pytest.mark.parametrize("method", ["harrell", "gonen-heller"])
def test_copies_within_a_cluster_do_not_shrink_a_concordances_error(method):
    data = fs.simulate(400, [0.7], rng=1).assign(id=range(400))
    formula = "Surv(time, status) ~ x0 + cluster(id)"
    once, copied = (fs.coxph(formula, pd.concat([data] * k), ties="breslow") for k in (1, 5))
    expected = once.concordance(method=method).se
    assert copied.concordance(method=method).se == pytest.approx(expected, rel=0.01)


def test_new_rows_keep_their_clusters_in_a_concordance(myeloma, tmp_path):
    fit = fs.coxph(FORMULA + " + cluster(age)", myeloma)
    assert fit.concordance(myeloma).se == pytest.approx(fit.concordance().se, rel=1e-12)
    by_option = fs.coxph(FORMULA, myeloma, cluster="age")
    by_option.save(tmp_path / "model.json")
    for model in (fit, by_option, fs.load(tmp_path / "model.json")):
        with pytest.warns(fs.InferenceWarning, match="new rows as independent"):
            model.concordance(myeloma.drop(columns="age"))
    with pytest.warns(fs.InferenceWarning, match="one cluster"):
        assert np.isnan(fit.concordance(myeloma.assign(age=1)).se)
