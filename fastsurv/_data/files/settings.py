"""The options that say how a file is to be read."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple

from fastsurv._base.errors import OptionError, shown
from fastsurv._base.options import check_choice, check_count, check_flag

DATE_ORDERS = ("dmy", "mdy", "ymd")
SEPARATORS = "\t !#$%&*,/:;=@\\^|~"
_MISSING = (
    *("", ".", "NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NULL", "null", "\\N"),
    # TCGA's and the GDC's.
    *("[Not Available]", "[Not Applicable]", "[Not Evaluated]", "[Not Reported]", "[Unknown]"),
    *("[Discrepancy]", "[Pending]", "[Completed]", "'--"),
)
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}


class Settings(NamedTuple):
    """None means that it is worked out from the file."""

    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    value_labels: bool = True
    command_line: bool = False
    """Whether messages spell the options as the command line does."""

    text: tuple[str, ...] = ()
    """Columns that stay text, whatever they look like."""

    @property
    def missing_marks(self) -> tuple[str, ...]:
        return (*_MISSING, *self.missing)

    def name(self, option: str) -> str:
        return f"--{option.replace('_', '-')}" if self.command_line else option

    def advice(self, option: str, *values: object) -> str:
        """How to give an option one of these values."""
        if self.command_line:
            words = (v if str(v).isalnum() else repr(v) for v in values)
            return " or ".join(f"{self.name(option)} {word}" for word in words)
        return " or ".join(f"{option}={value!r}" for value in values) + " to fs.read_table"

    def allow_only(self, options: Iterable[str], kind: str) -> None:
        """An option that would do nothing is more likely a mistake about the file."""
        allowed = (*options, "command_line", "text")
        for option, default in self._field_defaults.items():
            if option not in allowed and getattr(self, option) != default:
                raise OptionError(f"{self.name(option)} does not apply to {kind}.")


def check_settings(**given: Any) -> Settings:
    raw = Settings(**given)
    sheet, separator, decimal, thousands = raw.sheet, raw.separator, raw.decimal, raw.thousands
    if sheet is not None and not isinstance(sheet, str):
        raise OptionError(f"sheet must be the name of a sheet, not {shown(sheet)}.")
    if separator is not None:
        separator = _SPELLED.get(str(separator), str(separator))
        if len(separator) != 1 or separator not in SEPARATORS:
            raise OptionError(
                f"{raw.name('separator')} must be 'tab', 'space' or one sign such as ';', not "
                f"{shown(raw.separator)}."
            )
    if decimal is not None:
        check_choice(raw.name("decimal"), decimal, (".", ","))
    if thousands is not None:
        thousands = _SPELLED.get(str(thousands), thousands)
        check_choice(raw.name("thousands"), thousands, (",", ".", " ", "'"))
        if thousands == decimal:
            raise OptionError(f"{raw.name('decimal')} and {raw.name('thousands')} must differ.")
        decimal = decimal or {",": ".", ".": ","}.get(thousands)
    if raw.encoding is not None:
        _check_encoding(raw.name("encoding"), raw.encoding)
    if raw.header_row is not None:
        check_count(raw.name("header_row"), raw.header_row, 1)
    if raw.date_order is not None:
        check_choice(raw.name("date_order"), raw.date_order, DATE_ORDERS)
    check_flag("value_labels", raw.value_labels)
    return raw._replace(
        separator=separator, decimal=decimal, thousands=thousands, missing=_marks(raw.missing)
    )


def _check_encoding(option: str, encoding: Any) -> None:
    try:
        b"abcd".decode(encoding, "replace")
    except (LookupError, TypeError, ValueError):
        raise OptionError(
            f"{option} must name an encoding, such as 'cp1250', not {shown(encoding)}."
        ) from None


def _marks(missing: Any) -> tuple[str, ...]:
    if missing is None:
        return ()
    marks = list(missing) if isinstance(missing, list | tuple | set) else [missing]
    if not all(isinstance(mark, str | Real) for mark in marks):
        raise OptionError(f"missing must be a list of numbers or text, not {shown(missing)}.")
    return tuple(str(mark).strip().encode(errors="replace").decode() for mark in marks)


_current: ContextVar[Settings | None] = ContextVar("reading", default=None)


def current_settings() -> Settings:
    return _current.get() or Settings()


@contextmanager
def reading_with(settings: Settings) -> Iterator[None]:
    """For files that are opened by name, deep inside an analysis."""
    token = _current.set(settings)
    try:
        yield
    finally:
        _current.reset(token)


def keeping_text(names: Iterable[str]) -> AbstractContextManager[None]:
    return reading_with(current_settings()._replace(text=tuple(names)))
