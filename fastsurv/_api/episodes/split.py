"""Split follow-up at fixed times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import OptionError, shown
from fastsurv._data.episodes.follow_up import FollowUp, cut_rows
from fastsurv._data.episodes.frames import Picked
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.dates import align_dates, date_literal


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
