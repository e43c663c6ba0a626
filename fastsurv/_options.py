"""Checks of the options that several functions share."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from fastsurv._errors import BackendError, OptionError, listing, shown

_FLAGS = (bool, np.bool_)
_NUMBERS = (float, Real)


def check_choice(option: str, value: object, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise OptionError(f"{option} must be one of {listing(choices)}, not {shown(value)}.")
    return value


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


def check_fraction(option: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    number = float(value) if isinstance(value, _NUMBERS) else math.nan
    if not 0 < number < 1:
        raise OptionError(f"{option} must lie between 0 and 1, not {shown(value)}.")
    return number


def choose_backend(backend: object) -> str:
    if check_choice("backend", backend, ("auto", "cpu", "gpu")) == "gpu":
        raise BackendError("This version has no GPU backend. Use backend='cpu' or 'auto'.")
    return "cpu"
