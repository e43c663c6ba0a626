"""A Cox model for each transition, fitted together so that they can share coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.linear import linear_table
from fastsurv._analyses.prediction.outcomes import PredictedStates, band_fields, check_band
from fastsurv._analyses.validation.concordance import Concordance
from fastsurv._api.abilities import DevianceTables, Judging
from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.cox.wrapped import WrappedCox, read_wrapping, wrapping
from fastsurv._api.multistate.curves import count_moves, transition_table
from fastsurv._base.errors import OptionError, listing, shown
from fastsurv._base.options import as_list, check_time
from fastsurv._data.episodes.histories import PER_ROW, clustered_on, count_empty, lay_out
from fastsurv._data.episodes.paths import read_paths
from fastsurv._data.formula.causes import censoring_in, find_label
from fastsurv._data.formula.losses import find_incomplete
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv._data.rows.sample import are_fractional, select_used
from fastsurv._data.tables.columns import compress_codes
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import option_column
from fastsurv._models.competing.courses import Courses, read_courses, state_risks
from fastsurv._models.competing.states import path_times, predict_paths
from fastsurv._models.competing.transitions import Transitions, transition_label
from fastsurv._models.cox.refits import CoxRefits
from fastsurv._models.cox.risks import linear_rows
from fastsurv._models.cox.saving import cox_content
from fastsurv._models.cox.submodels import CoxSubmodels
from fastsurv._models.inference.coefficients import needs_rows
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._models.protocols.units import Population
from fastsurv._output.report import Report, describe_dropped
from fastsurv._output.results import RowSummary
from fastsurv._output.storage.parts import label_fields, summary_fields
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Array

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
        if start_state is not None:
            first = find_label("start_state", start_state, model.states)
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
        options["censored"] = censoring_in(self.formula, table, options["censored"])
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
        report, summary, model = self.cox._report(), self._rows, self._transitions
        moves = [
            f"{k}: {model.moves[a, b]:,}"
            for (a, b), k in zip(model.pairs, model.labels, strict=True)
        ]
        before = [*summary._replace(dropped={}).describe(), f"Transitions: {', '.join(moves)}"]
        before += describe_dropped(summary.dropped, summary.missing)
        return report._replace(title=f"Multi-state {report.title}", before=before)


def multistate_coxph(
    formula: str,
    data: Any,
    *,
    subject: str,
    state: str | None = None,
    initial: Any = "entry",
    transitions: Any = None,
    censored: Any = None,
    shared: str | Sequence[str] = (),
    **options: Any,
) -> MultistateFit:
    """Fit a Cox model to each transition that occurs, with a sandwich variance by subject.

    Args:
        formula: Such as ``"Surv(start, stop, to) ~ age + arm"``. See `check_transitions` for the
            response and the options that describe the states.
        shared: Terms that have the same coefficients for every transition.
        options: Those of `coxph`.
    """
    named = list(map(options.get, PER_ROW))
    if options.get("frequency") is not None:
        raise OptionError("A row's copies are different subjects, so repeat the rows instead.")
    described = subject, state, initial, transitions, censored, options.get("merge_times", True)
    data = open_table(data, formula, subject, state, *named)
    paths = read_paths(formula, data, *described, named).checked()
    past, lasting, count = paths.histories, paths.lasting, len(paths.states)
    pairs = np.argwhere(count_moves(paths.origin, paths.target, count))
    risking = [lasting[paths.origin[lasting] == origin] for origin, _ in pairs]
    rows, which = np.concatenate(risking), np.repeat(np.arange(len(pairs)), list(map(len, risking)))
    labels = np.array([transition_label(paths.states, *pair) for pair in pairs], object)
    event = paths.target[rows] == pairs[which, 1]
    columns = {"start": past.start[rows], "stop": past.stop[rows], "event": event}
    added = {**columns, "transition": as_column("transition", labels).take(which)}
    layout = lay_out(data, paths.formula, past.row[rows], added, [subject, *named], "transition")
    wider = paths.formula.cluster is not None or options.get("cluster") is not None
    courses = read_courses(paths, paths.states, data, *map(options.get, ("weights", "cluster")))
    options, column = clustered_on(subject, paths.formula, options), layout.names["transition"]
    fit = layout.analyse(coxph, right_side(paths.formula, column, shared), options)

    sample = fit._fitted.model.sample
    used, stacked = np.zeros((2, len(past.row)), np.bool_)
    used[rows if sample.used is None else rows[sample.used]] = stacked[rows] = True
    lost = past.row[stacked & ~used]
    reasons = _count_dropped(data, layout.n_input, options.get("weights"), lost, fit)
    dropped = count_empty(reasons, past, lasting)
    per_row = [name for name in PER_ROW if options.get(name) is not None]
    given = [option_column(name, options[name], data, layout.n_input) for name in per_row]
    parts = paths.formula.right_parts
    missing = find_incomplete(parts, data.read(paths.formula.right_variables), given).missing
    summary = RowSummary(
        formula, int(used.sum()), fit.n_events, dropped, missing, sample.n_clusters
    )
    model, source = fit._fitted.model, layout.source._replace(values=layout.rows)
    owner = select_used((np.cumsum(past.first, dtype=np.int32) - 1)[rows], sample.used)
    population = model.population._replace(
        whole=("subject", compress_codes(owner, len(past.offsets) - 1)[0]),
        original=source,
        n_original=layout.n_input,
    )
    moves = count_moves(paths.origin[used], paths.target[used], count)
    first = int(np.bincount(paths.origin[past.first]).argmax())
    return MultistateFit(
        _transitions=Transitions(paths.states, moves, column, first),
        _reading={
            "subject": subject,
            "state": state,
            "initial": initial,
            "censored": censored if censored is None else as_list(censored),
        },
        _wider=wider,
        _own=(population, courses, are_fractional(model.data.row_weights)),
        **wrapping(fit, summary),
    )


def _count_dropped(data: Any, n: int, weights: Any, lost: Array, fit: CoxFit) -> dict[str, int]:
    """By reason, for these of the n input rows. The fit itself counts each of their copies."""
    n_zero = 0
    if "zero weight" in fit._fitted.dropped:
        column = option_column("weights", weights, data, n)
        zero = column.values == 0
        n_zero = int(np.sum((zero if column.missing is None else zero & ~column.missing)[lost]))
    counts = {"missing value": len(lost) - n_zero, "zero weight": n_zero}
    return {reason: count for reason, count in counts.items() if count}
