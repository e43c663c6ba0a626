"""A fitted multi-state model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.linear import linear_table
from fastsurv._analyses.prediction.outcomes import PredictedStates, band_fields, check_band
from fastsurv._analyses.validation.concordance import Concordance
from fastsurv._api.abilities import DevianceTables, Judging
from fastsurv._api.cox.report import cox_report
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.cox.wrapped import WrappedCox, read_wrapping
from fastsurv._api.multistate.curves import transition_table
from fastsurv._base.errors import OptionError, listing, shown
from fastsurv._base.options import as_list, check_time
from fastsurv._data.episodes.paths import read_paths
from fastsurv._data.formula.causes import find_label
from fastsurv._data.formula.opening import open_table
from fastsurv._models.competing.courses import Courses, read_courses, state_risks
from fastsurv._models.competing.states import path_times, predict_paths
from fastsurv._models.competing.transitions import Transitions
from fastsurv._models.cox.refits import CoxRefits
from fastsurv._models.cox.risks import linear_rows
from fastsurv._models.cox.saving import cox_content
from fastsurv._models.cox.submodels import CoxSubmodels
from fastsurv._models.inference.coefficients import needs_rows
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._models.protocols.units import Population
from fastsurv._output.report import Report, describe_dropped
from fastsurv._output.storage.parts import label_fields, summary_fields
from fastsurv._output.storage.record import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultistateFit(WrappedCox, Judging, DevianceTables):
    """Made by `multistate_coxph`. Print it for the report.

    Names that a `CoxFit` has too mean the same here.
    """

    _transitions: Transitions
    _reading: dict[str, Any]
    """The options that say how a table records the states."""
    _wider: bool
    """Whether the clusters are other than the subjects."""
    _own: tuple[Population, Courses, bool] | None
    """The rows, the subjects' courses, and whether the weights are fractional."""

    @property
    def cox(self) -> CoxFit:
        """The fit itself: a stratum for each transition, and a row for each that a row risks."""
        return self._cox

    @property
    def states(self) -> list[Any]:
        return list(self._transitions.states)

    @property
    def transitions(self) -> "pd.DataFrame":
        """A row for each transition that has a model: origin, target and n_events."""
        return transition_table(*self._transitions[:2])

    def predict_states(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        *,
        start_state: Any = None,
        start_time: float | None = None,
        method: str = "exponential",
        interval: str = "log",
        confidence_level: float | None = 0.95,
    ) -> PredictedStates:
        """Each new row's chance of being in each state, if the process is Markov.

        Args:
            new_data: A table with the formula's columns. A row with a missing value gives NaN.
            times: By default, every time of a transition.
            start_state: By default, the one in which most subjects began.
            start_time: When the rows are in that state. By default, before any transition.

        The other options are those of `CauseSpecificFit.predict_incidence`.
        """
        level, predictor = check_band(interval, confidence_level), self.cox._predictor
        start_time = None if start_time is None else check_time("start_time", start_time)
        model, first = self._transitions, self._transitions.first_state
        first = (
            first if start_state is None else find_label("start_state", start_state, model.states)
        )
        hazards = model.hazards(predictor, predictor.coding.open(new_data), first)
        initial, grid = np.eye(len(model.states))[first], path_times(hazards, start_time, times)
        covariance = predictor.linear.covariance if level else None
        value, variance = predict_paths(hazards, covariance, initial, start_time, grid, method)
        return PredictedStates(
            _labels=model.states,
            _start=(start_time or 0.0, initial) if times is None else None,
            **band_fields(grid, value, variance, interval, level),
        )

    def predict_linear(
        self, new_data: Any, *, by_term: bool = False, confidence_level: float = 0.95
    ) -> "pd.DataFrame":
        """As `CoxFit.predict_linear`, for each row and transition, against covariates of zero."""
        predictor, model = self.cox._predictor, self._transitions
        table = predictor.coding.open(new_data)
        coded = (model.read(predictor, table, label, needs_strata=False) for label in model.labels)
        fits = [
            (linear_rows(predictor, rows, self._terms, "zero"), np.isinf(self.se)) for rows in coded
        ]
        return linear_table(fits, by_term, confidence_level, "transition", model.labels)

    def concordance(
        self,
        new_data: Any = None,
        *,
        state: Any = None,
        method: str = "harrell",
        tau: float | None = None,
        weights: str | ArrayLike | None = None,
    ) -> Concordance:
        """As `FineGrayFit.concordance`, for reaching a `state` that cannot be left.

        That is by default the only such one. Each subject's risk comes from its first row.
        """
        return self._concordance(new_data, method, tau, weights, state)

    def brier_score(
        self,
        times: ArrayLike,
        new_data: Any = None,
        *,
        state: Any = None,
        weights: str | ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """As `CoxFit.brier_score`, for being in any `state`. See `concordance`."""
        return self._brier_score(times, new_data, weights, state)

    def _risks(self, asked: Judged, state: Any) -> Risks:
        model, predictor = self._transitions, self.cox._predictor
        ends = np.flatnonzero(model.absorbing).tolist()
        if state is None and len(ends) != 1:
            raise OptionError(f"Say which state to predict, with state=: {listing(model.states)}.")
        chosen = ends[0] if state is None else find_label("state", state, model.states)
        if asked.clustered and chosen not in ends:
            raise OptionError(
                f"{shown(state)} can be left, so a higher chance of being in it does not mean an "
                "earlier event. Use brier_score, or cox.concordance() for the transitions."
            )
        if asked.data is None:
            return state_risks(
                model, predictor, self._needs_rows(asked.what)[1], chosen, asked.what
            )
        table = open_table(asked.data, self.formula, self._reading, asked.weights)
        allowed = [(a, b) for a in model.states for b in model.states if a != b]
        allowed += [(model.states[a],) * 2 for a, b in model.pairs if a == b]
        options = {**self._reading, "transitions": allowed, "named": [asked.weights]}
        paths = read_paths(
            self.formula, table, merge_times=predictor.times.tolerance > 0, **options
        )
        courses = read_courses(paths.checked(), model.states, table, asked.weights, None)
        return state_risks(model, predictor, courses, chosen, asked.what)

    @property
    def _has_clusters(self) -> bool:
        return self._wider

    def _needs_rows(self, what: str) -> tuple[Population, Courses, bool]:
        if self._own is None:
            raise needs_rows(what)
        return self._own

    def _submodels(self) -> CoxSubmodels:
        # The sandwich is on by default, but a subject who makes each transition once is no cluster.
        models, weighted = self.cox._submodels(), self._needs_rows("That")[2]
        models.dependent &= weighted or self._wider or self._transitions.can_repeat
        return models

    def _refits(self) -> Refittable:
        return refittable(self, CoxRefits(self.cox._fitted, self._needs_rows("A bootstrap")[0]))

    def _content(self) -> tuple[str, dict[str, Any]]:
        model, reading = self._transitions, self._reading
        censored = (
            None if reading["censored"] is None else label_fields(as_list(reading["censored"]))
        )
        return "multi-state", {
            "cox": cox_content(self.cox),
            "rows": summary_fields(self._rows),
            "transitions": model._asdict() | {"states": label_fields(model.states)},
            "reading": reading
            | {"initial": label_fields([reading["initial"]]), "censored": censored},
            "wider_clusters": self._wider,
        }

    @staticmethod
    def _read(content: Record) -> "MultistateFit":
        fields = read_wrapping(content)
        own, reading = content.record("transitions"), content.record("reading")
        states, initial = own.labels("states"), reading.labels("initial")
        moves = own.array("moves", (len(states),) * 2)
        own.require("moves", moves.any() and np.all((moves >= 0) & (moves < 2**53)))
        column = own.text("column", fields["_cox"]._predictor.coding.strata_names)
        model = Transitions(states, moves.astype(np.int64), column, own.count("first_state"))
        own.require("first_state", model.first_state < len(states))
        reading.require("initial", len(initial) == 1)
        options = {
            "subject": reading.text("subject"),
            "state": reading.text("state") if reading.has("state") else None,
            "initial": initial[0],
            "censored": list(reading.labels("censored")) if reading.has("censored") else None,
        }
        wider = content.flag("wider_clusters")
        return MultistateFit(
            _transitions=model, _reading=options, _own=None, _wider=wider, **fields
        )

    def _report(self) -> Report:
        report, summary, model = cox_report(self.cox), self._rows, self._transitions
        moves = [
            f"{k}: {model.moves[a, b]:,}"
            for (a, b), k in zip(model.pairs, model.labels, strict=True)
        ]
        before = [*summary._replace(dropped={}).describe(), f"Transitions: {', '.join(moves)}"]
        before += describe_dropped(summary.dropped, summary.missing)
        return report._replace(title=f"Multi-state {report.title}", before=before)
