"""The functions that fit parametric models."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastsurv._api.parametric.result import ParametricFit
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._models.inference.hypotheses import select_columns
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.families import ODDS, hazard_family, knot_choices, names_in
from fastsurv._models.parametric.fitting import announce, fit_family, fit_quietly
from fastsurv._models.parametric.model import build_model, read_observed
from fastsurv._models.parametric.search import check_settings


def aft(
    formula: str,
    data: Any,
    *,
    dist: str = "weibull",
    cure: bool | str | None = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> ParametricFit:
    """Fit an accelerated failure time model: log T = intercept + xβ + σW, as R's survreg does.

    Rows with a missing value in a column that the model uses are dropped and counted.

    Args:
        formula: Such as ``"Surv(time, status) ~ age + C(stage)"``. The response may also be
            ``Surv(entry, time, status)``, or ``Surv(left, right, type="interval2")`` for an event
            in (left, right]. Each of the ``strata()`` has its own scale and shape.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        dist: ``"exponential"``, ``"weibull"``, ``"loglogistic"``, ``"lognormal"``, ``"gamma"``,
            ``"gengamma"`` (the generalised gamma) or ``"invgauss"`` (the inverse Gaussian).
        cure: True if a share of the rows never has the event; or terms, such as ``"~ age"``, for
            the log odds of that.
        weights: Case weights, as in R: a column's name, or one value per row.
        frequency: Counts. The result is the same as if each row were repeated.
        cluster: Groups of rows that are not independent, for the robust variance.
        robust: Whether to use the sandwich variance. By default it is on with a cluster. As in
            survreg, weights do not turn it on: pass True for sampling weights. Without it, weights
            that are not whole numbers give a warning.
        max_iter: The most Newton steps from each starting point.
        tol: Stop when no parameter's next step would change a linear predictor by more.
        merge_times: Whether times that differ only by rounding count as equal.
    """
    settings = check_settings(robust, max_iter, tol)
    family = Family(check_choice("dist", dist, names_in("time")), "time")
    observed = read_observed(formula, data, cure, weights, frequency, cluster, merge_times, "time")
    return ParametricFit._of(fit_family(family, observed, settings))


def parametric_ph(
    formula: str,
    data: Any,
    *,
    dist: str = "weibull",
    cuts: ArrayLike | None = None,
    cure: bool | str | None = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> ParametricFit:
    """Fit a proportional hazards model, h(t) = h₀(t) exp(xβ), with a parametric baseline.

    Args:
        dist: ``"exponential"`` (h₀ = λ), ``"weibull"`` (λγt^(γ−1)), ``"gompertz"`` (λ exp(θt)) or
            ``"piecewise"`` (constant between `cuts`).
        cuts: The times at which a piecewise hazard changes. Each ends its piece.

    Each stratum has a baseline of its own. The other options are those of `aft`.
    """
    settings = check_settings(robust, max_iter, tol)
    check_choice("dist", dist, [*names_in("hazard"), "piecewise"])
    if (cuts is None) == (dist == "piecewise"):
        raise OptionError("dist='piecewise' and cuts go together: give both or neither.")
    observed = read_observed(formula, data, cure, weights, frequency, cluster, merge_times)
    return ParametricFit._of(fit_family(hazard_family(dist, cuts, observed), observed, settings))


def proportional_odds(
    formula: str,
    data: Any,
    *,
    form: str = "odds",
    cure: bool | str | None = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> ParametricFit:
    """Fit the log-logistic proportional odds model: log(F / S) = θ + κ log t + xβ.

    With ``form="survival-odds"``, β is for the odds of surviving, as in Collett, and so has the
    other sign. Each stratum has its own θ and κ. The other options are those of `aft`.
    """
    settings = check_settings(robust, max_iter, tol)
    family = Family("loglogistic", check_choice("form", form, ODDS))
    observed = read_observed(formula, data, cure, weights, frequency, cluster, merge_times)
    return ParametricFit._of(fit_family(family, observed, settings))


def royston_parmar(
    formula: str,
    data: Any,
    *,
    form: str = "hazard",
    knots: str | int | ArrayLike = "aic",
    varying: str | Sequence[str] | None = None,
    cure: bool | str | None = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> ParametricFit:
    """Fit a flexible model: a transform of S(t) is a natural cubic spline in log t, plus xβ.

    Args:
        form: ``"hazard"`` for log(−log S), ``"odds"`` for log(F / S), ``"survival-odds"`` for the
            same with the other sign of β, or ``"normal"`` for Φ⁻¹(F).
        knots: The number of inner knots, placed at quantiles of the event times; a list of times
            for them; or ``"aic"`` for the best number from 0 to 4.
        varying: Terms whose effects are splines in log time too, with the same knots.

    Each stratum has a spline of its own. The other options are those of `aft`.
    """
    settings = check_settings(robust, max_iter, tol)
    check_choice("form", form, ("hazard", *ODDS, "normal"))
    observed = read_observed(formula, data, cure, weights, frequency, cluster, merge_times)
    names, terms = observed.coding.names, observed.terms
    columns = () if varying is None else tuple(sorted(select_columns(varying, names, terms)))
    build_model(Family("spline", form), observed)
    fits = [
        fit_quietly(build_model(Family("spline", form, times, columns), observed), settings)
        for times in knot_choices(knots, observed)
    ]
    # A fit with a problem of its own must not win on its likelihood.
    return ParametricFit._of(
        announce(*min(fits, key=lambda pair: (not pair[0].converged, len(pair[1]), pair[0].aic)))
    )
