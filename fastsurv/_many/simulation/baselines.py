"""Baseline hazards to simulate from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice, check_number
from fastsurv_kernels.runtime.arrays import Floats


class Baseline(NamedTuple):
    cumulative: Callable[[Any], Floats]
    inverse: Callable[[Floats], Floats]
    """Infinite for a cumulative hazard that is never reached."""


def make_baseline(name: Any, rate: Any, shape: Any, cuts: Any) -> Baseline:
    check_choice("baseline", name, ("exponential", "weibull", "gompertz", "piecewise"))
    for option, value, needed in (
        ("shape", shape, name in ("weibull", "gompertz")),
        ("cuts", cuts, name == "piecewise"),
    ):
        if (value is not None) != needed:
            raise OptionError(f"The {name} baseline {'needs' if needed else 'takes no'} {option}.")
    if name == "piecewise":
        return _piecewise(np.atleast_1d(rate).tolist(), np.atleast_1d(cuts).tolist())
    rate = check_number("rate", rate, least=0, above=True)
    if name == "gompertz" and (growth := check_number("shape", shape)):
        return Baseline(
            lambda t: rate * np.expm1(growth * t) / growth,
            lambda h: np.log1p(np.maximum(growth * h / rate, -1.0)) / growth,
        )
    power = check_number("shape", shape, least=0, above=True) if name == "weibull" else 1.0
    return Baseline(lambda t: rate * np.power(t, power), lambda h: (h / rate) ** (1 / power))


def _piecewise(rate: list[Any], cuts: list[Any]) -> Baseline:
    rates = np.array([check_number("rate", value, least=0) for value in rate])
    edges = np.array([0.0, *(check_number("cuts", value) for value in cuts)])
    if len(rates) != len(edges) or np.any(np.diff(edges) <= 0):
        raise OptionError("cuts must be positive and increasing, with one more value in rate.")
    reached = np.concatenate([[0.0], np.cumsum(rates[:-1] * np.diff(edges))])

    def cumulative(t: Any) -> Floats:
        k = np.searchsorted(edges, t, side="right") - 1
        return np.asarray(reached[k] + rates[k] * (t - edges[k]))

    def inverse(h: Floats) -> Floats:
        k = np.searchsorted(reached, h, side="right") - 1
        return np.asarray(edges[k] + (h - reached[k]) / rates[k])

    return Baseline(cumulative, inverse)
