"""All that prediction needs of a Cox fit. It holds no rows, so it is also what gets saved."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import InferenceWarning, OptionError, warn
from fastsurv._base.options import check_choice, check_times
from fastsurv._data.formula.replay import CodedRows, Coding, NewRows
from fastsurv._models.cox.baseline.robust import ModelBased, RobustBaseline
from fastsurv_kernels.cox.time_effects import TimeEffects
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

METHODS = ("breslow", "efron", "kalbfleisch-prentice")
REFERENCES = ("sample", "zero")


class Linear(NamedTuple):
    """The linear predictor is η = z · beta + offset - offset_mean, with z = (x - mean) / scale."""

    beta: Floats
    """(p,) zero for a coefficient with no estimate."""
    covariance: Floats | None
    """None for a penalised model, whose predictions have no standard errors."""
    scale: Floats
    mean: Floats
    reference: Floats
    """(p,) R's: the mean, but zero for a column of only -1, 0 and 1."""
    offset_mean: float

    def centred(self, x: Floats) -> Floats:
        return (x - self.mean) / self.scale

    def z_at(self, reference: Any) -> Floats:
        """At the named reference point."""
        sample = check_choice("reference", reference, REFERENCES) == "sample"
        return self.centred(self.reference * sample)

    def eta_at(self, reference: Any, by_time: Floats | float = 1.0) -> Any:
        """With the columns multiplied by (m, p) if that is given."""
        eta = (self.z_at(reference) * by_time) @ self.beta
        return eta - self.offset_mean * (reference == "zero")


class EventTimes(NamedTuple):
    """m of them in s strata, by stratum and then ascending."""

    time: Floats
    offsets: Ints
    """(s + 1,)"""
    last: Floats
    """(s,) the end of each stratum's follow-up."""
    tolerance: float
    time_effects: TimeEffects | None = None

    @property
    def stratum(self) -> Array:
        return np.repeat(np.arange(len(self.last)), np.diff(self.offsets))


class Predictor:
    def __init__(
        self,
        coding: Coding,
        linear: Linear,
        times: EventTimes,
        ties: str,
        find_steps: Callable[[str], Floats | None],
        robust: RobustBaseline | ModelBased | None = None,
    ) -> None:
        """`robust` is None unless the coefficients' covariance is."""
        self.coding, self.linear, self.times, self.robust = coding, linear, times, robust
        self._default = "efron" if ties in ("efron", "exact") else "breslow"
        self._find_steps, self._steps = find_steps, dict[str, Floats | None]()

    def method(self, chosen: Any) -> str:
        return self._default if chosen is None else check_choice("method", chosen, METHODS)

    def optional_steps(self, method: str) -> Floats | None:
        if method not in self._steps:
            self._steps[method] = self._find_steps(method)
        return self._steps[method]

    def steps(self, method: Any) -> Floats:
        """(m, 2 + p) at η = 0: the rise h in cumulative hazard, its variance, and h times z̄."""
        if (steps := self.optional_steps(self.method(method))) is None:
            raise OptionError(f"method={method!r} needs a fit to a table in memory. Leave it out.")
        return steps

    def check_errors(self, strata: Array) -> None:
        """Warn if the errors in these strata are less robust than the fit."""
        if self.robust:
            self.robust.check(strata)

    @property
    def varies(self) -> bool:
        """Whether some effect is a function of time."""
        return self.times.time_effects is not None

    def read(self, data: Any, **options: Any) -> NewRows:
        return NewRows(
            self.coding,
            data,
            event_times=self.times.time,
            tolerance=self.times.tolerance,
            **options,
        )

    def eta(self, rows: CodedRows, part: slice | Array) -> tuple[Floats, Floats]:
        """z and η for some of the rows. With effects that vary, η is the offset's part alone."""
        z = self.linear.centred(rows.matrix(part))
        eta = rows.offset[part] - self.linear.offset_mean
        if rows.complete is not None:
            eta = np.where(rows.complete[part], eta, np.nan)
        return z, eta if self.varies else eta + np.einsum("ij,j->i", z, self.linear.beta)

    def passed(self, stratum: Array, times: Floats) -> Array:
        """The place after each stratum's last event at or before each time. They broadcast."""
        distinct, keys = self._keys
        rank = np.searchsorted(distinct, snap(times, distinct, self.times.tolerance), side="right")
        return np.searchsorted(keys, stratum.astype(np.int64) * (len(distinct) + 1) + rank)

    @cached_property
    def _keys(self) -> tuple[Floats, Array]:
        distinct, rank = np.unique(self.times.time, return_inverse=True)
        return distinct, self.times.stratum * (len(distinct) + 1) + rank


def default_times(predictor: Predictor, strata: Array) -> Floats:
    """Every event time in these strata, and the end of their follow-up."""
    times, used = predictor.times, np.unique(strata)
    return np.unique(np.append(times.time[np.isin(times.stratum, used)], times.last[used].max()))


def warn_past_follow_up(predictor: Predictor, strata: Array, times: Floats) -> None:
    last, latest = predictor.times.last[strata].min(), times.max(initial=-np.inf)
    if latest > last + predictor.times.tolerance * abs(last):
        where = " in a stratum" * (len(predictor.times.last) > 1)
        warn(
            f"Follow-up{where} ends at {last:g}, before the time {latest:g}. The model says "
            "nothing about later times, and its curves stay flat there.",
            InferenceWarning,
        )


def chosen_times(
    predictor: Predictor, strata: Array, times: Any, most: int | None = None
) -> Floats:
    """The user's, or by default the event times in these strata, thinned to the `most`."""
    if times is not None:
        warn_past_follow_up(predictor, strata, times := check_times("times", times))
        return np.asarray(times)
    every = default_times(predictor, strata)
    if not most:
        return every
    kept: Array = np.unique(np.linspace(0, len(every) - 1, most).round().astype(int))
    return every[kept]
