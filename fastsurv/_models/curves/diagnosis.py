"""What a user should be told about curves and their comparison."""

import math

from fastsurv._base.errors import InferenceWarning, Problem, shown
from fastsurv._models.curves.estimates import Curves
from fastsurv._models.curves.groups import Groups
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv_kernels.curves.counts import Counts


def early_zeros(curves: Curves, groups: Groups) -> list[str]:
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


def describe_gaps(counts: Counts, groups: Groups, start_time: float | None) -> list[str]:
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


def diagnose_test(
    rows: SurvivalRows, robust: bool, statistic: float, rank: int, n_groups: int, overall: bool
) -> list[str]:
    n_clusters = rows.summary.n_clusters
    if robust and rank and 0 < n_clusters <= (rank if overall else 1) + 1:
        return [f"With {n_clusters} clusters, the robust variance is not to be trusted."]
    if math.isnan(statistic):
        return [
            "The test is not defined, because its variance is singular. That happens when the "
            "groups are never at risk together, within a stratum, at an event that spares someone."
        ]
    if overall and rank < n_groups - 1:
        return [
            f"The {n_groups} groups give only {rank} df, because some are never at risk at an "
            "event together with the others, within a stratum."
        ]
    return []


def early_ends(counts: Counts) -> list[Problem]:
    emptied = (counts.n_event >= counts.n_risk) & (counts.n_event > 0)
    emptied[counts.offsets[1:] - 1] = False
    if not emptied.any():
        return []
    message = (
        f"Everyone at risk in a group fails at time {shown(counts.time[emptied.argmax()])}, so its "
        "curves ignore those who enter later. Choose a later start_time."
    )
    return [(message, InferenceWarning)]
