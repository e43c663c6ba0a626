"""The rows to which each model of recurrent events is fitted."""

from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, DataWarning, OptionError, warn
from fastsurv._base.options import check_choice, check_count
from fastsurv._data.episodes.histories import Histories, before_zero
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv_kernels.runtime.arrays import Array, Bools

MODELS = ("andersen-gill", "pwp-total", "pwp-gap", "wlw")
NUMBER = "event_number"
_MOST_ROWS = 10**8


def read_histories(formula: Formula, data: Any, subject: Any, merge_times: Any) -> Histories:
    if subject is None:
        raise OptionError("subject must name the column that says whose each row is.")
    histories = Histories(formula, data, subject, merge_times)
    histories.refuse_overlaps()
    return histories


def arrange_rows(past: Histories, model: Any, max_events: Any) -> tuple[Array, dict[str, Any]]:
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
