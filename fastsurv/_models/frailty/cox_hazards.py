"""Cumulative hazards from a Cox frailty model. Their errors take the variance as known."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.memory import allocate_curves
from fastsurv._data.formula.replay import Coding
from fastsurv._models.cox.baseline.estimation import build_predictor, linear_part
from fastsurv._models.cox.baseline.exposure import Exposure, Spans, find_spans
from fastsurv._models.cox.baseline.influence import ascending, places_by_key
from fastsurv._models.cox.baseline.moments import Moments, read_moments, warn_of_no_errors
from fastsurv._models.cox.baseline.predictor import Predictor, chosen_times
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.cox.risks import new_risks, own_or_new_linear, own_risks
from fastsurv._models.cox.saving import predictor_fields, read_predictor
from fastsurv._models.frailty.groups import Grouping
from fastsurv._models.frailty.search import Hazards
from fastsurv._models.inference.coefficients import needs_rows
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.storage.record import Record
from fastsurv_kernels.cox.products import Scores
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.frailty.inverse import Inverse
from fastsurv_kernels.frailty.marginal import spread
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats

_MOST_TIMES = 200
_MOST_SAVED, _MOST_TABULATED = 10**6, 10**7
"""Groups times event times."""


class CoxConditional(NamedTuple):
    """A `Conditional`."""

    predictor: Predictor
    effects: Floats
    regression: Floats
    """(G, p) -∂u/∂β"""
    variances: Floats
    """(G,) the log frailties', at known coefficients."""
    moments: Callable[[], Moments | None]
    """See `_baseline_moments`. Those of a file may lack the groups' part, or be absent."""
    model: CoxModel | None

    @property
    def coding(self) -> Coding:
        return self.predictor.coding

    def parameters(self, level: float) -> None:
        return None

    def log_ratios(self, data: Any, reference: Any, times: Floats) -> Floats:
        rows, base = self.predictor.read(data), self.predictor.read(reference)
        if np.any(rows.stratum != base.stratum[0]):
            raise OptionError("A Cox model has no hazard ratio between rows of different strata.")
        eta, origin = (self.predictor.eta(each, slice(None))[1] for each in (rows, base))
        return np.asarray(eta - origin)[:, None]

    def linear(self, data: Any, terms: Any, reference: Any, offset: Any) -> LinearRows:
        return own_or_new_linear(self.predictor, self._own, data, terms, reference, offset)

    def risks(self, asked: Judged, group: str | None) -> Risks:
        if asked.data is None:
            return own_risks(
                self._own(asked.what), self.predictor.linear.beta, lambda: self.predictor
            )
        return new_risks(self.predictor, asked, group)

    def hazards(
        self, data: Any, times: Floats | None, groups: Array | None, errors: bool = True
    ) -> Hazards:
        """To the Cox model's variance, this adds what the baseline owes to the frailties."""
        predictor, stepped = self.predictor, times is None
        rows, (beta, covariance) = predictor.read(data), predictor.linear[:2]
        times, p = chosen_times(predictor, rows.stratum, times, _MOST_TIMES), len(beta)
        moments = self.moments() if errors else None
        if errors and (moments is None or (groups is not None and len(moments.at(0, 0)) == 1 + p)):
            moments = None
            warn_of_no_errors()
        forever = np.broadcast_to(np.inf, rows.n)
        spans = find_spans(predictor, rows, slice(None), -forever, forever)
        exposure = Exposure(predictor, None)
        value, variance = allocate_curves(2, rows.n, len(times))
        variance[:] = np.nan
        for stratum, chosen in places_by_key(spans.stratum):
            own = Spans(*(each[chosen] for each in spans))
            risk = np.exp(np.clip(own.eta, -700, 700))
            for k, end in enumerate(predictor.passed(own.stratum[:1], times).tolist()):
                met = exposure.over(own, np.array([[end]]))[:, 0]
                value[chosen, k] = hazard = met[:, 0]
                if moments is None:
                    continue
                added, along, image = np.split(moments.at(stratum, end), [1, 1 + p])
                gradient, rest = met[:, 2:] + risk[:, None] * along, met[:, 1] + risk**2 * added
                if groups is not None:
                    g = np.broadcast_to(groups, rows.n)[chosen]
                    gradient -= hazard[:, None] * self.regression[g]
                    rest += hazard * (hazard * self.variances[g] - 2 * risk * image[g])
                variance[chosen, k] = np.maximum(rest, 0) + spread(gradient, np.asarray(covariance))
        if groups is not None:
            frailty = np.where(groups < 0, np.nan, np.exp(self.effects[groups]))[:, None]
            value, variance = value * frailty, variance * frailty**2
        return Hazards(times, value, variance, 0.0, 0.0, stepped)

    def content(self, named: bool) -> dict[str, Any]:
        table = moments.table() if (moments := self.moments()) else None
        if table is not None and not (named and len(self.effects) * len(table) <= _MOST_SAVED):
            table = table[:, : 1 + len(self.predictor.linear.beta)]
        groups = {"regression": self.regression, "variances": self.variances} if named else {}
        return predictor_fields(self.predictor) | {
            "ties": self.predictor.method(None),
            "moments": table,
            **groups,
        }

    def _own(self, what: str) -> CoxModel:
        if self.model is None:
            raise needs_rows(what)
        return self.model


def cox_conditional(
    model: CoxModel, grouping: Grouping, beta: Floats, covariance: Floats, effects: Floats,
    regression: Floats, inverse: Inverse,
) -> CoxConditional:  # fmt: skip
    """`inverse` is the log frailties' covariance at known coefficients."""
    predictor = build_predictor(model, beta, covariance, effects=effects[grouping.code])
    moments = partial(_baseline_moments, model, grouping, beta, effects, regression, inverse)
    return CoxConditional(predictor, effects, regression, inverse.diagonal, moments, model)


def read_cox_conditional(record: Record, effects: Floats, named: bool) -> CoxConditional:
    predictor = read_predictor(record, record.text("ties", ("efron", "breslow")))
    record.require("coding", predictor.coding.recipe and not (predictor.varies or predictor.robust))
    count, p, regression, variances = len(effects), len(predictor.linear.beta), NO_FLOATS, NO_FLOATS
    if named:
        regression = record.array("regression", (count, p), False)
        variances = record.array("variances", (count,), False)
    moments = partial(copy, read_moments(record, predictor.times, [1 + p, 1 + p + count]))
    return CoxConditional(predictor, effects, regression, variances, moments, None)


def _baseline_moments(
    model: CoxModel,
    grouping: Grouping,
    beta: Floats,
    effects: Floats,
    regression: Floats,
    inverse: Inverse,
) -> Moments:
    """With f (G,), how fast the baseline falls as each log frailty rises, and their covariance V:
    (1 + p + G,) fᵀ V f, then fᵀ `regression`, then V f."""
    linear, shift = linear_part(model, beta, None)
    data = model.with_offset(effects[grouping.code]).data
    sums = GroupSums(data, model.ties == "efron", grouping.code, grouping.size)
    point, offsets = sums.at(beta, np.zeros(grouping.size)), data.sets.stratum_times
    assert point is not None
    level, total = point.sums.at_risk[:, :2].T
    level = shift @ beta + (linear.offset_mean - data.offset_centre) - 2 * level
    place = ascending(offsets)
    _, ww, wr, rr = point.sums.efron * (sums.evaluator.mean_weight / total**2)
    survived, failed = np.column_stack([level, ww + 2 * wr + rr]), np.column_stack([level, ww + wr])

    def at(stratum: int, end: int) -> Floats:
        fall = sums.compensators(
            point, survived, failed, (offsets[stratum] <= place) & (place < end)
        )
        image = inverse.times(fall)
        return np.concatenate([[fall @ image], fall @ regression, image])

    def table() -> Floats | None:
        if grouping.size * len(place) > _MOST_TABULATED:
            return None
        falls = _running_compensators(sums, point.sums.scores, survived, failed)
        images = inverse.own[:, None] * falls + inverse.shared @ (inverse.shared.T @ falls)
        return np.column_stack(
            [np.einsum("gt,gt->t", falls, images), falls.T @ regression, images.T]
        )

    return Moments(at, table)


@np.errstate(all="ignore")
def _running_compensators(
    sums: GroupSums, scores: Scores, survived: Floats, failed: Floats
) -> Floats:
    """(G, m) `GroupSums.compensators` up to each event time, by stratum and then earliest first."""
    sets, (m, count), top = sums.data.sets, (len(survived), sums.n_groups), scores.level.max()
    offsets, last, order = sets.stratum_times, sets.slot >> 1, ascending(sets.stratum_times)
    edges = np.append(offsets[:-1] + m * np.arange(count)[:, None], m * count).astype(np.int32)
    risk, stratum_end = scores.rest * np.exp(scores.level - top), offsets[row_strata(sets) + 1]

    def binned(time: Array, weight: Floats) -> Floats:
        kept = time < stratum_end
        cells = sums.group[kept].astype(np.intp) * m + order[time[kept]]
        return np.asarray(np.bincount(cells, weight[kept], m * count), np.float64)

    joining = binned(last, risk) - (binned(sets.entry, risk) if len(sets.entry) else 0.0)
    at_risk = running_sums(edges, joining, backward=True).reshape(count, m)
    failing = binned(last, risk * (sets.slot & 1)).reshape(count, m)
    spared, struck = (
        (np.exp(steps[:, 0] + top) * steps[:, 1])[order] for steps in (survived, failed)
    )
    rises = at_risk * spared + failing * (struck - spared)
    return running_sums(edges, rises.ravel()).reshape(count, m)
