"""Turn terms into named columns."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, listing
from fastsurv._base.memory import available_memory
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.factors import find_reference
from fastsurv._data.formula.evaluation.learning import Total
from fastsurv._data.formula.evaluation.values import Basis, Factor, Rows, column_of, truth
from fastsurv._data.formula.pieces import find_pieces
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.rows.design import MAX_COLUMNS, Design, Part, Term, read_products
from fastsurv._data.tables.columns import Column, as_factor, present_codes
from fastsurv._data.tables.values import (
    as_finite,
    as_numbers,
    refuse_numbers_as_text,
    warn_of_look_alikes,
)
from fastsurv_kernels.cox.time_effects import TimeEffects
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Bools

MAX_SPARSE_LEVELS = 500
_SQUARE_MATRICES = 6
_SURELY_FITS = 10**8
_IDENTIFIER = "An identifier belongs in strata() or cluster."


class _Named(NamedTuple):
    """A column of one factor."""

    name: str
    part: Part
    of_time: bool = False


class _Coded(NamedTuple):
    every_level: list[_Named]
    contrasts: list[_Named] | None
    """The columns without the reference level's. None for numbers."""


def code_terms(
    formula: Formula,
    evaluator: Evaluator,
    rows: Rows,
    clock: Rows | None = None,
    *,
    baseline: bool = True,
    kind: str | None = None,
) -> Design:
    """The model's columns, without any intercept.

    Args:
        clock: The event times, for a model whose terms may be functions of them.
        baseline: Whether each stratum has a baseline, which takes the place of an intercept at
            every time. If not, there is one intercept, unless the formula removes it.
        kind: See `find_pieces`.
    """
    # New rows and streamed ones are taken a block at a time, and never all held.
    n_rows = 0 if rows.replaying else evaluator.n_rows
    _check_size("its terms", len(formula.terms), n_rows, "Use fewer terms.")
    coded = _code_factors(formula, evaluator, rows, clock, n_rows, True)
    timed = {label for label, own in coded.items() if own.every_level[0].of_time}
    absorbed = timed | {strata.label for strata in formula.strata}
    terms = list(formula.terms) if baseline else _with_strata_effects(formula, coded)
    labels = [[factor.label for factor in term] for term in terms]
    categorical = {label for label, own in coded.items() if own.contrasts is not None}
    given = absorbed.issuperset if baseline else lambda own: formula.intercept and not own
    columns: list[Sequence[_Named]] = []
    described = []
    for term, own, pieces in zip(
        terms, labels, find_pieces(labels, categorical, given, kind), strict=True
    ):
        first = len(columns)
        for piece in pieces:
            choices = [
                coded[label].every_level if piece.get(label, True) else coded[label].contrasts or []
                for label in own
                if label in piece or label not in categorical
            ]
            _check_size(":".join(own), len(columns) + math.prod(map(len, choices)), n_rows)
            # The first factor varies fastest, as in R.
            columns += [parts[::-1] for parts in product(*reversed(choices))]
        numbers = tuple(range(first, len(columns)))
        described.append(Term(":".join(own), numbers, frozenset(own), _variables(term)))
    return _design(columns, tuple(described))._replace(intercept=baseline or formula.intercept)


def code_by_name(
    names: Sequence[str], formula: Formula, evaluator: Evaluator, rows: Rows, clock: Rows | None
) -> Design:
    """A fitted model's columns for new rows. Their names say what they are, whatever chose them."""
    coded = _code_factors(formula, evaluator, rows, clock, 0, False).values()
    known = {
        own.name: own for each in coded for own in (*each.every_level, *(each.contrasts or ()))
    }
    found = [_split_name(name, known) for name in names]
    if lacking := [name for name, parts in zip(names, found, strict=True) if not parts]:
        raise DataError(f"The formula does not give the model's columns {listing(lacking)}.")
    return _design(found, None)


def _split_name(name: str, known: dict[str, _Named]) -> list[_Named]:
    """Empty if it is no product of known columns. Their own names may hold colons."""
    ends = [at for at, letter in enumerate(name + ":") if letter == ":"]
    reached: dict[int, list[_Named]] = {0: []}
    for end in ends if name not in known else ends[-1:]:
        for start, parts in list(reached.items()):
            if name[start:end] in known:
                reached.setdefault(end + 1, [*parts, known[name[start:end]]])
    return reached.get(len(name) + 1, [])


def _design(columns: Sequence[Sequence[_Named]], terms: tuple[Term, ...] | None) -> Design:
    names = [":".join(own.name for own in column) for column in columns]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise FormulaError(f"Two of the model's columns would be named {repeated!r}.")
    products = [[own.part for own in column[::-1] if not own.of_time] for column in columns]
    of_time = [[own for own in column if own.of_time] for column in columns]
    if not all(products):
        raise DataError("A column of the model is a function of time alone.")
    time_effects = _time_effects(of_time) if any(of_time) else None
    return Design(tuple(names), terms, read_products(products), time_effects)


def _code_factors(
    formula: Formula, evaluator: Evaluator, rows: Rows, clock: Rows | None, n_rows: int, omit: bool
) -> dict[str, _Coded]:
    coded: dict[str, _Coded] = {}
    held = 0
    for label, factor in {f.label: f for term in formula.terms for f in term}.items():
        if clock and factor.is_of_time:
            coded[label] = _code_time(factor, clock, omit)
        else:
            coded[label] = code_factor(factor, evaluator, rows, omit)
        # Each factor's values are held, so stop before they fill the memory.
        held += len(coded[label].contrasts or coded[label].every_level)
        _check_size(label, held if omit else 0, n_rows)
    return coded


def _with_strata_effects(formula: Formula, coded: dict[str, _Coded]) -> list[Sequence[Expression]]:
    """With a main effect for the strata that are in an interaction, unless a term gives them one.

    Lines with a slope for each stratum and one intercept would have to cross at zero, so the model
    would depend on a covariate's origin.
    """
    terms: list[Sequence[Expression]] = list(formula.terms)
    main = [term[0] for term in terms if len(term) == 1]

    def rank(factor: Expression) -> int:
        own = coded[factor.label]
        return len(own.every_level) + (own.contrasts is None)

    added = {}
    for term in terms:
        within = [factor for factor in term if factor.function == "strata"]
        if within and not any(
            _variables([own]) == _variables(within) and rank(own) >= math.prod(map(rank, within))
            for own in main
        ):
            added[frozenset(factor.label for factor in within)] = within
    return sorted([*terms, *added.values()], key=len)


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
    both = [_Named(f"{label}[{level}]", (values, level)) for level in (False, True)]
    return _Coded(both, [_Named(label, (values, None))])


def _code_time(factor: Expression, clock: Rows, omit: bool) -> _Coded:
    try:
        every_level, contrasts = code_factor(factor, Evaluator({}, clock), clock, omit)
        for name, (values, _), _ in every_level:
            as_finite(Column(name, values), None)
    except DataError as error:
        assert clock.time is not None
        raise DataError(
            f"{factor.label} cannot be worked out at the event times, which run from "
            f"{clock.time.min():g} to {clock.time.max():g}. With those as rows: {error}"
        ) from None
    return _Coded(
        [own._replace(of_time=True) for own in every_level],
        contrasts and [own._replace(of_time=True) for own in contrasts],
    )


def _time_effects(of_time: list[list[_Named]]) -> TimeEffects:
    keys = [tuple(own.name for own in column) for column in of_time]
    distinct = {key: column for key, column in zip(keys, of_time, strict=True) if column}
    read = read_products([[own.part for own in column] for column in distinct.values()])
    numbers = {key: number for number, key in enumerate([(), *distinct])}
    functions = read(slice(None))
    return TimeEffects(
        np.column_stack([np.ones(len(functions)), functions]),
        np.array([numbers[key] for key in keys], np.int32),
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


def code_factor(factor: Expression, evaluator: Evaluator, rows: Rows, omit: bool = True) -> _Coded:
    """Unless it is to `omit` the reference, every level has a contrast."""
    label, value = factor.label, evaluator.value(factor)
    if isinstance(value, Basis):
        basis = enumerate(value.columns, 1)
        return _Coded([_Named(f"{label}[{k}]", (x, None)) for k, x in basis], None)
    column, rows = column_of(value), rows._replace(key=label)
    is_factor = column.is_factor
    if rows.memory and rows.replaying:
        is_factor = rows.memory.knows(label, "levels")
    if not is_factor and _is_logical(column, rows):
        return _code_logical(label, truth(column, rows))
    if not is_factor:
        return _Coded([_Named(label, (as_numbers(column), None))], None)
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
    reference = 0 if omit else None
    if omit and isinstance(value, Factor) and value.reference is not None:
        reference = find_reference(value, column, rows)
    parts = [(level, (codes, code)) for code, level in enumerate(levels)]
    # A factor with one level keeps its column, which is then reported as constant.
    others = [part for code, part in enumerate(parts) if code != reference] or parts
    return _Coded(
        [_Named(f"{label}[{level}]", part) for level, part in parts],
        [_Named(f"{label}[T.{level}]", part) for level, part in others],
    )
