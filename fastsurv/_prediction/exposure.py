"""The hazard that rows meet over spans of event times, with what its variance needs."""

from typing import NamedTuple

import numpy as np

from fastsurv._prediction.predictor import Predictor
from fastsurv_kernels.arrays import Array, Floats
from fastsurv_kernels.counts import running_sums

_FEWEST_DIGITS = 1e-4


class Spans(NamedTuple):
    """k rows, each at risk for the event times `first` to `end` - 1 of its stratum."""

    stratum: Array
    first: Array
    end: Array
    z: Floats
    eta: Floats


class StepSums:
    """Sums of the rows of steps (m, c) over ranges that lie within a stratum."""

    def __init__(self, steps: Floats, offsets: Array) -> None:
        self._steps, self._opens = steps, np.zeros(len(steps) + 1, np.bool_)
        self._opens[offsets] = True
        self._totals = np.column_stack([running_sums(offsets, column) for column in steps.T])

    def between(self, first: Array, end: Array) -> Floats:
        """(*shape, c)"""
        first, end = np.broadcast_arrays(first, end)
        sums, later = self._totals[end - 1], (end > first) & ~self._opens[first]
        sums[end <= first] = 0.0
        whole = sums[later]
        with np.errstate(invalid="ignore"):
            part = whole - self._totals[first[later] - 1]
        # After a far larger step, a difference of totals would keep too few digits.
        lost = ~np.all(part[:, :2] > _FEWEST_DIGITS * whole[:, :2], axis=1)
        part[lost] = self._add_up(first[later][lost], end[later][lost])
        sums[later] = part
        return np.asarray(sums)

    def _add_up(self, first: Array, end: Array) -> Floats:
        """From sums of 1, 2, 4, ... neighbouring steps, with no subtraction."""
        sums, tier = np.zeros((len(first), self._steps.shape[1])), self._steps
        while (active := first < end).any():
            left, right = active & (first % 2 == 1), active & (end % 2 == 1)
            sums[left] += tier[first[left]]
            sums[right] += tier[end[right] - 1]
            first, end, tier = (first + 1) // 2, end // 2, tier[: len(tier) & -2 : 2] + tier[1::2]
        return sums


class Exposure:
    """Each result has the columns of `Predictor.steps`, or only the first without `errors`.

    They are the cumulative hazard, its variance at fixed coefficients, and its gradient in them.
    """

    def __init__(self, predictor: Predictor, method: str | None, errors: bool = True) -> None:
        self._predictor, self._timing = predictor, predictor.times.timing
        errors &= predictor.linear.covariance is not None
        self._steps = predictor.steps(method)[:, : None if errors else 1]
        self._sums = StepSums(self._steps, predictor.times.offsets)
        # Kalbfleisch and Prentice's steps take the variance of Breslow's.
        self._breslow = None
        if errors and method == "kalbfleisch-prentice":
            self._breslow = Exposure(predictor, "breslow")

    @property
    def smooth(self) -> "Exposure":
        """The one whose hazard the variance is of."""
        return self._breslow or self

    def over(self, spans: Spans, until: Array | None = None) -> Floats:
        """(k, t, ·) up to the places until (k or 1, t); by default, over the whole spans."""
        first, end = spans.first[:, None], spans.end[:, None]
        end = end if until is None else np.minimum(end, until)
        with np.errstate(over="ignore", invalid="ignore"):
            result = self._varying(spans, end) if self._timing else self._fixed(spans, first, end)
        if self._breslow:
            result[..., 1:] = self._breslow.over(spans, until)[..., 1:]
        return result

    def _fixed(self, spans: Spans, first: Array, end: Array) -> Floats:
        if np.all(first == first[0]) and np.all(end == end[0]):
            first, end = first[:1], end[:1]
        return _at_risk(self._sums.between(first, end), spans.z[:, None], spans.eta[:, None])

    def _varying(self, spans: Spans, end: Array) -> Floats:
        assert self._timing is not None
        result = np.zeros((*end.shape, self._steps.shape[1]))
        for k, first in enumerate(spans.first.tolist()):
            own = slice(first, max(int(end[k].max()), first))
            z = spans.z[k] * self._timing.functions[own][:, self._timing.of_column]
            steps = _at_risk(self._steps[own], z, spans.eta[k] + z @ self._predictor.linear.beta)
            totals = np.cumsum(np.vstack([np.zeros(steps.shape[1]), steps]), axis=0)
            result[k] = totals[np.maximum(end[k] - first, 0)] + 0 * spans.eta[k]
        return result

    def standard_error(self, exposure: Floats) -> Floats:
        """Of the cumulative hazard."""
        covariance = self._predictor.linear.covariance
        if covariance is None:
            return np.full(exposure.shape[:-1], np.nan)
        gradient = exposure[..., 2:].reshape(exposure[..., 0].size, len(covariance))
        with np.errstate(over="ignore", invalid="ignore"):
            spread = np.einsum("ij,ij->i", gradient @ covariance, gradient)
            return np.asarray(
                np.sqrt(exposure[..., 1] + np.maximum(spread, 0).reshape(exposure.shape[:-1]))
            )


def _at_risk(sums: Floats, z: Floats, eta: Floats) -> Floats:
    risk = np.exp(np.clip(eta, -700, 700))
    result = risk[..., None] * sums
    if sums.shape[-1] > 1:
        result[..., 1] *= risk
        np.subtract(result[..., :1] * z, result[..., 2:], out=result[..., 2:])
    return np.asarray(result)
