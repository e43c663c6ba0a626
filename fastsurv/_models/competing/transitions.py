"""A multi-state Cox model: its transitions, and the courses that subjects take through them."""

from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._data.episodes.paths import Paths
from fastsurv._data.formula.causes import find_label, plain_label
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.replay import NewRows
from fastsurv._data.rows.sample import Roles, build_sample
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.table import Table, option_column
from fastsurv._models.competing.states import Hazard, predict_paths
from fastsurv._models.cox.baseline.influence import places_by_key
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv._models.protocols.risks import Risks, from_chances, sorted_outcomes
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints


class Transitions(NamedTuple):
    """Each is a stratum of one Cox model, named by `label` in the added `column`."""

    states: tuple[Any, ...]
    moves: Array
    """(states, states) the number of each."""
    column: str
    first_state: int
    """Where most subjects began."""

    @property
    def pairs(self) -> list[list[int]]:
        return list(np.argwhere(self.moves).tolist())

    @property
    def labels(self) -> list[str]:
        return [transition_label(self.states, *pair) for pair in self.pairs]

    @property
    def absorbing(self) -> Bools:
        return np.asarray(~self.moves.any(axis=1))

    @property
    def can_repeat(self) -> bool:
        """Whether a subject can make the same transition twice."""
        return bool(np.linalg.matrix_power(self.moves > 0, len(self.moves)).any())

    def read(self, predictor: Predictor, table: Table, label: str, **options: Any) -> NewRows:
        """The rows, as they would be coded when at risk of one transition."""
        first = table.read(predictor.coding.columns_among(table.names)[:1]).values()
        n = next((len(column.values) for column in first), 1)
        column = Column(self.column, np.zeros(n, np.int32), None, [label])
        return predictor.read(table, instead={self.column: column}, **options)

    def hazards(self, predictor: Predictor, table: Table, start: int) -> list[Hazard]:
        """For rows that begin in this state."""
        pairs = list(zip(self.pairs, self.labels, strict=True))
        predictor = _with_empty_strata(
            predictor, self.column, [k for (a, _), k in pairs if a != start]
        )
        found = [
            Hazard(predictor, self.read(predictor, table, label), a, b, 0)
            for (a, b), label in pairs
            if a != b
        ]
        if not found:
            raise OptionError("No transition leads to another state.")
        return found


def transition_label(states: tuple[Any, ...], origin: int, target: int) -> str:
    return f"{plain_label(states[origin])} -> {plain_label(states[target])}"


def _with_empty_strata(predictor: Predictor, column: str, transitions: list[str]) -> Predictor:
    """Gives these transitions, the values of `column`, a zero hazard in a stratum that lacks them.

    A fit has none for the transitions out of a state that nobody in the stratum reached.
    """
    coding, times = predictor.coding, predictor.times
    at, last = coding.strata_names.index(column), dict[tuple[str, ...], float]()
    for labels, end in zip(coding.strata, times.last.tolist(), strict=True):
        for transition in transitions:
            key = (*labels[:at], transition, *labels[at + 1 :])
            last[key] = max(last.get(key, end), end)
    for labels in coding.strata:
        last.pop(labels, None)
    wider = copy(predictor)
    wider.coding = coding._replace(strata=(*coding.strata, *last))
    wider.times = times._replace(
        offsets=np.pad(times.offsets, (0, len(last)), "edge"),
        last=np.append(times.last, list(last.values())),
    )
    return wider


class Courses(NamedTuple):
    """The states that s subjects passed through in n rows, and what was known at their start."""

    opening: dict[str, Column]
    """The covariates in each one's first row."""
    weights: Column | None
    cluster: Column | None
    start: Array
    """(s,) the state in which each began."""
    offsets: Ints
    """(s + 1,)"""
    stop: Floats
    after: Array
    """(n,) the state in which each row leaves its subject."""
    unbroken: bool
    """Whether all were followed from one time, with no gaps."""
    entry: float
    merge_times: bool


def read_courses(
    paths: Paths, states: tuple[Any, ...], table: Table, weights: Any, cluster: Any
) -> Courses:
    """With the states numbered as in `states`."""
    past, formula = paths.histories, paths.formula
    first, n = past.row[past.first], len(past.row)
    number = np.array([find_label("A state of the new data", s, states) for s in paths.states])
    own = table.read(name for name in formula.right_variables if name in table.names)
    if formula.cluster and own.keys() >= set(formula.cluster.variables):
        cluster = Evaluator(own, Rows(None, None)).column(formula.cluster)
    labels = next(iter(table.read(formula.stop.variables).values())).row_labels
    weights, cluster = (
        None if given is None else option_column(name, given, table, n, labels).take(first)
        for name, given in (("weights", weights), ("cluster", cluster))
    )
    entry = past.entry[past.first]
    return Courses(
        {name: column.take(first) for name, column in own.items()} or {"": Column("", first)},
        weights,
        cluster,
        number[paths.origin[past.first]],
        past.offsets,
        past.stop,
        number[np.where(paths.target >= 0, paths.target, paths.origin)],
        not (np.ptp(entry) or paths.problems["gap"].any() or paths.problems["jump"].any()),
        float(entry[0]),
        past.tolerance > 0,
    )


def state_risks(
    model: Transitions, predictor: Predictor, courses: Courses, state: int, what: str
) -> Risks:
    """Of being in one state, as predicted from each subject's first row. Follow-up ends there, or
    in another state, if that cannot be left."""
    if not courses.unbroken:
        raise OptionError(f"{what} needs every subject followed from the same time, with no gaps.")
    offsets, n, absorbing = courses.offsets, len(courses.start), model.absorbing
    last = np.where(
        absorbing[courses.after],
        np.arange(len(courses.after)),
        np.repeat(offsets[1:] - 1, np.diff(offsets)),
    )
    last = np.minimum.reduceat(last, offsets[:-1])
    ended, final = absorbing[courses.after[last]], courses.after[last]

    # One that begins where it must stay has nothing to predict.
    unknown, stratum, groups = absorbing[courses.start], np.zeros(n, np.int32), []
    for start, members in places_by_key(courses.start):
        if not absorbing[start]:
            table = Table({name: column.take(members) for name, column in courses.opening.items()})
            groups.append((start, members, own := model.hazards(predictor, table, start)))
            stratum[members] = own[0].rows.stratum
            unknown[members] = False if own[0].rows.complete is None else ~own[0].rows.complete
    for column in filter(None, (courses.weights, courses.cluster)):
        unknown |= False if column.missing is None else column.missing
    roles = Roles(
        Column("the end of follow-up", courses.stop[last]),
        Column(f"reaching {model.states[state]}", ended & (final == state)),
        None,
        [Column("strata", stratum)],
        courses.cluster,
        courses.weights,
        None,
        [],
    )
    sample, values = build_sample(roles, ~unknown, courses.merge_times, bool(absorbing[state]))
    outcomes = sorted_outcomes(sample, values).beside(ended)
    begun = courses.entry if courses.entry > 0 else None

    def hazards(times: Floats) -> Iterator[Floats]:
        chances = np.full((n, len(times)), np.nan)
        for start, members, own in groups:
            initial = np.eye(len(absorbing))[start]
            found = predict_paths(own, None, initial, begun, times, "exponential")
            chances[members] = found[0, ..., state]
        return from_chances(outcomes, chances)

    def happened(time: float) -> Bools:
        passed = np.add.reduceat(
            courses.stop <= time + sample.tolerance * abs(time), offsets[:-1], dtype=np.intp
        )
        now = np.where(passed > 0, courses.after[offsets[:-1] + passed - 1], courses.start)
        return outcomes.sort(now == state)

    return Risks(outcomes, None, hazards, happened)
