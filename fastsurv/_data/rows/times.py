"""Read times, and rank them so that those which differ only by rounding are tied."""

from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.dates import align_dates, refuse_digits_as_times
from fastsurv._data.tables.values import as_dates, as_finite
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE, TimeCodes, code_times
from fastsurv_kernels.rows.whole_numbers import code_whole_numbers
from fastsurv_kernels.runtime.arrays import Bools, Floats, Ints

_EPSILON = 2.0**-52
_WIDEST_TOLERANCE = 1.5e-8


class RankedTimes(NamedTuple):
    distinct: Floats
    """Ascending."""
    stop: Ints
    start: Ints | None
    """Places in `distinct`, like `stop`."""
    tolerance: float
    """The relative difference within which another time stands for one of these."""


class Times(NamedTuple):
    """Each column holds doubles, for every input row."""

    stop: Column
    start: Column | None
    tolerance: float
    """The relative difference that rounding can make in the type that they came as."""

    def ranked(self, used: Bools | None, merge: bool, try_whole: bool = False) -> RankedTimes:
        parts = [part for part in (self.stop, self.start) if part]
        parts = parts if used is None else [part.take(used) for part in parts]
        n = len(parts[0].values)
        (codes, distinct), tolerance = rank_times(parts, self.tolerance * merge, try_whole)
        return RankedTimes(distinct, codes[:n], self.start and codes[n:], tolerance)


def read_times(stop: Column, start: Column | None, used: Bools | None) -> Times:
    def doubles(column: Column, negative: str | None = None) -> Column:
        values = as_finite(column, used, negative=negative)
        return Column(column.name, values, operands=column.operands)

    if start is None:
        if stop.is_date:
            raise DataError(
                f"{stop.name!r} holds dates, but a length of follow-up is needed. Subtract the "
                "date of entry, as in Surv(exit - entry, status)."
            )
        return Times(doubles(stop, "Follow-up cannot be negative."), None, tie_tolerance(stop))
    stop, start = as_dates(stop), as_dates(start)
    refuse_digits_as_times(start, stop)
    if stop.is_date and start.is_date:
        stop, start = align_dates([stop, start])
    times = Times(doubles(stop), doubles(start), tie_tolerance(stop))
    if stop.is_date != start.is_date:
        raise DataError(f"Of {start.name!r} and {stop.name!r}, one holds dates and one does not.")
    return times


def tie_tolerance(times: Column) -> float:
    """Dates are exact. Rounding moves a float32 far, but never as far as to its neighbour."""
    if times.is_date:
        return _EPSILON / 2
    return 2.0**-24 if times.values.dtype == np.float32 else TIE_TOLERANCE


def rank_times(
    parts: list[Column], tolerance: float, try_whole: bool = False
) -> tuple[TimeCodes, float]:
    """Rank the finite doubles of some columns, end to end. Also see `RankedTimes.tolerance`."""
    values = parts[0].values if len(parts) == 1 else np.concatenate([p.values for p in parts])
    if try_whole and (whole := code_whole_numbers(values)):
        return TimeCodes(whole[0], whole[1].astype(np.float64, copy=False)), tolerance
    coded = code_times(values, tolerance)
    if not (tolerance and len(values)) or all(part.operands is None for part in parts):
        return coded, tolerance
    sizes = np.concatenate(
        [np.zeros(len(part.values)) if part.operands is None else part.operands for part in parts]
    )
    if not sizes.max() < np.inf:  # In rows that have no time.
        sizes = np.nan_to_num(sizes, posinf=0.0)
    # A difference is out by a few units in the last place of its operands.
    least = coded.distinct[np.searchsorted(coded.distinct, 0, side="right") :][:1]
    noise = 4 * _EPSILON * float(sizes.max()) / float(least.min(initial=np.inf))
    return _tie_differences(coded, sizes), max(tolerance, min(noise, _WIDEST_TOLERANCE))


def _tie_differences(coded: TimeCodes, sizes: Floats) -> TimeCodes:
    """Merge neighbours that are close beside the `sizes` of the rows' operands."""
    codes, distinct = coded
    gaps = np.diff(distinct)
    close = np.flatnonzero(gaps < TIE_TOLERANCE * sizes.max())
    if not len(close):
        return coded
    largest = np.zeros(len(distinct))
    np.maximum.at(largest, codes, sizes)
    slack = TIE_TOLERANCE * np.maximum(largest[close], largest[close + 1])
    within = gaps[close] < slack
    close, slack = close[within], slack[within]
    # Close times must not join into one long chain, so a run is cut each time it gains a slack.
    first = distinct[np.maximum.accumulate(np.where(np.diff(close, prepend=-2) > 1, close, 0))]
    before, after = (np.floor((distinct[at] - first) / slack) for at in (close, close + 1))
    opens = np.ones(len(distinct), np.bool_)
    opens[close[before == after] + 1] = False
    wholes = np.flatnonzero(distinct == np.floor(distinct))
    if len(wholes) > 1:
        opens[wholes[1:][np.diff(np.cumsum(opens)[wholes]) == 0]] = True
    return TimeCodes((np.cumsum(opens, dtype=np.int32) - 1)[codes], distinct[opens])
