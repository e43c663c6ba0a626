"""Parametric models with a frailty, against likelihoods written out and integrated on a grid."""

import numpy as np
import pytest
from scipy import stats

import fastsurv as fs
from fastsurv_kernels.frailty.mixing import Mixing
from tests.models.frailty import oracle
from tests.models.frailty.data import FORMULA, grouped
from tests.support import assert_close

DISTS = ["gamma", "lognormal"]


def accelerated(error):
    def logs(t, eta, scale):
        w = (np.log(t) - eta) / scale
        return error.logpdf(w) - error.logsf(w) - np.log(scale * t), -error.logsf(w)

    return logs


def proportional(hazard, cumulative):
    return lambda t, eta, *own: (np.log(hazard(t, *own)) + eta, cumulative(t, *own) * np.exp(eta))


# log h and H, from the time, the linear predictor and the baseline's parameters.
BASELINES = {
    "exponential": proportional(lambda t, a: a + 0 * t, lambda t, a: a * t),
    "weibull": proportional(lambda t, a, k: a * k * t ** (k - 1), lambda t, a, k: a * t**k),
    "gompertz": proportional(
        lambda t, a, k: a * np.exp(k * t), lambda t, a, k: a * np.expm1(k * t) / k
    ),
    "piecewise": proportional(
        lambda t, a, b: np.where(t <= 0.5, a, b),
        lambda t, a, b: a * t + (b - a) * np.maximum(t - 0.5, 0),
    ),
    "loglogistic": accelerated(stats.logistic),
    "lognormal": accelerated(stats.norm),
}


class Written:
    """A fit's model, as functions of its coefficients, baseline's parameters and variance."""

    def __init__(self, table, baseline, dist, entry=False, **options):
        self.table, self.baseline, self.dist, self.entry = table, baseline, dist, entry
        formula = FORMULA.replace("time", "start, time") if entry else FORMULA
        options |= {"cuts": [0.5]} if baseline == "piecewise" else {}
        self.fit = fs.frailty(
            formula, table, group="group", baseline=baseline, dist=dist, **options
        )
        self.weight = table["count"].to_numpy() if "weights" in options else 1.0
        parameters = self.fit.parameters()
        self.point = np.append(self.fit.coef, parameters.estimate)
        self.se = np.append(self.fit.se, parameters.se)

    def logs(self, point, time, x, arm):
        p = len(self.fit.coef)
        eta = point[p - 2] * x + point[p - 1] * arm + (point[0] if p == 3 else 0)
        return BASELINES[self.baseline](time, eta, *point[p:-1])

    def sums(self, point):
        """Σ log h, and each group's events and cumulative hazard."""
        start, time, status, x, arm, group = self.table.iloc[:, :6].to_numpy().T
        log_hazard, hazard = self.logs(point, time, x, arm)
        if self.entry:
            hazard = hazard - (start > 0) * self.logs(point, start + (start == 0), x, arm)[1]
        status, group = status * self.weight, group.astype(int)
        return (
            status @ log_hazard,
            np.bincount(group, status),
            np.bincount(group, hazard * self.weight),
        )

    def loglik(self, point):
        own, events, hazard = self.sums(point)
        return own + oracle.log_integral(events, hazard, self.dist, point[-1]).sum()

    def assert_maximum(self):
        """Returns the covariance."""
        assert self.fit.variance > 0.05
        cov = np.linalg.inv(-oracle.hessian(self.loglik, self.point))
        assert self.fit.loglik == pytest.approx(self.loglik(self.point), abs=1e-8)
        assert np.abs(cov @ oracle.gradient(self.loglik, self.point)).max() < 1e-6
        np.testing.assert_allclose(self.se, np.sqrt(cov.diagonal()), rtol=1e-4)
        return cov


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("baseline", BASELINES)
def test_estimates(baseline, dist):
    Written(grouped(1), baseline, dist).assert_maximum()


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("baseline", ["weibull", "loglogistic"])
def test_entries_weights_and_a_group_without_events(baseline, dist):
    table = grouped(2, grid=10)
    table.loc[table.group == 4, "status"] = 0
    Written(table, baseline, dist, entry=True, weights="count").assert_maximum()


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("baseline", ["weibull", "loglogistic"])
def test_frailties_and_predictions(baseline, dist):
    model = Written(grouped(1), baseline, dist)
    fit, cov, new = model.fit, model.assert_maximum(), {"x": [0.7], "arm": [1], "group": [3]}

    def effect(point):
        _, events, hazard = model.sums(point)
        return oracle.posterior_mode(events[3], hazard[3], dist, point[-1])

    def with_error(function, rest=0.0):
        slope = oracle.gradient(function, model.point)
        return function(model.point), np.sqrt(slope @ cov @ slope + rest)

    def hazard(point, time=0.8, arm=1):
        return model.logs(point, time, 0.7, arm)[1]

    def marginal(point, *at):
        return -oracle.log_integral(0, hazard(point, *at), dist, point[-1])

    z = np.exp(effect(model.point))
    posterior = 1 / (
        model.sums(model.point)[2][3] * z + (z if dist == "gamma" else 1) / fit.variance
    )
    row = fit.frailties(confidence_level=0.9).loc[3]
    value, se = with_error(effect, posterior)
    limits = np.exp(stats.norm.interval(0.9, value, se))
    np.testing.assert_allclose(row, [value, se, z, *limits], rtol=1e-4)
    kinds = {
        "conditional": with_error(hazard),
        "marginal": with_error(marginal),
        "group": with_error(
            lambda point: hazard(point) * np.exp(effect(point)),
            posterior * (z * hazard(model.point)) ** 2,
        ),
    }
    for kind, (value, se) in kinds.items():
        found = fit.predict_survival(new, [0.0, 0.8], kind=kind)
        np.testing.assert_allclose(found.survival[0], [1, np.exp(-value)], rtol=1e-8)
        np.testing.assert_allclose(found.se[0], [0, np.exp(-value) * se], rtol=1e-4)
    rises = [
        marginal(model.point, 0.8001, arm) - marginal(model.point, 0.7999, arm) for arm in (0, 1)
    ]
    found = fit.marginal_hazard_ratio(new, [0.8], reference=new | {"arm": [0]})
    assert found.hazard_ratio.item() == pytest.approx(rises[1] / rises[0], rel=1e-6)


def test_each_stratum_has_a_baseline_and_offsets_count():
    table = grouped(3)
    fit = fs.frailty(
        FORMULA + " + strata(site) + offset(shift)", table, group="group", baseline="exponential"
    )
    rates = fit.parameters().estimate.to_numpy()[table.site]
    rates *= np.exp(table[["x", "arm"]].to_numpy() @ fit.coef + table["shift"].to_numpy())
    events, hazard = (np.bincount(table.group, each) for each in (table.status, rates * table.time))
    integral = oracle.log_integral(events, hazard, "gamma", fit.variance).sum()
    assert fit.variance > 0
    assert fit.loglik == pytest.approx(np.log(rates) @ table.status + integral, abs=1e-8)


def test_a_weibull_with_an_individual_gamma_frailty_is_burrs_distribution():
    time = stats.burr12.rvs(1.5, 0.8, scale=3.0, size=400, random_state=1)
    fit = fs.frailty(
        "Surv(time, status) ~ 1", {"time": time, "status": time > 0}, baseline="weibull"
    )
    rate, shape, theta = fit.parameters().estimate
    ours = shape, 1 / theta, 0.0, (theta * rate) ** (-1 / shape)
    assert fit.loglik == pytest.approx(stats.burr12.logpdf(time, *ours).sum(), abs=1e-8)
    np.testing.assert_allclose(stats.burr12.fit(time, 1.5, 0.8, floc=0, scale=3.0), ours, rtol=1e-3)


@pytest.mark.parametrize("variance", [0.01, 1.0, 30.0])
@pytest.mark.parametrize("dist", DISTS)
def test_integrals_over_a_wide_range(dist, variance):
    events, hazard = (each.ravel() for each in np.meshgrid([0.0, 1, 4, 300], [1e-3, 0.5, 200]))
    expected = oracle.log_integral(events, hazard, dist, variance, step=0.01)
    found = Mixing(dist == "gamma", variance).integrate(events, hazard)
    np.testing.assert_allclose(found.value, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    "mixing", [Mixing(True, 0.7), Mixing(False, 0.7), Mixing(False, 0.7, True)]
)
def test_the_integrals_derivatives(mixing):
    events, hazard = np.array([0.0, 1, 9]), np.array([2.0, 0.1, 5])

    def value(logs):
        moved = mixing._replace(variance=0.7 * np.exp(logs[1]))
        return moved.integrate(events, hazard * np.exp(logs[0])).value

    found = mixing.integrate(events, hazard)
    assert_close([found.a, found.s], oracle.gradient(value, np.zeros(2)), 1e-7)
    second = [[found.aa, found.cross], [found.cross, found.ss]]
    assert_close(second, oracle.hessian(value, np.zeros(2)), 1e-6)
