"""Turn a left- or interval-censored response into an ordinary one and a lower limit."""

import ast
from functools import reduce

import numpy as np

from fastsurv._errors import DataError
from fastsurv._formula.evaluate import Evaluator
from fastsurv._formula.expressions import Expression
from fastsurv._formula.learning import Memory
from fastsurv._formula.parse import Formula
from fastsurv._formula.values import Rows
from fastsurv._input.columns import Column, either
from fastsurv._input.tables import check_lengths
from fastsurv._input.values import as_events, as_finite, as_numbers, refuse
from fastsurv_kernels.arrays import Bools, Floats
from fastsurv_kernels.time_codes import TIE_TOLERANCE

# No formula can name these, as a backtick ends a name.
_STOP, _EVENT = "`stop", "`event"
_NEGATIVE = "Times cannot be negative."


def read_intervals(
    formula: Formula, columns: dict[str, Column], needed: list[str]
) -> tuple[Formula, dict[str, Column], Floats]:
    """The new `stop` is the upper limit of an event, or else the time of censoring.

    A missing limit means that there is none, so the response's own columns are left out of those
    returned, unless they have another use or are `needed`. The lower limit is 0 for a left-censored
    row, and equals `stop` for an exact time.
    """
    check_lengths(list(columns.values()))
    second, second_known = _evaluate(formula.stop, columns)
    first, first_known = _evaluate(formula.event, columns)
    if formula.censoring == "left":
        known = first_known & second_known
        upper = as_finite(second, known, negative=_NEGATIVE)
        lower, name = np.where(as_events(first, known), upper, 0.0), second.name
    else:
        lower, upper = _limit(first, first_known, 0.0), _limit(second, second_known, np.inf)
        known, name = first_known | second_known, f"{first.name} and {second.name}"
        refuse(Column(first.name, lower), np.isinf(lower), None, "infinite")
        advice = f"It must not be below {first.name!r}. Leave it missing if there was no event."
        refuse(
            Column(second.name, upper), upper < lower * (1 - TIE_TOLERANCE), None, "early", advice
        )
    event = np.isfinite(upper)
    kept = {*needed, *formula.right_variables, *(formula.start.variables if formula.start else ())}
    columns = {key: column for key, column in columns.items() if key in kept}
    columns[_STOP] = Column(name, np.where(event, upper, lower), None if known.all() else ~known)
    columns[_EVENT] = Column(second.name, event)
    stop, ended = (Expression(ast.Name(key), name) for key in (_STOP, _EVENT))
    return formula._replace(stop=stop, event=ended), columns, lower


def _evaluate(part: Expression, columns: dict[str, Column]) -> tuple[Column, Bools]:
    missing = reduce(either, (columns[name].missing for name in part.variables), None)
    known = np.ones(len(next(iter(columns.values())).values), bool) if missing is None else ~missing
    return Evaluator(columns, Rows(known, None, Memory())).column(part), known


def _limit(column: Column, known: Bools, absent: float) -> Floats:
    if not known.any():
        return np.full(len(known), absent)
    if column.values.dtype.kind == "M":
        raise DataError(f"{column.name!r} holds dates. Subtract the date of entry.")
    values = np.where(known, as_numbers(column, known), absent).astype(np.float64)
    refuse(Column(column.name, values), np.isnan(values), None, "undefined")
    values[values == -np.inf] = 0.0 if absent == 0 else -np.inf
    refuse(Column(column.name, values), values < 0, None, "negative", _NEGATIVE)
    return values
