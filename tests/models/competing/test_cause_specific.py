import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import fastsurv as fs
from tests.models.competing.data import simulate

MODEL = "Surv(time, cause) ~ x"
NEW = {"x": [0.5, -2.0]}


def test_cause_specific_predictions():
    data = simulate(6, n=300, grid=30)
    fit = fs.cause_specific("Surv(time, cause) ~ x + strata(b)", data)
    new, times = {"x": [0.5, -1, None], "b": [1, 0, 1]}, [9, 3]
    each = [fit.predict_incidence(new, times, cause=k, given=1).incidence for k in fit.causes]
    free = np.prod(
        [own.predict_survival(new, times, given=1).survival for own in fit.fits.values()], axis=0
    )
    assert_allclose(sum(each), 1 - free)

    alone = fs.cause_specific("Surv(time, cause > 0) ~ x + strata(b)", data)
    ours, cox = (
        alone.predict_incidence(new, times, cause=True),
        alone.fits[True].predict_survival(new, times),
    )
    assert_allclose(ours.se, cox.se)
    null = fs.cause_specific("Surv(time, cause) ~ 1", data, ties="breslow")
    curves = fs.cumulative_incidence("Surv(time, cause) ~ 1", data).at(times)
    assert_allclose(
        null.predict_incidence(data[:1], times, method="product-limit").incidence[0],
        curves.incidence[:2],
    )


def test_cause_specific_errors_match_the_spread_of_estimates():
    fits = [
        fs.cause_specific("Surv(time, cause) ~ x + b", simulate(k, 400, None)) for k in range(120)
    ]
    found = [fit.predict_incidence({"x": 1, "b": 0}, 0.4) for fit in fits]
    own, total = np.exp(0.5), np.exp(0.5) + 0.5 / np.e + 0.2
    z = [(at.incidence + own / total * np.expm1(-0.4 * total)) / at.se for at in found]
    assert np.mean(z) == pytest.approx(0, abs=0.27)
    assert np.std(z) == pytest.approx(1, abs=0.19)


def test_a_warning_names_its_cause():
    data = simulate(7).assign(spared=lambda d: (d.cause != 3) & (d.b == 1))
    with pytest.warns(fs.InfiniteCoefficientWarning, match="For cause 3: .*'spared'"):
        fs.cause_specific("Surv(time, cause) ~ spared", data)


def integrated(laws, cause, start, end):
    """The cause's density times the others' survival, in log time."""

    def density(y):
        others = [law.sf(np.exp(y)) for k, law in enumerate(laws) if k != cause]
        return np.exp(y) * laws[cause].pdf(np.exp(y)) * np.prod(others)

    area = quad(density, np.log(start) if start else -300, np.log(end), epsabs=1e-12, points=[-9])[
        0
    ]
    return area / np.prod([law.sf(start) for law in laws])


@pytest.mark.parametrize(("power", "given"), [(1, None), (5, None), (0.1, None), (1, 0.3)])
def test_weibull_incidence_is_the_integral(power, given):
    data = simulate(0, 200, None).assign(time=lambda d: d.time**power)
    fit = fs.cause_specific(MODEL, data, dist="weibull")
    times = np.array([40.0, 0.5]) ** power
    found = fit.predict_incidence(NEW, times, cause=2, given=given).incidence
    for row, x in enumerate(NEW["x"]):
        laws = []
        for own in fit.fits.values():
            rate, shape = own.parameters().estimate
            laws.append(
                stats.weibull_min(shape, 0, (rate * np.exp(own.coef[0] * x)) ** (-1 / shape))
            )
        with np.errstate(over="ignore"):
            assert_allclose(
                found[row], [integrated(laws, 1, given or 0, t) for t in times], rtol=1e-8
            )


def test_exponential_incidence_and_its_error_in_closed_form():
    data, times = simulate(1, 200, None), np.array([0, 0.01, 1, 1e4])
    fit = fs.cause_specific("Surv(time, cause) ~ 1", data, dist="exponential")
    events = np.bincount(data.cause)[1:]

    def incidence(rates):
        return -rates[0] / rates.sum() * np.expm1(-rates.sum() * times)

    rates = events / data.time.sum()
    slopes = [incidence(rates * np.exp(1e-20j * step)).imag * 1e20 for step in np.eye(3)]
    predicted = fit.predict_incidence(data[:1], times)
    assert_allclose(predicted.incidence[0], incidence(rates), rtol=1e-8)
    assert_allclose(predicted.se[0] ** 2, (1 / events) @ np.square(slopes), rtol=1e-7)


@pytest.mark.parametrize(
    ("dist", "options"),
    [
        ("piecewise", {"cuts": [0.2, 0.5]}),
        ("spline", {"knots": 1}),
        ("loglogistic", {"weights": "w", "robust": True}),
        ("weibull", {"frequency": "f"}),
    ],
)
def test_parametric_incidences_add_up(dist, options):
    data = simulate(2, 300, None).assign(entry=lambda d: d.time * d.site / 4)
    formula, new = "Surv(entry, time, cause) ~ x + strata(b)", {"x": [1, None, 0], "b": [0, 0, 1]}
    fit, times = fs.cause_specific(formula, data, dist=dist, **options), [0.9, 0.05, 0.3]
    each = [fit.predict_incidence(new, times, cause=k, given=0.1) for k in fit.causes]
    curves = [own.predict_survival(new, times, given=0.1) for own in fit.fits.values()]
    free = np.prod([own.survival for own in curves], axis=0)
    assert_allclose(sum(own.incidence for own in each), 1 - free, atol=1e-12)
    assert np.isnan(each[0].se[1]).all()

    alone = fs.cause_specific(formula.replace("cause", "cause == 1"), data, dist=dist, **options)
    assert_allclose(
        alone.predict_incidence(new, times, cause=True, given=0.1).se, curves[0].se, atol=1e-15
    )


def test_a_piece_in_which_a_cause_has_no_events():
    data = simulate(3, 200, None).query("cause != 3 or time < 0.3")
    fit = fs.cause_specific(MODEL, data, dist="piecewise", cuts=[0.3])
    late = fit.predict_incidence(NEW, [0.3, 1], cause=3)
    assert_allclose(late.incidence[:, 0], late.incidence[:, 1], rtol=1e-6)
    assert_allclose(late.se[:, 0], late.se[:, 1], rtol=1e-3)


def test_the_parametric_result():
    data = simulate(4, 200, None)
    fit = fs.cause_specific(MODEL, data, dist="weibull")
    alone = fs.parametric_ph("Surv(time, cause == 2) ~ x", data)
    pd.testing.assert_frame_equal(fit.summary().loc[2], alone.summary())
    assert "Cause-specific hazards. Weibull proportional hazards model" in str(fit)
    curves = fit.predict_incidence(NEW)
    assert curves.times[-1] == data.time.max()
    assert_allclose(curves.plot().lines[0].get_ydata(), curves.incidence[0])
    pyplot.close("all")
    assert not fit.predict_incidence(NEW, [-1, 0]).incidence.any()
    with pytest.raises(fs.OptionError, match="is for Cox models"):
        fit.predict_incidence(NEW, method="product-limit")
    with pytest.raises(fs.OptionError, match=r"dist must be one of .*'weibull'"):
        fs.cause_specific(MODEL, data, dist="normal")


def test_a_cause_whose_rows_are_all_dropped():
    data = simulate(5).assign(x=lambda d: d.x.where(d.cause != 1))
    fit = fs.cause_specific(MODEL, data)
    assert (fit.causes, fit.n_dropped) == ([2, 3], sum(data.cause == 1))
    with pytest.raises(fs.DataError, match="There are no events"):
        fs.fine_gray(MODEL, data)


def test_what_takes_only_a_cox_fit_says_so():
    data = simulate(6).assign(id=range(60))
    fits = fs.fine_gray(MODEL, data), fs.cause_specific(MODEL, data)
    for fit in (*fits, fs.multistate_coxph(MODEL, data, subject="id")):
        for call in (lambda f: fs.permutation_test(f, "x"), lambda f: fs.scan(f, data)):
            with pytest.raises(fs.OptionError, match=f"Cox model.*not {type(fit).__name__}"):
                call(fit)
