"""Parametric models from SciPy's distributions and the textbook's formulas, in the user's units."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

import fastsurv as fs

CUTS, KNOTS = [4.0, 9.0], [5.0, 9.0]
MODELS = {
    **{
        dist: (fs.aft, {"dist": dist})
        for dist in (
            "exponential",
            "weibull",
            "loglogistic",
            "lognormal",
            "gamma",
            "gengamma",
            "invgauss",
        )
    },
    **{f"{d}-ph": (fs.parametric_ph, {"dist": d}) for d in ("exponential", "weibull", "gompertz")},
    "piecewise": (fs.parametric_ph, {"dist": "piecewise", "cuts": CUTS}),
    "odds": (fs.proportional_odds, {}),
    "survival-odds": (fs.proportional_odds, {"form": "survival-odds"}),
    "spline": (fs.royston_parmar, {"knots": KNOTS}),
    "spline-normal": (fs.royston_parmar, {"knots": 1, "form": "normal"}),
    "varying": (fs.royston_parmar, {"knots": 1, "form": "survival-odds", "varying": "z"}),
}


def simulate(seed=0, n=300, cured=0.0):
    """Exact times in `time`, and in `left` and `right` every kind of censoring."""
    rng = np.random.default_rng(seed)
    x, z, g = rng.normal(1, 1, n), rng.integers(2, size=n), rng.integers(2, size=n)
    time = np.exp(1 + 0.3 * x - 0.4 * z) * rng.gamma(2.5, size=n)
    time[rng.random(n) < cured * (0.6 + 0.8 * z)] = np.inf
    limit = rng.uniform(5, 60 if cured else 30, n)
    status, time, sort = time <= limit, np.minimum(time, limit), rng.integers(4, size=n)
    left = np.where(status & (sort == 0), 0, time * np.where(status & (sort == 1), 0.7, 1))
    right = np.where(status, np.where(sort < 2, time * rng.uniform(1, 1.6, n), time), np.nan)
    columns = {"time": time, "status": status * 1, "left": left, "right": right, "x": x, "z": z}
    return pd.DataFrame(columns).assign(
        g=g,
        entry=left * rng.uniform(0, 0.4, n) * (rng.random(n) < 0.5),
        w=rng.uniform(0.5, 2, n),
        count=rng.integers(1, 4, n),
        o=rng.normal(1, 0.1, n),
        site=rng.integers(40, size=n),
    )


def spline_basis(y, knots):
    low, *inner, high = np.log(knots)
    cube = lambda k: np.maximum(y - k, 0) ** 3  # noqa: E731
    shares = [(high - k) / (high - low) for k in inner]
    rest = [
        cube(k) - s * cube(low) - (1 - s) * cube(high) for k, s in zip(inner, shares, strict=True)
    ]
    return [np.ones_like(y), y, *rest]


def survival(fit, values, data, time, pdf=False):
    """S(time) for each row, with `values` in place of the fit's parameters."""
    named, started = dict(zip(fit.all_names, values, strict=True)), np.asarray(time) > 0
    t = np.where(started, time, 1.0) + np.zeros(len(data))

    def own(name):
        if name in named:
            return named[name]
        return np.array([named[f"{name}[g={g}]"] for g in (0, 1)])[data.g.to_numpy()]

    eta = sum(named.get(name, 0) * data[name].to_numpy() for name in ("x", "z"))
    eta = eta + (data.o.to_numpy() if "offset" in fit.formula else 0)
    if fit.form == "time":
        law, shapes, scale = _standard_law(fit.dist, own)
        s = (law.pdf if pdf else law.sf)(
            t, *shapes, scale=scale * np.exp(named["(Intercept)"] + eta)
        )
    elif fit.dist == "exponential":
        s = np.exp(-np.exp(own("log(lambda)") + eta) * t)
    elif fit.dist == "gompertz":
        s = np.exp(-np.exp(own("log(lambda)") + eta) * np.expm1(own("theta") * t) / own("theta"))
    elif fit.dist == "piecewise":
        edges = [0, *fit.knots, np.inf]
        pieces = itertools.pairwise(edges)
        met = sum(
            np.exp(own(f"log(rate {a:g} to {b:g})")) * (np.clip(t, a, b) - a) for a, b in pieces
        )
        s = np.exp(-np.exp(eta) * met)
    elif fit.dist in ("steps", "grouped"):
        met = sum(np.exp(own(f"log(jump at {k:.10g})")) * (t >= k) for k in fit.knots)
        s = np.exp(-np.exp(eta) * met)
    else:
        basis = spline_basis(np.log(t), fit.knots if len(fit.knots) else [1, 2])
        names = {"weibull": ["log(lambda)", "gamma"], "loglogistic": ["theta", "kappa"]}.get(
            fit.dist, [f"gamma{j}" for j in range(len(basis))]
        )
        pairs = list(zip(names, basis, strict=True))
        eta = eta + data.z.to_numpy() * sum(named.get(f"z:{name}", 0) * b for name, b in pairs)
        u = sum(own(name) * b for name, b in pairs) + (-eta if fit.form == "survival-odds" else eta)
        s = {"hazard": np.exp(-np.exp(u)), "normal": special.ndtr(-u)}.get(
            fit.form, special.expit(-u)
        )
    if "cure:(Intercept)" in named:
        cured = special.expit(
            named["cure:(Intercept)"] + named.get("cure:z", 0) * data.z.to_numpy()
        )
        s = cured * (not pdf) + (1 - cured) * s
    return np.where(started, s, 1.0)


def _standard_law(dist, own):
    """Of T at a linear predictor of zero."""
    if dist == "exponential":
        return stats.expon, (), 1.0
    if dist in ("gamma", "invgauss"):
        k = np.exp(own("log(shape)"))
        return (stats.gamma, (k,), 1.0) if dist == "gamma" else (stats.invgauss, (1 / k,), k)
    scale = np.exp(own("log(scale)"))
    if dist == "gengamma":
        q = own("Q")
        return stats.gengamma, (q**-2, q / scale), (q * q) ** (scale / q)
    law = {"weibull": stats.weibull_min, "loglogistic": stats.fisk, "lognormal": stats.lognorm}[
        dist
    ]
    return law, (scale if dist == "lognormal" else 1 / scale,), 1.0


def density(fit, values, data, time):
    """SciPy's, or else by differences that look back no further than the last cut."""
    if fit.form == "time":
        return survival(fit, values, data, time, pdf=True)
    step = 5e-4 * time
    if fit.dist == "piecewise":
        step = np.minimum(
            step, (time - np.append(0, fit.knots)[np.searchsorted(fit.knots, time)]) / 5
        )
    weights = np.array([25, -48, 36, -16, 3]) / 12
    return (
        -sum(w * survival(fit, values, data, time - k * step) for k, w in enumerate(weights)) / step
    )


def row_logliks(fit, values, data):
    if "interval2" in fit.formula:
        left, right = data.left.to_numpy(), data.right.to_numpy()
    else:
        left, right = data.time.to_numpy(), data.time.where(data.status == 1).to_numpy()
    ended = ~np.isnan(right)
    end = np.where(ended, right, left)
    chance = survival(fit, values, data, left) - ended * survival(fit, values, data, end)
    if (left == right).any():
        chance = np.where(left == right, density(fit, values, data, end), chance)
    if "entry" in fit.formula:
        chance = chance / survival(fit, values, data, data.entry.to_numpy())
    return np.log(chance)


def slopes(function, point, directions, step=1e-3):
    """Central differences along each row of `directions`, stacked on a last axis."""

    def along(d):
        f = [np.asarray(function(point + k * step * d)) for k in (1, -1, 2, -2)]
        return (8 * (f[0] - f[1]) - (f[2] - f[3])) / (12 * step)

    return np.stack([along(d) for d in directions], axis=-1)


def axes(fit):
    """Directions along which the estimates are uncorrelated, each one standard error long."""
    return np.linalg.cholesky(fit.all_cov).T


def delta_se(fit, function):
    return np.linalg.norm(slopes(function, fit.all_coef, axes(fit), 1e-2), axis=-1)
