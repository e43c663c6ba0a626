"""Dates in the forms that people write, with the order of day and month never guessed."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pyarrow as pa

from fastsurv._errors import DataError, DataWarning, shown, warn
from fastsurv._files.settings import DATE_ORDERS, Settings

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


def read_dates(
    name: str,
    texts: Any,
    settings: Settings,
    elsewhere: Callable[[], set[str]],
    where: Callable[[int], str],
) -> Any:
    """None unless most are dates. `elsewhere` gives the orders that other columns prove."""
    probe = texts.slice(0, 200).drop_null().to_pylist()
    if 2 * sum(map(is_date, probe)) <= len(probe):
        return None
    for kind in (pa.date32(), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            texts.slice(0, 200).cast(kind)
            return texts.cast(kind).cast(pa.timestamp("us"))
    cells = {at: text for at, text in enumerate(texts.to_pylist()) if text is not None}
    readings = {at: _readings(text) for at, text in cells.items()}
    if 2 * sum(map(bool, readings.values())) <= len(readings):
        return None

    def found(at: int) -> str:
        return f"{shown(cells[at])} in {where(at)}"

    order = _choose_order(name, readings, settings, elsewhere, found)
    for at in [at for at, text in cells.items() if not re.search(r"\d{4}", text)][:1]:
        warn(
            f"{name!r} has years of two digits, which were taken to lie in the last hundred "
            f"years: {found(at)} is {readings[at][order].date()}.",
            DataWarning,
        )
    moments = [readings[at][order] if at in cells else None for at in range(len(texts))]
    return pa.array(moments, pa.timestamp("us"))


def _choose_order(
    name: str,
    readings: dict[int, Readings],
    settings: Settings,
    elsewhere: Callable[[], set[str]],
    found: Callable[[int], str],
) -> str:
    orders, proof = [settings.date_order] if settings.date_order else list(DATE_ORDERS), 0
    for at, own in readings.items():
        left = [order for order in orders if order in own]
        if not own:
            raise DataError(
                f"{name!r} should hold dates, but has {found(at)}. Correct it or, if it means "
                f"missing, list it in {settings.name('missing')}."
            )
        if not left:
            reason = settings.name("date_order") if settings.date_order else found(proof)
            raise DataError(
                f"{name!r} has {found(at)}, whose day and month are not in the order of {reason}."
            )
        orders, proof = left, at if left != orders else proof
    doubtful = (at for at, own in readings.items() if len({own[order] for order in orders}) > 1)
    if (first := next(doubtful, None)) is None:
        return orders[0]
    if len(proven := elsewhere()) == 1 and proven <= set(orders):
        return proven.pop()
    meanings = " or ".join(str(readings[first][order].date()) for order in orders)
    raise DataError(
        f"{name!r} has {found(first)}, which could be {meanings}: the order of day and month is "
        f"ambiguous. Give {settings.advice('date_order', *orders)}."
    )
