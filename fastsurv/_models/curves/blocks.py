"""Counts for survival curves and log-rank tests, pooled from a source's blocks."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, NoEventsError, OptionError
from fastsurv._base.options import check_flag
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Memory
from fastsurv._data.formula.evaluation.values import Factor, Rows, column_of
from fastsurv._data.formula.replay import strata_labels
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.sources.blocks import Piece, Source
from fastsurv._data.sources.learning import evaluate, learn
from fastsurv._data.sources.reading import Request, Tally, inside, new_request, tally
from fastsurv._data.sources.statistics import Order, order_of
from fastsurv._data.tables.columns import Column, as_factor
from fastsurv._data.tables.values import as_groups
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._output.results import RowSummary
from fastsurv_kernels.curves.counts import Counts, RowCells, running_sums
from fastsurv_kernels.rows.time_codes import code_times
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

_CENSORED, _FAILED, _ENTERED = range(3)
_BYTES_PER_CELL = 400
_NEEDS_ROWS = (
    "A robust variance or a permutation needs the rows themselves, so it cannot run on a file "
    "under a memory limit, or on a Dask DataFrame. Pass robust=False, or load the columns into "
    "one table."
)


class _Variable(NamedTuple):
    name: str
    order: Order
    dtype: Any
    """None for a factor."""
    declared: bool
    reference: Any
    by_alphabet: bool


class _Pool(NamedTuple):
    tally: Tally
    variables: list[_Variable]
    groups: list[tuple[str, ...]]
    cells: Floats
    """(k, 5) the group, time and kind of move, then the people who make it and their weight."""


class _Recalled:
    """Stands in for an `Evaluator`, with the values already worked out."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def value(self, expression: Expression) -> Any:
        return self._values[expression.label]


class PooledRows(SurvivalRows):
    """Each "row" is all of a group who enter, fail or are censored at one time."""

    kind: Array
    has_fractions: bool

    @property
    def fractional(self) -> bool:
        return self.has_fractions

    def wants_robust(self, robust: Any) -> bool:
        if super().wants_robust(robust):
            raise OptionError(_NEEDS_ROWS)
        return False

    def tally_and_locate(self, curve: Ints | None, n_curves: int) -> tuple[Counts, RowCells]:
        raise OptionError(_NEEDS_ROWS)

    def tally(self, curve: Ints | None, n_curves: int) -> Counts:
        width = len(self.times)
        keys, cell = np.unique(
            self.stop + (0 if curve is None else curve * np.int64(width)), return_inverse=True
        )
        offsets = np.searchsorted(keys, width * np.arange(n_curves + 1)).astype(np.int32)
        people, weight = (
            np.bincount(3 * cell + self.kind, values, 3 * len(keys))
            .reshape(-1, 3)
            .astype(np.float64)
            for values in (self.frequency, self.weights)
        )
        survivors, outliving = (
            running_sums(offsets, table @ [1.0, 1.0, -1.0], backward=True) - table[:, _FAILED]
            for table in (people, weight)
        )
        # People are counted exactly, so they say where only rounding is left of the weights.
        n_risk = np.where(survivors > 0, np.maximum(outliving, 0), 0.0) + weight[:, _FAILED]
        return Counts(
            offsets, self.times[keys % width], n_risk, *weight.T[[_FAILED, _CENSORED]].copy()
        )

    def sizes(self, curve: Ints | None, counts: Counts) -> Array:
        keys = self.kind + (0 if curve is None else 3 * curve)
        table = np.bincount(keys, self.frequency, 3 * counts.n_curves).reshape(-1, 3)
        return np.array([table[:, :2].sum(axis=1), table[:, _FAILED]], np.int64)


def pool_rows(
    source: Source, text: Any, merge_times: Any, start_time: float | None, **columns: Any
) -> PooledRows:
    request = new_request(text, source.names, check_flag("merge_times", merge_times), **columns)
    formula = request.formula
    if formula.offsets:
        raise FormulaError("offset() has no meaning here.")
    if formula.cluster or "cluster" in request.options:
        raise OptionError(_NEEDS_ROWS.replace("Pass robust=False", "Leave out the cluster"))
    factors = formula.group_variables
    request = learn(source, request._replace(start_time=start_time), factors, evaluate)
    join = partial(_join, source.memory // _BYTES_PER_CELL)
    work = partial(_pool, request, factors)
    pool = source.pieces(request.columns, 0).fold("counting", work, join)
    if pool is not None:
        pool.tally.warn()
    if pool is None or not pool.tally.n_events:
        raise NoEventsError(
            f"There are no events: {formula.event.label!r} marks none in the rows used."
        )
    n, n_events, dropped, missing, fractional, *_, tolerance = pool.tally

    group, time, kind, people, weight = pool.cells.T.copy()
    values = {
        factor.label: _rebuild(
            variable, [labels[j] for labels in pool.groups], group.astype(np.intp)
        )
        for j, (factor, variable) in enumerate(zip(factors, pool.variables, strict=True))
    }
    codes, times = code_times(time, tolerance)
    described = RowSummary(text, n, n_events, dict(dropped), dict(missing), 0)
    evaluator = _Recalled(values)
    moves = codes, codes if formula.start else None, kind == _FAILED
    fields: Any = formula, evaluator, described, None, times, tolerance, *moves
    rows = PooledRows._make([*fields, weight, people, None])
    rows.kind, rows.has_fractions = kind.astype(np.intp), fractional
    return rows


def _rebuild(variable: _Variable, labels: list[str], group: Array) -> Any:
    name, order, dtype, declared, *choices = variable
    if dtype is not None:
        return Column(name, np.array([order.values[label] for label in labels], dtype)[group])
    places = {label: place for place, label in enumerate(order.labels())}
    codes = np.array([places[label] for label in labels], np.int32)[group]
    return Factor(Column(name, codes, None, [order.values[k] for k in places], declared), *choices)


def _pool(request: Request, factors: list[Expression], piece: Piece) -> _Pool:
    with inside(piece) as problems:
        fetched = request.fetch(piece)
        read = request.sample(fetched)
        counted = tally(request, fetched, read, problems)
        if not (read and len(read[0].stop)):
            return _Pool(counted, [], [], np.empty((0, 5)))
        sample, (weights, frequency, _) = read
        evaluator = Evaluator(
            fetched.columns, Rows(sample.used, frequency, Memory(request.covariates))
        )
        values = [evaluator.value(factor) for factor in factors]
        columns, n = [column_of(value) for value in values], len(sample.stop)
        used = np.arange(n) if sample.used is None else np.flatnonzero(sample.used)
        codes, count = (
            as_groups(columns, sample.used) if columns else (np.zeros(fetched.n, np.int32), 1)
        )
    group, example = codes[used], np.empty(count, np.intp)
    example[group] = used
    examples = tuple(
        column._replace(values=column.values[example], missing=None) for column in columns
    )

    people = np.ones(n) if frequency is None else frequency
    weight, stop = people if weights is None else people * weights, sample.times[sample.stop]
    event = sample.rows.sets.slot[sample.rows.position] & 1
    moves = [(stop, event)]
    if sample.start is not None:
        moves.append((sample.times[sample.start], np.full(n, _ENTERED)))
    cells = np.vstack([np.column_stack([group, *move, people, weight]) for move in moves])
    variables = [_describe(*pair) for pair in zip(values, examples, strict=True)]
    return _Pool(counted, variables, list(strata_labels(examples)), _combined(cells))


def _describe(value: Any, example: Column) -> _Variable:
    factor = as_factor(example)
    numeric = example.levels is None and example.values.dtype.kind in "iufb"
    order = order_of(list(factor.levels or ()), np.unique(factor.values).tolist())
    own = value if isinstance(value, Factor) else Factor(example, None)
    dtype = example.values.dtype if numeric else None
    return _Variable(example.name, order, dtype, example.declared, own.reference, own.by_alphabet)


def _combined(cells: Floats) -> Floats:
    if not len(cells):
        return cells
    codes, times = code_times(np.ascontiguousarray(cells[:, 1]), 0.0)
    keys = (cells[:, 0].astype(np.int64) * len(times) + codes) * 3 + cells[:, 2].astype(np.int64)
    numbers = as_factor(Column("", keys)).values
    pooled = np.empty((numbers.max() + 1, 5))
    pooled[numbers, :3] = cells[:, :3]
    pooled[:, 3] = np.bincount(numbers, cells[:, 3])
    pooled[:, 4] = np.bincount(numbers, cells[:, 4])
    return pooled


def _join(most: int, first: _Pool, second: _Pool) -> _Pool:
    counted = first.tally.plus(second.tally)
    if not (first.groups and second.groups):
        return (first if first.groups else second)._replace(tally=counted)
    numbers = {labels: k for k, labels in enumerate(dict.fromkeys(first.groups + second.groups))}
    later = second.cells.copy()
    renumbered = np.array([numbers[labels] for labels in second.groups])
    later[:, 0] = renumbered[later[:, 0].astype(np.intp)]
    cells = _combined(np.vstack([first.cells, later]))
    if len(cells) > most:
        raise DataError(
            f"The curves have over {most:,} steps, too many for the memory allowed. Round the "
            "times, as in Surv(ceil(time), status), or raise memory_limit."
        )
    variables = [
        a._replace(
            order=a.order.plus(b.order),
            dtype=None if a.dtype is None else np.result_type(a.dtype, b.dtype),
        )
        for a, b in zip(first.variables, second.variables, strict=True)
    ]
    return _Pool(counted, variables, list(numbers), cells)
