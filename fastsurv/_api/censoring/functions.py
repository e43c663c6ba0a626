"""Allow for dependent censoring by weights, or bound its effect by two extreme assumptions."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.competing.hazards import fit_hazard
from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.curves.functions import kaplan_meier
from fastsurv._api.curves.result import SurvivalCurves
from fastsurv._base.errors import FormulaError, OptionError
from fastsurv._base.options import check_flag, check_fraction, check_number
from fastsurv._data.episodes.endings import open_with_endings
from fastsurv._data.episodes.histories import (
    PER_ROW,
    Layout,
    clustered_on,
    lay_out,
    parse_for,
    rebuild,
)
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.formula.syntax.writing import response_as_formula, right_side
from fastsurv._models.censoring.weights import (
    Censoring,
    CoxCensoring,
    ParametricCensoring,
    read_censoring,
    weigh,
)
from fastsurv_kernels.runtime.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

_Result = TypeVar("_Result")


class Plan(NamedTuple):
    """The options of `censoring_weights`."""

    censoring: Any
    dist: Any
    subject: Any
    stabilize: Any
    max_weight: Any
    cuts: Any
    merge_times: Any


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
    rows, columns = _weigh(formula, table, plan, [subject])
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
    layout = lay_out(data, formula, *_weigh(formula, data, plan, named), named)
    options = clustered_on(plan.subject or np.arange(layout.n_input), formula, options)
    options |= {"weights": layout.names["weight"], "merge_times": plan.merge_times}
    return layout.analyse(analysis, right_side(formula), options)


def _weigh(
    formula: Formula, data: Any, plan: Plan, needed: list[Any]
) -> tuple[Array, dict[str, Array]]:
    stabilize, largest = check_flag("stabilize", plan.stabilize), np.inf
    if plan.max_weight is not None:
        largest = check_number("max_weight", plan.max_weight, least=0, above=True)
    censoring = read_censoring(
        formula, data, plan.subject, plan.merge_times, plan.censoring, needed
    )
    if censoring.formula.cluster:
        raise FormulaError("cluster() changes nothing in the censoring model. Leave it out.")
    if isinstance(plan.dist, str) and plan.dist == "piecewise":
        raise OptionError("The censoring model cannot be piecewise. Leave dist out, for Cox's.")
    fit, layout = fit_censoring(censoring, data, plan.dist, robust=False)
    kind = CoxCensoring if plan.dist is None else ParametricCensoring
    return weigh(censoring, kind(fit._predictor, layout.table), plan.cuts, stabilize, largest)


def fit_censoring(censoring: Censoring, data: Any, dist: Any, **options: Any) -> tuple[Any, Layout]:
    if dist is None:
        options["merge_times"] = False
    layout = censoring.lay_out(data, dist is not None, options.values())
    analysis = partial(fit_hazard, "In the censoring model", dist)
    return layout.analyse(analysis, right_side(censoring.formula), options), layout


def censoring_extremes(
    formula: str,
    data: Any,
    *,
    censoring: str | None = None,
    subject: str | None = None,
    confidence_level: float = 0.95,
    **options: Any,
) -> "pd.DataFrame":
    """The summaries of three Cox fits, indexed by assumption and name.

    Under "independent" the data are as given. Under "high risk" the censored fail when they leave,
    and under "low risk" they are followed without an event until the last time in the data.

    Args:
        formula: Such as ``"Surv(time, status) ~ age + arm"``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        censoring: A response that marks the censoring in doubt, such as ``"Surv(time, withdrew)"``.
            By default it all is.
        subject: The column that says whose each row is, if subjects have several.
        confidence_level: Of the intervals.
        options: Those of `coxph`.
    """
    import pandas as pd

    level = check_fraction("confidence_level", confidence_level)
    named = [subject, *map(options.get, PER_ROW)]
    data = open_table(data, formula, censoring, *named)
    parsed = parse_for(formula, data, named)
    text = "1" if censoring is None else response_as_formula(censoring)
    _, past, lost = read_censoring(
        parsed, data, subject, options.get("merge_times", True), text, []
    )
    outcomes = {
        "independent": (past.stop, past.event),
        "high risk": (past.stop, past.event | lost),
        "low risk": (np.where(lost, past.stop.max(), past.stop), past.event),
    }
    tables: dict[str, pd.DataFrame] = {}
    for name, (stop, event) in outcomes.items():
        columns: dict[str, Any] = {"start": past.start} if subject else {}
        layout = lay_out(data, parsed, past.row, columns | {"stop": stop, "event": event}, named)
        analysis = partial(fit_hazard, f"Assuming {name} censoring", None)
        fit = layout.analyse(analysis, right_side(parsed), options)
        tables[name] = fit.summary(confidence_level=level)
    return pd.concat(tables, names=["assumption"])
