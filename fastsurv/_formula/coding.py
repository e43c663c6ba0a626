"""Turn terms into named columns, coding factors so that no column repeats another."""

import math
from collections.abc import Iterable
from itertools import combinations, product
from typing import Any, NamedTuple

from fastsurv._errors import DataError, DataWarning, FormulaError, listing, shown, warn
from fastsurv._formula.evaluate import Evaluator
from fastsurv._formula.expressions import Expression
from fastsurv._formula.functions import find_level, level_label
from fastsurv._formula.parse import Formula
from fastsurv._formula.values import Basis, Factor, Rows, column_of
from fastsurv._input.columns import compress_codes
from fastsurv._input.design import MAX_COLUMNS, Design, Part, Term, read_products
from fastsurv._input.values import as_numbers, refuse_numbers_as_text

Named = list[tuple[str, Part]]
_Piece = dict[str, bool]
"""Some of a term's factors, each with whether it has a column for every level."""


class _Coded(NamedTuple):
    every_level: Named
    contrasts: Named | None
    """The columns without the reference level's. None for numbers."""


def code_terms(formula: Formula, evaluator: Evaluator, rows: Rows) -> Design:
    factors = {f.label: f for term in formula.terms for f in term}
    coded = {label: _code(label, evaluator.value(f), rows) for label, f in factors.items()}
    # The baseline hazard takes the place of an intercept, in every stratum.
    spanned = {frozenset[str]()} | {frozenset([strata.label]) for strata in formula.strata}
    names: list[str] = []
    products: list[list[Part]] = []
    terms = []
    for term in formula.terms:
        labels, first = [factor.label for factor in term], len(names)
        categorical = [label for label in labels if coded[label].contrasts is not None]
        for piece in _new_pieces(labels, categorical, spanned):
            choices = [
                coded[label].every_level if piece.get(label, True) else coded[label].contrasts or []
                for label in labels
                if label in piece or label not in categorical
            ]
            _check_size(":".join(labels), len(names) + math.prod(map(len, choices)))
            # The first factor varies fastest, as in R.
            for combination in product(*reversed(choices)):
                names.append(":".join(name for name, _ in reversed(combination)))
                products.append([part for _, part in combination])
        columns = tuple(range(first, len(names)))
        terms.append(Term(":".join(labels), columns, frozenset(labels), _variables(term)))
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise FormulaError(f"Two of the model's columns would be named {repeated!r}.")
    return Design(tuple(names), tuple(terms), read_products(products))


def _variables(term: Iterable[Expression]) -> frozenset[str]:
    return frozenset(name for factor in term for name in factor.variables)


def _check_size(label: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"With {label}, the model has {count:,} columns; the most is {MAX_COLUMNS:,}. An "
            "identifier belongs in strata() or cluster."
        )


def _code(label: str, value: Any, rows: Rows) -> _Coded:
    if isinstance(value, Basis):
        return _Coded([(f"{label}[{k}]", (x, None)) for k, x in enumerate(value.columns, 1)], None)
    column = column_of(value)
    if column.levels is None:
        return _Coded([(label, (as_numbers(column, rows.used), None))], None)
    codes, kept = compress_codes(column.values, len(column.levels), rows.used)
    if not column.declared:
        refuse_numbers_as_text(column, rows.used)
    _check_size(label, len(kept) - 1)
    levels = [column.levels[code] for code in kept.tolist()]
    _warn_of_look_alikes(column.name, levels)
    reference: int | None = 0
    if isinstance(value, Factor) and value.reference is not None:
        reference = find_level(column._replace(levels=levels), value.reference)
        if reference is None:
            raise FormulaError(
                f"The reference level {shown(value.reference)} is not among the values of "
                f"{column.name!r} in the rows used: {listing(levels)}."
            )
    parts = [(level_label(level), (codes, code)) for code, level in enumerate(levels)]
    # A factor with one level keeps its column, which is then reported as constant.
    others = [part for code, part in enumerate(parts) if code != reference] or parts
    return _Coded(
        [(f"{label}[{level}]", part) for level, part in parts],
        [(f"{label}[T.{level}]", part) for level, part in others],
    )


def _warn_of_look_alikes(name: str, levels: list[Any]) -> None:
    seen: dict[str, str] = {}
    for level in (level for level in levels if isinstance(level, str)):
        other = seen.setdefault("".join(level.casefold().split()), level)
        if other != level:
            warn(
                f"{name!r} has the levels {other!r} and {level!r}, which differ only in case or "
                "spacing. They are taken as different.",
                DataWarning,
            )
            return


def _new_pieces(
    labels: list[str], categorical: list[str], spanned: set[frozenset[str]]
) -> list[_Piece]:
    """What a term adds to the earlier ones.

    A term spans one piece for each subset of its factors, coded by contrasts. Those not yet
    spanned are kept. Two that differ by one factor merge, and that factor then has every level.
    """
    numeric = frozenset(labels) - frozenset(categorical)
    pieces: list[_Piece] = []
    for size in range(len(categorical) + 1):
        for subset in combinations(categorical, size):
            if numeric.union(subset) not in spanned:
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
