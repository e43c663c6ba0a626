"""From counts to survival curves with their errors and limits."""

from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import InferenceWarning, warn
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.curves.sandwich import Sandwich
from fastsurv._models.curves.steps import hazard_limits, ratio, survival_limits, values_at
from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.curves.influence import robust_variances
from fastsurv_kernels.curves.product_limit import ProductLimit, product_limit
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE, snap
from fastsurv_kernels.runtime.arrays import Floats

ESTIMATORS = {"kaplan-meier": "Kaplan-Meier", "nelson-aalen": "Nelson-Aalen"}
VARIANCES = ("greenwood", "peto")


class Settings(NamedTuple):
    estimator: str = "kaplan-meier"
    variance: str = "greenwood"
    interval: str = "log"
    confidence_level: float = 0.95
    tolerance: float = TIE_TOLERANCE
    """The relative difference under which two times are one."""


class Band(NamedTuple):
    """Each is (m,)."""

    value: Floats
    se: Floats
    lower: Floats
    upper: Floats

    def columns(self, name: str) -> dict[str, Floats]:
        return {name: self.value, "se": self.se, "lower": self.lower, "upper": self.upper}


class Curves(NamedTuple):
    counts: Counts
    settings: Settings
    sandwich: Sandwich | None
    sums: ProductLimit
    """With robust variances if there is a sandwich."""
    survival: Band

    @property
    def known_until(self) -> Floats:
        """(c,) the end of each curve's follow-up, or infinity if it has fallen to zero."""
        last = self.counts.offsets[1:] - 1
        return np.where(self.survival.value[last] == 0, np.inf, self.counts.time[last])

    def cumulative_hazard(self, estimator: str) -> Band:
        settings = self.settings
        value, variance = self.sums.cumulative_hazard, self.sums.hazard_variance
        if estimator == "kaplan-meier":
            with np.errstate(divide="ignore"):
                value = 0.0 - np.log(self.sums.survival)
            variance = np.where(np.isinf(value), np.nan, self.sums.log_variance)
        se = np.sqrt(variance)
        return Band(
            value, se, *hazard_limits(value, se, settings.interval, settings.confidence_level)
        )

    def read(self, band: Band, initial: float, times: Floats, until: Floats | None) -> Band:
        """The band at the times, curve after curve. NaN past `until` (c,), if that is given."""
        before = np.outer([initial, 0.0, initial, initial], np.ones(self.counts.n_curves))
        result = values_at(self.counts, band, before, times, until, self.settings.tolerance)
        return Band(*result.reshape(4, -1))

    def n_at_risk(self, times: Floats) -> Floats:
        """(c, times)"""
        result = np.zeros((self.counts.n_curves, len(times)))
        for curve, row in enumerate(result):
            time, n_risk = (
                v[self.counts.cells(curve)] for v in (self.counts.time, self.counts.n_risk)
            )
            following = np.searchsorted(time, snap(times, time, self.settings.tolerance))
            row[following < len(time)] = n_risk[following[following < len(time)]]
        return result


def estimate_curves(counts: Counts, settings: Settings, sandwich: Sandwich | None = None) -> Curves:
    """Every curve must have a cell."""
    sums = product_limit(counts.offsets, counts.n_risk, counts.n_event)
    if sandwich is not None:
        jumps = np.array([log_survival_jumps(counts, estimator) for estimator in ESTIMATORS])
        log_variance, variance = robust_variances(counts, sandwich.cells, sandwich.units, jumps)
        sums = sums._replace(log_variance=log_variance, hazard_variance=variance)
    survival, variance = sums.survival, sums.log_variance
    if settings.estimator == "nelson-aalen":
        survival, variance = np.exp(-sums.cumulative_hazard), sums.hazard_variance
    elif settings.variance == "peto":
        variance = _peto_variance(counts, survival)
        sums = sums._replace(log_variance=variance)
    with np.errstate(invalid="ignore"):
        se = np.sqrt(variance)
        se *= survival
    limits = survival_limits(survival, se, settings.interval, settings.confidence_level)
    return Curves(counts, settings, sandwich, sums, Band(survival, se, *limits))


def follow_up_curves(curves: Curves) -> Curves:
    """The Kaplan-Meier curves of the censoring times."""
    counts, settings, sandwich = curves[:3]
    staying = counts.n_risk - counts.n_event - counts.n_censor
    entering = np.append(counts.n_risk[1:], 0) > staying + 1e-9 * counts.n_risk
    entering[counts.offsets[1:] - 1] = False
    if np.any(entering & (counts.n_censor > 0)):
        warn(
            "Some rows are censored just when others start. If they are pieces of one person's "
            "follow-up, the median follow-up is too short: give each person one row.",
            InferenceWarning,
        )
    if sandwich is not None:
        sandwich = sandwich._replace(cells=sandwich.cells._replace(event=~sandwich.cells.event))
    settings = settings._replace(estimator="kaplan-meier")
    turned = counts._replace(n_event=counts.n_censor, n_censor=counts.n_event)
    return estimate_curves(turned, settings, sandwich)


def log_survival_jumps(counts: Counts, estimator: str) -> Floats:
    """(m,) how fast −log survival rises with the weight that fails in each cell."""
    spared = counts.n_risk - counts.n_event if estimator == "kaplan-meier" else counts.n_risk
    return ratio(1.0, spared)


def _peto_variance(counts: Counts, survival: Floats) -> Floats:
    """(1 − S) / n, with n at risk at the latest event. Before any, 1 − S is zero."""
    latest = np.maximum.accumulate(np.where(counts.n_event > 0, np.arange(len(survival)), 0))
    return np.where(survival > 0, ratio(1 - survival, counts.n_risk[latest]), np.inf)


def origins(rows: SurvivalRows, counts: Counts, start_time: float | None) -> Floats:
    first = np.zeros(counts.n_curves) if rows.start is None else counts.time[counts.offsets[:-1]]
    return first if start_time is None else np.maximum(first, start_time)
