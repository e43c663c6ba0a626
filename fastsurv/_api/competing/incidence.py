"""The cumulative incidence of each cause."""

from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from fastsurv._api.curves.outcomes import OutcomeCurves
from fastsurv._base.errors import listing, shown, warn_of
from fastsurv._base.options import check_choice, check_time
from fastsurv._data.formula.causes import read_causes
from fastsurv._data.formula.opening import open_table
from fastsurv._models.curves.diagnosis import early_ends
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.occupancy import estimate_incidence, robust_incidence
from fastsurv._models.curves.rows import read_rows
from fastsurv._models.curves.sandwich import lone_clusters
from fastsurv._models.curves.steps import check_limits

VARIANCES = ("aalen", "greenwood")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IncidenceCurves(OutcomeCurves):
    """A curve for each group and cause, made by `cumulative_incidence`. Print it for the report.

    Each table starts with the grouping variables and cause, and calls the estimate incidence.
    """

    robust: bool

    _KEY: ClassVar[str] = "cause"
    _VALUE: ClassVar[str] = "incidence"
    _AXIS: ClassVar[str] = "Cumulative incidence"

    @property
    def causes(self) -> list[Any]:
        return list(self._labels)


def cumulative_incidence(
    formula: str,
    data: Any,
    *,
    censored: Any = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    variance: str = "aalen",
    interval: str = "log",
    confidence_level: float = 0.95,
    start_time: float | None = None,
    merge_times: bool = True,
) -> IncidenceCurves:
    """Aalen and Johansen's estimate of each group's chance of having failed from each cause.

    Args:
        formula: Such as ``"Surv(time, cause) ~ arm"``. The cause may be a number or text.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        variance: If it is not robust: ``"aalen"``, as in R's cmprsk, or ``"greenwood"``, as in R's
            survival and Collett.

    The other options are those of `kaplan_meier`.
    """
    check_choice("variance", variance, VARIANCES)
    confidence_level = check_limits(interval, confidence_level)
    start_time = None if start_time is None else check_time("start_time", start_time)
    options = {"weights": weights, "frequency": frequency, "cluster": cluster}
    data = open_table(data, formula, options)
    causes = read_causes(formula, data, censored, options.values())
    rows = read_rows(
        causes.formula_for(), data, merge_times=merge_times, start_time=start_time, **options
    )
    warn_of(causes.lost)
    curve, groups = read_groups(rows, rows.formula.group_variables)
    described = rows, curve, groups.size, causes.of_rows(rows.used), len(causes.labels), start_time
    if is_robust := rows.wants_robust(robust):
        found = robust_incidence(*described)
    else:
        found = estimate_incidence(*described, variance == "aalen")

    notes, problems = [], lone_clusters(rows, curve, groups) if is_robust else []
    if unseen := [
        label for label, n in zip(causes.labels, found.n_event, strict=True) if not n.any()
    ]:
        notes.append(f"No row fails from {listing(unseen)}, so that incidence is zero.")
    if start_time is not None:
        notes.append(f"Incidence is conditional on reaching time {shown(start_time)}.")
    return IncidenceCurves(
        robust=is_robust,
        interval=interval,
        confidence_level=confidence_level,
        _estimates=found,
        _groups=groups,
        _labels=causes.labels,
        _title=f"Cumulative incidence, {'robust' if is_robust else variance.title()} errors",
        _notes=tuple(notes),
        _warnings=warn_of(problems + ([] if rows.start is None else early_ends(found.counts))),
        **rows.summary._replace(formula=formula).fields,
    )
