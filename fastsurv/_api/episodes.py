"""Reshape follow-up into start-stop rows: at fixed times, or at repeated measurements."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import (
    DataError,
    DataWarning,
    OptionError,
    row_name,
    shown,
    suggestion,
    warn,
)
from fastsurv._base.options import as_list
from fastsurv._data.episodes.follow_up import FollowUp, cut_rows
from fastsurv._data.episodes.frames import Frame, Picked, open_whole
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.dates import align_dates, date_literal
from fastsurv._data.tables.exact import is_long
from fastsurv._data.tables.table import Table
from fastsurv_kernels.runtime.arrays import Array, Bools


def split_follow_up(
    response: str,
    data: Any,
    cuts: ArrayLike,
    *,
    episode: str | None = "episode",
    origin: float = 0,
    names: Sequence[str] | None = None,
    merge_times: bool = True,
    censored: Any = None,
) -> Any:
    """Cut each row's follow-up at the given times, as R's survSplit does.

    Returns start-stop rows in a table of the same kind as `data`, with the other columns repeated.
    Only a row's last piece can have its event, which may be a cause or a state.

    Args:
        response: ``"Surv(time, status)"`` or ``"Surv(start, stop, status)"``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        cuts: Times, in any order. Dates if the response has dates.
        episode: The name of a column that says between which cuts a piece lies: 1 up to the
            first, 2 up to the second, and so on. None leaves it out.
        origin: Where follow-up starts if the response does not say.
        names: Those of the result's start, stop and event. By default the response's own columns,
            or else "start", "stop" and "event".
        merge_times: Whether times that differ only by rounding count as equal.
        censored: Among causes or states, the value that means none, as in `cumulative_incidence`.
    """
    follow_up = FollowUp(response, data, origin, names, censored)
    times = follow_up.read_cuts(_as_column(cuts, follow_up.has_dates), None)
    ranks = follow_up.rank(times, merge_times)
    distinct, example = np.unique(ranks.cuts, return_index=True)
    pieces = cut_rows(ranks.start, ranks.stop, distinct)
    added = {}
    if episode is not None:
        number = np.where(follow_up.unknown_start(pieces), -1, pieces.passed)
        numbers = np.arange(1, len(distinct) + 2)
        added[follow_up.check_free("episode", episode)] = Picked(numbers, number)
    return follow_up.table_of(pieces, times.values[example], added)


def _as_column(cuts: Any, dates: bool) -> Column:
    column = as_column("cuts", cuts if np.iterable(cuts) and not isinstance(cuts, str) else [cuts])
    if dates and column.levels is not None and column.missing is None:
        each = [date for level in column.levels if (date := date_literal(str(level)))]
        if len(each) < len(column.levels):
            raise OptionError(f"cuts must be dates like '2020-12-31', not {shown(cuts)}.")
        each = align_dates(each)
        values = np.concatenate([date.values for date in each])[column.values]
        column = Column("cuts", values, zone=each[0].zone)
    if column.missing is not None:
        raise OptionError(f"cuts must have no missing value, but they are {shown(cuts)}.")
    return column


def merge_measurements(
    response: str,
    data: Any,
    measurements: Any,
    *,
    subject: str,
    time: str,
    columns: str | Sequence[str] | None = None,
    initial: Mapping[str, Any] | None = None,
    indicator: str | None = None,
    origin: float = 0,
    names: Sequence[str] | None = None,
    merge_times: bool = True,
    censored: Any = None,
) -> Any:
    """Cut follow-up at each subject's measurements, as R's tmerge does with tdc.

    A piece (start, stop] gets the last value measured at or before its start, so a measurement
    never informs an event at the same time. Missing values and missing times are passed over.
    Returns a table of the same kind as `data`, which can be merged again with other measurements.

    Args:
        response: ``"Surv(time, status)"`` or ``"Surv(start, stop, status)"``, in `data`.
        data: A table with one or more rows for each subject.
        measurements: A table with a row for each subject and time, in any order.
        subject: The column of both tables that identifies the subject.
        time: The column of `measurements` that says when, on the response's scale.
        columns: Those of `measurements` to bring in. By default all the others. One that `data`
            has too keeps that value until it is first measured.
        initial: For any other column, its value until then. By default it is missing.
        indicator: The name of a new column that is 0 until the subject's first row in
            `measurements`, and then 1.

    `origin`, `names`, `merge_times` and `censored` are those of `split_follow_up`.
    """
    follow_up, table = FollowUp(response, data, origin, names, censored), open_whole(measurements)
    for option, name in (("subject", subject), ("time", time)):
        if not isinstance(name, str):
            raise OptionError(f"{option} must be a column's name, not {shown(name)}.")
    wanted = _choose_columns(table, columns, subject, time, follow_up)
    fills = _check_initial(initial, wanted, follow_up)
    if not wanted and indicator is None:
        raise OptionError("There is nothing to merge. Give columns, or an indicator.")
    read = table.read([subject, time, *wanted])
    owner, measured = _number_subjects(follow_up.table.read([subject])[subject], read[subject])

    counts = _known(read[time]) & (measured >= 0)
    if indicator is None:
        counts &= np.logical_or.reduce([_known(read[name]) for name in wanted])
    rows = np.flatnonzero(counts)
    times = follow_up.read_cuts(read[time], counts).take(rows)
    ranks = follow_up.rank(times, merge_times)
    # One axis, on which each subject has a stretch of its own.
    keys, shift = measured[rows] * ranks.limit + ranks.cuts, owner * ranks.limit
    order = np.argsort(keys, kind="stable")
    keys, rows = keys[order], rows[order]
    ends = np.flatnonzero(np.diff(keys, append=-1))
    pieces = cut_rows(ranks.start + shift, ranks.stop + shift, keys[ends])
    latest = np.append(-1, ends)[pieces.passed]
    latest[follow_up.unknown_start(pieces)] = -1
    own_subject, key_subject = owner[pieces.row], np.append(measured[rows], -1)

    added, frame = {}, follow_up.frame
    source = Frame(table).columns_as(frame.kind, wanted)
    for name in wanted:
        known = _known(read[name])[rows]
        _warn_of_conflicts(read[name], keys[known], rows[known], time)
        last_known = np.maximum.accumulate(np.where(known, np.arange(len(rows)), -1))
        last = np.append(last_known, -1)[latest]
        picked = np.where(key_subject[last] == own_subject, np.append(rows, -1)[last], -1)
        added[name] = Picked(source[name], picked, fills.get(name))
        if name in follow_up.table.names:
            _check_alike(follow_up.table.read([name])[name], read[name])
            both = frame.stacked(frame.native[name], source[name], name)
            added[name] = Picked(both, np.where(picked < 0, pieces.row, follow_up.n + picked))
    if indicator is not None:
        begun = (key_subject[latest] == own_subject).astype(np.intp)
        added[follow_up.check_free("indicator", indicator, wanted)] = Picked(np.arange(2), begun)
    return follow_up.table_of(pieces, times.values[order[ends]], added)


def _known(column: Column) -> Bools:
    return np.ones(len(column.values), np.bool_) if column.missing is None else ~column.missing


def _choose_columns(
    table: Table, columns: Any, subject: str, time: str, follow_up: FollowUp
) -> list[str]:
    if columns is None:
        columns = [name for name in table.names if name not in (subject, time)]
    wanted = as_list(columns)
    for name in wanted:
        if not isinstance(name, str):
            raise OptionError(f"columns must hold names, not {shown(name)}.")
        if name == subject or name in follow_up.outcome_names:
            raise OptionError(
                f"The measured column {name!r} has the name of the subject or of part of the "
                "response. Rename it, or list the columns that you want in `columns`."
            )
    return list(dict.fromkeys(wanted))


def _check_initial(initial: Any, wanted: list[str], follow_up: FollowUp) -> Mapping[str, Any]:
    if not (initial is None or isinstance(initial, Mapping)):
        raise OptionError(f"initial must be a dict from columns to values, not {shown(initial)}.")
    for name in initial or ():
        if name not in wanted:
            hint = suggestion(str(name), wanted, "measured columns")
            raise OptionError(f"initial names {name!r}, which is not being merged. {hint}")
        if name in follow_up.table.names:
            raise OptionError(f"The data give {name!r} its initial values, so `initial` cannot.")
    return initial or {}


def _number_subjects(own: Column, measured: Column) -> tuple[Array, Array]:
    """Numbers for the subjects in both tables, with -1 for a measurement of no one in the data."""
    import pandas as pd

    labels = []
    for column, where in ((own, "data"), (measured, "measurements")):
        if column.missing is not None:
            row = row_name(int(column.missing.argmax()))
            raise DataError(f"The subject {column.name!r} is missing in {row} of the {where}.")
        labels.append(column.values if column.levels is None else np.array(column.levels, object))
    if labels[0].dtype != labels[1].dtype and any(map(is_long, labels)):
        # pandas would compare them as doubles.
        labels = [values.astype(object) for values in labels]
    subject, known = pd.factorize(labels[0])
    ours, theirs = (pd.Index(values, dtype=values.dtype) for values in (known, labels[1]))
    found = ours.get_indexer(theirs)
    subject = subject if own.levels is None else subject[own.values]
    found = found if measured.levels is None else found[measured.values]
    if len(found) and len(subject) and found.max() < 0:
        raise DataError(
            f"No {own.name!r} in the measurements, such as {shown(measured.value_at(0))}, is among "
            f"those in the data, such as {shown(own.value_at(0))}."
        )
    return subject.astype(np.int64), found.astype(np.int64)


def _check_alike(own: Column, measured: Column) -> None:
    text = [c.is_factor and not c.declared for c in (own, measured)]
    numbers = [not c.is_factor and _known(c).any() for c in (own, measured)]
    if any(text) and any(numbers):
        raise DataError(f"{own.name!r} holds numbers in one table and text in the other.")


def _warn_of_conflicts(column: Column, keys: Array, rows: Array, time: str) -> None:
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    repeats = repeats[column.values[rows[repeats]] != column.values[rows[repeats + 1]]]
    if len(repeats):
        first, second = (row_name(int(row)) for row in rows[repeats[0] : repeats[0] + 2])
        warn(
            f"{column.name!r} has different values for one subject at one {time!r}, first in "
            f"{first} and {second} of the measurements. The later row is used.",
            DataWarning,
        )
