"""The chance of being in each state, by Aalen and Johansen's method."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.curves.outcomes import OutcomeCurves
from fastsurv._base.errors import shown, warn_of
from fastsurv._base.options import check_time
from fastsurv._data.episodes.histories import clustered_on, count_empty, lay_out
from fastsurv._data.episodes.paths import read_paths
from fastsurv._data.formula.causes import find_label, label_array
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.occupancy import estimate_occupancy
from fastsurv._models.curves.rows import read_rows
from fastsurv._models.curves.sandwich import lone_clusters
from fastsurv._models.curves.steps import check_limits
from fastsurv_kernels.runtime.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateCurves(OutcomeCurves):
    """A curve for each group and state, made by `state_probabilities`. Print it for the report.

    Each table starts with the grouping variables and state, and calls the estimate probability.
    n_risk is the number in the state, and n_event the number who enter it.
    """

    _moves: Array

    _KEY: ClassVar[str] = "state"
    _VALUE: ClassVar[str] = "probability"
    _AXIS: ClassVar[str] = "Probability of the state"

    @property
    def states(self) -> list[Any]:
        return list(self._labels)

    @property
    def transitions(self) -> "pd.DataFrame":
        """A row for each transition that occurs: origin, target and n_events."""
        return transition_table(self._labels, self._moves)


def count_moves(origin: Array, target: Array, n_states: int) -> Array:
    """(states, states)"""
    pairs = (origin * n_states + target)[target >= 0]
    return np.bincount(pairs, minlength=n_states**2).reshape(n_states, n_states)


def transition_table(states: tuple[Any, ...], moves: Array) -> "pd.DataFrame":
    import pandas as pd

    origin, target = label_array(states)[np.array(np.nonzero(moves))]
    return pd.DataFrame({"origin": origin, "target": target, "n_events": moves[moves > 0]})


def state_probabilities(
    formula: str,
    data: Any,
    *,
    subject: str,
    state: str | None = None,
    initial: Any = "entry",
    transitions: Any = None,
    censored: Any = None,
    weights: str | ArrayLike | None = None,
    start_time: float | None = None,
    start_state: Any = None,
    interval: str = "log",
    confidence_level: float = 0.95,
    merge_times: bool = True,
) -> StateCurves:
    """Estimate each group's chance of being in each state, with robust errors by subject.

    Args:
        formula: Such as ``"Surv(start, stop, to) ~ arm"``. See `check_transitions` for the response
            and the options that describe the states.
        start_time: Begin at this time.
        start_state: Begin in this state, which gives transition probabilities if the process is
            Markov. By default, begin as those at risk for the first transition are distributed.

    The other options are those of `kaplan_meier`.
    """
    confidence_level = check_limits(interval, confidence_level)
    start_time = None if start_time is None else check_time("start_time", start_time)
    described = subject, state, initial, transitions, censored, merge_times
    data = open_table(data, formula, subject, state, weights)
    paths = read_paths(formula, data, *described, [weights]).checked()
    past, kept, count = paths.histories, paths.lasting, len(paths.states)
    begin = None
    if start_state is not None:
        begin = np.eye(count)[find_label("start_state", start_state, paths.states)]
    columns: dict[str, Any] = {
        name: getattr(past, name)[kept] for name in ("start", "stop", "event")
    }
    layout = lay_out(data, paths.formula, past.row[kept], columns, [subject, weights])
    options = {"weights": weights, "merge_times": merge_times, "start_time": start_time}
    options = clustered_on(subject, paths.formula, options)
    rows = layout.analyse(read_rows, right_side(paths.formula), options)
    with layout.naming_input_rows():
        curve, groups = read_groups(rows, rows.formula.group_variables)
    dropped = count_empty(rows.summary.dropped, past, kept)
    kept = kept if rows.used is None else kept[rows.used]
    moves = paths.origin[kept], paths.target[kept], count
    found = estimate_occupancy(rows, curve, groups.size, *moves, begin, start_time)
    where = "" if start_state is None else f" in the state {shown(start_state)}"
    where += "" if start_time is None else f" at time {shown(start_time)}"
    return StateCurves(
        interval=interval,
        confidence_level=confidence_level,
        _estimates=found._replace(origin=np.maximum(found.origin, past.entry.min())),
        _groups=groups,
        _labels=paths.states,
        _title="Aalen-Johansen estimate, robust errors",
        _notes=(f"The curves begin{where}.",) * bool(where),
        _moves=count_moves(*moves),
        _warnings=warn_of(lone_clusters(rows, curve, groups)),
        **rows.summary._replace(formula=formula, dropped=dropped).fields,
    )
