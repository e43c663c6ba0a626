"""Survival, hazards, percentiles and restricted means for new rows, with delta-method errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.prediction.cox import read_given
from fastsurv._analyses.prediction.restricted_mean import check_tau, mean_table
from fastsurv._analyses.prediction.survival import PredictedSurvival, from_hazard
from fastsurv._base.errors import InferenceWarning, OptionError, warn
from fastsurv._base.memory import allocate_curves
from fastsurv._base.options import check_choice, check_fraction, check_times
from fastsurv._data.tables.table import check_index, index_of
from fastsurv._models.curves.steps import INTERVALS, crossing_times, hazard_limits, with_limits
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.parametric.predictor import Estimate, Predictor
from fastsurv._models.parametric.risks import own_or_new
from fastsurv._models.parametric.structure import Subjects
from fastsurv_kernels.parametric.standard import HAZARD, SURVIVAL
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE, snap
from fastsurv_kernels.runtime.arrays import Floats, read_only

if TYPE_CHECKING:
    import pandas as pd


_GRID = 200
# The restricted mean's panels end where the cumulative hazard takes these values.
_LEVELS = np.array([1e-9, 1e-5, 1e-3, 0.03, 0.2, 0.7, 2.0, 5.0, 12.0, 36.0])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def predict(fit: FittedParametric, data: Any, kind: Any) -> Floats:
    predictor, structure = fit._predictor, fit._predictor.structure
    check_choice("kind", kind, ("linear", "cure") if structure.cure else ("linear",))
    who = own_or_new(fit, data, "Prediction without new_data")
    values = predictor.linear(who)
    if kind == "cure":
        logit = who.cure_x @ predictor.beta[structure.cure_effects]
        logit += predictor.beta[structure.cure_intercept].sum()
        values = np.where(np.isnan(values), np.nan, (1 + np.tanh(logit / 2)) / 2)
    elif predictor.structure.family.varying:
        raise OptionError(
            "With effects that vary, there is no one linear predictor. See predict_hazard."
        )
    return values


def predict_survival(
    predictor: Predictor, data: Any, times: Any, given: Any, interval: Any, level: Any
) -> PredictedSurvival:
    check_choice("interval", interval, INTERVALS)
    check_index("given", index_of(given), index_of(data))
    level, who = check_fraction("confidence_level", level), predictor.read(data)
    steps = predictor.stepped and times is None
    if times is not None:
        times = check_times("times", times)
        _warn_past_last_step(predictor, times)
    elif steps:
        times = np.array(predictor.structure.family.knots)
    else:
        times = np.linspace(0, predictor.last, _GRID + 1)
    hazard, se = cumulative_hazards(predictor, who, times, given)
    key = "row"
    labels: Sequence[Any] = range(len(who.x))
    if data is None and len(labels) > 1:
        key = ", ".join(predictor.coding.strata_names)
        labels = list(map(", ".join, predictor.coding.strata))
    fields = {"_key": key, "_labels": labels, "_steps": steps}
    curves = from_hazard(times, hazard, se, interval, level, **fields)
    if steps or not predictor.stepped:
        return curves
    # The fall that the model puts at the next step may have come at any time since the last.
    edges = np.array([0.0, *predictor.structure.family.knots])
    following = np.searchsorted(edges, snap(times, edges, TIE_TOLERANCE))
    later = np.maximum(times, edges[np.minimum(following, len(edges) - 1)])
    high = hazard_limits(*cumulative_hazards(predictor, who, later, given), interval, level)[1]
    begun = times > read_given(given, len(who.x))[:, None]
    lower = np.where(begun, np.minimum(curves.lower, np.exp(-high)), curves.lower)
    return replace(curves, lower=read_only(lower))


def cumulative_hazards(
    predictor: Predictor, who: Subjects, times: Floats, given: Any = None
) -> tuple[Floats, Floats]:
    """(rows, times) from `given` on, and their standard errors."""
    start, count = np.maximum(read_given(given, len(who.x)), 0), len(times)
    hazard, se = allocate_curves(2, len(who.x), count)
    if predictor.stepped:
        times = snap(times, np.array(predictor.structure.family.knots), TIE_TOLERANCE)
    for rows, each in predictor.repeated(who, count):
        value, gradient = predictor.log(
            SURVIVAL, each, np.maximum(times, start[rows, None]).ravel()
        )
        if given is not None:
            before = predictor.log(SURVIVAL, who.take(rows), start[rows])
            # Nothing follows from a time that cannot be reached.
            with np.errstate(invalid="ignore"):
                value -= before.value.repeat(count)
                gradient -= before.gradient.repeat(count, axis=1)
        hazard[rows].flat, se[rows].flat = 0.0 - value, predictor.error(Estimate(value, gradient))
    return hazard, se


def predict_hazard(
    predictor: Predictor, data: Any, times: Any, reference: Any, level: Any
) -> "pd.DataFrame":
    import pandas as pd

    level, who = check_fraction("confidence_level", level), predictor.read(data)
    if predictor.stepped:
        raise OptionError("This model's hazard is a set of jumps. See parameters().")
    grid = np.linspace(0, predictor.last, _GRID + 1)[1:]
    times = grid if times is None else check_times("times", times)
    n, count = len(who.x), len(times)
    log_hazard, se = predictor.log_hazards(who, times, reference)
    name = "hazard" if reference is None else "hazard_ratio"
    with np.errstate(over="ignore", invalid="ignore"):
        hazard = np.exp(log_hazard.ravel())
        columns = with_limits(name, hazard, hazard * se.ravel(), level)
    return pd.DataFrame({"row": np.arange(n).repeat(count), "time": np.tile(times, n), **columns})


def predict_quantile(
    predictor: Predictor, data: Any, probability: Any, given: Any, level: Any
) -> "pd.DataFrame":
    import pandas as pd

    check_index("given", index_of(given), index_of(data))
    probability, who = check_fraction("probability", probability), predictor.read(data)
    level = None if level is None else check_fraction("confidence_level", level)
    if predictor.stepped:
        return pd.DataFrame(_step_quantiles(predictor, who, probability, given, level))
    start = np.maximum(read_given(given, len(who.x)), 0)
    time, se = np.empty((2, len(start)))
    for rows, own in predictor.repeated(who, 1):
        before = predictor.log(SURVIVAL, own, start[rows])
        time[rows] = found = predictor.invert(own, -np.log1p(-probability) - before.value)
        there = predictor.log(SURVIVAL, own, found)
        error = predictor.error(Estimate(found, there.gradient - before.gradient))
        se[rows] = error * np.exp(-predictor.log(HAZARD, own, found, False).value)
    return pd.DataFrame({"time": time} if level is None else with_limits("time", time, se, level))


def predict_restricted_mean(
    predictor: Predictor, data: Any, tau: Any, level: Any
) -> "pd.DataFrame":
    level, who = check_fraction("confidence_level", level), predictor.read(data)
    tau = check_tau(tau, predictor.last)
    _warn_past_last_step(predictor, np.array([tau]))
    mean, se = np.empty((2, len(who.x)))
    for rows in predictor.blocks(len(mean), 300):
        own = who.take(rows)
        time, width = _quadrature(predictor, own, tau)
        each = own.take(np.arange(len(time)).repeat(time.shape[1]))
        value, gradient = predictor.log(SURVIVAL, each, time.ravel())
        area = np.exp(value) * width.ravel()
        slopes = (np.where(area > 0, gradient, 0.0) * area).reshape(-1, *time.shape).sum(axis=2)
        mean[rows] = area.reshape(time.shape).sum(axis=1)
        se[rows] = predictor.error(Estimate(mean[rows], slopes))
    return mean_table(mean, se, tau, level)


def _quadrature(predictor: Predictor, who: Subjects, tau: float) -> tuple[Floats, Floats]:
    """(rows, nodes) times and weights on (0, tau), in panels over which each curve is smooth."""
    structure, n = predictor.structure, len(who.x)
    edges = np.tile([0.0, *structure.family.knots, tau], (n, 1))
    if not predictor.stepped:
        plain = structure.without_cure()
        beta, known = predictor.beta[: plain.size], predictor.known[: plain.size]
        uncured = predictor._replace(structure=plain, beta=beta, known=known)
        own = uncured.invert(who.take(np.arange(n).repeat(len(_LEVELS))), np.tile(_LEVELS, n))
        own = np.fmin(own.reshape(n, -1), tau)
        # A curve that is spread over many orders of magnitude is smooth in log time only.
        ladder = 3.0 ** -np.arange(1, 17)
        edges = np.hstack([edges, own, own[:, -1:] * ladder])
    edges = np.sort(np.minimum(edges, tau), axis=1)[:, :, None]
    half = np.diff(edges, axis=1) / 2
    return (edges[:, :-1] + half * (_NODES + 1)).reshape(n, -1), (half * _WEIGHTS).reshape(n, -1)


def _step_quantiles(
    predictor: Predictor, who: Subjects, probability: float, given: Any, level: float | None
) -> dict[str, Floats]:
    """The first step at which the curve, and each edge of its band, falls to the level."""
    steps, target = np.array(predictor.structure.family.knots), np.array([1 - probability])
    hazard, se = cumulative_hazards(predictor, who, steps, given)
    curves = {"time": hazard}
    if level is not None:
        curves["upper"], curves["lower"] = hazard_limits(hazard, se, "log", level)
    return {
        name: np.array(
            [crossing_times(steps, np.exp(-h), target, "first")[0] for h in curves[name]]
        )
        for name in ("time", "lower", "upper")[: len(curves)]
    }


def _warn_past_last_step(predictor: Predictor, times: Floats) -> None:
    if predictor.stepped and np.any(times > predictor.last):
        message = f"The data end at {predictor.last:g}. Past that, the last estimate is carried on."
        warn(message, InferenceWarning)
