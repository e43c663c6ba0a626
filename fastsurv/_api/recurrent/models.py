"""Cox models for an event that can happen again, from a table with a row for each occurrence."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.result import CoxFit
from fastsurv._base.errors import DataError, DataWarning, OptionError, warn
from fastsurv._base.options import check_choice, check_count
from fastsurv._data.episodes.endings import open_with_endings
from fastsurv._data.episodes.histories import (
    PER_ROW,
    Histories,
    Layout,
    before_zero,
    clustered_on,
    count_empty,
    lay_out,
    parse_for,
    rebuild,
)
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv_kernels.runtime.arrays import Array, Bools

MODELS = ("andersen-gill", "pwp-total", "pwp-gap", "wlw")
NUMBER = "event_number"

_MOST_ROWS = 10**8


def recurrent_coxph(
    formula: str,
    data: Any,
    *,
    subject: str,
    model: str = "andersen-gill",
    max_events: int | None = None,
    **options: Any,
) -> CoxFit:
    """Fit a Cox model to recurrent events, with a sandwich variance by subject.

    Args:
        formula: With ``Surv(time, status)``, each row runs from its subject's previous time, and
            ends in an event or in censoring. ``Surv(start, stop, status)`` allows gaps. The terms
            may use ``event_number``, as in ``arm:strata(event_number)``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        subject: The column that says whose each row is.
        model: ``"andersen-gill"``; Prentice, Williams and Peterson's ``"pwp-total"`` or
            ``"pwp-gap"``; or Wei, Lin and Weissfeld's ``"wlw"``.
        max_events: Follow each subject only up to this many events.
        options: Those of `coxph`.
    """
    named = [subject, *map(options.get, PER_ROW)]
    data = open_table(data, formula, *named)
    parsed = parse_for(formula, data, named, [NUMBER])
    past = read_histories(parsed, data, subject, options.get("merge_times", True))
    rows, columns = _arrange(past, model, max_events)
    # Except in one model, each row is used at most once, so residuals can be by input row.
    order = np.arange(len(rows)) if model == "wlw" else np.argsort(past.row[rows])
    columns = {name: values[order] for name, values in columns.items()}
    layout = lay_out(data, parsed, past.row[rows[order]], columns, named)
    stratum = None if model == "andersen-gill" else layout.names[NUMBER]
    fit = layout.analyse(coxph, right_side(parsed, stratum), clustered_on(subject, parsed, options))
    return fit if model == "wlw" else _by_input_row(fit, layout, past, rows)


def recurrent_rows(
    response: str,
    data: Any,
    *,
    subject: str,
    model: str = "andersen-gill",
    max_events: int | None = None,
    merge_times: bool = True,
    censored: Any = None,
) -> Any:
    """The rows to which `recurrent_coxph` fits its model, in a table of the same kind as `data`.

    The response's columns give way to start, stop, event and event_number. Events may be of
    several kinds, which are counted together; `censored` is then that of `cumulative_incidence`.
    """
    table, parsed, endings = open_with_endings(response, data, censored)
    past = read_histories(parsed, table, subject, merge_times)
    rows, columns = _arrange(past, model, max_events)
    if endings:
        columns["event"] = endings.of_pieces(past.row[rows], columns["event"] == 1)
    return rebuild(table, parsed, past.row[rows], columns, subject)


def read_histories(formula: Formula, data: Any, subject: Any, merge_times: Any) -> Histories:
    if subject is None:
        raise OptionError("subject must name the column that says whose each row is.")
    histories = Histories(formula, data, subject, merge_times)
    histories.refuse_overlaps()
    return histories


def _by_input_row(fit: CoxFit, layout: Layout, past: Histories, rows: Array) -> CoxFit:
    """The same fit, as if it had been given every input row and had dropped the rest itself."""
    state, used = fit._fitted, np.zeros(layout.n_input, np.bool_)
    sample, dropped = state.model.sample, count_empty(state.dropped, past, rows)
    used[layout.rows] = True if sample.used is None else sample.used
    sample = sample._replace(used=used, dropped=dropped, row_labels=layout.source.row_labels)
    model = state.model._replace(sample=sample)
    state = state._replace(model=model, dropped=dropped)
    return replace(fit, n_dropped=sum(dropped.values()), _source=state)


def _arrange(past: Histories, model: Any, max_events: Any) -> tuple[Array, dict[str, Any]]:
    """The model's rows, as places in `past`, and their new columns."""
    check_choice("model", model, MODELS)
    start, stop, event = past.start, past.stop, past.event
    number = (past.total(event) - event).astype(np.int64) + 1
    most = int(number.max()) if max_events is None else check_count("max_events", max_events, 1)
    lasts = stop > start
    if model == "pwp-gap":
        opens = past.first | np.roll(event, 1)
        clock = np.where(past.first, past.entry, past.previous_stop)
        clock = clock[np.maximum.accumulate(np.where(opens, np.arange(len(stop)), 0))]
        start, stop = past.entry - clock, stop - clock
        start = before_zero(start, opens & (start == 0) & (lasts | event), stop)
        lasts = stop > start
    lost = event & ~lasts & (number <= most)
    rows = np.flatnonzero(lasts & (number <= most))
    ending, stratum = event[rows], number[rows]
    if model == "wlw":
        follows = ~past.first & (start == past.previous_stop)
        lost &= ~follows
        rows, ending, stratum = _each_event_from_entry(rows, number, event, lasts | ~follows, most)
    if lost.any():
        warn(
            f"{np.count_nonzero(lost):,} of the events have no time at risk, as when a subject has "
            f"two at once, and were left out. The first is {past.describe(int(lost.argmax()))}.",
            DataWarning,
        )
    columns = {"start": start[rows], "stop": stop[rows], "event": ending.astype(np.int64)}
    return rows, {**columns, NUMBER: stratum}


def _each_event_from_entry(
    rows: Array, number: Array, event: Bools, opens: Bools, most: int
) -> tuple[Array, Bools, Array]:
    """A row counts towards its own event number and every later one.

    `opens` marks the rows that are not further events at the moment when the previous one ended.
    """
    edges = np.flatnonzero(opens)
    n_events = np.zeros(len(number), np.int64)
    n_events[edges] = np.add.reduceat(event.astype(np.int64), edges)
    copies = np.maximum(min(most, number[event].max(initial=1)) - number[rows] + 1, 0)
    if copies.sum() > _MOST_ROWS:
        raise DataError(f"That model needs {copies.sum():,} rows. Lower max_events.")
    ahead = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
    rows = np.repeat(rows, copies)
    return rows, ahead < n_events[rows], number[rows] + ahead
