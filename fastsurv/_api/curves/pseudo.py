"""Jackknife pseudo-values of a Kaplan-Meier curve or the area under it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import OptionError, shown
from fastsurv._base.options import check_choice, check_times
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.rows import SurvivalRows, read_rows
from fastsurv._models.curves.steps import step_widths
from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.curves.influence import jackknife
from fastsurv_kernels.curves.product_limit import product_limit
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Floats

ESTIMANDS = {"survival": "survival", "rmst": "restricted mean survival time"}
METHODS = ("jackknife", "infinitesimal")


def pseudo_values(
    formula: str,
    data: Any,
    times: ArrayLike,
    *,
    estimand: str = "survival",
    method: str = "jackknife",
    frequency: str | ArrayLike | None = None,
    merge_times: bool = True,
) -> Floats:
    """Each row's n θ − (n − 1) θ₋ᵢ, where θ₋ᵢ is the Kaplan-Meier estimate without it.

    The result has a row for each input row, NaN if it was dropped, and a column for each time if
    `times` is a list.

    Args:
        formula: ``"Surv(time, status) ~ 1"``; or with groups, within which θ is estimated.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        times: One time or a list of them, within every group's follow-up.
        estimand: ``"survival"`` past each time, or ``"rmst"``, the restricted mean up to it.
        method: The exact ``"jackknife"``, or the ``"infinitesimal"`` one, as in R's `pseudo`.
        frequency: Counts. A row's value is that of each person it stands for.
        merge_times: Whether times that differ only by rounding count as tied.
    """
    rows = read_rows(formula, data, frequency=frequency, merge_times=merge_times)
    rows.refuse_cluster("Pseudo-values leave out one person at a time.")
    variables = rows.formula.group_variables
    values = compute_pseudo_values(rows, variables, check_times("times", times), estimand, method)
    if rows.used is not None:
        every = np.full((len(values), len(rows.used)), np.nan)
        every[:, rows.used] = values
        values = every
    return values.T if np.ndim(times) else values[0]


def compute_pseudo_values(
    rows: SurvivalRows, within: list[Expression], times: Floats, estimand: Any, method: Any
) -> Floats:
    """(times, n), with a curve for each combination of the variables `within`."""
    check_choice("estimand", estimand, ESTIMANDS)
    exact = check_choice("method", method, METHODS) == "jackknife"
    rows.refuse_delayed_entry("Under delayed entry, pseudo-values do not have the right mean.")
    if not len(times) or times.min() < 0:
        raise OptionError("times must hold at least one time, and none below 0.")
    codes, groups = read_groups(rows, within)
    counts, cells = rows.tally_and_locate(codes, groups.size)
    survival = product_limit(counts.offsets, counts.n_risk, counts.n_event).survival
    times, last = snap(times, rows.times, rows.tolerance), counts.offsets[1:] - 1
    ends = np.where(survival[last] > 0, counts.time[last], np.inf)
    if times.max() > ends.min():
        where = f" of {groups.label(int(ends.argmin()))!r}" if groups.names else ""
        raise OptionError(
            f"times reach {shown(times.max())}, but follow-up{where} ends at {shown(ends.min())}."
        )

    values, place = np.empty((len(times), len(cells.stop))), 2 * cells.stop.astype(np.intp)
    place += cells.event
    people, curve = counts.n_risk[counts.offsets[:-1]], counts.curve
    for time, row in zip(times.tolist(), values, strict=True):
        initial, share = _shares(counts, time, estimand)
        table = jackknife(counts, survival, share, people, exact)
        table += (initial + counts.totals(share * survival))[curve, None]
        table.take(place, out=row, mode="clip")
    return values


def _shares(counts: Counts, time: float, estimand: str) -> tuple[Floats, Floats]:
    """The estimand is initial (c,) + Σ share (m,) · survival."""
    first_times = counts.time[counts.offsets[:-1]]
    if estimand == "rmst":
        return np.minimum(first_times, time), step_widths(counts.offsets, counts.time, time)
    reached = counts.time <= time
    superseded = np.append(reached[1:], False)
    superseded[counts.offsets[1:] - 1] = False
    return (first_times > time).astype(np.float64), (reached & ~superseded).astype(np.float64)
