"""The hazard that rows meet over spans of event times, with what its variance needs."""

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastsurv._base.errors import InferenceWarning, warn
from fastsurv._data.formula.replay import CodedRows
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv._models.cox.baseline.robust import RobustBaseline
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.curves.step_influence import merge_channels, running_variances
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    from fastsurv._models.cox.baseline.influence import BaselineInfluence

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
    After a robust fit, its covariance with them follows.
    """

    def __init__(self, predictor: Predictor, method: str | None, errors: bool = True) -> None:
        self._predictor, self._time_effects = predictor, predictor.times.time_effects
        errors &= predictor.linear.covariance is not None
        self._steps = predictor.steps(method)[:, : None if errors else 1]
        self._method, self._robust, self._warned = predictor.method(method), None, False
        if errors and isinstance(predictor.robust, RobustBaseline):
            self._robust = predictor.robust
            own = self._robust.steps("efron" if self._method == "efron" else "breslow")
            self._steps = np.hstack(
                [self._steps[:, :1], own[:, :1], self._steps[:, 2:], own[:, 1:]]
            )
        self._sums = StepSums(self._steps, predictor.times.offsets)
        # Kalbfleisch and Prentice's steps take the variance of Breslow's.
        self._breslow = None
        if errors and method == "kalbfleisch-prentice":
            self._breslow = Exposure(predictor, "breslow")

    @property
    def n_columns(self) -> int:
        return int(self._steps.shape[1])

    @property
    def smooth(self) -> "Exposure":
        """The one whose hazard the variance is of."""
        return self._breslow or self

    def over(self, spans: Spans, until: Array | None = None) -> Floats:
        """(k, t, ·) up to the places until (k or 1, t); by default, over the whole spans."""
        first, end = spans.first[:, None], spans.end[:, None]
        end = end if until is None else np.minimum(end, until)
        with np.errstate(over="ignore", invalid="ignore"):
            result = (
                self._varying(spans, end) if self._time_effects else self._fixed(spans, first, end)
            )
        if self._breslow:
            result[..., 1:] = self._breslow.over(spans, until)[..., 1:]
        return result

    def curves(self, spans: Spans, until: Array, paths: Array | None = None) -> Floats:
        """As `over`, added up along the paths that begin at `paths` (c + 1,), if any.

        A cluster's influences on different steps are correlated, so a robust variance is a sum over
        the steps only for a single span that begins with its stratum.
        """
        met, offsets = self.over(spans, until), self._predictor.times.offsets
        met = met if paths is None else np.add.reduceat(met, paths[:-1])
        if not self._robust:
            return met
        risk, end = np.exp(np.clip(spans.eta, -700, 700)), np.minimum(spans.end[:, None], until)
        edges = np.arange(len(risk) + 1) if paths is None else paths
        single, first = np.diff(edges) == 1, spans.first[edges[:-1]]
        late = single & (first > offsets[spans.stratum[edges[:-1]]])
        curve, t = np.nonzero(late[:, None] & (end[edges[:-1]] > first[:, None]))
        if (len(curve) or not single.all()) and (influence := self.smooth._influence()):
            row = edges[curve]
            with np.errstate(over="ignore", invalid="ignore"):
                met[curve, t, 1] = risk[row] ** 2 * influence.between(first[curve], end[row, t])
            if not single.all():
                self._along_paths(influence, spans, until, risk, edges, met[..., 1])
        return met

    def _along_paths(
        self, influence: "BaselineInfluence", spans: Spans, until: Array, risk: Floats,
        edges: Array, out: Floats,
    ) -> None:  # fmt: skip
        """A sweep for each path of several spans."""
        times, strata = self._predictor.times, np.empty(0)
        for curve, (low, high) in enumerate(pairwise(edges.tolist())):
            if high - low == 1:
                continue
            own, example = np.unique(spans.stratum[low:high], return_index=True)
            if not np.array_equal(own, strata):
                strata, (moves, places) = own, influence.merged(own, times.time)
            effect = np.zeros(len(times.time))
            for k in range(low, high):
                effect[spans.first[k] : spans.end[k]] = risk[k]
            taken = np.sum(until[low + example] - times.offsets[own, None], axis=0)
            out[curve] = running_variances(moves, effect[places, None])[taken, 0]

    def areas(self, stratum: int, steps: slice, widths: Floats, z: Floats, eta: Floats) -> Floats:
        """(k, ·) the area under each curve over its first steps, which last `widths`.

        It takes the place of the cumulative hazard. A step lowers it by the step times the area A
        that comes later, so its error is that of Σ A h.
        """
        own, smooth, effects = self._steps[steps, 0], self.smooth._steps[steps], self._time_effects
        if effects is not None:
            by_time, beta, result = effects.by_column[steps], self._predictor.linear.beta, []
            for x, offset in zip(z, eta, strict=True):
                linear = offset + (x * by_time) @ beta
                later = _later_areas(_at_risk(own[:, None], z[0, :0], linear).T, widths)
                result.append(_weighted_steps(later, _at_risk(smooth, x * by_time, linear))[0])
                result[-1][0] = later[0, :1].sum()
            return np.array(result)
        risk = np.exp(np.clip(eta, -700, 700))
        with np.errstate(over="ignore", invalid="ignore"):
            later = _later_areas(risk[:, None] * own, widths)
            met = _at_risk(_weighted_steps(later, smooth), z, eta)
        met[:, 0] = later[:, :1].sum(axis=1)
        if self._robust and len(widths) and (influence := self.smooth._influence()):
            channel = influence.channel(stratum)
            moves, effect = merge_channels([channel]), np.zeros((len(channel.loss), 1))
            for k, area in enumerate(later):
                effect[: len(area), 0] = risk[k] * area
                met[k, 1] = running_variances(moves, effect)[len(area), 0]
        return met

    @property
    def correlated(self) -> bool:
        """Whether the baselines of different strata are."""
        return self._robust is not None and self._robust.nesting.crossed

    def mix(self, strata: Array, times: Floats, slopes: Floats, out: Floats) -> None:
        """out (t,) becomes the variance of Σ slopes (k, t) · the strata's correlated baselines."""
        if influence := self.smooth._influence():
            until = self._predictor.passed(strata[:, None], times)
            out[:] = influence.of_mixture(strata, until, slopes, self._predictor.times.time)

    def _influence(self) -> "BaselineInfluence | None":
        assert self._robust is not None
        influence = self._robust.influence(self._method)
        if influence is None and not self._warned:
            self._warned = True
            warn(
                "Robust errors of conditional curves, paths, restricted means and means over "
                "strata need the fit's rows, which a model that was saved or fitted in blocks "
                "lacks. These are approximate: they take the baseline's steps as uncorrelated.",
                InferenceWarning,
            )
        return influence

    def _fixed(self, spans: Spans, first: Array, end: Array) -> Floats:
        if np.all(first == first[0]) and np.all(end == end[0]):
            first, end = first[:1], end[:1]
        return _at_risk(self._sums.between(first, end), spans.z[:, None], spans.eta[:, None])

    def _varying(self, spans: Spans, end: Array) -> Floats:
        assert self._time_effects is not None
        result = np.zeros((*end.shape, self._steps.shape[1]))
        for k, first in enumerate(spans.first.tolist()):
            own = slice(first, max(int(end[k].max()), first))
            z = spans.z[k] * self._time_effects.functions[own][:, self._time_effects.of_column]
            steps = _at_risk(self._steps[own], z, spans.eta[k] + z @ self._predictor.linear.beta)
            totals = np.cumsum(np.vstack([np.zeros(steps.shape[1]), steps]), axis=0)
            result[k] = totals[np.maximum(end[k] - first, 0)] + 0 * spans.eta[k]
        return result

    def standard_error(self, exposure: Floats) -> Floats:
        """Of the cumulative hazard."""
        covariance = self._predictor.linear.covariance
        if covariance is None:
            return np.full(exposure.shape[:-1], np.nan)
        flat, p = exposure.reshape(-1, exposure.shape[-1]), len(covariance)
        gradient = flat[:, 2 : 2 + p]
        with np.errstate(over="ignore", invalid="ignore"):
            variance = flat[:, 1] + np.einsum("ij,ij->i", gradient @ covariance, gradient).clip(0)
            if self._robust:
                variance += 2 * np.einsum("ij,ij->i", gradient, flat[:, 2 + p :])
            return np.asarray(np.sqrt(np.maximum(variance, 0)).reshape(exposure.shape[:-1]))


def _later_areas(rises: Floats, widths: Floats) -> Floats:
    """(k, t) the area from each step on, under curves whose hazards have these rises."""
    areas = np.exp(-np.cumsum(rises, axis=1)) * widths
    return np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]


def _weighted_steps(weights: Floats, steps: Floats) -> Floats:
    """(k, c) sums of steps (t, c), whose variances take the squares of the weights (k, t)."""
    sums = weights @ steps
    sums[:, 1:2] = weights**2 @ steps[:, 1:2]
    return np.asarray(sums)


def _at_risk(sums: Floats, z: Floats, eta: Floats) -> Floats:
    risk = np.exp(np.clip(eta, -700, 700))
    result = risk[..., None] * sums
    if sums.shape[-1] > 1:
        result[..., 1] *= risk
        gradient = result[..., 2 : 2 + z.shape[-1]]
        np.subtract(result[..., :1] * z, gradient, out=gradient)
    return np.asarray(result)


def find_spans(
    predictor: Predictor, rows: CodedRows, part: slice | Array, start: Floats, stop: Floats
) -> Spans:
    stratum = rows.stratum[part]
    with np.errstate(invalid="ignore"):
        first, end = (predictor.passed(stratum, edge) for edge in (start, stop))
    return Spans(stratum, first, end, *predictor.eta(rows, part))
