"""Judge a multi-state model by the courses that its subjects took."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._data.episodes.paths import Paths
from fastsurv._data.formula.causes import find_label
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.rows.sample import Roles, build_sample
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.table import Table, option_column
from fastsurv._models.competing.states import predict_paths
from fastsurv._models.competing.transitions import Transitions
from fastsurv._models.cox.baseline.influence import places_by_key
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv._models.protocols.risks import Risks, from_chances, sorted_outcomes
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints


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
