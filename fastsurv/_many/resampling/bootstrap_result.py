"""The result of a bootstrap, and its intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError, ResamplingWarning, warn
from fastsurv._base.options import check_choice, check_count, check_fraction
from fastsurv._many.resampling.intervals import METHODS, acceleration, interval
from fastsurv._models.protocols.refits import STATUSES, Refittable
from fastsurv._models.protocols.resamples import Resamples
from fastsurv._output.coefficients import as_frame, name_model_ratio
from fastsurv._output.report import Report, format_number, limit_headings
from fastsurv._output.results import Reported
from fastsurv_kernels.runtime.arrays import Array, Floats, read_only

if TYPE_CHECKING:
    import pandas as pd


Statistic = Callable[[Floats], Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap(Reported):
    """Bootstrap replicates of a fit's coefficients. Print it for the report."""

    replicates: Floats
    """(n_resamples, p). An infinite estimate is ±inf; any other failure is a row of NaN."""
    se: Floats
    """Over the replicates that converged, like `cov` and `bias`."""
    cov: Floats
    bias: Floats
    n_resamples: int
    n_failed: int
    backend: str
    _status: Array
    _fit: Refittable
    _draws: Sequence[Resamples]
    """For each of the fit's parts."""

    @property
    def names(self) -> list[str]:
        return list(self._fit.names)

    @property
    def coef(self) -> Floats:
        """The estimates from the original data."""
        return self._fit.coef

    @property
    def converged(self) -> Array:
        """(n_resamples,) whether each replicate has a finite estimate of every coefficient."""
        return np.asarray(self._status == 0)

    @property
    def failures(self) -> dict[str, int]:
        """The number of replicates that failed, by reason."""
        counts = np.bincount(self._status, minlength=len(STATUSES)).tolist()
        return {reason: n for reason, n in zip(STATUSES[1:], counts[1:], strict=True) if n}

    def weights(self, k: int) -> Floats:
        """For each input row, how often replicate k drew it, or its Bayesian weight."""
        if check_count("k", k, 0) >= self.n_resamples:
            raise OptionError(f"k must be below n_resamples, {self.n_resamples}, not {k}.")
        rows, how = self._fit.parts[0].population, self._resamples.how
        times = self._resamples.multipliers(slice(int(k), int(k) + 1))[0, how.unit]
        times = times if self._resamples.bayesian else times * how.people
        weights = np.zeros(rows.n_input)
        weights[rows.input_row] = times[rows.sample.rows.position]
        return weights

    def indices(self, k: int) -> Array:
        """The positions of replicate k's rows in the input. Each entry is one person.

        A refit must keep apart the copies of a matched set, a subject or a frailty group.
        """
        if self._resamples.bayesian:
            raise OptionError("A Bayesian replicate has every row. See weights(k).")
        counts = self.weights(k).astype(np.intp)
        return np.repeat(np.arange(len(counts)), counts)

    def confint(
        self,
        *,
        method: str = "percentile",
        confidence_level: float = 0.95,
        statistic: Statistic | None = None,
    ) -> Floats:
        """(p, 2) limits for the coefficients, or (k, 2) for the k values of `statistic`.

        Args:
            method: ``"percentile"``, ``"basic"``, ``"normal"`` or ``"bca"``.
            confidence_level: Of the intervals.
            statistic: A function from a vector of coefficients to one number or several.
        """
        method = check_choice(
            "method", method.lower() if isinstance(method, str) else method, METHODS
        )
        level = check_fraction("confidence_level", confidence_level)
        estimate, values = self.coef, self.replicates
        if statistic is not None:
            estimate, values = self._apply(statistic)
        skew = self._acceleration(statistic) if method == "bca" else np.zeros(len(estimate))
        if method == "normal":
            values = values[self.converged]
        limits = [
            interval(method, *parts, level) for parts in zip(estimate, values.T, skew, strict=True)
        ]
        if any(beyond for _, beyond in limits):
            warn(
                f"{self.n_resamples} replicates do not reach the tails of a {level:.4g} {method} "
                "interval. Raise n_resamples.",
                ResamplingWarning,
            )
        return np.array([pair for pair, _ in limits])

    def summary(
        self, *, method: str = "percentile", confidence_level: float = 0.95
    ) -> "pd.DataFrame":
        """A row for each name: coef, bias, se, lower, upper, hazard_ratio, hr_lower, hr_upper.

        A parametric fit's ratio is named as in its own summary.
        """
        return as_frame(self.names, self._columns(method, confidence_level))

    @property
    def _resamples(self) -> Resamples:
        return self._draws[0]

    def _columns(self, method: str, confidence_level: float) -> dict[str, Floats]:
        lower, upper = self.confint(method=method, confidence_level=confidence_level).T
        with np.errstate(over="ignore"):
            ratios = {
                "hazard_ratio": np.exp(self.coef),
                "hr_lower": np.exp(lower),
                "hr_upper": np.exp(upper),
            }
        ratios = name_model_ratio(self.names, ratios, self._fit.ratio)
        return {
            "coef": self.coef,
            "bias": self.bias,
            "se": self.se,
            "lower": lower,
            "upper": upper,
        } | ratios

    def _apply(self, statistic: Statistic) -> tuple[Floats, Floats]:
        if not callable(statistic):
            raise OptionError("statistic must be a function of the vector of coefficients.")
        estimate = _value(statistic, self.coef)
        values = np.full((self.n_resamples, len(estimate)), np.nan)
        fitted = np.flatnonzero(self._status <= STATUSES.index("infinite"))
        with np.errstate(all="ignore"):
            for k in fitted:
                values[k] = _value(statistic, self.replicates[k])
        if undefined := np.count_nonzero(np.isnan(values[fitted]).any(axis=1)):
            warn(
                f"The statistic is NaN in {undefined} replicates, which are left out.",
                ResamplingWarning,
            )
        return estimate, values

    def _acceleration(self, statistic: Statistic | None) -> Floats:
        fit, resamples = self._fit, self._resamples
        units, estimated = resamples.units, ~np.isnan(fit.coef)
        parts = [
            part.influence(own.units) for part, own in zip(fit.parts, self._draws, strict=True)
        ]
        if len(known := [part for part in parts if part is not None]) < len(parts):
            raise OptionError(
                "A BCa interval needs each unit's influence on the coefficients, which a frailty "
                "or penalised fit does not give. Use method='percentile'."
            )
        influence = np.hstack(known)
        if statistic is not None:
            steps = np.diag(np.nan_to_num(1e-4 * fit.se))[estimated]
            slopes = [
                _value(statistic, fit.coef + h) - _value(statistic, fit.coef - h) for h in steps
            ]
            influence = influence[:, estimated] @ (slopes / steps.sum(axis=1)[:, None])
        return acceleration(influence, units.group, resamples.people)

    def _describe_failures(self) -> str:
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in self.failures.items())
        return (
            f"{self.n_failed:,} of {self.n_resamples:,} replicates failed ({reasons}). Standard "
            "errors leave them out. Intervals from percentiles keep the infinite ones."
        )

    def _report(self, method: str = "percentile", confidence_level: float = 0.95) -> Report:
        columns = self._columns(method, confidence_level)
        del columns["lower"], columns["upper"]
        ratio = self._fit.ratio_title
        table = [["", "coef", "bias", "se", ratio, *limit_headings(confidence_level)]]
        table += [
            [name, *map(format_number, row)]
            for name, *row in zip(self.names, *columns.values(), strict=True)
        ]
        title = "Bayesian bootstrap" if self._resamples.bayesian else "Bootstrap"
        scheme = self._resamples.units.describe()
        line = f"{self.n_resamples:,} replicates {scheme}, {method} intervals"
        warnings = [self._describe_failures()] if self.n_failed else []
        before = list(filter(None, [self._fit.formula, line, self._fit.note]))
        return Report(title, before, table, [], warnings=warnings)


def summarise(
    fit: Refittable, draws: Sequence[Resamples], replicates: Floats, status: Array, backend: str
) -> Bootstrap:
    # In any units, no square overflows. A power of two changes no digit.
    scale = np.ldexp(1.0, -np.frexp(np.where(fit.se > 0, fit.se, 1.0))[1])
    kept, p = replicates[status == 0] * scale, len(fit.coef)
    mean, cov = np.full(p, np.nan), np.full((p, p), np.nan)
    if len(kept) > 1:
        mean = kept.mean(axis=0)
        cov = np.einsum("ki,kj->ij", kept - mean, kept - mean) / (len(kept) - 1)
    with np.errstate(over="ignore"):
        se, cov = np.sqrt(cov.diagonal()) / scale, cov / scale / scale[:, None]
    return Bootstrap(
        replicates=read_only(replicates),
        se=read_only(se),
        cov=read_only(cov),
        bias=read_only(mean / scale - fit.coef),
        n_resamples=len(status),
        n_failed=len(status) - len(kept),
        backend=backend,
        _status=status,
        _fit=fit,
        _draws=draws,
    )


def _value(statistic: Statistic, coef: Floats) -> Floats:
    return np.asarray(statistic(np.array(coef)), np.float64).ravel()
