"""Dates and durations in SAS, Stata and SPSS files: numbers, with a format that says which."""

import re
from typing import Any, NamedTuple

import numpy as np

_SECOND = 10**6
_DAY = 86_400 * _SECOND
_MOST = 2**62


class Clock(NamedTuple):
    formats: str
    unit: int
    """In microseconds."""
    origin: str | None
    """None for a duration."""


_WIDTH = r"\d*\.?\d*"
_SAS_DATES = (
    "DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|WEEKDAT[EX]|WORDDAT[EX]|MONYY|YYMON|JULIAN"
    "|(E|B|IS)8601DA|NLDATE|EURDF(DD|DE)"
)
_SAS_MOMENTS = "DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(E|B|IS)8601D[TNZX]"
_SAS_TIMES = "TIME|TIMEAMPM|HHMM|MMSS|TOD|(E|B|IS)8601TM"
_CLOCKS = {
    "SAS": [
        Clock(f"(?i)({_SAS_DATES}){_WIDTH}", _DAY, "1960-01-01"),
        Clock(f"(?i)({_SAS_MOMENTS}){_WIDTH}", _SECOND, "1960-01-01"),
        Clock(f"(?i)({_SAS_TIMES}){_WIDTH}", _SECOND, None),
    ],
    "SPSS": [
        Clock(f"([AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}", _SECOND, "1582-10-14"),
        Clock(f"(DATETIME|YMDHMS){_WIDTH}", _SECOND, "1582-10-14"),
        Clock(f"[DM]?TIME{_WIDTH}", _SECOND, None),
    ],
    "Stata": [
        Clock("%-?t?d.*", _DAY, "1960-01-01"),
        Clock("%-?t[cC][HhMmSs][HhMmSsAaPp:._]*", _SECOND // 1000, None),
        Clock("%-?t[cC].*", _SECOND // 1000, "1960-01-01"),
    ],
}


def find_clock(program: str, shown_as: str) -> Clock | None:
    return next((c for c in _CLOCKS[program] if re.fullmatch(c.formats, shown_as)), None)


def out_of_range(values: Any, clock: Clock) -> Any:
    return np.abs(values) > _MOST / clock.unit


def as_times(values: Any, clock: Clock) -> Any:
    """NaN becomes NaT. The whole units are kept apart, as a float has too few digits for both."""
    missing = np.isnan(values)
    whole, fraction = np.divmod(np.where(missing, 0, values), 1)
    counts = whole.astype(np.int64) * clock.unit + np.rint(fraction * clock.unit).astype(np.int64)
    spans = np.where(missing, np.timedelta64("NaT", "us"), counts.astype("timedelta64[us]"))
    return spans if clock.origin is None else np.datetime64(clock.origin, "us") + spans
