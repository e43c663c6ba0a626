"""Check the outcome and the row attributes, drop rows that cannot count, and index the rest."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, DataWarning, NoEventsError, row_name, shown, warn
from fastsurv._base.threads import apply_default_threads
from fastsurv._data.rows.times import read_times
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.values import as_events, as_finite, as_groups, refuse, warn_of_odd_groups
from fastsurv_kernels.rows.risk_sets import RowIndex, index_risk_sets
from fastsurv_kernels.runtime.arrays import MAX_ROWS, Array, Bools, Floats, Ints


class Roles(NamedTuple):
    """The columns that say who is at risk when, all of one length."""

    stop: Column
    event: Column
    start: Column | None
    strata: list[Column]
    cluster: Column | None
    weights: Column | None
    frequency: Column | None
    offsets: list[Column]
    row_labels: Any = None
    """The index of the pandas table that they came from."""


class Sample(NamedTuple):
    """The n rows that count. Arrays are in input order, without the dropped rows."""

    rows: RowIndex
    used: Bools | None
    """One flag per input row, or None if all are used."""
    dropped: dict[str, int]
    """The number of input rows left out, by reason."""
    times: Floats
    """The distinct times, ascending."""
    stop: Ints
    """Places in `times`."""
    cluster: Ints | None
    n_clusters: int
    start: Ints | None
    """Places in `times`."""
    strata: tuple[Column, ...]
    """The columns that define the strata, with one row for each stratum."""
    tolerance: float
    """The relative difference under which times were tied."""
    row_labels: Any = None
    """The input's pandas index, against which to check a Series that comes later."""

    @property
    def event_times(self) -> Floats:
        """(m,) in the order of the index."""
        return self.times[self.rows.time_code]

    @property
    def input_position(self) -> Ints:
        """The sorted row of every input row, or -1 if it was dropped."""
        if self.used is None:
            return self.rows.position
        position = np.full(len(self.used), -1, np.int32)
        position[self.used] = self.rows.position
        return position


class RowValues(NamedTuple):
    """For the rows of a `Sample`. These may be the caller's own arrays, so do not keep them."""

    weights: Floats | None
    frequency: Floats | None
    offset: Floats | None


def weights_as_frequencies(roles: Roles, complete: Bools | None) -> Roles:
    """For a likelihood that is defined over people, so that a weight can only be a count."""
    if roles.weights is None:
        return roles
    counts = read_weights(roles.weights, complete)
    assert counts is not None
    advice = (
        "The exact and discrete likelihoods run over orderings or subsets of whole people, so a "
        "weight must be a count. For sampling weights, use ties='efron' or 'breslow'."
    )
    refuse(roles.weights, counts != np.floor(counts), complete, "fractional", advice)
    frequency = read_frequency(roles.frequency, complete)
    counts = counts if frequency is None else counts * frequency
    return roles._replace(weights=None, frequency=Column(roles.weights.name, counts))


def build_sample(
    roles: Roles, complete: Bools | None, merge_times: bool, whole: bool = True
) -> tuple[Sample, RowValues]:
    """`complete` marks the rows with no missing value, or is None if that is all of them.

    Unless they are the `whole` data set, they need have no events.
    """
    apply_default_threads()
    n_input = len(roles.stop.values)
    if not 0 < n_input <= MAX_ROWS // 2:
        limit = f"more than {MAX_ROWS // 2:,} rows" if n_input else "no rows"
        raise DataError(f"The data have {limit}.")
    used, dropped = complete, {}
    if complete is not None:
        dropped["missing value"] = n_input - int(np.count_nonzero(complete))

    times = read_times(roles.stop, roles.start, used)
    event = as_events(roles.event, used)
    weights, frequency = read_weights(roles.weights, used), read_frequency(roles.frequency, used)
    offset: Floats | None = None
    for column in roles.offsets:
        offset = as_finite(column, used) if offset is None else offset + as_finite(column, used)
    for reason, values in (("zero weight", weights), ("zero frequency", frequency)):
        if values is not None:
            used = drop_rows(values == 0, reason, used, dropped)

    distinct, stop_code, start_code, tolerance = times.ranked(used, merge_times)
    if start_code is not None and (empty := start_code >= stop_code).any():
        rows = np.arange(n_input) if used is None else np.flatnonzero(used)
        check_intervals(roles, rows[start_code > stop_code], rows[empty], event)
        used = drop_rows(np.isin(np.arange(n_input), rows[empty]), "no time at risk", used, dropped)
        stop_code, start_code = stop_code[~empty], start_code[~empty]

    event = select_used(event, used)
    if whole and not np.count_nonzero(event):
        without = "".join(f"; {count} dropped for {why}" for why, count in dropped.items())
        raise NoEventsError(
            f"There are no events: {roles.event.name!r} marks none in the {len(event)} rows "
            f"used{without}."
        )
    for column in roles.strata:
        warn_of_odd_groups(column, used)
    if roles.cluster:
        # Identifiers may well mix numbers and letters.
        warn_of_odd_groups(roles.cluster._replace(declared=True), used)
    strata, n_strata = _groups(roles.strata * bool(len(event)), used)
    cluster, n_clusters = _groups([roles.cluster] if roles.cluster else [], used)
    index = index_risk_sets(stop_code, event, len(distinct) or 1, start_code, strata, n_strata)
    examples = () if strata is None else _examples(roles.strata, strata, n_strata, used)
    coded = distinct, stop_code, cluster, n_clusters, start_code
    sample = Sample(index, used, dropped, *coded, examples, tolerance, roles.row_labels)
    if used is None:
        return sample, RowValues(weights, frequency, offset)
    return sample, RowValues(*(v if v is None else v[used] for v in (weights, frequency, offset)))


def select_used(values: Array, used: Bools | None) -> Array:
    return values if used is None else values[used]


def drop_rows(
    rows: Bools, reason: str, used: Bools | None, dropped: dict[str, int]
) -> Bools | None:
    count = int(np.count_nonzero(select_used(rows, used)))
    if not count:
        return used
    dropped[reason] = count
    return ~rows if used is None else used & ~rows


def _groups(columns: list[Column], used: Bools | None) -> tuple[Ints | None, int]:
    if not columns:
        return None, 0
    codes, count = as_groups(columns, used)
    return select_used(codes, used), count


def _examples(
    columns: list[Column], groups: Ints, count: int, used: Bools | None
) -> tuple[Column, ...]:
    rows = np.empty(count, np.int32)
    rows[groups] = np.arange(len(groups), dtype=np.int32) if used is None else np.flatnonzero(used)
    return tuple(column.take(rows) for column in columns)


def read_weights(column: Column | None, used: Bools | None) -> Floats | None:
    if column is None:
        return None
    weights = as_finite(column, used, negative="Weights cannot be negative.")
    extreme = (weights > 1e30) | ((weights > 0) & (weights < 1e-30))
    refuse(column, extreme, used, "extreme", "Weights must be 0 or lie between 1e-30 and 1e30.")
    return weights


def are_fractional(weights: Floats | None) -> bool:
    """Whether some is not a whole number, so that they cannot be counts."""
    return weights is not None and bool(np.any(weights != np.floor(weights)))


def read_frequency(column: Column | None, used: Bools | None) -> Floats | None:
    if column is None:
        return None
    counts = as_finite(column, used, negative="Frequencies cannot be negative.")
    advice = "Frequencies count people; for sampling weights use `weights`."
    refuse(column, counts != np.floor(counts), used, "fractional", advice)
    refuse(column, counts > 1e12, used, "huge", advice)
    return counts


def check_intervals(roles: Roles, reversed_rows: Array, empty_rows: Array, event: Bools) -> None:
    start, stop = roles.start, roles.stop
    assert start is not None
    if len(reversed_rows):
        row = int(reversed_rows[0])
        raise DataError(
            f"{stop.name!r} is before {start.name!r} in {len(reversed_rows)} of the rows, first in "
            f"{row_name(row)}: {shown(stop.value_at(row))} < {shown(start.value_at(row))}."
        )
    lost = empty_rows[event[empty_rows]]
    if len(lost):
        warn(
            f"Rows whose {start.name!r} equals their {stop.name!r} have no time at risk and were "
            f"dropped. {len(lost)} of them had an event, first {row_name(int(lost[0]))}.",
            DataWarning,
        )
