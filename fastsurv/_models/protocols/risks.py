"""A fit that predicts a risk, for rows whose outcomes are known."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError
from fastsurv._data.formula.replay import Coding, NewRows
from fastsurv._data.rows.sample import RowValues, Sample, build_sample, select_used
from fastsurv._data.tables.columns import either
from fastsurv._data.tables.table import option_column
from fastsurv._models.protocols.units import Population
from fastsurv_kernels.rows.risk_sets import sorted_rows
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints


class Outcomes(NamedTuple):
    """Arrays are (n,), sorted as the sample's index says. Its events are those to be predicted."""

    sample: Sample
    weight: Floats
    """Case weight times frequency."""
    counts: Floats
    competing: Bools | None = None
    """The rows that end in some other way, after which the event cannot happen."""

    @property
    def stop(self) -> Ints:
        return sorted_rows(self.sample.stop, self.sample.rows.position)

    @property
    def event(self) -> Array:
        return np.asarray(self.sample.rows.sets.slot & 1)

    @property
    def ended(self) -> Array:
        return self.event if self.competing is None else self.event | self.competing

    def sort(self, values: Array) -> Array:
        """From a value for every input row."""
        return sorted_rows(select_used(values, self.sample.used), self.sample.rows.position)

    def beside(self, failed: Bools) -> "Outcomes":
        """Where these input rows fail from some cause or other."""
        return self._replace(competing=self.sort(failed) & (self.event == 0))


class Risks(NamedTuple):
    outcomes: Outcomes
    score: Floats | None
    """(n,) which ranks a stratum's rows alike at every time. None if there is no such thing."""
    hazards: Callable[[Floats], Iterable[Floats]]
    """For each of some times, (n,) minus the log of the chance that the event has not happened."""
    happened: Callable[[float], Bools] | None = None
    """Whether it has at a time, for an outcome that can be undone."""


class Judged(NamedTuple):
    """The rows by which a fit is to be judged."""

    data: Any
    """None for its own."""
    weights: Any
    what: str
    """The measure, for a message."""
    clustered: bool = False
    """Whether the measure has an error, which needs the rows' clusters."""

    def opened(self, coding: Coding, *others: Any) -> "Judged":
        """So that several models can read one table."""
        if self.data is None or not coding.recipe:
            return self
        return self._replace(data=coding.open(self.data, self.weights, *others))


def judged(data: Any, weights: Any, what: str, clustered: bool = False) -> Judged:
    if data is None and weights is not None:
        raise OptionError("weights describe new rows. The fit's own rows keep their weights.")
    return Judged(data, weights, what, clustered)


def own_outcomes(rows: Population) -> Outcomes:
    counts = np.ones(len(rows.weight)) if rows.frequency is None else rows.frequency
    return Outcomes(rows.sample, rows.weight, counts)


def sorted_outcomes(sample: Sample, values: RowValues) -> Outcomes:
    position = sample.rows.position
    counts = np.ones(len(position)) if values.frequency is None else values.frequency
    weight = counts if values.weights is None else counts * values.weights
    return Outcomes(sample, sorted_rows(weight, position), sorted_rows(counts, position))


def read_outcomes(
    coding: Coding, asked: Judged, merge_times: bool, group: str | None = None,
    unknown: Bools | None = None,
) -> tuple[NewRows, Outcomes]:  # fmt: skip
    """New rows have the formula's cluster(), or the `group`, if they hold its columns.

    Those that are `unknown` are dropped, like any with a missing value.
    """
    data, rows, parts = asked.data, None, ("start", "stop", "event")
    if asked.clustered and coding.recipe and coding.formula.cluster:
        with suppress(DataError):
            rows = NewRows(coding, data, response=(*parts, "cluster"))
    rows = rows or NewRows(coding, data, response=parts)
    weights, cluster = None, rows.response.get("cluster")
    if asked.weights is not None:
        weights = option_column("weights", asked.weights, data, rows.n, rows.row_labels)
    if asked.clustered and group and group in data.names:
        cluster = data.read([group])[group]
    unknown = either(unknown, None if rows.complete is None else ~rows.complete)
    for column in filter(None, (weights, cluster)):
        unknown = either(unknown, column.missing)
    roles = rows.roles(weights)._replace(cluster=cluster)
    complete = None if unknown is None else ~unknown
    return rows, sorted_outcomes(*build_sample(roles, complete, merge_times))


def from_chances(outcomes: Outcomes, chances: Floats) -> Iterator[Floats]:
    """`Risks.hazards` from (input rows, times) chances of the event."""
    for column in chances.T:
        with np.errstate(divide="ignore"):
            hazard = -np.log1p(-np.clip(outcomes.sort(column), 0, 1))
        yield hazard
