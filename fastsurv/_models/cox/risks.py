"""A Cox model's linear predictors and risks, for its own rows or for new ones."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._data.formula.replay import CodedRows, row_blocks
from fastsurv._data.rows.design import Term
from fastsurv._models.cox.baseline.exposure import StepSums
from fastsurv._models.cox.baseline.predictor import Linear, Predictor
from fastsurv._models.cox.model import CoxModel, refuse_time_effects
from fastsurv._models.inference.coefficients import terms_or_columns
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.risks import Judged, Risks, own_outcomes, read_outcomes
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints


class OwnRows:
    """A model's input rows, as `NewRows` would read them."""

    def __init__(self, model: CoxModel) -> None:
        data, self._position = model.data, model.sample.input_position
        self._covariates = data.covariates
        self.complete = model.sample.used
        self.n = len(self._position)
        self.stratum: Ints = row_strata(data.sets)[self._position]
        self.offset = np.full(self.n, data.offset_centre)
        self.offset += data.offset[self._position] if len(data.offset) else 0.0

    def blocks(self, values_each: int = 0) -> list[slice]:
        return row_blocks(self.n, max(self._covariates.p, values_each))

    def matrix(self, rows: slice | Array) -> Floats:
        own, position = self._covariates, self._position[rows]
        return np.where(
            position[:, None] < 0, np.nan, own.matrix[position] * own.scale + own.centre
        )


def linear_rows(
    predictor: Predictor, rows: CodedRows, terms: tuple[Term, ...] | None, reference: Any
) -> LinearRows:
    if predictor.varies:
        raise OptionError("With terms in time(), a row has no single linear predictor or risk.")
    linear, reference = predictor.linear, "sample" if reference is None else reference
    level, origin = linear.eta_at(reference), linear.z_at(reference)
    found = (predictor.eta(rows, part) for part in rows.blocks())
    blocks = ((eta - level, z - origin) for z, eta in found)
    return LinearRows(
        blocks, linear.beta, linear.covariance, terms_or_columns(predictor.coding.names, terms)
    )


def own_or_new_linear(
    predictor: Predictor, model: Callable[[str], CoxModel], data: Any,
    terms: tuple[Term, ...] | None, reference: Any, offset: Any,
) -> LinearRows:  # fmt: skip
    """`model` gives the fit's rows, or refuses what it is told they are for."""
    rows: CodedRows
    if data is not None:
        rows = predictor.read(data, needs_strata=False, offset=offset)
    elif offset is not None:
        raise OptionError("strata and offset describe new rows, but there are none.")
    else:
        rows = OwnRows(model("Prediction without new_data"))
    return linear_rows(predictor, rows, terms, reference)


def own_eta(model: CoxModel, linear: Linear) -> Floats:
    """(n,) for the sorted rows, as `Predictor.eta` gives it."""
    shift = linear.centred(model.data.covariates.centre) @ linear.beta
    return np.asarray(
        model.eta(linear.beta) + (shift + model.data.offset_centre - linear.offset_mean)
    )


def own_risks(model: CoxModel, beta: Floats, find_predictor: Callable[[], Predictor]) -> Risks:
    """The baseline is estimated only if it is wanted."""

    def hazards(times: Floats) -> Iterator[Floats]:
        predictor = find_predictor()
        eta, stratum = own_eta(model, predictor.linear), row_strata(model.data.sets)
        return proportional_hazards(predictor, predictor.steps(None), eta, stratum, times)

    return Risks(own_outcomes(model.population), model.eta(beta), hazards)


def new_risks(predictor: Predictor, asked: Judged, group: str | None = None) -> Risks:
    refuse_time_effects(predictor.varies, asked.what)
    rows, outcomes = read_outcomes(predictor.coding, asked, predictor.times.tolerance > 0, group)
    eta = outcomes.sort(np.concatenate([predictor.eta(rows, part)[1] for part in rows.blocks()]))

    def hazards(times: Floats) -> Iterator[Floats]:
        stratum = outcomes.sort(rows.stratum)
        return proportional_hazards(predictor, predictor.steps(None), eta, stratum, times)

    return Risks(outcomes, eta, hazards)


def proportional_hazards(
    predictor: Predictor, steps: Floats, eta: Floats, stratum: Array, times: Floats
) -> Iterator[Floats]:
    """For each time, the rows' cumulative hazards, from steps (m, ·) at the fit's event times."""
    offsets, risk = predictor.times.offsets, np.exp(np.minimum(eta, 700))
    passed = predictor.passed(np.arange(len(offsets) - 1)[:, None], times)
    for baseline in StepSums(steps[:, :1], offsets).between(offsets[:-1, None], passed)[..., 0].T:
        with np.errstate(over="ignore"):
            hazard = risk * baseline[stratum]
        yield hazard
