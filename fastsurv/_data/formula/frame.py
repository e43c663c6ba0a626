"""Apply a formula to a table: the checked rows, and the covariates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError
from fastsurv._base.options import check_flag
from fastsurv._data.conventions import check_names
from fastsurv._data.formula.coding import code_terms
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Memory
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.intervals import read_intervals
from fastsurv._data.formula.losses import by_count, count_losses, find_incomplete
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import Formula, parse_formula
from fastsurv._data.rows.design import Design, Recipe
from fastsurv._data.rows.sample import (
    Roles,
    RowValues,
    Sample,
    build_sample,
    read_frequency,
    select_used,
    weights_as_frequencies,
)
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import Copies, Table, check_rows
from fastsurv._data.tables.values import quoted
from fastsurv_kernels.cox.data import sum_over_failures
from fastsurv_kernels.rows.risk_sets import sorted_rows
from fastsurv_kernels.runtime.arrays import Bools, Floats


class ModelFrame(NamedTuple):
    sample: Sample
    values: RowValues
    design: Design
    missing: dict[str, int]
    """See `Incomplete`."""
    lower: Floats | None = None
    """For left- or interval-censored data, the lower limit of every input row's event time."""


class Fetched(NamedTuple):
    """The columns that a formula and its options name."""

    columns: dict[str, Column]
    given: dict[str, Column]
    """By option."""
    n: int
    complete: Bools | None
    """The rows with no missing value, or None for all."""
    missing: dict[str, int]
    lower: Floats | None = None
    """See `ModelFrame`."""

    @property
    def n_complete(self) -> int:
        return self.n if self.complete is None else int(np.count_nonzero(self.complete))


def open_frame(
    text: str,
    data: Any,
    options: Mapping[str, Any],
    timed: bool = True,
    complete_in: Sequence[Expression] = (),
    any_censoring: bool = False,
    merge_times: bool = True,
) -> tuple[Formula, Table, Fetched]:
    """For a whole data set, which must have a complete row."""
    table = Table.of(data, expected=())
    named = [value for value in options.values() if isinstance(value, str)]
    formula = parse_formula(text, table.names, named, timed, any_censoring)
    if formula.cluster is not None and options.get("cluster") is not None:
        raise FormulaError("Give the cluster once: in the formula or as an option.")
    check_names(formula.mentioned, table.names)
    others = [name for part in complete_in for name in part.variables]
    columns, lower = table.read([*formula.variables, *named, *others]), None
    if formula.censoring != "right":
        formula, columns, lower = read_intervals(formula, columns, merge_times)
    fetched = _fetch(formula, columns, options, complete_in)._replace(lower=lower)
    if not fetched.n:
        raise DataError("The data have no rows.")
    if not fetched.n_complete:
        raise DataError(
            f"Every row has a missing value, most often in {by_count(fetched.missing)}."
        )
    return formula, table, fetched


def fetch_columns(formula: Formula, data: Any, options: Mapping[str, str]) -> Fetched:
    """For part of a data set."""
    return _fetch(formula, Table(data).read([*formula.variables, *options.values()]), options, ())


def _fetch(
    formula: Formula,
    columns: dict[str, Column],
    options: Mapping[str, Any],
    complete_in: Sequence[Expression],
) -> Fetched:
    """Each option is a column's name, an array, or None."""
    given = {
        option: columns[value] if isinstance(value, str) else as_column(option, value)
        for option, value in options.items()
        if value is not None
    }
    first = next(iter(columns.values()))
    check_rows(
        [first, *(given[option] for option in given if not isinstance(options[option], str))]
    )
    parts = [*formula.response, *formula.right_parts, *complete_in]
    incomplete = find_incomplete(parts, columns, given.values())
    return Fetched(columns, given, len(first.values), *incomplete)


def warn_of_losses(table: Table, fetched: Fetched, event: Column) -> None:
    if fetched.complete is not None:
        count_losses(event, fetched.complete).warn(fetched.missing, table.warn_once)


def outcome_parts(formula: Formula) -> list[Expression]:
    """Every expression but the terms' own."""
    strata = formula.strata_variables
    parts = formula.start, formula.stop, formula.event, formula.cluster, *strata, *formula.offsets
    return [part for part in parts if part]


def outcome_rows(fetched: Fetched, memory: Memory | None) -> Rows:
    complete = fetched.complete
    counts = read_frequency(fetched.given.get("frequency"), complete)
    return Rows(complete, None if counts is None else select_used(counts, complete), memory)


def find_roles(formula: Formula, fetched: Fetched, memory: Memory | None) -> Roles:
    outcome, given = Evaluator(fetched.columns, outcome_rows(fetched, memory)), fetched.given
    return Roles(
        stop=outcome.column(formula.stop),
        event=outcome.column(formula.event),
        start=formula.start and outcome.column(formula.start),
        strata=[outcome.column(part) for part in formula.strata_variables],
        cluster=outcome.column(formula.cluster) if formula.cluster else given.get("cluster"),
        weights=given.get("weights"),
        frequency=given.get("frequency"),
        offsets=[outcome.column(offset) for offset in formula.offsets],
        row_labels=next(iter(fetched.columns.values())).row_labels,
    )


def read_frame(
    text: str,
    data: Any,
    *,
    merge_times: Any,
    weights: Any = None,
    frequency: Any = None,
    cluster: Any = None,
    weights_are_counts: bool = False,
    timed: bool = True,
    time_effects: bool = False,
    complete_in: Sequence[Expression] = (),
    any_censoring: bool = False,
    baseline: bool = True,
) -> ModelFrame:
    """`weights`, `frequency` and `cluster` are each a column's name, an array, or None.

    Unless `timed`, the response is the event alone, and all rows share one time. Only with
    `time_effects` may terms use `time()`. A row is also dropped for a missing value in any of
    `complete_in`. `baseline` is that of `code_terms`.
    """
    merge_times = check_flag("merge_times", merge_times)
    options = {"weights": weights, "frequency": frequency, "cluster": cluster}
    formula, table, fetched = open_frame(
        text, data, options, timed, complete_in, any_censoring, merge_times
    )
    columns, complete, memories = fetched.columns, fetched.complete, (Memory(), Memory())
    roles = find_roles(formula, fetched, memories[0])
    if weights_are_counts:
        roles = weights_as_frequencies(roles, complete)
    warn_of_losses(table, fetched, roles.event)
    sample, values = build_sample(roles, complete, merge_times)
    rows, clock = Rows(sample.used, _counted_once(table, sample, values), memories[1]), None
    if time_effects and any(factor.is_of_time for term in formula.terms for factor in term):
        clock = Rows(
            None, _failures(sample, values), memories[1], "", sample.event_times, sample.tolerance
        )
    kind = f"strata({quoted(table.kind)})" if isinstance(table, Copies) and table.kind else None
    design = code_terms(
        formula, Evaluator(columns, rows), rows, clock, baseline=baseline, kind=kind
    )
    listed = set(formula.mentioned).difference(v for v in options.values() if isinstance(v, str))
    dot = tuple(name for name in table.names if name in listed)
    recipe = Recipe(text, dot, timed, memories[0].learned, memories[1].learned)
    return ModelFrame(
        sample, values, design._replace(recipe=recipe), fetched.missing, fetched.lower
    )


def _counted_once(table: Table, sample: Sample, values: RowValues) -> Floats | None:
    """The frequencies that means and knots are learned from: none for a row's later copies."""
    if not isinstance(table, Copies):
        return values.frequency
    first = np.zeros(len(sample.stop))
    first[np.unique(select_used(table.original, sample.used), return_index=True)[1]] = 1.0
    return first if values.frequency is None else first * values.frequency


def _failures(sample: Sample, values: RowValues) -> Floats:
    sets, frequency = sample.rows.sets, values.frequency
    if frequency is None:
        return np.subtract(sets.end, sets.first_failure, dtype=np.float64)
    return sum_over_failures(sets, sorted_rows(frequency, sample.rows.position))
