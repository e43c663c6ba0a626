"""Apply a formula to a table: the checked rows, and the covariates."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import DataError, FormulaError, listing
from fastsurv._formula.coding import code_terms
from fastsurv._formula.evaluate import Evaluator
from fastsurv._formula.parse import parse_formula
from fastsurv._formula.values import Rows
from fastsurv._input.columns import as_column, either
from fastsurv._input.design import Design
from fastsurv._input.sample import (
    Roles,
    RowValues,
    Sample,
    build_sample,
    read_frequency,
    weights_as_frequencies,
)
from fastsurv._input.tables import Table, check_lengths, check_names


class ModelFrame(NamedTuple):
    sample: Sample
    values: RowValues
    design: Design
    missing: dict[str, int]
    """The number of missing values in each column that has any."""


def read_frame(
    text: str,
    data: Any,
    *,
    weights: Any,
    frequency: Any,
    cluster: Any,
    merge_times: bool,
    weights_are_counts: bool,
    timed: bool = True,
) -> ModelFrame:
    """`weights`, `frequency` and `cluster` are each a column's name, an array, or None.

    Unless `timed`, the response is the event alone, and all rows share one time.
    """
    table = Table(data)
    options = {"weights": weights, "frequency": frequency, "cluster": cluster}
    named = [value for value in options.values() if isinstance(value, str)]
    formula = parse_formula(text, table.names, named, timed)
    if formula.cluster is not None and cluster is not None:
        raise FormulaError("Give the cluster once: in the formula or as an option.")
    check_names(formula.mentioned, table.names)
    columns = table.read([*formula.variables, *named])
    given = {
        option: columns[value] if isinstance(value, str) else as_column(option, value)
        for option, value in options.items()
        if value is not None
    }
    every = [*columns.values(), *given.values()]
    check_lengths(every)
    missing = {c.name: int(np.count_nonzero(c.missing)) for c in every if c.missing is not None}
    incomplete = reduce(either, (column.missing for column in every), None)
    complete = None if incomplete is None else ~incomplete
    if not len(every[0].values):
        raise DataError("The data have no rows.")
    if complete is not None and not complete.any():
        worst = sorted(missing, key=missing.__getitem__, reverse=True)
        raise DataError(f"Every row has a missing value, most often in {listing(worst)}.")

    counts = read_frequency(given.get("frequency"), complete)
    if counts is not None and complete is not None:
        counts = counts[complete]
    outcome = Evaluator(columns, Rows(complete, counts))
    roles = Roles(
        stop=outcome.column(formula.stop),
        event=outcome.column(formula.event),
        start=formula.start and outcome.column(formula.start),
        strata=[outcome.column(part) for call in formula.strata for part in call.arguments],
        cluster=outcome.column(formula.cluster) if formula.cluster else given.get("cluster"),
        weights=given.get("weights"),
        frequency=given.get("frequency"),
        offsets=[outcome.column(offset) for offset in formula.offsets],
    )
    if weights_are_counts:
        roles = weights_as_frequencies(roles, complete)
    sample, values = build_sample(roles, complete, merge_times)
    rows = Rows(sample.used, values.frequency)
    return ModelFrame(sample, values, code_terms(formula, Evaluator(columns, rows), rows), missing)
