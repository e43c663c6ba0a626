"""The errors and warnings that fastsurv raises, and helpers for wording them."""

import difflib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any


class FastsurvError(Exception):
    """The base of every error that fastsurv raises on purpose."""


class DataError(FastsurvError, ValueError):
    """The data cannot be analysed as they are."""


class NoEventsError(DataError):
    """The data have no events. Private: it lets a batch count such a data set as failed."""


class OutOfMemoryError(DataError, MemoryError):
    """The job needs more memory than there is. Private: it is caught as either of its bases."""


class FormulaError(FastsurvError, ValueError):
    """A formula is malformed, or names something that does not exist."""


class OptionError(FastsurvError, ValueError):
    """An argument has a value that is not allowed."""


class BackendError(FastsurvError, RuntimeError):
    """The backend that was asked for cannot run here."""


class MissingExtraError(FastsurvError, ImportError):
    """An optional dependency is not installed."""


class FastsurvWarning(UserWarning):
    """The base of every warning that fastsurv gives."""


class BackendWarning(FastsurvWarning):
    """There is a GPU, but the work had to run on the CPU."""


class DataWarning(FastsurvWarning):
    """Something in the data looks like a mistake."""


class CollinearityWarning(FastsurvWarning):
    """A column is constant, or wholly or very nearly determined by others."""


class ConvergenceWarning(FastsurvWarning):
    """A fit did not reach a maximum of the likelihood."""


class InfiniteCoefficientWarning(ConvergenceWarning):
    """The likelihood keeps rising as a coefficient grows without bound."""


class InferenceWarning(FastsurvWarning):
    """A test or standard error does not have its usual meaning for this fit."""


class ResamplingWarning(FastsurvWarning):
    """Some replicates failed, or there are too few for what was asked."""


Problem = tuple[str, type[FastsurvWarning]]
"""A warning that is yet to be given."""

# How NumPy and Python refuse a size that no machine could hold.
_TOO_LARGE = ("array is too big", "Maximum allowed", "index-sized integer", "ssize_t")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


_block: ContextVar[tuple[int, list[Problem]] | None] = ContextVar("block", default=None)


@contextmanager
def within_block(first_row: int) -> Iterator[list[Problem]]:
    """For part of a file: rows are counted from `first_row`, and warnings go to a list."""
    token = _block.set((first_row, problems := list[Problem]()))
    try:
        yield problems
    finally:
        _block.reset(token)


def minding_memory(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a public function or method: a failure to allocate becomes one of our errors."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except FastsurvError:
            raise
        except (MemoryError, ValueError, OverflowError) as error:
            if not (isinstance(error, MemoryError) or any(t in str(error) for t in _TOO_LARGE)):
                raise
            detail = f" {str(error).rstrip('.')}." if str(error) else ""
        # Outside the handler, so that the traceback does not keep the large arrays alive.
        raise OutOfMemoryError(
            f"{function.__name__} needs more memory than there is.{detail} Ask for fewer rows, "
            "times, columns or replicates at once."
        )

    return call


def warn(message: str, category: type[FastsurvWarning]) -> None:
    """Warn at the line of the user's own code."""
    if block := _block.get():
        block[1].append((message, category))
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_of(problems: Sequence[Problem]) -> tuple[str, ...]:
    """Returns the messages, for a report."""
    for problem in problems:
        warn(*problem)
    return tuple(message for message, _ in problems)


def row_name(position: int) -> str:
    """Both as a person counts data rows and as Python does."""
    position += (_block.get() or (0,))[0]
    return f"row {position + 1} (position {position})"


def shown(value: Any) -> str:
    """A value from the user's data, short and on one line."""
    if type(value).__module__ == "numpy" and getattr(value, "shape", None) == ():
        if value.dtype.kind in "mM":
            return str(value)
        value = value.item()
    text = repr(value).removesuffix(".0") if isinstance(value, float) else repr(value)
    text = " ".join(text.splitlines())
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Iterable[object], most: int = 12) -> str:
    items = list(values)
    text = ", ".join(shown(item) for item in items[:most])
    return text + (f" and {len(items) - most} more" if len(items) > most else "")


def suggestion(name: str, known: Iterable[str], kind: str) -> str:
    """The nearest known name, or else all of them."""
    by_lower_case = {other.lower().strip(): other for other in known}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    if not by_lower_case:
        return f"There are no {kind}."
    return f"The {kind} are {listing(by_lower_case.values(), 40)}."
