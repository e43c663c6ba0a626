"""Turn terms into named columns, coding factors so that no column repeats another."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from fastsurv._errors import DataError, FormulaError
from fastsurv._formula.evaluate import Evaluator
from fastsurv._formula.expressions import Expression
from fastsurv._formula.functions import find_reference, truth
from fastsurv._formula.learning import Total
from fastsurv._formula.parse import Formula
from fastsurv._formula.values import Basis, Factor, Rows, column_of
from fastsurv._input.columns import Column, as_factor, present_codes
from fastsurv._input.design import MAX_COLUMNS, Design, Part, Term, read_products
from fastsurv._input.memory import available_memory
from fastsurv._input.values import as_finite, as_numbers, refuse_numbers_as_text
from fastsurv._input.values import warn_of_look_alikes as warn_of_look_alikes
from fastsurv_kernels.arrays import NO_FLOATS, Bools
from fastsurv_kernels.timing import Timing

MAX_SPARSE_LEVELS = 500
_SQUARE_MATRICES = 6
_SURELY_FITS = 10**8
_IDENTIFIER = "An identifier belongs in strata() or cluster."

Named = list[tuple[str, Part]]
_Piece = dict[str, bool]
"""Some of a term's factors, each with whether it has a column for every level."""


class _Coded(NamedTuple):
    every_level: Named
    contrasts: Named | None
    """The columns without the reference level's. None for numbers."""


def code_terms(
    formula: Formula, evaluator: Evaluator, rows: Rows, clock: Rows | None = None
) -> Design:
    """`clock` holds the event times, for a model whose terms may be functions of them."""
    factors = {f.label: f for term in formula.terms for f in term}
    timed = {label for label, factor in factors.items() if clock and factor.is_of_time}
    # New rows and streamed ones are taken a block at a time, and never all held.
    n_rows = 0 if rows.replaying else evaluator.n_rows
    _check_size("its terms", len(formula.terms), n_rows, "Use fewer terms.")
    coded: dict[str, _Coded] = {}
    held = 0
    for label, f in factors.items():
        own_time = clock if label in timed else None
        coded[label] = _code_time(f, own_time) if own_time else code_factor(f, evaluator, rows)
        # Each factor's values are held, so stop before they fill the memory.
        held += len(coded[label].contrasts or coded[label].every_level)
        _check_size(label, held, n_rows)
    # The baseline hazard takes the place of an intercept, in every stratum and at every time.
    spanned = {frozenset[str]()} | {frozenset([strata.label]) for strata in formula.strata}
    absorbed = frozenset(spanned)
    names: list[str] = []
    products: list[list[Part]] = []
    time_products: list[list[tuple[str, Part]]] = []
    terms = []
    for term in formula.terms:
        labels, first = [factor.label for factor in term], len(names)
        categorical = [label for label in labels if coded[label].contrasts is not None]
        for piece in _new_pieces(labels, categorical, spanned, lambda k: k - timed in absorbed):
            own = [label for label in labels if label in piece or label not in categorical]
            choices = [
                coded[label].every_level if piece.get(label, True) else coded[label].contrasts or []
                for label in own
            ]
            count = len(names) + math.prod(map(len, choices))
            _check_size(":".join(labels), count, n_rows)
            # The first factor varies fastest, as in R.
            for combination in product(*reversed(choices)):
                parts = list(zip(own, reversed(combination), strict=True))
                names.append(":".join(name for _, (name, _) in parts))
                products.append([part for label, (_, part) in parts[::-1] if label not in timed])
                time_products.append([named for label, named in parts if label in timed])
        columns = tuple(range(first, len(names)))
        terms.append(Term(":".join(labels), columns, frozenset(labels), _variables(term)))
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise FormulaError(f"Two of the model's columns would be named {repeated!r}.")
    timing = _timing(time_products) if any(time_products) else None
    return Design(tuple(names), tuple(terms), read_products(products), timing)


def _is_logical(column: Column, rows: Rows) -> bool:
    """New rows may have 0 and 1 where the model had booleans, or the other way round."""
    if rows.memory and rows.replaying:
        return rows.memory.knows(rows.key, "logical")
    logical = column.values.dtype.kind == "b" and rows.time is None
    if logical:
        rows.learn("logical", Total(NO_FLOATS, None))
    return logical


def _code_logical(label: str, values: Bools) -> _Coded:
    """One plain column; but as in R, a factor's two in an interaction that lacks its margin."""
    both: Named = [(f"{label}[{level}]", (values, level)) for level in (False, True)]
    return _Coded(both, [(label, (values, None))])


def _code_time(factor: Expression, clock: Rows) -> _Coded:
    try:
        coded = code_factor(factor, Evaluator({}, clock), clock)
        for name, (values, _) in coded.every_level:
            as_finite(Column(name, values), None)
    except DataError as error:
        assert clock.time is not None
        raise DataError(
            f"{factor.label} cannot be worked out at the event times, which run from "
            f"{clock.time.min():g} to {clock.time.max():g}. With those as rows: {error}"
        ) from None
    return coded


def _timing(time_products: list[Named]) -> Timing:
    distinct = {tuple(name for name, _ in named): named for named in time_products if named}
    read = read_products([[part for _, part in named] for named in distinct.values()])
    numbers = {names: number for number, names in enumerate([(), *distinct])}
    functions = read(slice(None))
    return Timing(
        np.column_stack([np.ones(len(functions)), functions]),
        np.array([numbers[tuple(name for name, _ in named)] for named in time_products], np.int32),
    )


def _variables(term: Iterable[Expression]) -> frozenset[str]:
    return frozenset(name for factor in term for name in factor.variables)


def _check_size(label: str, count: int, n_rows: int = 0, advice: str = _IDENTIFIER) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"With {label}, the model has {count:,} columns; the most is {MAX_COLUMNS:,}. {advice}"
        )
    needed = 8 * count * (n_rows + _SQUARE_MATRICES * count)
    if n_rows and needed > _SURELY_FITS and needed > (memory := available_memory()):
        raise DataError(
            f"With {label}, the model has {count:,} columns of {n_rows:,} rows. They need "
            f"{needed / 1e9:.3g} GB of memory, and there is {memory / 1e9:.3g} GB. {advice}"
        )


def _refuse_identifier(column: Column, n_levels: int, rows: Rows) -> None:
    """With so few people to a level, the fit would run for hours and estimate nothing."""
    if n_levels > MAX_SPARSE_LEVELS:
        people = len(rows.of(column.values)) if rows.frequency is None else rows.frequency.sum()
        if 2 * n_levels > people:
            raise DataError(
                f"{column.name!r} has {n_levels:,} different values in {people:,.0f} rows, too "
                f"many for a factor. {_IDENTIFIER}"
            )


def code_factor(factor: Expression, evaluator: Evaluator, rows: Rows) -> _Coded:
    label, value = factor.label, evaluator.value(factor)
    if isinstance(value, Basis):
        return _Coded([(f"{label}[{k}]", (x, None)) for k, x in enumerate(value.columns, 1)], None)
    column, rows = column_of(value), rows._replace(key=label)
    is_factor = column.levels is not None
    if rows.memory and rows.replaying:
        is_factor = rows.memory.knows(label, "levels")
    if not is_factor and _is_logical(column, rows):
        return _code_logical(label, truth(column, rows))
    if not is_factor:
        return _Coded([(label, (as_numbers(column, rows.used), None))], None)
    column = as_factor(column)
    kept = present_codes(column.values, len(column.levels or ()), rows.used)
    if not (column.declared or rows.replaying):
        refuse_numbers_as_text(column, rows.used)
    _check_size(label, len(kept) - 1)
    column = rows.recode(column, kept)
    codes, levels = column.values, list(column.levels or ())
    if not rows.replaying:
        _refuse_identifier(column, len(levels), rows)
        warn_of_look_alikes(column.name, levels)
    reference = 0
    if isinstance(value, Factor) and value.reference is not None:
        reference = find_reference(column, value.reference)
    parts = [(level, (codes, code)) for code, level in enumerate(levels)]
    # A factor with one level keeps its column, which is then reported as constant.
    others = [part for code, part in enumerate(parts) if code != reference] or parts
    return _Coded(
        [(f"{label}[{level}]", part) for level, part in parts],
        [(f"{label}[T.{level}]", part) for level, part in others],
    )


def _new_pieces(
    labels: list[str],
    categorical: list[str],
    spanned: set[frozenset[str]],
    in_baseline: Callable[[frozenset[str]], bool],
) -> list[_Piece]:
    """What a term adds to the earlier ones.

    A term spans one piece for each subset of its factors, coded by contrasts. Those not yet
    spanned are kept. Two that differ by one factor merge, and that factor then has every level.
    """
    numeric = frozenset(labels) - frozenset(categorical)
    pieces: list[_Piece] = []
    for size in range(len(categorical) + 1):
        for subset in combinations(categorical, size):
            if not (numeric.union(subset) in spanned or in_baseline(numeric.union(subset))):
                spanned.add(numeric.union(subset))
                _merge_into(pieces, dict.fromkeys(subset, False))
    return pieces


def _merge_into(pieces: list[_Piece], new: _Piece) -> None:
    for old in pieces:
        if len(new) == len(old) + 1 and old.items() <= new.items():
            (extra,) = new.keys() - old.keys()
            if not new[extra]:
                pieces.remove(old)
                _merge_into(pieces, new | {extra: True})
                return
    pieces.append(new)
