"""Dates of different units and time zones, and those stored as numbers such as 20240131."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, row_name, shown
from fastsurv._data.conventions import DIGIT_PLACES, from_digits
from fastsurv._data.tables.columns import Column
from fastsurv_kernels.runtime.arrays import Array

_PROBE = 200

TICKS_A_DAY = {"D": 1, "h": 24, "m": 1440} | {
    unit: 86_400 * 1000**k for k, unit in enumerate(("s", "ms", "us", "ns"))
}


def date_literal(text: str) -> Column | None:
    """One date from text such as 2020-12-31 or 2020-12-31T08:00+01:00. None if it is no date."""
    found = re.fullmatch(r"(\d[-\d]*)(?:([T ][\d:.]+) ?(Z|([-+])(\d\d):?(\d\d)?)?)?", text)
    try:
        values = np.array([np.datetime64(found[1] + (found[2] or ""))]) if found else None
    except ValueError:
        return None
    if found is None or values is None:
        return None
    if np.datetime_data(values.dtype)[0] not in TICKS_A_DAY:
        values = values.astype("M8[ns]" if found[2] else "M8[D]")
    if found[4]:
        minutes = int(found[4] + "1") * (60 * int(found[5]) + int(found[6] or 0))
        values = values - np.timedelta64(minutes, "m")
    return Column(text, values, zone="UTC" if found[3] else None)


def align_dates(columns: Sequence[Column]) -> list[Column]:
    """In one unit that has room for their differences, and on one clock.

    Beside dates that have a time zone, those with none are local times in that zone.
    """
    zone = next((column.zone for column in columns if column.zone is not None), None)
    local = [zone is not None and column.zone is None for column in columns]
    units = [np.datetime_data(column.values.dtype)[0] for column in columns] + ["s"] * any(local)
    finest = max(TICKS_A_DAY[unit] for unit in units)
    days = max(_reach(column.values) for column in columns) + 1
    roomy = [u for u, ticks in TICKS_A_DAY.items() if ticks <= finest and ticks * days < 2**62]
    aligned = []
    for column, is_local in zip(columns, local, strict=True):
        values = _in_unit(column.values, roomy[-1] if roomy else "D")
        values = values - _offsets(values, zone) if is_local else values
        aligned.append(column._replace(values=values, zone=zone))
    return aligned


def local_times(column: Column) -> Column:
    """What the clocks of its zone showed."""
    import pandas as pd

    if column.zone is None:
        return column
    within = _within_reach(column.values)
    clock = pd.DatetimeIndex(within, tz="UTC").tz_convert(column.zone).tz_localize(None)
    return column._replace(values=column.values + (np.asarray(clock, "M8[s]") - within), zone=None)


def _within_reach(dates: Array) -> Array:
    """Whole seconds, and no further off than every version of pandas can follow a zone."""
    return np.clip(_in_unit(dates, "s"), np.datetime64("1700-01-01"), np.datetime64("2200-01-01"))


def _reach(dates: Array) -> float:
    """In days from 1970, either way."""
    ticks = dates.astype(dates.dtype.newbyteorder("="), copy=False).view(np.int64)
    if (least := ticks.min(initial=0)) == np.iinfo(np.int64).min:  # NaT
        least = ticks.min(initial=0, where=ticks != least)
    most = max(-int(least), int(ticks.max(initial=0)))
    return most / TICKS_A_DAY[np.datetime_data(dates.dtype)[0]]


def _in_unit(dates: Array, unit: str) -> Array:
    ratio = TICKS_A_DAY[np.datetime_data(dates.dtype)[0]] // TICKS_A_DAY[unit]
    if ratio <= 1:
        return dates.astype(f"M8[{unit}]", copy=False)
    # NumPy's own cast overflows at the earliest dates.
    coarse = (dates.astype(np.int64) // ratio).astype(f"M8[{unit}]")
    coarse[np.isnat(dates)] = "NaT"
    return coarse


def _offsets(local: Array, zone: Any) -> Array:
    """How far the zone's clock is ahead of UTC. An hour that comes twice is taken as the first."""
    import pandas as pd

    within, first = _within_reach(local), np.ones(len(local), np.bool_)
    zoned = pd.DatetimeIndex(within).tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return np.asarray(within - np.asarray(zoned.tz_convert(None), "M8[s]"))


def refuse_digits_as_times(first: Column, second: Column) -> None:
    """Between 20231231 and 20240101 there is one day, not 8,870."""
    probes = [_probe(column) for column in (first, second)]
    if not all(len(probe) > 2 and probe.max() > 1e6 and probe.min() < 1e8 for probe in probes):
        return
    for order in DIGIT_PLACES:
        if all(np.isnat(from_digits(probe, order)).mean() < 0.25 for probe in probes):
            for column in (first, second):
                bad = np.isnat(from_digits(column.values, order))
                bad = bad if column.missing is None else bad & ~column.missing
                for row in np.flatnonzero(bad)[:1].tolist():
                    raise DataError(
                        f"{column.name!r} holds dates written as numbers, but {row_name(row)} "
                        f"holds {shown(column.values[row])}, which is no date."
                    )
            raise DataError(
                f"{first.name!r} and {second.name!r} hold dates written as numbers, such as "
                f"{shown(probes[0][0])}. Convert them to dates, or read their file with "
                f"date_order={order!r} or --date-order {order}."
            )


def _probe(column: Column) -> Array:
    if column.levels is not None or column.values.dtype.kind not in "iuf":
        return np.empty(0)
    return (column.values if column.missing is None else column.values[~column.missing])[:_PROBE]
