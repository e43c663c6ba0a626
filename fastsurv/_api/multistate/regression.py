"""A Cox model for each transition, fitted together so that they can share coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.outcomes import PredictedStates, band_fields, check_band
from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.report import cox_report
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.cox.wrapped import WrappedCox, wrapping
from fastsurv._api.multistate.curves import count_moves, transition_table
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_time
from fastsurv._data.episodes.histories import PER_ROW, clustered_on, count_empty, lay_out
from fastsurv._data.episodes.paths import read_paths
from fastsurv._data.formula.causes import find_label, plain_label
from fastsurv._data.formula.losses import find_incomplete
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.replay import NewRows
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import Table, option_column
from fastsurv._models.competing.states import Hazard, predict_paths, with_empty_strata
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv._output.report import Report, describe_dropped
from fastsurv._output.results import RowSummary
from fastsurv_kernels.runtime.arrays import Array

if TYPE_CHECKING:
    import os

    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultistateFit(WrappedCox):
    """Made by `multistate_coxph`. Print it for the report.

    Names that a `CoxFit` has too mean the same here.
    """

    _states: tuple[Any, ...]
    _moves: Array
    _column: str
    _first_state: int

    @property
    def cox(self) -> CoxFit:
        """The fit itself: a stratum for each transition, and a row for each that a row risks."""
        return self._cox

    @property
    def states(self) -> list[Any]:
        return list(self._states)

    @property
    def transitions(self) -> "pd.DataFrame":
        """A row for each transition that has a model: origin, target and n_events."""
        return transition_table(self._states, self._moves)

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
        first = self._first_state
        first = (
            first if start_state is None else find_label("start_state", start_state, self._states)
        )
        later = [_label(self._states, a, b) for a, b in np.argwhere(self._moves) if a != first]
        predictor = with_empty_strata(predictor, self._column, later)
        table = predictor.coding.open(new_data)
        hazards = [
            Hazard(predictor, self._read(predictor, table, a, b), a, b, 0)
            for a, b in np.argwhere(self._moves).tolist()
            if a != b
        ]
        if not hazards:
            raise OptionError("No transition leads to another state.")
        assert predictor.linear.covariance is not None
        initial = np.eye(len(self._states))[first]
        options = start_time, times, method, level is not None
        grid, value, variance = predict_paths(
            hazards, predictor.linear.covariance, initial, *options
        )
        return PredictedStates(
            _labels=self._states,
            _start=(start_time or 0.0, initial) if times is None else None,
            **band_fields(grid, value, variance, interval, level),
        )

    def save(self, path: "str | os.PathLike[str]") -> NoReturn:
        """Always an error, as there is no saved format for the states."""
        raise OptionError(
            "A multi-state fit cannot be saved whole. Save its cox, or the summary() of its "
            "predictions."
        )

    def _read(self, predictor: Predictor, table: Table, origin: int, target: int) -> NewRows:
        first = table.read(predictor.coding.columns_among(table.names)[:1]).values()
        n = next((len(column.values) for column in first), 1)
        label = _label(self._states, origin, target)
        column = Column(self._column, np.zeros(n, np.int32), None, [label])
        return predictor.read(table, instead={self._column: column})

    def _report(self) -> Report:
        report, summary = cox_report(self.cox), self._rows
        moves = [
            f"{_label(self._states, a, b)}: {self._moves[a, b]:,}"
            for a, b in np.argwhere(self._moves)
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
    labels = np.array([_label(paths.states, *pair) for pair in pairs], object)
    event = paths.target[rows] == pairs[which, 1]
    columns = {"start": past.start[rows], "stop": past.stop[rows], "event": event}
    added = {**columns, "transition": as_column("transition", labels).take(which)}
    layout = lay_out(data, paths.formula, past.row[rows], added, [subject, *named], "transition")
    options, column = clustered_on(subject, paths.formula, options), layout.names["transition"]
    fit = layout.analyse(coxph, right_side(paths.formula, column, shared), options)

    sample = fit._fitted.model.sample
    used, stacked = np.zeros((2, len(past.row)), np.bool_)
    used[rows if sample.used is None else rows[sample.used]] = stacked[rows] = True
    lost = past.row[stacked & ~used]
    reasons = _count_dropped(data, layout.n_input, options.get("weights"), lost, fit)
    dropped = count_empty(reasons, past, lasting)
    parts, given = (
        paths.formula.right_parts,
        [
            option_column(name, options[name], data, layout.n_input)
            for name in PER_ROW
            if options.get(name) is not None
        ],
    )
    missing = find_incomplete(parts, data.read(paths.formula.right_variables), given).missing
    summary = RowSummary(
        formula, int(used.sum()), fit.n_events, dropped, missing, sample.n_clusters
    )
    return MultistateFit(
        _states=paths.states,
        _moves=count_moves(paths.origin[used], paths.target[used], count),
        _column=column,
        _first_state=int(np.bincount(paths.origin[past.first]).argmax()),
        **wrapping(fit, summary),
    )


def _label(states: tuple[Any, ...], origin: int, target: int) -> str:
    return f"{plain_label(states[origin])} -> {plain_label(states[target])}"


def _count_dropped(data: Any, n: int, weights: Any, lost: Array, fit: CoxFit) -> dict[str, int]:
    """By reason, for these of the n input rows. The fit itself counts each of their copies."""
    n_zero = 0
    if "zero weight" in fit._fitted.dropped:
        column = option_column("weights", weights, data, n)
        zero = column.values == 0
        n_zero = int(np.sum((zero if column.missing is None else zero & ~column.missing)[lost]))
    counts = {"missing value": len(lost) - n_zero, "zero weight": n_zero}
    return {reason: count for reason, count in counts.items() if count}
