"""Actuarial life tables, from rows or from counts by interval."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import DataError, OptionError, shown
from fastsurv._base.options import check_choice, check_count
from fastsurv._data.rows.sample import read_frequency
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import check_index, index_of
from fastsurv._data.tables.values import as_numbers, refuse_missing
from fastsurv._models.curves.actuarial import count_by_interval, tabulate
from fastsurv._models.curves.groups import Groups, read_groups
from fastsurv._models.curves.rows import read_rows
from fastsurv._models.curves.steps import check_limits
from fastsurv._output.report import (
    MOST_PRINTED_ROWS,
    Report,
    format_count,
    format_number,
    format_time,
    rows_left_out,
)
from fastsurv._output.results import Result, RowSummary
from fastsurv._output.traces import AtRisk, Trace, closed_steps
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifeTable(Result):
    """Made by `life_table` or `life_table_from_counts`. Print it for the report."""

    confidence_level: float
    _groups: Groups
    _columns: dict[str, Floats]
    """Each is (groups, intervals)."""

    def summary(self) -> "pd.DataFrame":
        """A row for each group and interval [start, end). `survival` is at the interval's start."""
        return self._groups.frame(*self._table())

    def plot(
        self,
        kind: str = "survival",
        *,
        ax: "Axes | None" = None,
        bands: bool | None = None,
        at_risk: bool | ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
    ) -> "Axes":
        """Draw ``"survival"`` or ``"hazard"`` in steps. The options are as for survival curves."""
        from fastsurv._output.plots.curves import plot_life_table

        traces = self._traces(check_choice("kind", kind, ("survival", "hazard")))
        starts, names = self._columns["start"][0], self._groups.legend()
        entering = [AtRisk(starts, n, _ROUNDING, between=False) for n in self._columns["n_risk"]]
        return plot_life_table(kind, traces, names, entering, ax, bands, at_risk, labels, colors)

    def _traces(self, kind: str) -> Iterator[Trace]:
        columns, prefix = self._columns, "hazard_" * (kind == "hazard")
        names = "start", "end", kind, f"{prefix}lower", f"{prefix}upper"
        for k, known in enumerate(np.isfinite(columns[kind])):
            start, end, *values = (columns[name][k][known] for name in names)
            trace = closed_steps(start, np.where(np.isfinite(end), end, start), *values)
            if kind == "survival" and np.isfinite(last := columns["survival_end"][k][known][-1]):
                trace.y[-1] = last
            yield trace

    def _table(self) -> tuple[Array, dict[str, Floats]]:
        group = np.repeat(np.arange(self._groups.size), self._columns["start"].shape[1])
        return group, {name: values.ravel() for name, values in self._columns.items()}

    def _report(self) -> Report:
        group, columns = self._table()
        table = [["", "at risk", "events", "censored", "survival", "se", "hazard", "se"]]
        for j, k in enumerate(group[:MOST_PRINTED_ROWS]):
            name = f"[{format_time(columns['start'][j])}, {format_time(columns['end'][j])})"
            name = f"{self._groups.label(k)} {name}" if self._groups.names else name
            counts = (columns[key][j] for key in ("n_risk", "n_event", "n_censor"))
            numbers = (columns[key][j] for key in ("survival", "se", "hazard", "hazard_se"))
            table.append([name, *map(format_count, counts), *map(format_number, numbers)])
        note = "Survival is at the start of each interval."
        before = self._rows.describe()
        return Report("Actuarial life table", before, table, rows_left_out(len(group)), [note])


def life_table(
    formula: str,
    data: Any,
    breaks: ArrayLike,
    *,
    frequency: str | ArrayLike | None = None,
    interval: str = "log",
    confidence_level: float = 0.95,
    merge_times: bool = True,
) -> LifeTable:
    """An actuarial life table for each group: the censored are at risk for half their interval.

    `breaks` are the ascending ends of intervals that are closed on the left. An open-ended one is
    added if anyone reaches the last. The other arguments are those of `kaplan_meier`.
    """
    edges = _check_breaks(breaks)
    rows = read_rows(formula, data, frequency=frequency, merge_times=merge_times)
    rows.refuse_delayed_entry("An actuarial table has no place for delayed entry.")
    rows.refuse_cluster("An actuarial table has no robust variance.")
    codes, groups = read_groups(rows, rows.formula.group_variables)
    tables = count_by_interval(rows.tally(codes, groups.size), edges, rows.tolerance)
    return _life_table(*tables, 0, groups, rows.summary, interval, confidence_level)


def life_table_from_counts(
    breaks: ArrayLike,
    events: ArrayLike,
    censored: ArrayLike,
    *,
    n: int | None = None,
    interval: str = "log",
    confidence_level: float = 0.95,
) -> LifeTable:
    """An actuarial life table from the numbers who failed and were censored in each interval.

    Args:
        breaks: The k + 1 ends of k intervals; or their k starts, if the last is open-ended.
        events: (k,) the number who failed in each.
        censored: (k,) the number withdrawn alive in each.
        n: The number at the start. By default, all who failed or were censored.

    The other options are those of `kaplan_meier`.
    """
    edges = _check_breaks(breaks)
    failed, lost = _read_counts("events", events), _read_counts("censored", censored)
    if len(edges) == len(failed) and edges[-1] < np.inf:
        edges = np.append(edges, np.inf)
    if not len(failed) == len(lost) == len(edges) - 1:
        raise DataError(
            f"The breaks make {len(edges) - 1} intervals, but 'events' has {len(failed)} values "
            f"and 'censored' has {len(lost)}."
        )
    check_index("censored", index_of(censored), index_of(events), "events")
    if not failed.any():
        raise DataError("There are no events: 'events' is zero throughout.")
    total = int(failed.sum() + lost.sum())
    n = total if n is None else check_count("n", n, total)
    summary = RowSummary("", n, int(failed.sum()), {}, {}, 0)
    tables = failed[None], lost[None], n - total
    return _life_table(edges, *tables, Groups((), (), None), summary, interval, confidence_level)


def _check_breaks(breaks: Any) -> Floats:
    try:
        edges = as_numbers(as_column("breaks", breaks)).astype(np.float64)
    except DataError:
        edges = np.empty(0)
    if len(edges) < 2 or not np.isfinite(edges[:-1]).all() or not np.all(np.diff(edges) > 0):
        raise OptionError(f"breaks must be two or more ascending numbers, not {shown(breaks)}.")
    return edges


def _read_counts(name: str, values: Any) -> Floats:
    column = as_column(name, values)
    refuse_missing(column)
    return np.array(read_frequency(column, None))


def _life_table(
    edges: Floats,
    events: Floats,
    censored: Floats,
    outlasting: int,
    groups: Groups,
    summary: RowSummary,
    interval: Any,
    confidence_level: Any,
) -> LifeTable:
    level = check_limits(interval, confidence_level)
    columns = tabulate(edges, events, censored, outlasting, interval, level)
    return LifeTable(confidence_level=level, _groups=groups, _columns=columns, **summary.fields)
