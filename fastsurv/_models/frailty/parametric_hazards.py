"""Cumulative hazards from a parametric frailty model, with errors by the delta method."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.memory import allocate_curves
from fastsurv._data.formula.replay import Coding
from fastsurv._models.frailty.search import Hazards
from fastsurv._models.parametric.fitted import FittedParametric, parameter_columns
from fastsurv._models.parametric.risks import linear_rows, parametric_risks
from fastsurv._models.parametric.saving import parametric_content, read_parametric
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.coefficients import as_frame
from fastsurv._output.storage.record import Record
from fastsurv_kernels.frailty.marginal import spread
from fastsurv_kernels.parametric.standard import SURVIVAL
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Floats

if TYPE_CHECKING:
    import pandas as pd

_GRID = 200


class ParametricConditional(NamedTuple):
    """A `Conditional`."""

    given: FittedParametric
    """The parameters and predictor at a frailty of 1. Its other fields are not this model's."""
    covariance: Floats
    """Of the p parameters and the log of the variance."""
    effects: Floats
    posterior: Floats
    """(G,) the effects' variances at known parameters."""
    slopes: Floats
    """(G, p + 1) the effects' derivatives."""

    @property
    def coding(self) -> Coding:
        return self.given._predictor.coding

    def parameters(self, level: float) -> "pd.DataFrame":
        return as_frame(*parameter_columns(self.given, level))

    def log_ratios(self, data: Any, reference: Any, times: Floats) -> Floats:
        predictor = self.given._predictor
        return predictor.log_hazards(predictor.read(data), times, reference)[0]

    def linear(self, data: Any, terms: Any, reference: Any, offset: Any) -> LinearRows:
        return linear_rows(self.given, data, reference, offset)

    def risks(self, asked: Judged, group: str | None) -> Risks:
        return parametric_risks(self.given, asked, group)

    def content(self, named: bool) -> dict[str, Any]:
        groups = {"posterior": self.posterior, "slopes": self.slopes} if named else {}
        return {"given": parametric_content(self.given), "covariance": self.covariance, **groups}

    @np.errstate(over="ignore", invalid="ignore")
    def hazards(
        self, data: Any, times: Floats | None, groups: Array | None, errors: bool = True
    ) -> Hazards:
        predictor = self.given._predictor
        who = predictor.read(data)
        times = np.linspace(0, predictor.last, _GRID + 1)[1:] if times is None else times
        n, count = len(who.x), len(times)
        value, variance, joint = allocate_curves(3, n, count)
        for part in predictor.blocks(n, count):
            rows = np.arange(n)[part].repeat(count)
            found = predictor.log(SURVIVAL, who.take(rows), np.resize(times, len(rows)))
            hazard, gradient = 0.0 - found.value, np.pad(-found.gradient.T, ((0, 0), (0, 1)))
            rest = 0 * hazard
            if groups is not None:
                g = np.broadcast_to(groups, n)[rows]
                frailty = np.where(g < 0, np.nan, np.exp(self.effects[g]))
                gradient = frailty[:, None] * (gradient + hazard[:, None] * self.slopes[g])
                hazard = hazard * frailty
                rest = hazard * hazard * self.posterior[g]
            value[part].flat, joint[part].flat = hazard, gradient @ self.covariance[-1]
            variance[part].flat = rest + spread(gradient, self.covariance)
        return Hazards(times, value, variance, joint, float(self.covariance[-1, -1]), False)


def read_parametric_conditional(
    record: Record, effects: Floats, named: bool
) -> ParametricConditional:
    given = read_parametric(record.record("given"))
    count, size = len(effects), len(given.all_coef) + 1
    covariance = record.array("covariance", (size, size), False)
    posterior = slopes = NO_FLOATS
    if named:
        posterior = record.array("posterior", (count,), False)
        slopes = record.array("slopes", (count, size), False)
    return ParametricConditional(given, covariance, effects, posterior, slopes)
