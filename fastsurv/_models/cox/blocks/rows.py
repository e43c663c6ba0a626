"""A source's rows, coded and kept in blocks for a Cox fit, and a survey of them all."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._data.formula.coding import code_terms
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Memory, level_label
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.frame import Fetched, outcome_rows
from fastsurv._data.formula.replay import strata_labels
from fastsurv._data.rows.design import Design, Term, load_design
from fastsurv._data.rows.sample import RowValues, Sample
from fastsurv._data.sources.blocks import Blocks, Piece, Source
from fastsurv._data.sources.reading import Request, Tally, inside, tally
from fastsurv._data.sources.statistics import Order, order_of
from fastsurv._data.tables.columns import Column, as_factor
from fastsurv._data.tables.exact import Exact
from fastsurv._data.tables.values import as_numbers
from fastsurv_kernels.cox.data import cox_data
from fastsurv_kernels.cox.partitions import PartRows
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.rows.covariates import SAFE_RANGE, indicator_columns
from fastsurv_kernels.rows.risk_sets import row_strata, sorted_rows
from fastsurv_kernels.runtime.arrays import NO_FLOATS, NO_INTS, Array, Bools, Floats, Ints

Labels = tuple[str, ...]


class Layout(NamedTuple):
    """The model's columns, with a centre and scale that every block uses."""

    names: tuple[str, ...]
    terms: tuple[Term, ...] | None
    centre: Floats
    scale: Floats
    offset_centre: float | None
    strata_names: tuple[str, ...]


class Block(NamedTuple):
    """n rows, sorted by stratum and then latest first."""

    rows: PartRows
    times: Floats
    stop: Ints
    start: Ints
    """Places in `times`. Empty without starts."""
    event: Bools
    stratum: Ints
    strata: tuple[Labels, ...]
    key: Array
    """(n,) 64 bits that stand for the cluster, or else for the row."""

    def global_strata(self, numbers: dict[Labels, int]) -> Array:
        return np.array([numbers[labels] for labels in self.strata], np.int64)[self.stratum]


class Totals(NamedTuple):
    """Over some rows. Each vector (p + 1,) ends with the offset's value."""

    n_rows: int
    weight: float
    weighted: Floats
    failure_weight: float
    failed: Floats
    reach: Floats
    indicator: Bools
    last: dict[Labels, float]
    """The end of each stratum's follow-up."""
    orders: tuple[Order, ...]
    """Of each column that defines the strata."""


class Survey(NamedTuple):
    tally: Tally
    totals: Totals | None


def find_layout(source: Source, request: Request) -> Layout | None:
    """From the first block that has any rows."""
    return source.pieces(request.columns, 0).first(partial(_layout_of, request))


def prepare(source: Source, request: Request, layout: Layout) -> tuple[Blocks, Layout, Survey]:
    """Blocks of a `Block`, or None, and its `Survey`."""
    pieces = source.pieces(request.columns, len(layout.names))
    blocks = pieces.keep("reading", partial(_prepare, request, layout))
    most_strata = source.memory // (2000 + 200 * len(layout.names))
    survey = blocks.fold("counting", _survey_of, partial(_add_surveys, most_strata))
    assert survey is not None
    assert survey.totals is not None
    reach = survey.totals.reach
    extreme = (reach > SAFE_RANGE[1]) | ((reach > 0) & (reach < SAFE_RANGE[0]))
    if not extreme.any():
        return blocks, layout, survey
    factor = 2.0 ** np.floor(np.log2(np.where(extreme, reach, 1.0)))
    return prepare(source, request, layout._replace(scale=layout.scale * factor))


def _survey_of(kept: tuple[Block | None, Survey]) -> Survey:
    return kept[1]


def _design(request: Request, fetched: Fetched, sample: Sample, values: RowValues) -> Design:
    rows = Rows(sample.used, values.frequency, Memory(request.covariates))
    return code_terms(request.formula, Evaluator(fetched.columns, rows), rows)


def _layout_of(request: Request, piece: Piece) -> Layout | None:
    with inside(piece):
        fetched = request.fetch(piece)
        if not ((read := request.sample(fetched)) and len(read[0].stop)):
            return None
        design, (sample, (_, _, offset)) = _design(request, fetched, *read), read
        centre = load_design(design, sample).centre
    offset_centre = None if offset is None else float(np.median(offset))
    strata = tuple(column.name for column in sample.strata)
    return Layout(design.names, design.terms, centre, np.ones(len(centre)), offset_centre, strata)


def _prepare(request: Request, layout: Layout, piece: Piece) -> tuple[Block | None, Survey]:
    with inside(piece) as problems:
        fetched = request.fetch(piece)
        read = request.sample(fetched)
        counted = tally(request, fetched, read, problems)
        if not (read and len(read[0].stop)):
            return None, Survey(counted, None)
        (sample, values), design = read, _design(request, fetched, *read)
        covariates = load_design(design, sample, (layout.centre, layout.scale))
        key = _keys(request, fetched, sample, piece.number)
    data, position = cox_data(sample.rows, covariates, *values), sample.rows.position
    offset = data.offset + (data.offset_centre - (layout.offset_centre or 0.0))
    block = Block(
        PartRows(covariates, data.weight, data.frequency, offset),
        sample.times,
        sorted_rows(sample.stop, position),
        NO_INTS if sample.start is None else sorted_rows(sample.start, position),
        (data.sets.slot & 1).astype(np.bool_),
        row_strata(data.sets),
        strata_labels(sample.strata),
        sorted_rows(key, position),
    )
    weight, failed = data.row_weights, data.row_weights * block.event
    sums = [
        np.append(
            weighted_sums(covariates.matrix, w, NO_FLOATS).score,
            np.sum(w * offset) if len(offset) else 0.0,
        )
        for w in (weight, failed)
    ]
    ends = sample.times[block.stop[data.sets.stratum_rows[:-1]]]
    last = dict(zip(block.strata, ends.tolist(), strict=True))
    totals = Totals(
        len(weight), weight.sum(), sums[0], failed.sum(), sums[1], covariates.reach,
        indicator_columns(covariates), last, tuple(map(_order_of, sample.strata)),
    )  # fmt: skip
    return block, Survey(counted, totals)


def _order_of(column: Column) -> Order:
    factor = as_factor(column)
    present = np.unique(factor.values).tolist()
    levels = [(factor.levels or ())[code] for code in present]
    return order_of(levels, range(len(levels)))


def _keys(request: Request, fetched: Fetched, sample: Sample, number: int) -> Array:
    """Whole numbers are their own keys. Text is hashed, with a negligible chance of a clash."""
    import pandas as pd

    column, expression = fetched.given.get("cluster"), request.formula.cluster
    if expression is not None:
        rows = outcome_rows(fetched, Memory(request.outcome))
        column = Evaluator(fetched.columns, rows).column(expression)
    if column is None:
        return (number << 32) + np.arange(len(sample.stop))
    kept: Any = slice(None) if sample.used is None else sample.used
    if column.levels is not None:
        labels = np.array([level_label(level) for level in column.levels], object)
        keys = pd.util.hash_array(labels).view(np.int64)
        # In another block, the same long number may have come in a type of 64 bits.
        for code, level in enumerate(column.levels if isinstance(column.levels, Exact) else ()):
            if isinstance(level, int) and -(2**63) <= level < 2**64:
                keys[code] = (level + 2**63) % 2**64 - 2**63
        return np.asarray(keys[column.values[kept]])
    values = as_numbers(column)[kept]
    if values.dtype.kind != "f":
        return np.asarray(values.astype(np.int64))
    values = values.astype(np.float64)
    whole = (values == np.floor(values)) & (np.abs(values) < 2.0**62)
    return np.where(whole, np.where(whole, values, 0).astype(np.int64), values.view(np.int64))


def _add_surveys(most_strata: int, first: Survey, second: Survey) -> Survey:
    counted, a, b = first.tally.plus(second.tally), first.totals, second.totals
    if a is None or b is None:
        return Survey(counted, a or b)
    last = a.last | {labels: max(time, a.last.get(labels, time)) for labels, time in b.last.items()}
    if len(last) > most_strata:
        raise DataError(
            f"There are over {most_strata:,} strata, too many to keep track of in the memory "
            "allowed. Raise memory_limit, or fit a table in memory."
        )
    totals = Totals(
        a.n_rows + b.n_rows, a.weight + b.weight, a.weighted + b.weighted,
        a.failure_weight + b.failure_weight, a.failed + b.failed, np.maximum(a.reach, b.reach),
        a.indicator & b.indicator, last, tuple(map(Order.plus, a.orders, b.orders)),
    )  # fmt: skip
    return Survey(counted, totals)


def sorted_strata(totals: Totals) -> list[Labels]:
    """As a fit in memory would number them."""
    ranks = [{label: k for k, label in enumerate(order.labels())} for order in totals.orders]
    return sorted(
        totals.last, key=lambda own: [rank[x] for rank, x in zip(ranks, own, strict=True)]
    )
