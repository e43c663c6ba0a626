"""Numbers written with either decimal mark, and with or without marks between the thousands."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._errors import DataError, DataWarning, shown, warn
from fastsurv._files.settings import Settings

_PROBE = 64
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str, thousands: str | None = None) -> str:
    marks = thousands or _OTHER[decimal] + " '"
    grouped = [f"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in marks]
    if "," in marks:
        grouped.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # Lakhs and crores.
    digits = f"(?:[0-9]+|{'|'.join(grouped)})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[-+]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))$"


_FORMS = {mark: re.compile(_pattern(mark)) for mark in _OTHER}


def is_number(text: str) -> bool:
    return any(form.match(text) for form in _FORMS.values())


def proven_marks(texts: list[str]) -> set[str]:
    """The decimal mark of a column's cells, if they are numbers that allow only one."""
    fitting = {mark for mark, form in _FORMS.items() if all(map(form.match, texts))}
    return fitting if len(fitting) == 1 else set()


def plain_kind(words: list[str], settings: Settings, elsewhere: Callable[[], set[str]]) -> Any:
    """The type that Arrow may give a column which starts so, or None if it needs a closer look."""
    if all(re.fullmatch("-?[0-9]+", word) for word in words):
        return pa.int64()
    if settings.decimal == "," or not all(map(_PLAIN.fullmatch, words)):
        return None
    if settings.decimal == "." or proven_marks(words) == {"."}:
        return pa.float64()
    return pa.float64() if _is_standard(settings, elsewhere()) else None


def _is_standard(settings: Settings, proven: set[str]) -> bool:
    """Commas between cells go with decimal points, unless the file has only decimal commas."""
    return settings.separator == "," and proven != {","}


def read_numbers(
    name: str,
    texts: Any,
    settings: Settings,
    elsewhere: Callable[[], set[str]],
    where: Callable[[int], str],
) -> Any:
    """None unless all are numbers. `elsewhere` gives the marks that other columns prove."""
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        texts = pc.utf8_normalize(texts, "NFKC") if _all_match(texts, "^[^²³¹⁰-₟¼-¾]*$") else texts
        texts = pc.replace_substring(pc.replace_substring(texts, "−", "-"), "’", "'")
    marks = [settings.decimal] if settings.decimal else list(_OTHER)
    marks = [mark for mark in marks if _all_match(texts, _pattern(mark, settings.thousands))]
    if not marks:
        return None
    if len(marks) > 1 and (at := _first_match(texts, "[.,]")) >= 0:
        marks = [_settle(name, texts, at, settings, elsewhere(), where)]
    elif settings.decimal is None:
        _refuse_odd_mark(name, texts, marks[0], settings, where)
    for sign in (_OTHER[marks[0]], " ", "'"):
        texts = pc.replace_substring(texts, sign, "")
    texts = pc.utf8_ltrim(pc.replace_substring(texts, ",", "."), "+")
    if not _all_match(texts, "^-?[0-9]+$"):
        return texts.cast(pa.float64())
    with suppress(pa.ArrowInvalid):
        return texts.cast(pa.int64())
    return None  # Identifiers too long for a number to tell apart.


def _settle(
    name: str,
    texts: Any,
    at: int,
    settings: Settings,
    proven: set[str],
    where: Callable[[int], str],
) -> str:
    """The decimal mark of a column in which every mark has three digits after it."""
    text = texts[at].as_py()
    seen = "." if "." in text else ","
    mixed = _first_match(texts, f"[{_OTHER[seen]}]") >= 0
    found = f"{name!r} holds {shown(text)} in {where(at)}"
    if not mixed:
        if proven == {seen} or (seen == "." and _is_standard(settings, proven)):
            return seen
        if proven == {_OTHER[seen]} and (seen, settings.separator) != (".", ","):
            warn(
                f"{found}. Its {seen!r} was taken to mark thousands, as other columns have "
                f"{_OTHER[seen]!r} for decimals. To confirm that, give "
                f"{settings.advice('decimal', _OTHER[seen])}.",
                DataWarning,
            )
            return _OTHER[seen]
        # Semicolons go with decimal commas, and 850 beside 1.234 suggests thousands.
        doubtful = proven or settings.separator == ";" or _first_match(texts, "^-?[0-9]{3}$") >= 0
        if seen == "." and not doubtful:
            return seen
    raise _ambiguous(found, seen, settings)


def _refuse_odd_mark(
    name: str, texts: Any, decimal: str, settings: Settings, where: Callable[[int], str]
) -> None:
    """Beside 0.567 or 12.5, a lone 1,234 may be a decimal that was typed with the other mark."""
    other = _OTHER[decimal]
    at = _first_match(texts, f"^[-+]?[0-9]{{1,3}}[{other}][0-9]{{3}}$")
    # Its mark is beyond doubt once it stands twice in a number, or together with the decimal mark.
    if at >= 0 and _first_match(texts, f"[{other}].*[.,]") < 0:
        raise _ambiguous(
            f"{name!r} holds {shown(texts[at].as_py())} in {where(at)}", other, settings
        )


def _ambiguous(found: str, mark: str, settings: Settings) -> DataError:
    return DataError(
        f"{found}, where {mark!r} could mark decimals or thousands. Say which sign marks the "
        f"decimals: give {settings.advice('decimal', '.', ',')}."
    )


def _all_match(texts: Any, pattern: str) -> bool:
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py()
        for part in (texts.slice(0, _PROBE), texts.slice(_PROBE))
    )


def _first_match(texts: Any, pattern: str) -> int:
    return int(pc.index(pc.match_substring_regex(texts, pattern), True).as_py())
