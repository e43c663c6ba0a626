"""A Cox model under the two extreme assumptions about what became of the censored."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._api.censoring.models import read_censoring
from fastsurv._api.competing.hazards import fit_hazard
from fastsurv._base.options import check_fraction
from fastsurv._data.episodes.histories import PER_ROW, lay_out, parse_for
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import response_as_formula, right_side

if TYPE_CHECKING:
    import pandas as pd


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
