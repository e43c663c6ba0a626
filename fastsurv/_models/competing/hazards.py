"""A Cox or a parametric model for the hazard of each cause, taken together."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.memory import check_size
from fastsurv._base.options import check_choice, check_times
from fastsurv._data.formula.replay import CodedRows
from fastsurv._data.rows.sample import Sample
from fastsurv._models.competing.parametric_incidence import parametric_incidence
from fastsurv._models.competing.states import METHODS, Hazard, path_times, predict_paths
from fastsurv._models.cox.baseline import influence
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import refuse_time_effects
from fastsurv._models.cox.risks import OwnRows
from fastsurv._models.parametric import submodels
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.parametric.risks import known_outcomes, own_or_new
from fastsurv._models.protocols.risks import (
    Judged,
    Risks,
    from_chances,
    own_outcomes,
    read_outcomes,
)
from fastsurv_kernels.runtime.arrays import Floats

_GRID = 200


class CoxHazards:
    def __init__(self, fits: Sequence[FittedCox]) -> None:
        self._fits = fits

    def incidence(
        self, data: Any, cause: int, times: Any, given: float | None, method: Any,
        covariance: Floats | None,
    ) -> tuple[Floats, Floats, Floats]:  # fmt: skip
        """The times, and the incidence (rows, times) with its variance if `covariance` is given."""
        hazards = self._hazards(cause, [fit._predictor.read(data) for fit in self._fits])
        times = path_times(hazards, given, times)
        value, variance = predict_paths(hazards, covariance, np.eye(3)[0], given, times, method)
        return times, value[..., 1], variance[..., 1]

    def risks(self, asked: Judged, cause: int) -> Risks:
        """With no row yet marked as competing."""
        own, rows = self._fits[cause], list[CodedRows]()
        if asked.data is None:
            outcomes = own_outcomes(own._proportional(asked.what).model.population)
            rows += [OwnRows(fit._fitted.model) for fit in self._fits]
        else:
            refuse_time_effects(own._predictor.varies, asked.what)
            rows += [fit._predictor.read(asked.data) for fit in self._fits]
            merge_times = own._predictor.times.tolerance > 0
            outcomes = read_outcomes(own._predictor.coding, asked, merge_times)[1]

        def hazards(times: Floats) -> Iterator[Floats]:
            found = predict_paths(
                self._hazards(cause, rows), None, np.eye(3)[0], None, times, METHODS[0]
            )
            return from_chances(outcomes, found[0, ..., 1])

        return Risks(outcomes, None, hazards)

    def samples(self) -> list[Sample]:
        return [fit._fitted.model.sample for fit in self._fits]

    def covariances(self) -> list[Floats]:
        return [np.asarray(fit._predictor.linear.covariance) for fit in self._fits]

    def influences(self) -> list[Floats]:
        states = (fit._fitted[:2] for fit in self._fits)
        return [influence.unit_influence(model, *solution[:2]) for model, solution in states]

    def to_user(self) -> list[Floats]:
        """Each fit's `coef` from its own parameters."""
        return [np.diag(1 / fit._predictor.linear.scale) for fit in self._fits]

    def _hazards(self, cause: int, rows: Sequence[CodedRows]) -> list[Hazard]:
        """The states are alive, this cause, and any other."""
        return [
            Hazard(fit._predictor, own, 0, 1 + (k != cause), k * len(fit.coef))
            for k, (fit, own) in enumerate(zip(self._fits, rows, strict=True))
        ]


class ParametricHazards:
    """With the methods of `CoxHazards`."""

    def __init__(self, fits: Sequence[FittedParametric]) -> None:
        self._fits, self._predictors = fits, [fit._predictor for fit in fits]

    def incidence(
        self, data: Any, cause: int, times: Any, given: float | None, method: Any,
        covariance: Floats | None,
    ) -> tuple[Floats, Floats, Floats]:  # fmt: skip
        if check_choice("method", method, METHODS) != METHODS[0]:
            raise OptionError(f"method={method!r} is for Cox models, whose hazards rise in steps.")
        start, predictors = max(given or 0.0, 0.0), self._predictors
        if times is None:
            times = np.linspace(start, max(predictors[0].last, start), _GRID + 1)
        times, subjects = check_times("times", times), [each.read(data) for each in predictors]
        check_size(len(subjects[0].x), len(times))
        value, variance = parametric_incidence(
            predictors, subjects, cause, times, start, covariance
        )
        return times, value, variance

    def risks(self, asked: Judged, cause: int) -> Risks:
        subjects = [own_or_new(fit, asked.data, asked.what) for fit in self._fits]
        outcomes = known_outcomes(self._fits[cause], asked, subjects[cause])

        def hazards(times: Floats) -> Iterator[Floats]:
            found = parametric_incidence(self._predictors, subjects, cause, times, 0.0, None)
            return from_chances(outcomes, found[0])

        return Risks(outcomes, None, hazards)

    def samples(self) -> list[Sample]:
        return [fit._needs_rows("That").model.sample for fit in self._fits]

    def covariances(self) -> list[Floats]:
        return [each.covariance for each in self._predictors]

    def influences(self) -> list[Floats]:
        return [submodels.unit_influence(*fit._needs_rows("That")[:2]) for fit in self._fits]

    def to_user(self) -> list[Floats]:
        return [each.structure.to_user[0][each.structure.coef] for each in self._predictors]
