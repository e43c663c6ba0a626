"""Checked rows from arrays."""

from typing import Any

from fastsurv._data.rows.design import MAX_COLUMNS, Design, matrix_design
from fastsurv._data.rows.sample import (
    Roles,
    RowValues,
    Sample,
    build_sample,
    weights_as_frequencies,
)
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import check_index, check_rows, index_of
from fastsurv._data.tables.values import refuse_missing


def read_arrays(
    time: Any,
    event: Any,
    X: Any,
    optional: dict[str, Any],
    names: Any,
    weights_are_counts: bool,
    merge_times: bool,
    most_columns: int = MAX_COLUMNS,
) -> tuple[Sample, RowValues, Design]:
    columns = {"time": as_column("time", time), "event": as_column("event", event)}
    columns |= {name: as_column(name, v) for name, v in optional.items() if v is not None}
    check_rows(columns.values())
    labelled = next((c for c in columns.values() if c.row_labels is not None), columns["time"])
    check_index("X", index_of(X), labelled.row_labels, labelled.name)
    for column in columns.values():
        refuse_missing(column)
    design = matrix_design(X, len(columns["time"].values), names, most_columns)
    roles = Roles(
        stop=columns["time"],
        event=columns["event"],
        start=columns.get("start"),
        strata=[columns["strata"]] if "strata" in columns else [],
        cluster=columns.get("cluster"),
        weights=columns.get("weights"),
        frequency=columns.get("frequency"),
        offsets=[columns["offset"]] if "offset" in columns else [],
        row_labels=labelled.row_labels if index_of(X) is None else index_of(X),
    )
    if weights_are_counts:
        roles = weights_as_frequencies(roles, None)
    return *build_sample(roles, None, merge_times), design
