"""The functions that estimate survival curves."""

from typing import Any

from numpy.typing import ArrayLike

from fastsurv._api.curves.result import SurvivalCurves
from fastsurv._base.errors import InferenceWarning, OptionError, shown, warn_of
from fastsurv._base.options import check_choice, check_fraction, check_time
from fastsurv._models.curves.diagnosis import describe_gaps, early_zeros
from fastsurv._models.curves.estimates import VARIANCES, Settings, estimate_curves, origins
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.opening import read_or_pool_rows
from fastsurv._models.curves.sandwich import build_sandwich, lone_clusters
from fastsurv._models.curves.steps import INTERVALS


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
    return _fit("kaplan-meier", **locals())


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
    return _fit("nelson-aalen", variance="greenwood", **locals())


def _fit(
    estimator: str, formula: str, data: Any, variance: Any, interval: Any, confidence_level: Any,
    robust: Any, start_time: Any, **options: Any,
) -> SurvivalCurves:  # fmt: skip
    settings = Settings(
        estimator,
        check_choice("variance", variance, VARIANCES),
        check_choice("interval", interval, INTERVALS),
        check_fraction("confidence_level", confidence_level),
    )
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

    notes = []
    if rows.start is not None:
        problems += early_zeros(curves, groups)
        notes += describe_gaps(counts, groups, start_time)
    if start_time is not None:
        notes.append(f"Survival is conditional on reaching time {shown(start_time)}.")
    return SurvivalCurves(
        estimator=settings.estimator,
        robust=robust,
        interval=settings.interval,
        confidence_level=settings.confidence_level,
        _curves=curves,
        _groups=groups,
        _sizes=rows.sizes(codes, counts),
        _origins=origins(rows, counts, start_time),
        _notes=tuple(notes),
        _warnings=warn_of([(message, InferenceWarning) for message in problems]),
        **rows.summary.fields,
    )
