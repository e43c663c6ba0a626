"""Turn a left- or interval-censored response into an ordinary one and a lower limit."""

import ast

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Memory
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.rows.times import rank_times
from fastsurv._data.tables.columns import Column, or_none
from fastsurv._data.tables.values import as_events, as_finite, as_numbers, refuse
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE
from fastsurv_kernels.runtime.arrays import Bools, Floats

_NEGATIVE = "Times cannot be negative."


def read_intervals(
    formula: Formula, columns: dict[str, Column], merge_times: bool
) -> tuple[Formula, dict[str, Column], Floats]:
    """The new `stop` is the upper limit of an event, or else the time of censoring.

    A missing limit means that there is none. The lower limit is 0 for a left-censored row, and
    equals `stop` for an exact time.
    """
    second, second_known = _evaluate(formula.stop, columns)
    first, first_known = _evaluate(formula.event, columns)
    if formula.censoring == "left":
        known = first_known & second_known
        upper = as_finite(second, known, negative=_NEGATIVE)
        lower, name = np.where(as_events(first, known), upper, 0.0), second.name
    else:
        lower, upper = _limit(first, first_known, 0.0), _limit(second, second_known, np.inf)
        known, name = first_known | second_known, f"{formula.event.label} and {formula.stop.label}"
        refuse(Column(first.name, lower), np.isinf(lower), None, "infinite")
    if merge_times and not (first.operands is None and second.operands is None):
        lower, upper = _tie_limits(lower, upper, first, second)
    if formula.censoring != "left":
        advice = f"It must not be below {first.name!r}. Leave it missing if there was no event."
        early = upper < lower * (1 - TIE_TOLERANCE)
        refuse(Column(second.name, upper), early, None, "early", advice)
    event = np.isfinite(upper)
    # No formula can name these, as a backtick ends a name.
    stop, ended = (Expression(ast.Name(f"`{key}"), name) for key in ("stop", "event"))
    added = {
        "`stop": Column(name, np.where(event, upper, lower), or_none(~known)),
        "`event": Column(name, event, or_none(~known)),
    }
    return formula._replace(stop=stop, event=ended), columns | added, lower


def _evaluate(part: Expression, columns: dict[str, Column]) -> tuple[Column, Bools]:
    evaluator = Evaluator(columns, Rows(None, None, Memory()))
    missing = evaluator.missing([part])
    known = np.ones(evaluator.n_rows, np.bool_) if missing is None else ~missing
    return evaluator.column(part), known


def _tie_limits(lower: Floats, upper: Floats, first: Column, second: Column) -> list[Floats]:
    """Whether two intervals overlap must not turn on the rounding of a subtraction."""
    parts = [
        Column("", np.where(np.isfinite(limit), limit, 0.0), operands=column.operands)
        for limit, column in ((lower, first), (upper, second))
    ]
    (codes, distinct), _ = rank_times(parts, TIE_TOLERANCE)
    pairs = zip((lower, upper), np.split(distinct[codes], 2), strict=True)
    return [np.where(np.isfinite(limit), tied, limit) for limit, tied in pairs]


def _limit(column: Column, known: Bools, absent: float) -> Floats:
    if not known.any():
        return np.full(len(known), absent)
    if column.is_date:
        raise DataError(f"{column.name!r} holds dates. Subtract the date of entry.")
    values = np.where(known, as_numbers(column), absent).astype(np.float64)
    refuse(Column(column.name, values), np.isnan(values), None, "undefined")
    values[values == -np.inf] = 0.0 if absent == 0 else -np.inf
    refuse(Column(column.name, values), values < 0, None, "negative", _NEGATIVE)
    return values
