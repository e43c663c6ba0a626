"""Cox models and survival curves weighted by the inverse probability of remaining uncensored."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.censoring.weights import Plan, weigh
from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.curves.functions import kaplan_meier
from fastsurv._api.curves.result import SurvivalCurves
from fastsurv._base.errors import OptionError
from fastsurv._data.episodes.endings import open_with_endings
from fastsurv._data.episodes.histories import clustered_on, lay_out, parse_for, rebuild
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import right_side

_Result = TypeVar("_Result")


def censoring_weights(
    response: str,
    data: Any,
    *,
    censoring: str,
    dist: str | None = None,
    subject: str | None = None,
    stabilize: bool = True,
    max_weight: float | None = None,
    cuts: int | ArrayLike | None = None,
    merge_times: bool = True,
    censored: Any = None,
) -> Any:
    """Cut follow-up at the event times, and weight each piece for its chance of being observed.

    Returns a table of the same kind as `data`, in which the response's columns give way to start,
    stop, event, uncensored (the chance of that, just before the stop) and weight.

    Args:
        response: ``"Surv(time, status)"``, or ``"Surv(start, stop, status)"`` with `subject`.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        censoring: The terms of the censoring model, such as ``"age + severity"``. To weight for one
            kind of censoring alone, a whole formula: ``"Surv(time, transplant) ~ severity"``.
        dist: The censoring model's distribution, as for `cause_specific`. By default it is Cox's.
        subject: The column that says whose each row is, if subjects have several.
        stabilize: Whether to multiply by the Kaplan-Meier chance of being uncensored.
        max_weight: Larger weights are lowered to this.
        cuts: Hold weights constant between these times, or over this many intervals with equal
            numbers of events. By default there is a piece for each row and event time.
        merge_times: Whether times that differ only by rounding count as tied.
        censored: If the event is a cause, the value that means none, as in `cumulative_incidence`.
    """
    plan = Plan(censoring, dist, subject, stabilize, max_weight, cuts, merge_times)
    table, formula, endings = open_with_endings(response, data, censored)
    rows, columns = weigh(formula, table, plan, [subject])
    event = {"event": endings.of_pieces(rows, columns["event"] == 1)} if endings else {}
    return rebuild(table, formula, rows, {**columns, **event}, subject)


def ipcw_coxph(
    formula: str,
    data: Any,
    *,
    censoring: str,
    dist: str | None = None,
    subject: str | None = None,
    stabilize: bool = True,
    max_weight: float | None = None,
    cuts: int | ArrayLike | None = None,
    merge_times: bool = True,
    **options: Any,
) -> CoxFit:
    """Fit a Cox model to the pieces of `censoring_weights`, with a sandwich variance by subject.

    The other options are those of `coxph`.
    """
    plan = Plan(censoring, dist, subject, stabilize, max_weight, cuts, merge_times)
    return _fit(coxph, formula, data, plan, options)


def ipcw_kaplan_meier(
    formula: str,
    data: Any,
    *,
    censoring: str,
    dist: str | None = None,
    subject: str | None = None,
    stabilize: bool = True,
    max_weight: float | None = None,
    cuts: int | ArrayLike | None = None,
    merge_times: bool = True,
    **options: Any,
) -> SurvivalCurves:
    """Estimate survival from the pieces of `censoring_weights`, with robust errors by subject.

    The other options are those of `kaplan_meier`.
    """
    plan = Plan(censoring, dist, subject, stabilize, max_weight, cuts, merge_times)
    return _fit(kaplan_meier, formula, data, plan, options)


def _fit(
    analysis: Callable[..., _Result], text: str, data: Any, plan: Plan, options: dict[str, Any]
) -> _Result:
    for name in ("weights", "frequency"):
        if options.pop(name, None) is not None:
            raise OptionError(f"{name} cannot be combined with censoring weights.")
    named = [plan.subject, options.get("cluster")]
    data = open_table(data, text, plan.censoring, *named)
    formula = parse_for(text, data, named)
    layout = lay_out(data, formula, *weigh(formula, data, plan, named), named)
    options = clustered_on(plan.subject or np.arange(layout.n_input), formula, options)
    options |= {"weights": layout.names["weight"], "merge_times": plan.merge_times}
    return layout.analyse(analysis, right_side(formula), options)
