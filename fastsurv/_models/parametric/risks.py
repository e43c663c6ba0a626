"""A parametric model's linear predictors and risks, for its own rows or for new ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._data.tables.columns import or_none
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.parametric.structure import Subjects
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._models.protocols.risks import Judged, Outcomes, Risks, own_outcomes, read_outcomes
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE, snap
from fastsurv_kernels.runtime.arrays import Floats


def own_or_new(fit: FittedParametric, data: Any, what: str) -> Subjects:
    """By input row. One that was dropped has an offset of NaN, as a new one would."""
    if data is not None:
        return fit._predictor.read(data)
    rows = fit._needs_rows(what).model.data
    position = rows.sample.input_position
    who = rows.subjects.take(position)
    return who._replace(
        offset=np.where(position < 0, np.nan, 0.0 if who.offset is None else who.offset)
    )


def linear_rows(fit: FittedParametric, data: Any, reference: Any, offset: Any) -> LinearRows:
    predictor, structure = fit._predictor, fit._predictor.structure
    check_choice("reference", "zero" if reference is None else reference, ("zero",))
    if offset is not None:
        raise OptionError("This model reads its offsets from the table.")
    if structure.family.varying:
        raise OptionError(
            "With effects that vary, there is no one linear predictor. See predict_hazard."
        )
    who, own = own_or_new(fit, data, "Prediction without new_data"), structure.coef
    zero = -(structure.scaling.centre / structure.scaling.scale)[: structure.p]
    # The intercept is that of centred columns. Without one, the predictor starts from their zero.
    slope, origin = who.x - zero, np.zeros(structure.p)
    if structure.has_intercept:
        slope, origin = np.column_stack([np.ones(len(slope)), who.x]), np.append(0.0, zero)
    terms = tuple(
        term._replace(columns=tuple(j - own.start for j in term.columns))
        for term in fit._terms
        if term.columns[0] < own.stop
    )
    beta, covariance = structure.sign * predictor.beta[own], predictor.covariance[own, own]
    return LinearRows([(predictor.linear(who), slope)], beta, covariance, terms, origin)


def known_outcomes(
    fit: FittedParametric, asked: Judged, who: Subjects, group: str | None = None
) -> Outcomes:
    coding = fit._predictor.coding
    rows = fit._needs_rows(asked.what).model.data if asked.data is None else None
    if coding.formula.censoring != "right" and (rows is None or rows.outcomes.lower is not None):
        raise OptionError(
            f"{asked.what} needs exact or right-censored times: of an event in an interval, it is "
            "not known whether it came before another, or before a given time."
        )
    if rows is not None:
        return own_outcomes(rows.population)
    return read_outcomes(coding, asked, True, group, or_none(np.isnan(np.asarray(who.offset))))[1]


def parametric_risks(fit: FittedParametric, asked: Judged, group: str | None = None) -> Risks:
    predictor, structure = fit._predictor, fit._predictor.structure
    asked = asked.opened(predictor.coding, predictor.cure_coding, group)
    who = own_or_new(fit, asked.data, asked.what)
    outcomes = known_outcomes(fit, asked, who, group)
    who = who.take(outcomes.sort(np.arange(len(who.x))))

    def hazards(times: Floats) -> Iterator[Floats]:
        if predictor.stepped:
            times = snap(times, np.array(structure.family.knots), TIE_TOLERANCE)
        return (predictor.met(who, np.full(len(who.x), time)) for time in times.tolist())

    if structure.family.varying or len(structure.cure_effects):
        return Risks(outcomes, None, hazards)
    # Summed by row, so that equal rows tie exactly.
    score = np.sum(who.x * predictor.beta[structure.covariates], axis=1)
    score += structure.sign * np.asarray(who.offset)
    return Risks(outcomes, -score if structure.family.form == "time" else score, hazards)
