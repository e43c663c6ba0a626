"""Apply a formula to a table, as far as checked rows with coded times. Counting needs no sort."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, NoEventsError
from fastsurv._base.options import check_flag
from fastsurv._base.threads import apply_default_threads
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.frame import find_roles, open_frame, warn_of_losses
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.rows.sample import (
    are_fractional,
    check_intervals,
    drop_rows,
    read_frequency,
    read_weights,
    select_used,
)
from fastsurv._data.rows.times import RankedTimes, read_times, tie_tolerance
from fastsurv._data.tables.values import as_events, as_groups
from fastsurv._models.inference.problems import refuse_one_cluster
from fastsurv._output.report import describe_dropped
from fastsurv._output.results import RowSummary
from fastsurv_kernels.curves.counts import Counts, RowCells, count_rows
from fastsurv_kernels.rows.whole_numbers import as_flags, code_whole_numbers
from fastsurv_kernels.runtime.arrays import MAX_ROWS, Array, Bools, Floats, Ints

# The robust variance sorts three moves for each of up to two cells a row, in 32 bits.
_MOST_ROWS = MAX_ROWS // 4


class SurvivalRows(NamedTuple):
    """The rows that count, in input order. The arrays may be the caller's, so do not keep them."""

    formula: Formula
    evaluator: Evaluator
    summary: RowSummary
    used: Bools | None
    """One flag per input row, or None if all are used."""
    times: Floats
    """The distinct times, ascending."""
    tolerance: float
    """The relative difference under which times were tied."""
    stop: Ints
    start: Ints | None
    event: Bools
    weights: Floats | None
    frequency: Floats | None
    cluster: Ints | None

    @property
    def total_weight(self) -> Floats | None:
        if self.weights is None or self.frequency is None:
            return self.frequency if self.weights is None else self.weights
        return self.weights * self.frequency

    @property
    def fractional(self) -> bool:
        return are_fractional(self.weights)

    def tally(self, curve: Ints | None, n_curves: int) -> Counts:
        return self._tally(curve, n_curves, False)[0]

    def tally_and_locate(self, curve: Ints | None, n_curves: int) -> tuple[Counts, RowCells]:
        counts, cells = self._tally(curve, n_curves, True)
        assert cells is not None
        return counts, cells._replace(event=cells.event.copy())

    def _tally(
        self, curve: Ints | None, n_curves: int, locate: bool
    ) -> tuple[Counts, RowCells | None]:
        outcome = self.times, self.stop, self.event, self.start
        return count_rows(*outcome, curve, n_curves, self.total_weight, locate)

    def sizes(self, curve: Ints | None, counts: Counts) -> Array:
        """(2, curves) the people and their events, counting frequencies but not case weights."""
        if self.weights is None:
            events = counts.totals(counts.n_event)
            return np.array([events + counts.totals(counts.n_censor), events], np.int64)
        keys = self.event + (0 if curve is None else 2 * curve)
        table = np.bincount(keys, self.frequency, 2 * counts.n_curves).reshape(-1, 2)
        return np.array([table.sum(axis=1), table[:, 1]], np.int64)

    def wants_robust(self, robust: Any) -> bool:
        """By default with a cluster or fractional weights, as for a Cox model."""
        clustered = self.cluster is not None
        chosen = clustered or self.fractional if robust is None else check_flag("robust", robust)
        refuse_one_cluster(chosen * self.summary.n_clusters)
        return chosen

    def refuse_cluster(self, reason: str) -> None:
        if self.cluster is not None:
            raise FormulaError(f"{reason} Leave out cluster().")

    def refuse_delayed_entry(self, reason: str) -> None:
        if self.start is not None:
            raise FormulaError(f"{reason} The response must be Surv(time, event).")


def read_rows(
    text: str,
    data: Any,
    *,
    merge_times: Any,
    weights: Any = None,
    frequency: Any = None,
    cluster: Any = None,
    start_time: float | None = None,
) -> SurvivalRows:
    """`weights`, `frequency` and `cluster` are each a column's name, an array, or None."""
    apply_default_threads()
    merge_times = check_flag("merge_times", merge_times)
    options = {"weights": weights, "frequency": frequency, "cluster": cluster}
    formula, table, fetched = open_frame(text, data, options)
    if formula.offsets:
        raise FormulaError("offset() has no meaning here.")
    if fetched.n > _MOST_ROWS:
        raise DataError(f"The data have more than {_MOST_ROWS:,} rows.")
    columns, used, missing = fetched.columns, fetched.complete, fetched.missing
    dropped = {} if used is None else {"missing value": fetched.n - fetched.n_complete}
    roles = find_roles(formula._replace(strata=()), fetched, None)
    counts = read_frequency(roles.frequency, used)
    tolerance = tie_tolerance(roles.stop) * merge_times
    # Small whole numbers pass every check, and are known for that in the pass that codes them.
    plain = roles.start is None and roles.stop.levels is None and used is None
    whole = code_whole_numbers(roles.stop.values) if plain else None
    checked = None if whole else read_times(roles.stop, roles.start, used)
    stop = checked.stop.values if checked else roles.stop.values
    event = as_flags(roles.event.values) if roles.event.levels is None else None
    event = as_events(roles.event, used) if event is None else event
    warn_of_losses(table, fetched, roles.event)
    case_weights = read_weights(roles.weights, used)
    for reason, values in (("zero weight", case_weights), ("zero frequency", counts)):
        used = used if values is None else drop_rows(values == 0, reason, used, dropped)
    if start_time is not None:
        size = abs(start_time) if roles.stop.operands is None else roles.stop.operands
        slack = tolerance * np.maximum(size, abs(start_time))
        slack *= (stop != np.floor(stop)) | bool(start_time % 1)
        used = drop_rows(stop < start_time - slack, "ended early", used, dropped)

    if whole and used is None:
        ranked = RankedTimes(whole[1].astype(np.float64), whole[0], None, tolerance)
    else:
        ranked = (checked or read_times(roles.stop, None, used)).ranked(used, merge_times, True)
    times, stop_code, start_code, tolerance = ranked
    if start_code is not None and (empty := start_code >= stop_code).any():
        rows = np.arange(len(stop)) if used is None else np.flatnonzero(used)
        check_intervals(roles, rows[start_code > stop_code], rows[empty], event)
        used = drop_rows(
            np.isin(np.arange(len(stop)), rows[empty]), "no time at risk", used, dropped
        )
        stop_code, start_code = stop_code[~empty], start_code[~empty]

    event = select_used(event, used)
    case_weights, counts = (
        v if v is None else select_used(v, used) for v in (case_weights, counts)
    )
    n_events = int(np.count_nonzero(event) if counts is None else counts[event].sum())
    if not n_events:
        reasons = "".join(f" {line}." for line in describe_dropped(dropped, missing))
        raise NoEventsError(
            f"There are no events: {roles.event.name!r} marks none in the {len(event)} rows "
            f"used.{reasons}"
        )
    clusters, n_clusters = as_groups([roles.cluster], used) if roles.cluster else (None, 0)
    n = len(event) if counts is None else int(counts.sum())
    return SurvivalRows(
        formula,
        Evaluator(columns, Rows(used, counts)),
        RowSummary(text, n, n_events, dropped, missing, n_clusters),
        used,
        times,
        tolerance,
        stop_code,
        start_code,
        event,
        case_weights,
        counts,
        None if clusters is None else select_used(clusters, used),
    )
