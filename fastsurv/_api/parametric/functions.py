"""The functions that fit parametric models."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.parametric.result import ParametricFit
from fastsurv._base.errors import DataError, OptionError, shown
from fastsurv._base.options import check_choice, check_count, check_times
from fastsurv._models.inference.hypotheses import select_columns
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.fitting import announce, check_settings, fit_family, fit_quietly
from fastsurv._models.parametric.model import Observed, build_model, read_observed
from fastsurv_kernels.parametric.distributions import distributions
from fastsurv_kernels.rows.time_codes import snap

_ODDS = ("odds", "survival-odds")
FORMS_OF = {
    "exponential": ("time", "hazard"),
    "weibull": ("time", "hazard"),
    "loglogistic": ("time", *_ODDS),
}
"""The distributions that have more than one."""

_MOST_CHOSEN_KNOTS = 4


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
    return fit_family(family, observed, settings)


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
    return fit_family(hazard_family(dist, cuts, observed), observed, settings)


def hazard_family(dist: str, cuts: Any, observed: Observed) -> Family:
    knots = () if cuts is None else check_knots("cuts", cuts, observed)
    if knots and knots[-1] >= (last := observed.outcomes.time.max()):
        raise OptionError(
            f"cuts must lie before the last time, {last:g}, but one is {knots[-1]:g}."
        )
    return Family(dist, "hazard", knots)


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
    family = Family("loglogistic", check_choice("form", form, _ODDS))
    observed = read_observed(formula, data, cure, weights, frequency, cluster, merge_times)
    return fit_family(family, observed, settings)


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
    check_choice("form", form, ("hazard", *_ODDS, "normal"))
    observed = read_observed(formula, data, cure, weights, frequency, cluster, merge_times)
    names, terms = observed.coding.names, observed.terms
    columns = () if varying is None else tuple(sorted(select_columns(varying, names, terms)))
    build_model(Family("spline", form), observed)
    fits = [
        fit_quietly(build_model(Family("spline", form, times, columns), observed), settings)
        for times in _knot_choices(knots, observed)
    ]
    # A fit with a problem of its own must not win on its likelihood.
    return announce(*min(fits, key=lambda pair: (not pair[0].converged, len(pair[1]), pair[0].aic)))


def convert(fit: ParametricFit, form: Any) -> ParametricFit:
    """The maximum and the observed information both carry over, so this is the delta method."""
    model, _, settings = fit._needs_rows("Conversion")
    family = model.structure.family
    forms = FORMS_OF.get(fit.dist, _ODDS if fit.form in _ODDS else (fit.form,))
    if check_choice("form", form, forms) == fit.form:
        return fit
    if "time" in (form, fit.form) and model.structure.n_strata > 1:
        raise OptionError("With strata, the two forms are different models. Fit the other one.")
    if not family.intercept:
        raise OptionError(
            "With no intercept, the two forms are different models. Fit the other one."
        )
    if model.data.coding.has_offset:
        raise OptionError("An offset has another meaning in the other form. Fit that afresh.")
    return fit_family(family._replace(form=form), model.data, settings)


def names_in(form: str) -> list[str]:
    """The distributions that have this form."""
    return [name for name, own in distributions().items() if form in FORMS_OF.get(name, [own.form])]


def check_knots(option: str, given: Any, data: Observed) -> tuple[float, ...]:
    """One that differs from a time in the data only by rounding becomes that time."""
    times = snap(check_times(option, given), data.sample.times, data.sample.tolerance)
    if not np.all(np.diff(times, prepend=0.0) > 0):
        raise OptionError(f"{option} must be positive and increasing, not {shown(given)}.")
    return tuple(times.tolist())


def _knot_choices(knots: Any, data: Observed) -> list[tuple[float, ...]]:
    """Each has the first and last event times at its ends. An interval counts at its middle."""
    event = data.outcomes.event
    times, places = np.unique(data.outcomes.typical[event], return_inverse=True)
    if len(times) < 2:
        raise DataError("A spline needs events at two times or more.")
    first, last = float(times[0]), float(times[-1])
    if not isinstance(knots, str | Integral):
        if not np.iterable(knots):
            raise OptionError(
                f"knots must be 'aic', a whole number or a list of times, not {shown(knots)}."
            )
        inner = check_knots("knots", knots, data)
        if inner and not first < inner[0] <= inner[-1] < last:
            raise OptionError(
                f"knots must lie between the first and last events, {first:g} and {last:g}."
            )
        return [(first, *inner, last)]
    if isinstance(knots, str):
        check_choice("knots", knots, ("aic",))
    counts = range(_MOST_CHOSEN_KNOTS + 1) if knots == "aic" else [check_count("knots", knots, 0)]
    reached = np.cumsum(np.bincount(places, data.weight[event]))
    choices = []
    for count in (count for count in counts if count + 2 <= len(times)):
        shares = np.arange(1, count + 1) / (count + 1) * (1 - 1e-12)
        choice = (first, *times[np.searchsorted(reached, shares * reached[-1])].tolist(), last)
        choices += [choice] if len(set(choice)) == len(choice) else []
    if not choices:
        raise DataError(f"The events have too few distinct times for {knots} knots. Use fewer.")
    return choices
