"""A multi-state Cox model: its transitions, and the paths that rows take through them."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._data.formula.causes import plain_label
from fastsurv._data.formula.replay import NewRows
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.table import Table
from fastsurv._models.competing.states import Hazard
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv_kernels.runtime.arrays import Array, Bools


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
