"""Fits find their maximum from their own starting values, or say why there is none."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.models.parametric.oracle import MODELS, simulate
from tests.support import textbook_data, textbook_folder

T = "Surv(time, status) ~ "
FORMULAS = {
    "active_hepatitis": T + "treatment",
    "bcancer": T + "stain",
    "bladder": T + "treat + init + size",
    "bone_marrow": T + "rage + dage + C(type) + preg + index + gvhd",
    "bone_marrow_tx": "Surv(rdtime, rdcens) ~ C(leukaemia) + age + match + tcell",
    "breast_rfs": T + "treat + age + men + size + grade + nodes + prog + oest",
    "dialysis": T + "age + sex",
    "ducks": T + "age + weight + length",
    "gcancer": T + "treat",
    "granulomatous": T + "treat + age + sex + height + weight + pattern + cort + anti",
    "help": "Surv(days, status) ~ age + gender + housing + linkage",
    "illustration": T + "C(a) + C(b)",
    "iud": T + "1",
    "kidney": T + "C(age) * nephrectomy",
    "kidneytx": "Surv(tsurv, tcens) ~ dage + C(dtype) + rage + diab + cit",
    "leukaemia": T + "C(group) + page + dage",
    "liver": "Surv(time, status) ~ age + gender + C(disease)",
    "liver_counting": "Surv(start, stop, status) ~ treat + age + lbrt",
    "liver_eight": "Surv(time, cause > 0) ~ 1",
    "liver_stage": "Surv(time, 1) ~ 1",
    "liverbase": T + "age + treat + lbr",
    "livertx": "Surv(time, status == 1) ~ age + gender + bmi + ukeld",
    "lung": T + "age + gender + bmi + C(disease)",
    "mammary": T + "treatment",
    "melanoma": T + "C(age) + treatment",
    "mice": "Surv(time, 1) ~ environment",
    "myeloma": T + "age + sex + bun + ca + hb + pcells + protein",
    "notes_brain": T + "group",
    "notes_eight": T + "cigarettes",
    "notes_lung": T + "1",
    "notes_tumour": T + "1",
    "ovarian": T + "treat + age + rdisease + perf",
    "prostatic": T + "treatment + age + shb + size + index",
    "pulmonary": "Surv(time, 1) ~ 1",
    "retraction": "Surv(left, right, type='interval2') ~ treat",
    "tamoxifen": "Surv(tsurv, ts) ~ treat + age + size + C(hist) + hr + hb + andis",
    "tplant": T + "age + diabetes + cit",
    "ulcer": "Surv(time, result == 2) ~ age + duration + treatment",
    "valve": "Surv(futime, status) ~ lvmi + age + sex + redo + emerg + dm + type",
}
WITHOUT_EVENT_TIMES = {"lbrdata0", "notes_actuarial", "notes_cohorts"}
TIMES = {"time", "rdtime", "days", "tsurv", "start", "stop", "left", "right", "futime"}
WITHOUT_KNOTS = {name: own for name, own in MODELS.items() if not {"knots", "cuts"} & set(own[1])}
NESTED = [
    *((name, "exponential") for name in ("weibull", "gamma", "gompertz-ph", "exponential-ph")),
    *((name, "weibull") for name in ("gengamma", "weibull-ph", "spline")),
    *(("gengamma", "lognormal"), ("gengamma", "gamma"), ("odds", "loglogistic")),
]


def test_every_textbook_file_is_listed():
    files = {path.stem for path in (textbook_folder() / "data").glob("*.csv")}
    assert files == set(FORMULAS) | WITHOUT_EVENT_TIMES


@pytest.mark.parametrize("file", FORMULAS)
def test_textbook_data_in_any_unit(file):
    data, formula, best = textbook_data(f"{file}.csv"), FORMULAS[file], {}
    times = list(TIMES.intersection(data))
    if file in ("kidneytx", "liver", "liver_stage"):
        with pytest.raises(fs.DataError, match=r"is 0 for an event in .*row \d+.* half the unit"):
            fs.aft(formula, data)
        data[times] = data[times].astype(float).replace(0, 0.5)
    for name, (function, options) in (WITHOUT_KNOTS | {"spline": (fs.royston_parmar, {})}).items():
        fits = []
        for unit in (1, 1 / 365.25, 8.64e7):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", fs.FastsurvWarning)
                fit = function(formula, data.assign(**(data[times] * unit)), **options)
            if caught or not fit.converged:
                # Only these two have a limit outside the family, which small data often prefer.
                assert name in ("gengamma", "invgauss")
                assert "the likelihood rises as" in str(caught[0].message)
                break
            fits.append(fit)
        assert len(fits) in (0, 3), name
        for fit in fits:
            best.setdefault(name, fit.loglik_log_time)
            assert fit.loglik_log_time == pytest.approx(best[name], rel=1e-9), name
            gains = [each.loglik - each.loglik_null for each in (fit, fits[0])]
            np.testing.assert_allclose(*gains, atol=1e-6, err_msg=name)
    for large, small in NESTED:
        assert best.get(large, np.inf) >= best[small] - 1e-7, (large, small)


def test_a_local_maximum_is_named():
    data = textbook_data("liver.csv").assign(time=lambda d: d.time + (d.time == 0) / 2)
    with pytest.warns(fs.ConvergenceWarning, match="only a local maximum.* higher by 0.37"):
        fit = fs.aft(FORMULAS["liver"], data, dist="gengamma")
    assert fit.loglik < fs.aft(FORMULAS["liver"], data, dist="gamma").loglik


def strong_effects(seed):
    """The covariates explain nearly all of the spread, and entry is often just before the end."""
    rng = np.random.default_rng(seed)
    x, z = rng.standard_t(3, 200), rng.integers(2, size=200)
    time = np.exp(0.3 * x + 3 * z) * rng.weibull(50, 200)
    data = pd.DataFrame({"time": time, "x": x, "z": z})
    return data.assign(entry=time * rng.random(200) ** 0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_spline_under_delayed_entry_beats_the_line(seed):
    data, formula = strong_effects(seed), "Surv(entry, time, 1) ~ x + z"
    line, spline = fs.aft(formula, data), fs.royston_parmar(formula, data, knots=2)
    np.testing.assert_allclose([*line.coef[1:], line.scale], [0.3, 3, 0.02], atol=0.01)
    assert 0 <= spline.loglik - line.loglik < 8


def test_a_poor_start_does_not_make_a_column_collinear():
    """From the fit without covariates, the short times count for nothing beside the long."""
    data = simulate().assign(long=np.arange(300) % 10 == 0)
    plain = fs.aft(T + "x + long", data, dist="exponential")
    data["time"] *= np.where(data.long, 1e15, 1)
    fit = fs.aft(T + "x + long", data, dist="exponential")
    np.testing.assert_allclose(fit.coef, plain.coef + np.log([1, 1, 1e15]), rtol=1e-7)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("width", [3e-10, 1.01e-5, 1.01e-4])
def test_very_short_intervals_are_exact_times(name, width):
    (function, options), data = MODELS[name], simulate()
    data = data.assign(
        left=data.time * (1 - data.status * width / 2),
        right=(data.time * (1 + width / 2)).where(data.status == 1),
    )
    exact = function(T + "x + z", data, **options)
    fit = function("Surv(left, right, type='interval2') ~ x + z", data, **options)
    np.testing.assert_allclose((fit.all_coef - exact.all_coef) / exact.all_se, 0, atol=1e-7)
    np.testing.assert_allclose(fit.all_se, exact.all_se, rtol=1e-7)
    widths = np.log(data.right - data.left).sum()
    assert fit.loglik == pytest.approx(exact.loglik + widths, rel=1e-8)


@pytest.mark.parametrize("copies", [1, 200])
def test_strata_far_apart_have_two_maxima(copies):
    """The values are R's."""
    time = [11, 37, 19, 5, 13, 9, 14, 5, 15, 15, 35, 133, 278, 123, 222, 168, 150, 157, 157, 193]
    status = ~np.isin(np.arange(20), [3, 8, 11])
    data = {"time": time, "status": status, "site": np.arange(20) > 10}
    data = {name: np.tile(values, copies) for name, values in data.items()}
    fit = fs.aft("Surv(time, status) ~ strata(site)", data, dist="lognormal")
    assert fit.loglik / copies == pytest.approx(-87.00281301, abs=1e-7)
    assert fit.coef[0] == pytest.approx(5.15236224, abs=1e-7)
