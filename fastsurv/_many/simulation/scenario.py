"""A checked recipe for survival data, which draws many data sets at once."""

import copy
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_list, check_choice, check_count, check_fraction, check_number
from fastsurv._data.tables.labels import by_label
from fastsurv._data.tables.table import Table, is_table
from fastsurv._data.tables.values import as_numbers, refuse_missing
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd

_RESERVED = ("time", "status", "entry", "cluster")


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


class Drawn(NamedTuple):
    """k data sets of n rows."""

    time: Floats
    status: Array
    X: Floats
    entry: Floats | None


class Scenario:
    """See `simulate` for the options."""

    def __init__(
        self,
        n: Any,
        coef: Any,
        *,
        covariates: Any,
        baseline: Any,
        rate: Any,
        shape: Any,
        cuts: Any,
        accrual: Any,
        follow_up: Any,
        dropout: Any,
        round_to: Any,
        delay: Any,
        frailty: Any,
        frailty_dist: Any,
        cluster_size: Any,
    ) -> None:
        self.n = check_count("n", n, 1)
        coef = coef.to_dict() if hasattr(coef, "to_dict") else coef
        self._named = isinstance(coef, Mapping)
        if not self._named:
            listed = as_list(coef.tolist() if hasattr(coef, "tolist") else coef)
            coef = {f"x{j}": value for j, value in enumerate(listed)}
        self.names = [str(name) for name in coef]
        if set(self.names) & set(_RESERVED):
            raise OptionError(f"A covariate cannot be named {', '.join(_RESERVED)}.")
        self.coef = np.array([check_number("coef", value) for value in coef.values()])
        self._baseline = copy.deepcopy((baseline, rate, shape, cuts))
        make_baseline(*self._baseline)
        self._covariates = self._check_covariates(covariates)
        self._delay = np.array(
            [check_number("delay", d, least=0) for d in self._each("delay", delay, 0)]
        )
        self._accrual = check_number("accrual", accrual, least=0)
        endless = follow_up is None or (isinstance(follow_up, float) and follow_up == np.inf)
        self._follow_up = np.inf if endless else check_number("follow_up", follow_up, least=0)
        if self._accrual + self._follow_up == 0:
            raise OptionError("accrual and follow_up cannot both be zero.")
        self._dropout = check_number("dropout", dropout, least=0)
        self._unit = (
            0 if round_to is None else check_number("round_to", round_to, least=0, above=True)
        )
        self._frailty = check_number("frailty", frailty, least=0)
        self._gamma = check_choice("frailty_dist", frailty_dist, ("gamma", "lognormal")) == "gamma"
        self.cluster = np.arange(self.n) // check_count("cluster_size", cluster_size, 1)

    def draw(self, rng: np.random.Generator, count: int) -> Drawn:
        shape = count, self.n
        X = self._draw_covariates(rng, count)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            failure = self._invert(
                rng.standard_exponential(shape) / self._draw_frailty(rng, count), X
            )
        entry = rng.uniform(0, self._accrual, shape) if self._accrual else None
        censoring = np.full(shape, self._accrual + self._follow_up) - (
            0 if entry is None else entry
        )
        if self._dropout:
            censoring = np.minimum(censoring, rng.standard_exponential(shape) / self._dropout)
        time = np.minimum(failure, censoring)
        if not np.isfinite(time).all():
            raise OptionError(
                "Under this hazard some never fail, so follow_up or dropout is needed."
            )
        if self._unit:
            time = np.ceil(time / self._unit - 1e-9) * self._unit + 0.0
        return Drawn(time, (failure <= censoring).astype(np.int64), X, entry)

    def frame(self, drawn: Drawn, k: int) -> "pd.DataFrame":
        import pandas as pd

        columns = {"time": drawn.time[k], "status": drawn.status[k]}
        columns |= dict(zip(self.names, drawn.X[k].T, strict=True))
        if drawn.entry is not None:
            columns["entry"] = drawn.entry[k]
        if self.cluster[-1] < self.n - 1:
            columns["cluster"] = self.cluster
        return pd.DataFrame(columns)

    def _each(self, option: str, value: Any, default: Any) -> list[Any]:
        """One value for each covariate, from one for all, a list, or a dict by name."""
        value = by_label(option, value, self.names, default)
        if isinstance(value, str) or not np.iterable(value):
            return [value] * len(self.names)
        if len(list(value)) != len(self.names):
            raise OptionError(
                f"{option} must have one value for each of the {len(self.names)} coefficients."
            )
        return list(value)

    def _check_covariates(self, covariates: Any) -> Any:
        if callable(covariates):
            return covariates
        if len(getattr(covariates, "shape", ())) == 2 or (
            getattr(covariates, "shape", ()) == (self.n,) and len(self.names) == 1 < self.n
        ):
            return self._as_matrix(covariates)
        return [
            check_choice("covariates", kind, ("normal", "binary", "arm"))
            if isinstance(kind, str)
            else check_fraction("A share in covariates", kind)
            for kind in self._each("covariates", covariates, "normal")
        ]

    def _as_matrix(self, values: Any) -> Floats:
        if is_table(values):
            table = Table(values)
            by_name = self._named or set(self.names) <= set(table.names)
            columns = table.read(self.names if by_name else table.names).values()
            for column in columns:
                refuse_missing(column)
            values = np.array([as_numbers(column) for column in columns]).T
        try:
            matrix = np.array(values, np.float64)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.shape != (self.n, len(self.names)) or not np.isfinite(matrix).all():
            raise OptionError(f"covariates must give {self.n} by {len(self.names)} finite numbers.")
        return matrix

    def _draw_covariates(self, rng: np.random.Generator, count: int) -> Floats:
        X = np.empty((count, self.n, len(self.names)))
        if callable(self._covariates):
            for matrix in X:
                matrix[:] = self._as_matrix(self._covariates(rng, self.n))
        elif isinstance(self._covariates, np.ndarray):
            X[:] = self._covariates
        else:
            for j, kind in enumerate(self._covariates):
                if kind == "normal":
                    X[:, :, j] = rng.standard_normal((count, self.n))
                elif kind == "arm":
                    X[:, :, j] = rng.permuted(np.tile(np.arange(self.n) % 2, (count, 1)), axis=1)
                else:
                    X[:, :, j] = rng.random((count, self.n)) < (0.5 if kind == "binary" else kind)
        return X

    def _draw_frailty(self, rng: np.random.Generator, count: int) -> Floats | float:
        if not self._frailty:
            return 1.0
        shape = count, self.cluster[-1] + 1
        if self._gamma:
            return rng.gamma(1 / self._frailty, self._frailty, shape)[:, self.cluster]
        return rng.lognormal(0, np.sqrt(self._frailty), shape)[:, self.cluster]

    def _invert(self, hazard: Floats, X: Floats) -> Floats:
        """When the cumulative hazards are reached. Each delay starts a new stretch."""
        baseline = make_baseline(*self._baseline)
        starts = np.unique([0.0, *self._delay])
        edges = [*baseline.cumulative(starts), np.inf]
        spent = np.zeros_like(hazard)
        for start, width in zip(starts, np.diff(edges), strict=True):
            risk = np.exp(
                np.clip(np.einsum("kij,j->ki", X, self.coef * (self._delay <= start)), -300, 300)
            )
            taken = np.minimum(hazard / risk, width)
            spent += taken
            hazard = np.where(taken < width, 0.0, np.maximum(hazard - taken * risk, 0))
        return baseline.inverse(spent)
