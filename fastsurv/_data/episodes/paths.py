"""The states that subjects pass through, and what can be wrong with the record of them."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, DataWarning, OptionError, listing, shown, warn, warn_of
from fastsurv._data.episodes.histories import Histories, parse_for
from fastsurv._data.formula.causes import (
    find_label,
    label_array,
    plain_label,
    read_causes,
    read_levels,
)
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.formula.syntax.writing import response_as_formula
from fastsurv._data.tables.values import refuse
from fastsurv_kernels.runtime.arrays import Array, Bools

if TYPE_CHECKING:
    import pandas as pd

_PROBLEMS = {
    "overlap": "it starts before the previous row ends",
    "instant": "it has a transition but no time at risk",
    "impossible": "its transition is not allowed",
    "mismatch": "it starts in another state than the previous row ended in",
    "jump": "its state changed during a gap",
    "gap": "it starts after the previous row ends",
}
_FATAL = ("overlap", "instant", "impossible", "mismatch")


class Paths(NamedTuple):
    """Arrays are in the order of `histories`."""

    formula: Formula
    histories: Histories
    states: tuple[Any, ...]
    origin: Array
    target: Array
    """-1 for no transition."""
    problems: dict[str, Bools]

    def checked(self) -> "Paths":
        past = self.histories
        for problem in _FATAL:
            for k in np.flatnonzero(self.problems[problem])[:1].tolist():
                faulty = np.flatnonzero(np.any([self.problems[name] for name in _FATAL], axis=0))
                subjects = listing(dict.fromkeys(map(past.subject_of, faulty[:1000].tolist())))
                move = f" to {shown(self.states[self.target[k]])}" * bool(self.target[k] >= 0)
                raise DataError(
                    f"{past.describe(k)}, goes from {shown(self.states[self.origin[k]])}{move} on "
                    f"({shown(past.start[k])}, {shown(past.stop[k])}], but {_PROBLEMS[problem]}. "
                    f"The subjects with such faults are {subjects}. check_transitions lists them."
                )
        for k in np.flatnonzero(self.problems["jump"])[:1].tolist():
            message = f"A change of state during a gap is not counted, as in {past.describe(k)}."
            warn(message, DataWarning)
        return self

    @property
    def lasting(self) -> Array:
        """The rows with some time at risk."""
        return np.flatnonzero(self.histories.stop > self.histories.start)


def check_transitions(
    response: str,
    data: Any,
    *,
    subject: str,
    state: str | None = None,
    initial: Any = "entry",
    transitions: Any = None,
    censored: Any = None,
    merge_times: bool = True,
) -> "pd.DataFrame":
    """List what is wrong with a record of transitions. The table is empty if nothing is.

    The columns are subject, position (in `data`), problem, start, stop, origin and target. A
    problem is "overlap", "instant", "impossible", "mismatch", "jump" or "gap".

    Args:
        response: ``"Surv(start, stop, to)"`` or ``"Surv(time, to)"``, where `to` is the state that
            a row ends by entering. Without a start, a row runs from its subject's previous time.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        subject: The column that says whose each row is.
        state: The column with the state that each row is spent in. By default, the last entered.
        initial: Without `state`, the one in which everyone begins.
        transitions: The allowed pairs of states. By default, any two that differ.
        censored: The value that means no transition, or a list. By default 0 or "censored".
        merge_times: Whether times that differ only by rounding count as tied.
    """
    import pandas as pd

    text = (
        response if isinstance(response, str) and "~" in response else response_as_formula(response)
    )
    paths = read_paths(text, data, subject, state, initial, transitions, censored, merge_times, [])
    past, labels = paths.histories, np.append(label_array(paths.states).astype(object), [None])
    rows, kinds = np.nonzero(np.array(list(paths.problems.values())).T)
    columns = {
        "subject": [past.subject_of(k) for k in rows.tolist()],
        "position": past.row[rows],
        "problem": np.array(list(paths.problems), object)[kinds],
        "start": past.entry[rows],
        "stop": past.stop[rows],
        "origin": labels[paths.origin[rows]],
        "target": labels[paths.target[rows]],
    }
    return pd.DataFrame(columns)


def read_paths(
    text: str, data: Any, subject: Any, state: Any, initial: Any, transitions: Any, censored: Any,
    merge_times: Any, named: list[Any],
) -> Paths:  # fmt: skip
    if not (isinstance(subject, str) and isinstance(state, str | None)):
        raise OptionError("subject, and state if it is given, must each be a column's name.")
    data = open_table(data, text, subject, state, *named)
    causes = read_causes(text, data, censored, [subject, state, *named], drops=False)
    formula = parse_for(causes.formula_for(), data, [])
    past = Histories(formula, data, subject, merge_times)
    warn_of(causes.lost)
    spent: list[Any] = [initial]
    if state is not None:
        column = data.read([state])[state]
        if column.missing is not None:
            refuse(column, column.missing, None, "missing", "Every row is spent in some state.")
        codes, levels, present = read_levels(column)
        spent = [levels[k] for k in present]
    entered = [causes.labels[k] for k in causes.present]
    names = [plain_label(label) for label in entered]
    states = [label for label in spent if plain_label(label) not in names] + entered
    place = {plain_label(label): k for k, label in enumerate(states)}

    def places(labels: Any) -> Array:
        return np.array([*(place.get(plain_label(label), -1) for label in labels), -1])

    target = places(causes.labels)[causes.code[past.row]]
    if state is None:
        known = np.where(past.first, place[plain_label(initial)], np.roll(target, 1))
        origin = known[np.maximum.accumulate(np.where(known >= 0, np.arange(len(known)), 0))]
    else:
        origin = places(levels)[codes[past.row]]
    changed = ~past.first & (origin != np.roll(np.where(target >= 0, target, origin), 1))
    gap = ~past.first & (past.start > past.previous_stop)
    problems = {
        "overlap": past.overlapping,
        "instant": (target >= 0) & (past.stop == past.start),
        "impossible": (target >= 0)
        & ~_allowed(transitions, states, causes.censored)[origin, target],
        "mismatch": changed & ~gap,
        "jump": changed & gap,
        "gap": gap & ~changed,
    }
    return Paths(formula, past, tuple(states), origin, target, problems)


def _allowed(transitions: Any, states: list[Any], censored: tuple[Any, ...]) -> Bools:
    if transitions is None:
        return ~np.eye(len(states), dtype=np.bool_)
    pairs: list[Any] = list(transitions) if isinstance(transitions, list | tuple | set) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise OptionError(f"transitions must be a list of pairs, not {shown(transitions)}.")
    allowed, known = np.zeros((len(states), len(states)), np.bool_), set(map(plain_label, states))
    for pair in pairs:
        if plain_label(pair[1]) in map(plain_label, censored):
            raise OptionError(
                f"transitions has a way into {shown(pair[1])}, but that value is read as "
                "censoring. Name the value that does mean censoring, with censored=; or pass "
                "censored=[] if none does."
            )
        if known.issuperset(map(plain_label, pair)):
            allowed[tuple(find_label("transitions", end, states) for end in pair)] = True
    return allowed
