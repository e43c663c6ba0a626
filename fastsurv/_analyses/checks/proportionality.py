"""Test proportional hazards: does any coefficient change in step with a function g of time?"""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import DataError, InferenceWarning, OptionError, warn
from fastsurv._base.options import check_choice, check_flag
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import CoxModel, FitState
from fastsurv._models.inference.hypotheses import chi_squared_test, quadratic_form
from fastsurv._output.coefficients import as_frame
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats

if TYPE_CHECKING:
    import pandas as pd


TRANSFORMS = ("km", "rank", "identity", "log")
METHODS = ("score", "average-information")

_FUNCTIONS: dict[str, Any] = {"identity": np.array, "log": np.log}
NO_INFORMATION = 1e-9


def ph_test(fit: FittedCox, transform: Any, method: Any, terms: Any) -> "pd.DataFrame":
    state = fit._proportional("A test of proportional hazards")
    exact, by_term = check_choice("method", method, METHODS) == "score", check_flag("terms", terms)
    usable = finite_columns(state)
    if fit.robust:
        warn("The test takes the rows as independent and the weights as counts.", InferenceWarning)
    g = centred_times(state.model, transform)
    vector, variance = (_score_test if exact else _average_test)(state, g, usable)
    return test_table(fit, vector, variance, usable, by_term)


def finite_columns(state: FitState) -> Array:
    usable = state.solution.estimated & ~state.solution.infinite
    if not usable.any():
        raise OptionError("The model has no finite coefficient to test.")
    return usable


def centred_times(model: CoxModel, transform: Any) -> Floats:
    g = transformed_times(model, transform)
    g = g - np.average(g, weights=model.data.failures)
    if not np.ptp(g) > 0:
        raise DataError("The test needs events at two or more times on the transformed scale.")
    return np.asarray(g / np.abs(g).max())


def test_table(
    fit: FittedCox, vector: Floats, variance: Floats, usable: Array, by_term: bool
) -> "pd.DataFrame":
    places, names = np.cumsum(usable) - 1, {name: j for j, name in enumerate(fit.names)}
    groups = fit.terms if by_term else {name: [name] for name in names}
    tested = [(label, [names[n] for n in own if usable[names[n]]]) for label, own in groups.items()]
    tested = [(label, own) for label, own in tested if own] + [
        ("GLOBAL", list(np.flatnonzero(usable)))
    ]
    tests = [
        chi_squared_test(quadratic_form(vector[k], variance[np.ix_(k, k)]), len(k), "score")
        for k in (places[own] for _, own in tested)
    ]
    if any(np.isnan(test.statistic) for test in tests):
        warn(
            "Some tests are NaN, as those terms vary among the risk sets of too few event times.",
            InferenceWarning,
        )
    columns = {
        key: np.array([getattr(t, key) for t in tests]) for key in ("statistic", "df", "pvalue")
    }
    return as_frame([label for label, _ in tested], columns)


def transformed_times(model: CoxModel, transform: Any) -> Floats:
    """(m,) g at each event time. Ranks and the Kaplan-Meier curve pool the strata, unweighted."""
    sample, time = model.sample, model.sample.event_times
    if not callable(transform):
        transform = _FUNCTIONS.get(check_choice("transform", transform, TRANSFORMS), transform)
    if callable(transform):
        with np.errstate(all="ignore"):
            g = np.asarray(transform(time.copy()), np.float64)
        if g.shape != time.shape:
            raise OptionError("transform must return one number for each time that it is given.")
        for bad in time[~np.isfinite(g)][:1]:
            raise DataError(f"The transform is not finite at the event time {bad:g}.")
        return g
    size, codes, frequency = len(sample.times), sample.rows.time_code, model.data.frequency
    counts = frequency[sample.rows.position] if len(frequency) else None
    ending = np.bincount(sample.stop, counts, size)
    if transform == "rank":
        return np.asarray((np.cumsum(ending) - (ending - 1) / 2)[codes])
    if sample.start is not None:
        ending = ending - np.bincount(sample.start, counts, size)
    at_risk, failing = np.cumsum(ending[::-1])[::-1], np.bincount(codes, model.data.failures, size)
    survival = np.cumprod(1 - failing / np.maximum(at_risk, 1))
    return np.asarray(1 - np.append(1.0, survival)[codes])


def _scores(state: FitState, by_time: list[Floats]) -> tuple[Any, Any, list[Floats]]:
    """The evaluator, its sums, and the Schoenfeld residuals summed with each of these weights."""
    data, evaluator = state.model.data, state.model.stable_evaluator()
    sums = evaluator.valid_sums(state.solution.beta, data.covariates.p)
    means, scores = evaluator.failure_means(sums), []
    for g in by_time:
        own = evaluator.observed * np.append(g, 0.0)[data.sets.slot >> 1]
        observed = weighted_sums(data.covariates.matrix, own, NO_FLOATS).score
        scores.append(observed - np.einsum("g,gj->j", g * data.failure_weight, means))
    return evaluator, sums, scores


def _score_test(state: FitState, g: Floats, usable: Array) -> tuple[Floats, Floats]:
    """The score of z · g, less its regression on that of z; and its variance."""
    model, kept, ones = state.model, np.ix_(usable, usable), np.ones(len(g))
    # Unless the residuals' likelihood is the one that was maximised, its own score is not zero.
    other = model.has_exact_ties or model.firth is not None
    evaluator, sums, scores = _scores(state, [g, ones][: 1 + other])
    cross, square = (evaluator.information(sums, weight)[kept] for weight in (g, g * g))
    covariance = state.solution.covariance[kept]
    if other:
        covariance = np.linalg.inv(evaluator.information(sums, ones)[kept])
    score = scores[0][usable] - (cross @ covariance @ scores[1][usable] if other else 0.0)
    variance = square - cross @ covariance @ cross
    variance[:, variance.diagonal() <= NO_INFORMATION * square.diagonal()] = np.nan
    return score, variance


def _average_test(state: FitState, g: Floats, usable: Array) -> tuple[Floats, Floats]:
    """Grambsch and Therneau's, which gives every event the same information."""
    data, covariance = state.model.data, state.solution.covariance[np.ix_(usable, usable)]
    (score,) = _scores(state, [g - np.average(g, weights=data.failure_weight)])[2]
    spread = np.cov(g, aweights=data.failure_weight, bias=True)
    return covariance @ score[usable], covariance * spread
