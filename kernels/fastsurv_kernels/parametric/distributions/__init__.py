"""One module for each distribution. Its name is the `dist` option, and it defines DISTRIBUTION."""

import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import NamedTuple

from fastsurv_kernels.parametric.terms import Kernel


class Distribution(NamedTuple):
    title: str
    terms: Kernel
    """Its first parameter takes the covariates, and the others are the `shapes`."""
    shapes: tuple[str, ...]
    """Their names. Each ranges over all numbers, so a positive one is given as "log(name)"."""
    start: Callable[[float, float], list[tuple[float, ...]]]
    """From the centre and spread of log time: parameters to start from, the likeliest first."""
    form: str = "time"
    """"time" if the first parameter shifts log time, or "hazard" if it shifts the log hazard."""
    rates: tuple[str, ...] = ()
    """The shapes that are per unit of time."""
    allows_zero: bool = False
    """Whether the density at time zero is finite and positive."""
    link: str | None = None
    """Where log time has a standard distribution: its name among `baselines.LINKS`."""
    limit: str = ""
    """For a warning: why its likelihood may have no maximum."""


@cache
def distributions() -> dict[str, Distribution]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    return {name: import_module(f"{__name__}.{name}").DISTRIBUTION for name in names}
