"""Cumulative hazards from a Cox frailty model. Their errors take the variance as known."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.memory import allocate_curves
from fastsurv._data.formula.replay import Coding
from fastsurv._models.cox.baseline.estimation import build_predictor, coding_of, linear_part
from fastsurv._models.cox.baseline.exposure import Exposure, Spans, find_spans
from fastsurv._models.cox.baseline.influence import ascending
from fastsurv._models.cox.baseline.predictor import Predictor, default_times, warn_past_follow_up
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.frailty.groups import Grouping
from fastsurv._models.frailty.search import Hazards
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.frailty.inverse import Inverse
from fastsurv_kernels.frailty.marginal import spread
from fastsurv_kernels.runtime.arrays import Array, Floats

_MOST_TIMES = 200


class CoxConditional(NamedTuple):
    """A `Conditional`."""

    model: CoxModel
    grouping: Grouping
    beta: Floats
    covariance: Floats
    effects: Floats
    regression: Floats
    """(G, p) -∂u/∂β"""
    inverse: Inverse
    """The log frailties' covariance at known coefficients."""

    @property
    def coding(self) -> Coding:
        return coding_of(self.model)

    def parameters(self, level: float) -> None:
        return None

    def log_ratios(self, data: Any, reference: Any, times: Floats) -> Floats:
        predictor = self._predictor(self._with_effects())
        rows, base = predictor.read(data), predictor.read(reference)
        if np.any(rows.stratum != base.stratum[0]):
            raise OptionError("A Cox model has no hazard ratio between rows of different strata.")
        eta, origin = (predictor.eta(each, slice(None))[1] for each in (rows, base))
        return np.asarray(eta - origin)[:, None]

    def hazards(self, data: Any, times: Floats | None, groups: Array | None) -> Hazards:
        """To the Cox model's variance, this adds what the baseline owes to the frailties."""
        model = self._with_effects()
        predictor = self._predictor(model)
        rows, stepped = predictor.read(data), times is None
        if times is None:
            times = default_times(predictor, rows.stratum)
            times = times[
                np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
            ]
        else:
            warn_past_follow_up(predictor, rows.stratum, times)
        forever = np.broadcast_to(np.inf, rows.n)
        spans = find_spans(predictor, rows, slice(None), -forever, forever)
        exposure, slopes = Exposure(predictor, None), _BaselineSlopes(model, self)
        value, variance = allocate_curves(2, rows.n, len(times))
        own_variance = self.inverse.diagonal
        for stratum in np.unique(spans.stratum):
            chosen = np.flatnonzero(spans.stratum == stratum)
            own = Spans(*(each[chosen] for each in spans))
            risk = np.exp(np.clip(own.eta, -700, 700))
            for k, end in enumerate(predictor.passed(stratum, times).tolist()):
                met = exposure.over(own, np.array([[end]]))[:, 0]
                fall = slopes.between(int(predictor.times.offsets[stratum]), end)
                image = self.inverse.times(fall)
                gradient = met[:, 2:] + risk[:, None] * (fall @ self.regression)
                hazard, rest = met[:, 0], met[:, 1] + risk**2 * (fall @ image)
                if groups is not None:
                    g = np.broadcast_to(groups, rows.n)[chosen]
                    gradient -= hazard[:, None] * self.regression[g]
                    rest += hazard * (hazard * own_variance[g] - 2 * risk * image[g])
                value[chosen, k] = hazard
                variance[chosen, k] = np.maximum(rest, 0) + spread(gradient, self.covariance)
        if groups is not None:
            frailty = np.where(groups < 0, np.nan, np.exp(self.effects[groups]))[:, None]
            value, variance = value * frailty, variance * frailty**2
        return Hazards(times, value, variance, 0.0, 0.0, stepped)

    def _with_effects(self) -> CoxModel:
        data, offset = self.model.data, self.effects[self.grouping.code]
        offset = offset + data.offset if len(data.offset) else offset
        return self.model._replace(data=data._replace(offset=offset))

    def _predictor(self, model: CoxModel) -> Predictor:
        return build_predictor(model, self.beta, self.covariance)


class _BaselineSlopes:
    """How fast the predictor's baseline falls as each log frailty rises."""

    def __init__(self, model: CoxModel, fitted: CoxConditional) -> None:
        data, grouping = model.data, fitted.grouping
        self._sums = GroupSums(data, model.ties == "efron", grouping.code, grouping.size)
        point = self._sums.at(fitted.beta, np.zeros(grouping.size))
        assert point is not None
        self._point, self._place = point, ascending(data.sets.stratum_times)
        linear, shift = linear_part(model, fitted.beta, None)
        origin = shift @ fitted.beta + (linear.offset_mean - data.offset_centre)
        level, total = point.sums.at_risk[:, :2].T
        _, ww, wr, rr = point.sums.efron * (self._sums.evaluator.mean_weight / total**2)
        self._survived = np.column_stack([origin - 2 * level, ww + 2 * wr + rr])
        self._failed = np.column_stack([origin - 2 * level, ww + wr])

    def between(self, first: int, end: int) -> Floats:
        """(G,) over these of the predictor's event times."""
        chosen = (first <= self._place) & (self._place < end)
        return self._sums.charge(self._point, self._survived, self._failed, chosen)
