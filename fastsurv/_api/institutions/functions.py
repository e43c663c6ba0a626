"""The function that compares institutions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.cox.result import CoxFit
from fastsurv._api.institutions.result import InstitutionComparison, kaplan_meier_at
from fastsurv._base.errors import DataError, FormulaError, OptionError
from fastsurv._base.options import check_choice, check_time
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._models.cox.baseline.estimation import coding_of
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import build_model
from fastsurv._models.frailty.groups import as_cluster, name_missing, read_grouping
from fastsurv._models.institutions.counts import count_failures
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.newton import MAX_ITER, TOLERANCE


def compare_institutions(
    formula: str,
    data: Any,
    *,
    group: str | ArrayLike,
    time: float,
    ties: str = "efron",
    frequency: str | ArrayLike | None = None,
    merge_times: bool = True,
) -> InstitutionComparison:
    """Set each institution's failures by some time against those that its mix of risks predicts.

    Rows with a missing value in a column that is used are dropped and counted.

    Args:
        formula: The Cox model that adjusts for risk, as for `coxph`, without the institution. It
            is fitted to the whole follow-up of all the rows.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        group: Each row's institution: a column's name, or one value per row.
        time: Count the failures up to and at this time.
        ties: ``"efron"`` or ``"breslow"``.
        frequency: Counts. The result is the same as if each row were repeated.
        merge_times: Whether times that differ only by rounding count as tied.
    """
    check_choice("ties", ties, ("efron", "breslow"))
    time = check_time("time", time)
    if group is None:
        raise OptionError("group must say which institution each row is from.")
    data = open_table(data, formula, group, frequency)
    cluster = as_cluster(formula, data, group)
    frame = read_frame(formula, data, frequency=frequency, cluster=cluster, merge_times=merge_times)
    grouping, sample = read_grouping(frame.sample, data, group)
    model = build_model(sample, frame.values, frame.design, ties)
    if grouping.named and group in coding_of(model).formula.variables:
        raise FormulaError(
            f"The formula uses {group!r}, which would adjust away the differences to be measured."
        )
    until = float(snap(np.array([time]), sample.times, sample.tolerance)[0])
    if until < (first := sample.event_times.min()):
        raise DataError(f"There are no events by time {time:g}: the first is at {first:g}.")
    if until > (last := sample.times[sample.stop.max()]):
        raise OptionError(f"time is {time:g}, but follow-up ends at {last:g}.")
    settings = check_settings(False, None, MAX_ITER, TOLERANCE, "cpu")
    fit = CoxFit._of(fit_model(model, settings, None, formula, name_missing(frame.missing, group)))
    return InstitutionComparison(
        time=time,
        overall_rate=1 - float(kaplan_meier_at(model, None, until)[0]),
        cox=fit,
        _grouping=grouping,
        _counts=count_failures(fit, grouping, until),
        _until=until,
        **fit._rows.fields,
    )
