"""Survival curves and percentiles for new rows."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._analyses.prediction.survival import PredictedSurvival, from_hazard
from fastsurv._base.errors import DataError, OptionError, row_name
from fastsurv._base.memory import allocate_curves
from fastsurv._base.options import check_choice, check_fraction, check_times
from fastsurv._data.formula.replay import BLOCK_VALUES, NewRows
from fastsurv._data.rows.times import read_times
from fastsurv._data.tables.columns import as_factor
from fastsurv._data.tables.labels import by_label
from fastsurv._data.tables.table import check_index, index_of, option_column
from fastsurv._data.tables.values import refuse
from fastsurv._models.cox.baseline.exposure import Exposure, Spans, find_spans
from fastsurv._models.cox.baseline.predictor import Predictor, default_times, warn_past_follow_up
from fastsurv._models.curves.steps import (
    INTERVALS,
    LEVEL_TOLERANCE,
    check_limits,
    crossing_times,
    hazard_limits,
)
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd


class Paths(NamedTuple):
    """Rows grouped into curves. A plain row is a path of one row that lasts for ever."""

    rows: Array
    offsets: Array
    start: Floats
    stop: Floats
    key: str
    labels: Sequence[Any]


def predict_survival(
    predictor: Predictor, data: Any, times: Any, given: Any, subject: Any, method: Any,
    interval: Any, level: Any, **beside: Any,
) -> PredictedSurvival:  # fmt: skip
    level = check_limits(interval, level)
    response = () if subject is None else ("start", "stop")
    rows = predictor.read(data, response=response, others=(subject,), **beside)
    paths = _single_rows(rows) if subject is None else _follow_subjects(rows, subject)
    count, chosen = len(paths.labels), times is not None
    times = check_times("times", times) if chosen else default_times(predictor, rows.stratum)
    hazard, se = allocate_curves(2, count, len(times))
    if chosen:
        warn_past_follow_up(predictor, rows.stratum, times)
    if subject is not None:
        given = by_label("given", given, [str(label) for label in paths.labels], kind="curve")
    labels = rows.row_labels if subject is None else None
    known_until = np.repeat(read_given(given, count, labels), np.diff(paths.offsets))
    start = np.maximum(paths.start, known_until)

    exposure = Exposure(predictor, method)
    predictor.check_errors(rows.stratum)
    step = max(BLOCK_VALUES // (max(len(times), 1) * (2 + len(predictor.linear.beta))), 1)
    cuts = np.unique([*np.searchsorted(paths.offsets, range(0, rows.n, step)), count])
    for first, end in pairwise(cuts):
        part = slice(paths.offsets[first], paths.offsets[end])
        spans = find_spans(predictor, rows, paths.rows[part], start[part], paths.stop[part])
        strata, which = np.unique(spans.stratum, return_inverse=True)
        joined = None if subject is None else paths.offsets[first : end + 1] - part.start
        met = exposure.curves(spans, predictor.passed(strata[:, None], times)[which], joined)
        hazard[first:end], se[first:end] = met[..., 0], exposure.standard_error(met)
    unknown = times > paths.stop[paths.offsets[1:] - 1, None]
    hazard[unknown] = se[unknown] = np.nan
    return from_hazard(
        times, hazard, se, interval, level, _key=paths.key, _labels=paths.labels, _steps=not chosen
    )


def read_given(given: Any, count: int, row_labels: Any = None) -> Floats:
    check_index("given", index_of(given), row_labels)
    values = np.array([-np.inf]) if given is None else check_times("given", given)
    if len(values) not in (1, count):
        raise OptionError(f"given must be one time, or one for each of the {count:,} curves.")
    return np.broadcast_to(values, count)


def _single_rows(rows: NewRows) -> Paths:
    forever = np.broadcast_to(np.inf, rows.n)
    return Paths(np.arange(rows.n), np.arange(rows.n + 1), -forever, forever, "row", range(rows.n))


def _follow_subjects(rows: NewRows, subject: Any) -> Paths:
    if "start" not in rows.response:
        raise OptionError("subject= needs a model fitted to Surv(start, stop, event).")
    column = option_column("subject", subject, rows.table, rows.n, rows.row_labels)
    for each in (column, rows.response["start"], rows.response["stop"]):
        if each.missing is not None:
            refuse(each, each.missing, None, "missing", "A path needs them all.")
    times = read_times(rows.response["stop"], rows.response["start"], None)
    assert times.start is not None
    start, stop = times.start.values, times.stop.values
    refuse(rows.response["stop"], stop < start, None, "early", "A row cannot end before it starts.")
    factor = as_factor(column)
    _, first_row, codes = np.unique(factor.values, return_index=True, return_inverse=True)
    order = np.lexsort((stop, start, first_row[codes]))
    start, stop, same = start[order], stop[order], np.diff(codes[order]) == 0
    for k in np.flatnonzero(same & (start[1:] < stop[:-1] - 1e-10 * np.abs(stop[:-1])))[:1]:
        raise DataError(
            f"The intervals of {column.name} {factor.value_at(order[k])!r} overlap, in "
            f"{row_name(order[k])} and {row_name(order[k + 1])}."
        )
    offsets = np.flatnonzero(np.concatenate([[True], ~same, [True]]))
    labels = [factor.value_at(row) for row in order[offsets[:-1]].tolist()]
    return Paths(order, offsets, start, stop, column.name, labels)


def predict_quantile(
    predictor: Predictor, data: Any, probability: Any, given: Any, method: Any,
    interval: Any, level: Any, **beside: Any,
) -> "pd.DataFrame":  # fmt: skip
    import pandas as pd

    target = np.array([1 - check_fraction("probability", probability)])
    check_choice("interval", interval, INTERVALS)
    level = None if level is None else check_fraction("confidence_level", level)
    rows = predictor.read(data, **beside)
    start, forever = read_given(given, rows.n, rows.row_labels), np.broadcast_to(np.inf, rows.n)
    exposure = Exposure(predictor, method, errors=level is not None)
    if level is not None:
        predictor.check_errors(rows.stratum)
    times, result = predictor.times, np.full((1 if level is None else 3, rows.n), np.nan)
    longest = int(np.diff(times.offsets).max())
    for part in rows.blocks(0 if level is None else longest * (2 + len(predictor.linear.beta))):
        spans = find_spans(predictor, rows, part, start[part], forever[part])
        if level is None:
            result[0, part] = _search(exposure, predictor, spans, float(target[0]))
            continue
        until = times.offsets[spans.stratum, None] + np.arange(1, longest + 1)
        met = exposure.curves(spans, until)
        low, high = hazard_limits(met[..., 0], exposure.standard_error(met), interval, level)
        for k, stratum in enumerate(spans.stratum.tolist()):
            time = np.append(
                times.time[slice(*times.offsets[stratum : stratum + 2])], times.last[stratum]
            )
            steps = np.minimum(np.arange(len(time)), len(time) - 2)
            for out, curve in zip(result, (met[k, :, 0], high[k], low[k]), strict=True):
                out[part.start + k] = crossing_times(time, np.exp(-curve[steps]), target)[0]
    return pd.DataFrame(dict(zip(("time", "lower", "upper"), result, strict=False)))


def _search(exposure: Exposure, predictor: Predictor, spans: Spans, level: float) -> Floats:
    """As `crossing_times`, by bisection."""

    def first_below(survival: float) -> Array:
        low, high = np.minimum(spans.first, spans.end), spans.end
        while (low < high).any():
            middle = (low + high) // 2
            below = np.exp(-exposure.over(spans, middle[:, None] + 1)[:, 0, 0]) <= survival
            low = np.where(below | (low == high), low, middle + 1)
            high = np.where(below, middle, high)
        return np.asarray(low)

    time, last = np.append(predictor.times.time, np.nan), predictor.times.last[spans.stratum]
    reached, passed = first_below(level + LEVEL_TOLERANCE), first_below(level - LEVEL_TOLERANCE)
    middle = (time[reached] + np.where(passed < spans.end, time[passed], last)) / 2
    return np.where(reached < spans.end, middle, np.nan)
