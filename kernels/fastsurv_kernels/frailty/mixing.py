"""The frailty distributions, integrated out of a group's likelihood.

A group with d events and cumulative hazard H contributes φ = log E[Zᵈ exp(-Z H)]. The variance θ is
that of Z for the gamma, whose mean is 1, and of u = log Z for the lognormal, whose median is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.frailty.stirling import rising_excess
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import kernel
from fastsurv_kernels.runtime.threads import run_tasks

INTEGRATIONS = ("quadrature", "laplace")

_NEGLIGIBLE = -38.0
_GROUPS_EACH = 1 << 13


class Integral(NamedTuple):
    """(G,) φ and its derivatives in a = log H and s = log θ."""

    value: Floats
    a: Floats
    s: Floats
    aa: Floats
    cross: Floats
    ss: Floats


class Mode(NamedTuple):
    """(G,) where the posterior density of u = log Z peaks."""

    u: Floats
    variance: Floats
    """The inverse of its curvature there."""
    a: Floats
    """∂u/∂a"""
    s: Floats
    """∂u/∂s"""


class Mixing(NamedTuple):
    gamma: bool
    variance: float
    laplace: bool = False
    """Whether to take Laplace's approximation to the lognormal integral."""

    def penalty(self, u: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log density of u (G,), from zero at u = 0; its slopes; and its curvatures."""
        precision = 1 / self.variance
        if not self.gamma:
            return precision * float(np.sum(u * u)) / 2, precision * u, np.full(len(u), precision)
        excess = np.expm1(u)
        return precision * float(np.sum(excess - u)), precision * excess, precision * np.exp(u)

    def mode(self, events: Floats, hazard: Floats) -> Mode:
        theta = self.variance
        if self.gamma:
            seen, met = theta * events, theta * hazard
            slope = seen / (1 + seen) - met / (1 + met)
            return Mode(np.log1p(seen) - np.log1p(met), theta / (1 + seen), -met / (1 + met), slope)
        from scipy.special import wrightomega

        # w = θ H exp(u) solves w + log w = log θH + θd. Each form of u cancels in one regime.
        with np.errstate(divide="ignore", invalid="ignore"):
            w = wrightomega(np.log(theta * hazard) + theta * events)
            u = np.where(w > 1, np.log(w / (theta * hazard)), theta * events - w)
        return Mode(u, theta / (1 + w), -w / (1 + w), u / (1 + w))

    def integrate(self, events: Floats, hazard: Floats) -> Integral:
        if not self.variance:
            zero = np.zeros(len(hazard))
            return Integral(-hazard, -hazard, zero, -hazard, zero, zero)
        if self.gamma:
            return _gamma(1 / self.variance, events, hazard)
        u = self.mode(events, hazard).u
        if self.laplace:
            return _laplace(self.variance, events, hazard * np.exp(u), u)
        events, expected, out = np.array(events), hazard * np.exp(u), np.empty((len(u), 6))

        def task(number: int) -> None:
            part = slice(number * _GROUPS_EACH, (number + 1) * _GROUPS_EACH)
            _trapezoid(self.variance, events[part], expected[part], u[part], out[part])

        run_tasks(task, -(-len(u) // _GROUPS_EACH))
        return Integral(*out.T)

    def marginal(self, hazard: Floats) -> tuple[Floats, Floats, Floats]:
        """For cumulative hazards H at Z = 1: the population's, -log E exp(-Z H); its slope in H,
        which is the survivors' mean Z; and its slope in log θ."""
        known = np.isfinite(hazard)
        flat = np.maximum(np.where(known, hazard, 0.0), 1e-200).ravel()
        found = self._replace(laplace=False).integrate(np.zeros(len(flat)), flat)
        # Rounding in the integral would swamp a tiny hazard.
        tiny = -found.a < 1e-8
        cumulative = np.where(tiny, -found.a, -found.value) * (flat > 1e-200)
        slope = np.where(tiny, cumulative * (0 if self.gamma else self.variance / 2), -found.s)
        cumulative, mean, slope = (
            each.reshape(hazard.shape) for each in (cumulative, -found.a / flat, slope)
        )
        return np.where(known, cumulative, hazard), np.where(known, mean, np.nan), slope


def _gamma(shape: float, d: Floats, hazard: Floats) -> Integral:
    excess, slope, bend = rising_excess(shape, d)
    total, met = shape + d, shape + hazard
    u, gap = np.log1p(d / shape) - np.log1p(hazard / shape), (d - hazard) / met
    first = slope + u - gap
    second = bend + gap * gap / total
    a = -total * hazard / met
    return Integral(
        excess + total * u - d,
        a,
        -shape * first,
        a * shape / met,
        -shape * gap * hazard / met,
        shape * (first + shape * second),
    )


def _laplace(theta: float, d: Floats, m: Floats, u: Floats) -> Integral:
    """φ = d u - m - u²/2θ - ½ log(1 + w) at the mode u, with m = H exp(u) and w = θ m."""
    w, half = theta * m, u * u / (2 * theta)
    k = 1 / (1 + w)
    slope, along = -0.5 * w * k, 1 + u * k
    bend = slope * k * k * (1 - w)
    return Integral(
        d * u - m - half - 0.5 * np.log1p(w),
        slope * k - m,
        half + slope * along,
        (bend - m) * k,
        bend * along - m * u * k,
        half * (2 * k - 1) + slope * k * (along * along + u * k * (1 - w * along)),
    )


@kernel
def _trapezoid(theta: float, d: Floats, expected: Floats, mode: Floats, out: Floats) -> None:
    """out (G, 6) = `Integral` of the lognormal, from the posterior moments of m = H eᵘ and u²/2θ.

    `expected` (G,) is m at the `mode` (G,). The integrand is log-concave, so steps go outwards
    until it is negligible. Unlike Gauss-Hermite nodes, they follow the skew of a large variance.
    """
    for g in range(len(d)):
        peak, top = expected[g], mode[g] * mode[g] / (2 * theta)
        step = 1 / math.sqrt((peak + 1 / theta) / 0.36 + 8.0)
        total, m1, q1, mm, mq, qq = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for direction in (-1.0, 1.0):
            fall, v = 0.0, 0.0
            while fall > _NEGLIGIBLE:
                v += direction * step
                m, q = peak * math.expm1(min(v, 600.0)), v * (mode[g] + v / 2) / theta
                fall = d[g] * v - m - q
                if fall > _NEGLIGIBLE:
                    weight = math.exp(fall)
                    total, m1, q1 = total + weight, m1 + weight * m, q1 + weight * q
                    mm, mq, qq = mm + weight * m * m, mq + weight * m * q, qq + weight * q * q
        m1, q1 = m1 / total, q1 / total
        area = total * step / math.sqrt(2 * math.pi * theta)
        out[g, 0] = d[g] * mode[g] - peak - top + math.log(area)
        out[g, 1], out[g, 2] = -peak - m1, top + q1 - 0.5
        out[g, 3], out[g, 4] = mm / total - m1 * m1 - peak - m1, m1 * q1 - mq / total
        out[g, 5] = qq / total - q1 * q1 - top - q1
