"""A fit that can be made again with counts on its rows."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from fastsurv._base.errors import BackendError
from fastsurv._models.protocols.resamples import Resamples
from fastsurv._models.protocols.units import Population, Units
from fastsurv_kernels.runtime.arrays import Bools, Floats

STATUSES = ("converged", "infinite", "collinear", "no events", "not converged")
"""Checkpoints hold their numbers. The later, the worse."""

Worker = Callable[[slice], Floats]
"""For some replicates, a row each: the place of its status in `STATUSES`, then its coefficients."""


class Workers(NamedTuple):
    new: Callable[[], Worker]
    """Can be pickled. Each thread calls it once."""
    cost: int
    """About how many values a replicate touches."""
    threaded: bool
    lanes: int = 1
    """Batches are multiples of this."""
    room: int | None = None
    """The batch, where a device's memory decides it."""


class Refits(Protocol):
    @property
    def population(self) -> Population: ...

    @property
    def columns(self) -> Bools:
        """(p,) the coefficients that the workers give."""

    def run(
        self, resamples: Resamples, count: int, backend: str, fill: Callable[[Workers], Floats]
    ) -> tuple[Floats, str]:
        """What `fill` gives for workers on that backend or the best one, and its name."""

    def influence(self, units: Units) -> Floats | None:
        """(units, p) the approximate change in the coefficients that each unit makes, if known."""


class Refittable(NamedTuple):
    """The coefficients of one fit, or of several to the same rows, end to end."""

    names: tuple[str, ...]
    coef: Floats
    se: Floats
    """Or any other measure of each one's size."""
    loglik: float
    converged: bool
    ties: str | None
    formula: str | None
    ratio: str
    ratio_title: str
    parts: Sequence[Refits]
    note: str = ""
    """What the replicates hold fixed or estimate again, where that is not plain."""
    settings: str = ""
    """For a checkpoint: those that can change the replicates and leave the estimates alone."""


def refittable(fit: Any, *parts: Refits) -> Refittable:
    """For a fit that has `Coefficients`."""
    ties, ratios = getattr(fit, "ties", None), (fit._ratio, fit._ratio_title)
    figures = fit.coef, fit.se, fit.loglik, fit.converged
    return Refittable(fit._names, *figures, ties, fit.formula, *ratios, parts)


class OneByOne:
    """The base of `Refits` that fit each replicate in turn, on the processor."""

    population: Population
    columns: Bools

    def refit(self, resamples: Resamples, replicate: int) -> Floats:
        """One row of a `Worker`."""
        raise NotImplementedError

    def new_worker(self, resamples: Resamples) -> Worker:
        refit = copy(self).refit
        return lambda part: np.array([refit(resamples, k) for k in range(part.start, part.stop)])

    def run(
        self, resamples: Resamples, count: int, backend: str, fill: Callable[[Workers], Floats]
    ) -> tuple[Floats, str]:
        if backend == "gpu":
            raise BackendError("The replicates of this model run only on the CPU.")
        # A small fit's time goes on Python, where threads only hold each other up.
        n = len(self.population.weight)
        return fill(Workers(partial(self.new_worker, resamples), 20 * n + 20_000, n > 4000)), "cpu"

    def influence(self, units: Units) -> Floats | None:
        return None

    def failed(self, status: str) -> Floats:
        return np.append(STATUSES.index(status), np.full(np.count_nonzero(self.columns), np.nan))

    def found(self, coef: Floats, infinite: Bools, converged: bool) -> Floats:
        """From the values of `columns`, with NaN for any that the replicate cannot estimate."""
        if np.isnan(coef).any():
            return self.failed("collinear")
        if not converged:
            return self.failed("not converged")
        return np.append(infinite.any(), np.where(infinite, np.copysign(np.inf, coef), coef))
