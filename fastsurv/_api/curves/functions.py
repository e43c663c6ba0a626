"""The functions that estimate survival curves."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.result import SurvivalCurves
from fastsurv._base.errors import InferenceWarning, OptionError, shown, warn_of
from fastsurv._base.options import check_choice, check_fraction, check_time
from fastsurv._models.curves.estimates import VARIANCES, Curves, Settings, estimate_curves
from fastsurv._models.curves.groups import Groups, read_groups
from fastsurv._models.curves.opening import read_or_pool_rows
from fastsurv._models.curves.sandwich import build_sandwich, lone_clusters
from fastsurv._models.curves.steps import INTERVALS
from fastsurv_kernels.curves.counts import Counts


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    variance: str = "greenwood",
    interval: str = "log",
    confidence_level: float = 0.95,
    start_time: float | None = None,
    merge_times: bool = True,
    memory_limit: int | str | None = None,
    progress: bool | None = None,
) -> SurvivalCurves:
    """Estimate a survival curve for each group by the product-limit method.

    Rows with a missing value in a column that is used are dropped and counted.

    Args:
        formula: Such as ``"Surv(time, status) ~ arm"``, or ``~ 1`` for one curve. There is a curve
            for each combination of values. ``Surv(start, stop, status)`` gives delayed entry.
        data: A pandas, Polars or Arrow table or a dict of columns; or a source, as in `coxph`.
        weights: Case weights, as in R: a column's name, or one value per row.
        frequency: Counts. The result is the same as if each row were repeated.
        cluster: Groups of rows that are not independent, for the robust variance.
        robust: Whether to use the infinitesimal jackknife's variance. By default it is on with a
            cluster or with weights that are not whole numbers.
        variance: ``"greenwood"`` or ``"peto"``, if it is not robust.
        interval: The scale on which limits are symmetric: ``"log"``, ``"plain"``, ``"log-log"`` or
            ``"logit"``.
        confidence_level: Of every interval that comes from the curves.
        start_time: Estimate survival among those still at risk at this time or entering later.
        merge_times: Whether times that differ only by rounding count as tied.
        memory_limit: With `progress`, as in `coxph`: for Parquet files that are read in blocks.
    """
    settings = _check_settings("kaplan-meier", variance, interval, confidence_level)
    options = {"weights": weights, "frequency": frequency, "cluster": cluster}
    reading = {"merge_times": merge_times, "memory_limit": memory_limit, "progress": progress}
    return _fit(formula, data, settings, robust, start_time, **reading, **options)


def nelson_aalen(
    formula: str,
    data: Any,
    *,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    interval: str = "log",
    confidence_level: float = 0.95,
    start_time: float | None = None,
    merge_times: bool = True,
    memory_limit: int | str | None = None,
    progress: bool | None = None,
) -> SurvivalCurves:
    """Estimate each group's cumulative hazard H as Σ d / n, and its survival as exp(−H).

    The result's `cumulative_hazard` gives H. The options are those of `kaplan_meier`.
    """
    settings = _check_settings("nelson-aalen", "greenwood", interval, confidence_level)
    options = {"weights": weights, "frequency": frequency, "cluster": cluster}
    reading = {"merge_times": merge_times, "memory_limit": memory_limit, "progress": progress}
    return _fit(formula, data, settings, robust, start_time, **reading, **options)


def _check_settings(estimator: str, variance: Any, interval: Any, level: Any) -> Settings:
    return Settings(
        estimator,
        check_choice("variance", variance, VARIANCES),
        check_choice("interval", interval, INTERVALS),
        check_fraction("confidence_level", level),
    )


def _fit(
    formula: str, data: Any, settings: Settings, robust: Any, start_time: Any, **options: Any
) -> SurvivalCurves:
    start_time = None if start_time is None else check_time("start_time", start_time)
    rows = read_or_pool_rows(formula, data, start_time=start_time, **options)
    codes, groups = read_groups(rows, rows.formula.group_variables)
    sandwich = None
    problems: list[str] = []
    if robust := rows.wants_robust(robust):
        if settings.variance == "peto":
            raise OptionError(
                "variance='peto' is for independent rows with whole weights. Leave it out for the "
                "robust variance, or pass robust=False."
            )
        counts, cells = rows.tally_and_locate(codes, groups.size)
        sandwich = build_sandwich(rows, cells, codes)
        problems += [message for message, _ in lone_clusters(rows, codes, groups)]
    else:
        counts = rows.tally(codes, groups.size)
    curves = estimate_curves(counts, settings._replace(tolerance=rows.tolerance), sandwich)

    origins, notes = np.zeros(groups.size), []
    if rows.start is not None:
        origins = counts.time[counts.offsets[:-1]]
        problems += _early_zeros(curves, groups)
        notes += _gaps(counts, groups, start_time)
    if start_time is not None:
        origins = np.maximum(origins, start_time)
        notes.append(f"Survival is conditional on reaching time {shown(start_time)}.")
    return SurvivalCurves(
        estimator=settings.estimator,
        robust=robust,
        interval=settings.interval,
        confidence_level=settings.confidence_level,
        _curves=curves,
        _groups=groups,
        _sizes=rows.sizes(codes, counts),
        _origins=origins,
        _notes=tuple(notes),
        _warnings=warn_of([(message, InferenceWarning) for message in problems]),
        **rows.summary.fields,
    )


def _early_zeros(curves: Curves, groups: Groups) -> list[str]:
    counts, zero = curves.counts, curves.survival.value == 0
    zero[counts.offsets[1:] - 1] = False
    if curves.settings.estimator != "kaplan-meier" or not zero.any():
        return []
    cell = int(zero.argmax())
    return [
        f"The curve of {groups.label(counts.curve[cell])!r} falls to zero at time "
        f"{shown(counts.time[cell])}, when everyone then at risk fails, so it ignores those who "
        "enter later. Choose a later start_time, or use nelson_aalen."
    ]


def _gaps(counts: Counts, groups: Groups, start_time: float | None) -> list[str]:
    empty = counts.n_risk == 0
    empty[counts.offsets[:-1]] = False
    if start_time is not None:
        empty &= counts.time > start_time
    if not empty.any():
        return []
    cell = int(empty.argmax())
    return [
        f"Nobody in {groups.label(counts.curve[cell])!r} is at risk from time "
        f"{shown(counts.time[cell - 1])} to {shown(counts.time[cell])}. A curve stays level across "
        "such a gap."
    ]
