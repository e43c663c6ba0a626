"""Dates in the forms that people write, with the order of day and month never guessed."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._base.errors import DataError, DataWarning, shown, warn
from fastsurv._data.files.settings import DATE_ORDERS, Settings
from fastsurv._data.files.text.doubts import Doubts

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: k for k, name in enumerate(_NAMES.split(), 1) for n in (3, 4, None)}
_MONTH = "|".join(_MONTHS)
_CLOCK = (
    r"(?:[T :,]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:Z|UTC|([-+]\d\d):?(\d\d)?)?)?"
)
_YEAR = r"(\d{4}|\d\d)"
# Each with the orders that it allows.
_FORMS = [
    (re.compile(form + _CLOCK, re.IGNORECASE | re.ASCII), orders)
    for form, orders in (
        (r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", ("ymd",)),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})", ("dmy", "mdy")),
        (r"(\d\d?)[-/.](\d\d?)[-/.](\d\d)", DATE_ORDERS),
        (rf"(\d\d?)[-/. ]*({_MONTH})[-/., ]*{_YEAR}", ("dmy",)),
        (rf"({_MONTH})[-/. ]*(\d\d?)[-/., ]+{_YEAR}", ("mdy",)),
    )
]

_ISO_KINDS = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")]
_DURATION = r"^-?[0-9]+ days?,? \+?[0-9]+:[0-9]{2}:[0-9]{2}(\.[0-9]+)?$"

Readings = dict[str, dt.datetime]
"""What a cell means, under each order that makes it a date."""


def _match(text: str) -> tuple[re.Match[str], tuple[str, ...]] | None:
    return next(((m, orders) for form, orders in _FORMS if (m := form.fullmatch(text))), None)


def is_date(text: str) -> bool:
    return _match(text) is not None


def needs_order(text: str) -> bool:
    found = _match(text)
    return found is not None and len(found[1]) > 1


def _readings(text: str) -> Readings:
    found, readings = _match(text), Readings()
    if found is not None:
        match, orders = found
        for order in orders:
            with suppress(ValueError, OverflowError):
                readings[order] = _moment(match, order)
        if len(orders) == 1 and readings:
            return dict.fromkeys(DATE_ORDERS, readings[orders[0]])
    return readings


def _moment(match: re.Match[str], order: str) -> dt.datetime:
    year, month, day = (match[1 + order.index(part)] for part in "ymd")
    hour, minute, second, half, zone, zone_minutes = match.groups()[3:]
    full_year, hours = int(year), int(hour or 0)
    if len(year) < 4:
        latest = dt.date.today().year
        full_year = latest - (latest - full_year) % 100
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    ahead = int(zone) * 60 + int(zone[0] + (zone_minutes or "0")) if zone else 0
    start = dt.datetime(
        full_year, _MONTHS.get(month.lower()) or int(month), int(day), hours, int(minute or 0)
    )
    return start + dt.timedelta(minutes=-ahead, seconds=float((second or "0").replace(",", ".")))


def proven_orders(texts: list[str]) -> set[str]:
    """The order of a column's cells, if they are dates that allow only one."""
    orders = set(DATE_ORDERS)
    for text in texts:
        if not (orders := orders & _readings(text).keys()):
            break
    return orders if len(orders) == 1 else set()


def read_durations(texts: Any) -> Any:
    """None unless all are written as pandas does it: 4 days 13:00:00."""
    for part in (texts.slice(0, 1), texts):
        if not pc.all(pc.match_substring_regex(part, _DURATION), min_count=0).as_py():
            return None
    import pandas as pd

    with suppress(ValueError, OverflowError):
        return pa.array(pd.to_timedelta(texts.to_pylist()))
    return None


def _iso_dates(texts: Any) -> Any:
    """The quick way. None unless all are as ISO 8601 has them."""
    for kind in _ISO_KINDS:
        with suppress(pa.ArrowInvalid):
            texts.slice(0, 200).cast(kind)
            return texts.cast(kind).cast(pa.timestamp(kind.unit))
    return None


def read_dates(
    texts: Any, settings: Settings, elsewhere: Callable[[], set[str]], doubts: Doubts
) -> Any:
    """None unless all are dates. `elsewhere` gives the orders that other columns prove."""
    probe = texts.slice(0, 200).drop_null().to_pylist()
    if 2 * sum(map(is_date, probe)) <= len(probe):
        return None
    if (dates := _iso_dates(texts)) is not None:
        return dates
    if any(re.match(r"\d{4}-", text) for text in probe):
        # R and pandas write the years 1 and 999 without their zeros.
        padded = pc.replace_substring_regex(texts, r"^\d-\d\d-\d\d\b", r"000\0")
        padded = pc.replace_substring_regex(padded, r"^\d{3}-\d\d-\d\d\b", r"0\0")
        if (dates := _iso_dates(padded)) is not None:
            return dates
    cells = {at: text for at, text in enumerate(texts.to_pylist()) if text is not None}
    readings = {at: _readings(text) for at, text in cells.items()}
    if 2 * sum(map(bool, readings.values())) <= len(readings):
        return None

    def found(at: int) -> str:
        return f"{shown(cells[at])} in {doubts.where(at)}"

    odd = [
        f"{doubts.name!r} should hold dates, but has {found(at)}. Correct it or, if it means "
        f"missing, list it in {settings.name('missing')}."
        for at in [at for at, own in readings.items() if not own][:1]
    ]
    try:
        dated = {at: own for at, own in readings.items() if own}
        order = _choose_order(dated, settings, elsewhere, doubts, found)
    except DataError as error:
        raise DataError(" ".join([str(error), *odd])) from None
    if odd:
        doubts.leave_as_text(odd[0])
    if odd or order is None:
        return None
    for at in [at for at, text in cells.items() if not re.search(r"\d{4}", text)][:1]:
        warn(
            f"{doubts.name!r} has years of two digits, which were taken to lie in the last "
            f"hundred years: {found(at)} is {readings[at][order].date()}.",
            DataWarning,
        )
    moments = [readings[at][order] if at in cells else None for at in range(len(texts))]
    return pa.array(moments, pa.timestamp("us"))


def _choose_order(
    readings: dict[int, Readings],
    settings: Settings,
    elsewhere: Callable[[], set[str]],
    doubts: Doubts,
    found: Callable[[int], str],
) -> str | None:
    allowed = [settings.date_order] if settings.date_order else DATE_ORDERS
    against = {order: [at for at, own in readings.items() if order not in own] for order in allowed}
    if not (orders := [order for order in allowed if not against[order]]):
        best = min(allowed, key=lambda order: doubts.count(against[order]))
        odd = against[best][0]
        proofs = (at for at, own in readings.items() if own.keys().isdisjoint(readings[odd]))
        reason = settings.name("date_order") if settings.date_order else found(next(proofs, odd))
        doubts.report(
            against[best],
            f"{doubts.name!r} has {found(odd)}, whose day and month are not in the order of "
            f"{reason}.",
        )
        return None
    doubtful = [at for at, own in readings.items() if len({own[order] for order in orders}) > 1]
    if not doubtful:
        return orders[0]
    if len(proven := elsewhere()) == 1 and proven <= set(orders):
        return min(proven)
    meanings = " or ".join(str(readings[doubtful[0]][order].date()) for order in orders)
    doubts.report(
        doubtful,
        f"{doubts.name!r} has {found(doubtful[0])}, which could be {meanings}: the order of day "
        f"and month is ambiguous. Give {settings.advice('date_order', *orders)}.",
    )
    return None
