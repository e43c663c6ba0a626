"""Risk-adjusted curves: the mean of many rows' predicted curves, without forming each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastsurv._analyses.prediction.survival import PredictedSurvival, from_hazard
from fastsurv._base.errors import DataError, OptionError
from fastsurv._base.options import check_flag, check_times
from fastsurv._data.formula.replay import BLOCK_VALUES, NewRows
from fastsurv._data.rows.sample import read_weights
from fastsurv._data.tables.columns import as_factor, present_codes
from fastsurv._data.tables.table import option_column
from fastsurv._models.cox.baseline.exposure import Exposure, Spans
from fastsurv._models.cox.baseline.influence import places_by_key
from fastsurv._models.cox.baseline.predictor import Predictor, chosen_times, warn_past_follow_up
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.risks import own_eta
from fastsurv._models.curves.steps import check_limits
from fastsurv_kernels.rows.grid import grid_for
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Array, Floats

_MOST_TIMES = 2000
_MOST_GROUPS = 100
_MOST_ROWS_ONE_BY_ONE = 500
_GRID_STEP = 0.04

_People = tuple[Array, Floats, Floats, Floats]
"""Each row's stratum, z, η and weight."""


def adjusted_survival(
    fit: FittedCox, data: Any, by: Any, times: Any, standardize: Any, weights: Any,
    method: Any, interval: Any, level: Any,
) -> PredictedSurvival:  # fmt: skip
    predictor = fit._predictor
    if predictor.varies:
        raise OptionError("With terms in time(), average the curves of predict_survival instead.")
    level = check_limits(interval, level)
    standardize = check_flag("standardize", standardize)
    if data is None and not (by is None and weights is None):
        raise OptionError("A fit does not keep its table, so by= and weights= also need the data.")
    if data is None:
        groups = iter([("all", _own_rows(fit))])
    else:
        groups = _groups(predictor, data, by, standardize, weights)
    if chosen := times is not None:
        times = check_times("times", times)
    else:
        times = chosen_times(predictor, np.arange(len(predictor.times.last)), None, _MOST_TIMES)

    exposure, labels, curves, strata = Exposure(predictor, method), [], [], []
    for label, people in groups:
        labels.append(label)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            curves.append(_mean_curve(predictor, exposure, people, times))
        strata.append(np.unique(people[0]))
    predictor.check_errors(np.concatenate(strata))
    if chosen:
        warn_past_follow_up(predictor, np.concatenate(strata), times)
    hazard, se = np.array(curves).swapaxes(0, 1)
    return from_hazard(
        times, hazard, se, interval, level, _key=by or "group", _labels=labels, _steps=not chosen
    )


def _own_rows(fit: FittedCox) -> _People:
    model, linear = fit._fitted.model, fit._predictor.linear
    z = model.data.covariates.matrix + linear.centred(model.data.covariates.centre)
    return row_strata(model.data.sets), z, own_eta(model, linear), model.data.row_weights


def _groups(
    predictor: Predictor, data: Any, by: Any, standardize: bool, weights: Any
) -> Iterator[tuple[Any, _People]]:
    rows = predictor.read(data, others=(by, weights))
    data = rows.table
    used = np.ones(rows.n, np.bool_) if rows.complete is None else rows.complete
    weight = np.ones(rows.n)
    if weights is not None:
        column = option_column("weights", weights, data, rows.n, rows.row_labels)
        used = used if column.missing is None else used & ~column.missing
        weight = np.where(used, read_weights(column, used), 0.0)  # type: ignore[arg-type]
        used = used & (weight > 0)

    def people(own: NewRows, kept: Array) -> _People:
        if not kept.any():
            raise DataError("Every row has a missing value or no weight.")
        chosen = np.flatnonzero(kept)
        return own.stratum[chosen], *predictor.eta(own, chosen), weight[chosen]

    if by is None:
        yield "all", people(rows, used)
        return
    if not isinstance(by, str):
        raise OptionError("by must be the name of a column.")
    column = option_column("by", by, data, rows.n)
    if standardize and not (predictor.coding.recipe and by in predictor.coding.formula.variables):
        raise OptionError(
            f"{by!r} is not in the model's formula, so setting it would change nothing. To average "
            "over each group's own rows, pass standardize=False."
        )
    factor, used = as_factor(column), used if column.missing is None else used & ~column.missing
    codes = present_codes(factor.values, len(factor.levels or ()), used)
    if not 0 < len(codes) <= _MOST_GROUPS:
        raise DataError(f"{by!r} has {len(codes):,} values; by= takes 1 to {_MOST_GROUPS}.")
    for code in codes.tolist():
        members = used & (factor.values == code)
        example = int(members.argmax())
        if standardize:
            same = column.take(np.full(rows.n, example))
            yield factor.value_at(example), people(predictor.read(data, instead={by: same}), used)
        else:
            yield factor.value_at(example), people(rows, members)


def _mean_curve(predictor: Predictor, exposure: Exposure, people: _People, times: Floats) -> Floats:
    """(2, t) minus the log of the mean survival, and its standard error for these covariates."""
    stratum, z, eta, weight = people
    p = z.shape[1]
    total, share = np.zeros((len(times), exposure.n_columns)), weight / weight.sum()
    strata = np.unique(stratum)
    by_stratum = np.empty((len(strata) if exposure.correlated else 1, len(times)))
    for k, (_, own) in enumerate(places_by_key(stratum)):
        number, ends = stratum[own[:1]], predictor.times.offsets
        origin = Spans(number, ends[number], ends[number + 1], np.zeros((1, p)), np.zeros(1))
        base = exposure.over(origin, predictor.passed(number[:, None], times))[0]
        slope_base = exposure.smooth.over(origin, predictor.passed(number[:, None], times))[0, :, 0]
        nodes, values = eta[own], share[own, None] * np.column_stack([np.ones(len(own)), z[own]])
        if len(own) > _MOST_ROWS_ONE_BY_ONE:
            grid = grid_for(nodes, _GRID_STEP)
            nodes, values = grid.nodes, grid.spread(values)
        risk, step = np.exp(np.clip(nodes, -700, 700)), max(BLOCK_VALUES // len(nodes), 1)
        for part in (slice(at, at + step) for at in range(0, len(times), step)):
            survival = np.exp(-base[part, :1] * risk)
            slopes = (survival * risk) @ values
            total[part, 0] += survival @ values[:, 0]
            total[part, 1] += slopes[:, 0] ** 2 * base[part, 1]
            total[part, 2:] += slopes[:, :1] * base[part, 2:]
            total[part, 2 : 2 + p] += slopes[:, 1:] * slope_base[part, None]
            by_stratum[k % len(by_stratum), part] = slopes[:, 0]
    mean = np.where(total[:, 1] == 0, total[:, 0].round(12), total[:, 0]).clip(0, 1)
    if len(by_stratum) > 1:
        exposure.mix(strata, times, by_stratum, total[:, 1])
    return np.array([0.0 - np.log(mean), exposure.standard_error(total) / mean])
