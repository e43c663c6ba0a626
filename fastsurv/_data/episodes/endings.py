"""The cause or state that each row ends in, for the pieces into which rows are cut."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._data.episodes.frames import Frame, Picked
from fastsurv._data.episodes.histories import parse_for
from fastsurv._data.formula.causes import Causes, classify
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.formula.syntax.writing import response_as_formula
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.table import Table
from fastsurv._data.tables.values import as_events
from fastsurv_kernels.runtime.arrays import Array, Bools


class Endings(NamedTuple):
    causes: Causes
    column: Column
    table: Table

    def of_pieces(self, rows: Array, ending: Bools) -> Picked:
        """A piece that is `ending` has its row's value, in its own type. The rest are censored."""
        causes, column, event = self.causes, self.column, self.causes.formula.event
        censored = causes.code < 0
        censored = censored if causes.missing is None else censored & ~causes.missing
        ending = ending if causes.missing is None else ending | causes.missing[rows]
        rows = np.where(ending, rows, censored.argmax() if censored.any() else -1)
        text = any(isinstance(label, str) for label in causes.labels)
        usual = None if causes.blank else "censored" if text else 0
        fill = None if censored.any() else next(iter(causes.censored), usual)
        if event.variables == [event.label]:
            return Picked(Frame(self.table).native[event.label], rows, fill)
        values = column.values
        values = values if column.levels is None else np.array(column.levels, object)[values]
        if column.missing is not None:
            blank = np.array(None if values.dtype == object else np.nan)
            values = np.where(column.missing, blank, values)
        return Picked(values, rows, fill)


def open_with_endings(
    response: Any, data: Any, censored: Any
) -> tuple[Table, Formula, Endings | None]:
    """For a result that keeps every column. The formula's event is that of any cause."""
    table = Table.of(data)
    table.expected = table.names
    formula = parse_for(response_as_formula(response), table, [])
    if endings := read_endings(formula, table, censored):
        formula = parse_for(endings.causes.formula_for(), table, [])
    return table, formula, endings


def read_endings(formula: Formula, table: Table, censored: Any) -> Endings | None:
    """None for an event that only happens or does not."""
    columns = table.read(formula.event.variables or formula.variables)
    column = Evaluator(columns, Rows(None, None)).column(formula.event)
    if censored is None:
        try:
            as_events(column, column.known)
        except DataError:
            values = column.values if column.missing is None else column.values[~column.missing]
            if values.dtype.kind in "mM" or np.any(values != np.floor(values)):
                raise
        else:
            return None
    return Endings(classify(formula, column, censored), column, table)
