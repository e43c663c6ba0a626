"""Checks of the options that several functions share."""

import math
import os
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError, listing, shown
from fastsurv_kernels.runtime.arrays import Floats

_FLAGS = (bool, np.bool_)
ALTERNATIVES = ("two-sided", "less", "greater")

_NUMBERS = (float, Real)


def check_choice(option: str, value: object, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise OptionError(f"{option} must be one of {listing(choices)}, not {shown(value)}.")
    return value


def check_kind(kind: object, choices: Collection[str]) -> str:
    """A kind of residual, whose hyphens may be written as underscores."""
    return check_choice("kind", kind.replace("_", "-") if isinstance(kind, str) else kind, choices)


def check_flag(option: str, value: object) -> bool:
    if not isinstance(value, _FLAGS):
        raise OptionError(f"{option} must be True or False, not {shown(value)}.")
    return bool(value)


def check_count(option: str, value: object, least: int) -> int:
    if type(value) is int and value >= least:
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number, {least} or more, not {shown(value)}.")
    return int(value)


def _as_float(value: object) -> float:
    """NaN unless it is a number that a double can hold."""
    try:
        return float(value) if isinstance(value, _NUMBERS) else math.nan
    except OverflowError:
        return math.nan


def as_floats(values: Any) -> Floats:
    """At least one-dimensional. What is not numbers becomes one NaN, for the caller to refuse."""
    try:
        return np.atleast_1d(np.asarray(values, np.float64))
    except (TypeError, ValueError, OverflowError):
        return np.full(1, np.nan)


def as_list(value: Any) -> list[Any]:
    """The items of an option that takes one value or several."""
    return list(value) if np.iterable(value) and not isinstance(value, str | bytes) else [value]


def check_fraction(option: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    number = _as_float(value)
    if not 0 < number < 1:
        raise OptionError(f"{option} must lie between 0 and 1, not {shown(value)}.")
    return number


def check_number(
    option: str, value: object, *, least: float = -math.inf, above: bool = False
) -> float:
    """A finite number that is at least `least`, or beyond it if `above`."""
    number = _as_float(value)
    if not (math.isfinite(number) and (number > least if above else number >= least)):
        bound = f" {'above' if above else 'of at least'} {least:g}" if least > -math.inf else ""
        raise OptionError(f"{option} must be a finite number{bound}, not {shown(value)}.")
    return number


def check_rng(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise OptionError(
            f"rng must be a whole number of 0 or more, a NumPy Generator or None, not {shown(rng)}."
        ) from None


def draw_seed(rng: Any) -> int:
    """One number, from which each replicate derives its own stream."""
    return int(check_rng(rng).integers(2**63))


def check_times(option: str, times: Any) -> Floats:
    """One finite number or a list of them, as an array. Durations become days."""
    try:
        values = np.atleast_1d(np.asarray(times))
        if values.dtype.kind == "O" and all(hasattr(v, "total_seconds") for v in values):
            values = values.astype("timedelta64[us]")
        if values.dtype.kind == "M":
            values = values - np.datetime64(0, "D")
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "D")
        if values.dtype.kind in "iufO" and values.ndim == 1:
            numbers = values.astype(np.float64)
            if np.isfinite(numbers).all():
                return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    raise OptionError(f"{option} must be a finite number or a list of them, not {shown(times)}.")


def check_time(option: str, time: Any) -> float:
    if np.iterable(time) and not isinstance(time, str):
        raise OptionError(f"{option} must be one number, not {shown(time)}.")
    return float(check_times(option, time)[0])


def as_path(option: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in (text := os.fsdecode(path)):
        raise OptionError(f"{option} must be the name of a file, not {shown(path)}.")
    return Path(text if os.path.lexists(text) else os.path.expanduser(text))
