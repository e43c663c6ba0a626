"""Numbers written with either decimal mark, and with or without marks between the thousands."""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._base.errors import DataWarning, shown, warn
from fastsurv._data.conventions import WHOLE_LIMIT
from fastsurv._data.files.settings import Settings
from fastsurv._data.files.text.doubts import Doubts

_PROBE = 64
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_PADDED = "^0[0-9]"
# Longer than a date or a measurement that is padded to its field.
_IDENTIFIER = "^0[0-9]{8,}$"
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
    if any(re.fullmatch("0[0-9]+", word) for word in words):
        return None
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


def may_be_rounded(column: Any) -> bool:
    """Whether it has floats so large that they no longer tell whole numbers apart."""
    if column.type != pa.float64() or column.null_count == len(column):
        return False
    return any(abs(end) >= WHOLE_LIMIT for end in pc.min_max(column).as_py().values())


def read_numbers(
    texts: Any, settings: Settings, elsewhere: Callable[[], set[str]], doubts: Doubts
) -> Any:
    """None unless all are numbers. `elsewhere` gives the marks that other columns prove."""
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        texts = pc.utf8_normalize(texts, "NFKC") if _all_match(texts, "^[^²³¹⁰-₟¼-¾]*$") else texts
        texts = pc.replace_substring(pc.replace_substring(texts, "−", "-"), "’", "'")
    marks = [settings.decimal] if settings.decimal else list(_OTHER)
    marks = [mark for mark in marks if _all_match(texts, _pattern(mark, settings.thousands))]
    if not marks:
        return None
    mark: str | None = marks[0]
    if len(marks) > 1 and (at := _first_match(texts, "[.,]")) >= 0:
        mark = _settle(texts, at, settings, elsewhere(), doubts)
    elif settings.decimal is None and _has_odd_mark(texts, marks[0], settings, doubts):
        mark = None
    if mark is None:
        return None
    for sign in (_OTHER[mark], " ", "'"):
        texts = pc.replace_substring(texts, sign, "")
    return exact_numbers(pc.replace_substring(texts, ",", "."))


def are_plain(texts: Any) -> bool:
    """Whether all are numbers as a program writes them."""
    return _all_match(texts, f"^(?:{_PLAIN.pattern})$")


def exact_numbers(texts: Any) -> Any:
    """Of plain numbers as text. None for identifiers too long for a number to tell apart."""
    texts = pc.utf8_ltrim(texts, "+")
    if _all_match(texts, "^-?[0-9]+$"):
        for kind in (pa.int64(), pa.uint64()):
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind)
        return None
    numbers = texts.cast(pa.float64())
    if may_be_rounded(numbers):
        long = pc.match_substring_regex(texts, r"^-?[0-9]{16,}(\.[0-9]*)?$")
        exact = set(map(Decimal, texts.filter(long).to_pylist()))
        if len(set(map(float, exact))) < len(exact):
            return None
    return numbers


def are_codes(texts: Any, numbers: Any, stored_as_text: bool) -> bool:
    """Whether cells that can be read as `numbers` would lose something by it, as 007 may."""
    is_padded = _first_match(texts, _PADDED) >= 0
    if not (is_padded or stored_as_text):
        return False
    if (is_padded and stored_as_text) or _first_match(texts, _IDENTIFIER) >= 0:
        return True
    # 1.5 and 1.50 are one measurement, but two codes.
    if not stored_as_text:
        texts = pc.replace_substring_regex(texts, r"([.,][0-9]*[1-9])0+$|[.,]0*$", r"\1")
    return bool(pc.count_distinct(numbers).as_py() < pc.count_distinct(texts).as_py())


def _settle(
    texts: Any, at: int, settings: Settings, proven: set[str], doubts: Doubts
) -> str | None:
    """The decimal mark of a column in which every mark has three digits after it."""
    text = texts[at].as_py()
    seen = "." if "." in text else ","
    mixed = _first_match(texts, f"[{_OTHER[seen]}]") >= 0
    if not mixed:
        if proven == {seen} or (seen == "." and _is_standard(settings, proven)):
            return seen
        if proven == {_OTHER[seen]} and (seen, settings.separator) != (".", ","):
            warn(
                f"{doubts.name!r} holds {shown(text)} in {doubts.where(at)}. Its {seen!r} was "
                f"taken to mark thousands, as other columns have {_OTHER[seen]!r} for decimals. "
                "To confirm that, give "
                f"{settings.advice('decimal', _OTHER[seen])}.",
                DataWarning,
            )
            return _OTHER[seen]
        # Semicolons go with decimal commas, and 850 beside 1.234 suggests thousands.
        doubtful = proven or settings.separator == ";" or _first_match(texts, "^-?[0-9]{3}$") >= 0
        if seen == "." and not doubtful:
            return seen
    _report_mark(texts, "[.,]", seen, settings, doubts)
    return None


def _has_odd_mark(texts: Any, decimal: str, settings: Settings, doubts: Doubts) -> bool:
    """Beside 0.567 or 12.5, a lone 1,234 may be a decimal that was typed with the other mark."""
    other = _OTHER[decimal]
    odd = f"^[-+]?[0-9]{{1,3}}[{other}][0-9]{{3}}$"
    # Its mark is beyond doubt once it stands twice in a number, or together with the decimal mark.
    if _first_match(texts, odd) < 0 or _first_match(texts, f"[{other}].*[.,]") >= 0:
        return False
    _report_mark(texts, odd, other, settings, doubts)
    return True


def _report_mark(texts: Any, pattern: str, mark: str, settings: Settings, doubts: Doubts) -> None:
    places = pc.indices_nonzero(pc.match_substring_regex(texts, pattern)).to_pylist()
    doubts.report(
        places,
        f"{doubts.name!r} holds {shown(texts[places[0]].as_py())} in {doubts.where(places[0])}, "
        f"where {mark!r} could mark decimals or thousands. Say which sign marks the decimals: "
        f"give {settings.advice('decimal', '.', ',')}.",
    )


def _all_match(texts: Any, pattern: str) -> bool:
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py()
        for part in (texts.slice(0, _PROBE), texts.slice(_PROBE))
    )


def _first_match(texts: Any, pattern: str) -> int:
    return int(pc.index(pc.match_substring_regex(texts, pattern), True).as_py())
