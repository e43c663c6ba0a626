"""The functions that make factors, and that choose their levels and reference."""

from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from fastsurv._base.errors import DataWarning, FormulaError, listing, shown, warn
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.evaluation.values import (
    Factor,
    Place,
    Reference,
    Rows,
    column_of,
    find_level,
    finite_numbers,
    flag,
    number_list,
    numbers,
)
from fastsurv._data.tables.columns import Column, as_factor
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.values import as_finite, as_groups, refuse


def factor(
    rows: Rows,
    x: Any,
    contrasts: Any = None,
    labels: Any = None,
    *,
    ref: Any = None,
    base: Any = None,
    levels: Any = None,
) -> Factor:
    """R's factor() has its levels where R's C() has its contrasts."""
    given = column_of(x)
    if given.levels is None and given.values.dtype.kind == "f":
        as_finite(given, rows.used)
    column = as_factor(given)._replace(declared=True)
    if isinstance(contrasts, list) and levels is None:
        contrasts, levels = None, contrasts
    choices = [c for c in (contrasts, ref, base) if c is not None]
    if len(choices) > 1 or not isinstance(contrasts, Reference | None):
        raise FormulaError(f"Choose one reference level, as in C({column.name}, ref='placebo').")
    if contrasts is not None:
        ref = contrasts.level
    elif base is not None:
        ref = _place(base)
    elif ref is not None:
        ref = _level(ref)
    elif isinstance(x, Factor) and levels is labels is None:
        ref = x.reference
    by_alphabet = x.by_alphabet if isinstance(x, Factor) else given.is_factor and not given.declared
    if levels is not None:
        column = _with_levels(column, levels, rows)
    if labels is not None:
        whole = Factor(column, x.reference if isinstance(x, Factor) else None, by_alphabet)
        column = _relabelled(column if levels else _by_place(whole, rows), labels)
    return Factor(column, ref, by_alphabet and levels is labels is None)


def _with_levels(column: Column, levels: Any, rows: Rows) -> Column:
    labels = [level_label(level) for level in levels] if isinstance(levels, list) else []
    if not labels or len(set(labels)) < len(labels):
        raise FormulaError("levels must be a list of different values, such as ['low', 'high'].")
    places = {label: place for place, label in enumerate(labels)}
    known = [places.get(level_label(level), -1) for level in column.levels or ()]
    codes = np.array(known, np.int32)[column.values]
    refuse(column, codes < 0, rows.used, "unlisted", f"The levels are {listing(levels)}.")
    return column._replace(values=np.maximum(codes, 0), levels=labels)


def _relabelled(column: Column, labels: Any) -> Column:
    """Levels that get the same label become one."""
    old = column.levels or ()
    if not (isinstance(labels, list) and len(labels) == len(old)):
        raise FormulaError(f"labels must be a list with one for each level: {listing(old)}.")
    texts = [level_label(label) for label in labels]
    levels = list(dict.fromkeys(texts))
    codes = np.array([levels.index(text) for text in texts], np.int32)
    return column._replace(values=codes[column.values], levels=levels)


def relevel(rows: Rows, x: Any, ref: Any) -> Factor:
    """As in R, a number is a place among the levels."""
    return factor(rows, x)._replace(reference=ref if isinstance(ref, str) else _place(ref))


def treatment(rows: Rows, reference: Any = None, *, base: Any = None) -> Reference:
    if reference is not None and base is not None:
        raise FormulaError(f"{rows.key} gives the reference level twice.")
    return Reference(_level(base if reference is None else reference))


def contr_treatment(
    rows: Rows, n: Any = None, base: Any = None, *, reference: Any = None
) -> Reference:
    """R's begins with the number of levels and counts `base` among them; formulaic's names one."""
    if n is not None and base is not None and reference is None:
        return Reference(_place(base)._replace(among=_place(n).number))
    if n is not None and reference is not None:
        raise FormulaError(f"{rows.key} gives the reference level twice.")
    level = treatment(rows, reference if n is None else n, base=base).level
    if isinstance(level, bool) or not isinstance(level, int):
        return Reference(level)
    return Reference(Place(level, or_level=True, or_count=n is not None))


def _level(value: Any) -> Any:
    if not isinstance(value, str | int | float | None):
        raise FormulaError("A reference level must be text or a number, as in ref='placebo'.")
    return value


def _place(value: Any) -> Place:
    if not (isinstance(value, int | float) and 1 <= value < 2**31 and value == int(value)):
        raise FormulaError(f"A level's place counts from 1, so it cannot be {shown(value)}.")
    return Place(int(value))


def find_reference(value: Factor, column: Column, rows: Rows) -> int:
    """Its place among the levels of `column`, which are those of `value` that some row has."""
    level = value.reference
    if isinstance(level, Place):
        place, level = level, _level_at(level, _every_level(value.column, rows))
        if level != place.number:
            _warn_of_collation(value, column, rows)
    if (found := find_level(column, level)) is None:
        raise FormulaError(
            f"The reference level {shown(level)} is not among the values of {column.name!r} in "
            f"the rows used: {listing(column.levels or ())}."
        )
    return found


def _every_level(column: Column, rows: Rows) -> Column:
    return rows.with_every_level(column, _key(column, rows))


def _key(column: Column, rows: Rows) -> str:
    return f"{column.name} in {rows.key}"


def _level_at(place: Place, column: Column) -> Any:
    levels = column.levels or ()
    if place.or_count and place.number == len(levels):
        return levels[0]
    if place.or_count or (place.or_level and find_level(column, place.number) is not None):
        return place.number
    if place.among not in (None, len(levels)) or not 1 <= place.number <= len(levels):
        wanted = f"level {place.number}" + (f" of {place.among}" if place.among else "")
        raise FormulaError(
            f"The reference is to be {wanted}, but {column.name!r} has {len(levels)}: "
            f"{listing(levels)}."
        )
    return levels[place.number - 1]


def _in_order(value: Factor, rows: Rows) -> Column:
    """With all its levels, and with any reference first."""
    column = _every_level(value.column, rows)
    if value.reference is None:
        return column
    levels, first = column.levels or (), find_reference(value, column, rows)
    order = np.argsort(np.arange(len(levels)) != first, kind="stable")
    codes = np.argsort(order).astype(np.int32)[column.values]
    return column._replace(values=codes, levels=[levels[k] for k in order.tolist()])


def _by_place(value: Factor, rows: Rows) -> Column:
    """With all its levels in order, for a use that goes by their places and hides their names."""
    column = _in_order(value, rows)
    _warn_of_collation(value, column, rows)
    return column


def _warn_of_collation(value: Factor, column: Column, rows: Rows) -> None:
    if not value.by_alphabet or rows.replaying or rows.probing:
        return
    levels = sorted(str(level) for level in column.levels or ())
    if levels != sorted(levels, key=lambda level: (level.casefold(), level.swapcase())):
        warn(
            f"{rows.key} goes by the order of the levels, which is {listing(levels)}. In "
            "most locales R has another, as it ignores case. List them, with levels=.",
            DataWarning,
        )


def reference_first(value: Any, rows: Rows) -> Column:
    """For strata, whose order is all that a reference changes. New rows go by their labels."""
    if not isinstance(value, Factor) or value.reference is None or rows.replaying:
        return column_of(value)
    return _in_order(value, rows)


def as_numeric(rows: Rows, x: Any) -> Any:
    """As in R, a factor gives its levels' places, and text the numbers that it spells."""
    if not isinstance(x, Column | Factor):
        return float(numbers(x, rows))
    column = column_of(x)
    is_factor = column.declared
    if rows.memory and rows.replaying:
        is_factor = rows.memory.knows(_key(column, rows), "levels")
    if is_factor:
        whole = x if isinstance(x, Factor) else Factor(as_factor(column), None)
        return Column("", _by_place(whole, rows).values + 1.0)
    if column.is_factor:
        with suppress(TypeError, ValueError):
            return Column("", np.array(column.levels, np.float64)[column.values])
    return Column("", numbers(column, rows), operands=column.operands)


def as_character(rows: Rows, x: Any) -> Column:
    column = as_factor(column_of(x))
    labels = [level_label(level) for level in column.levels or ()]
    return as_column("", labels).take(column.values)


def add_na(rows: Rows, x: Any) -> Factor:
    """With a last level, NA, for the missing values."""
    missing = column_of(x).missing
    made = factor(rows.without(missing), x)
    own = made.column.levels or ()
    levels = [] if missing is not None and missing.all() else [level_label(level) for level in own]
    if "NA" in levels:
        raise FormulaError(f"{made.column.name!r} already has a level 'NA'.")
    codes = made.column.values
    codes = codes if missing is None else np.where(missing, np.int32(len(levels)), codes)
    return made._replace(column=Column(rows.key, codes, None, [*levels, "NA"], declared=True))


def strata(rows: Rows, first: Any, *others: Any) -> Column:
    """As a factor, for an interaction with the strata."""
    factors = [as_factor(reference_first(part, rows)) for part in (first, *others)]
    codes, count = as_groups(factors, rows.used)
    example = np.zeros(count, np.intp)
    example[rows.of(codes)] = rows.of(np.arange(len(codes)))
    labels = [", ".join(level_label(f.value_at(row)) for f in factors) for row in example.tolist()]
    return Column("", codes, None, labels or [""], declared=True)


def cut(
    rows: Rows,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
) -> Column:
    """Intervals between the breaks, with one below the first and one above the last."""
    edges, right = number_list("breaks", breaks), flag("right", right)
    if not isinstance(breaks, list) or not len(edges) or not np.all(edges[1:] > edges[:-1]):
        raise FormulaError("cut() needs a list of increasing breaks, as in cut(age, [50, 65]).")
    # In the column's own precision, so that a float32 0.1 equals the break 0.1.
    own = edges.astype(np.float32) if column_of(x).values.dtype == np.float32 else edges
    values = rows.tied_to(finite_numbers(x, rows), edges)
    codes = np.searchsorted(own, values, side="left" if right else "right").astype(np.int32)
    ends = ["-inf", *(level_label(edge) for edge in edges.tolist()), "inf"]
    names = [f"({low}, {high}]" if right else f"[{low}, {high})" for low, high in pairwise(ends)]
    if flag("include.lowest", include_lowest) and len(edges) > 1:
        end, inner, outer = (own[0], 1, 0) if right else (own[-1], len(edges) - 1, len(edges))
        codes[values == end] = inner
        names[inner], names[outer] = f"[{names[inner][1:-1]}]", f"({names[outer][1:-1]})"
    column = Column("", codes, None, names, declared=True)
    if isinstance(labels, list) and len(labels) == len(edges) - 1:
        advice = "It lies outside the breaks, where there is no label. See include.lowest."
        refuse(column_of(x), (codes == 0) | (codes == len(edges)), rows.used, "outlying", advice)
        column = column._replace(values=np.clip(codes - 1, 0, len(labels) - 1), levels=names[1:-1])
    if labels is not None:
        return _relabelled(column, labels)
    # R has no outer levels, so those that no row is in must not take up a place.
    known = column_of(x).known
    seen = codes if known is None else codes[known]
    first, end = int(not np.any(seen == 0)), len(names) - int(not np.any(seen == len(edges)))
    first, end = (first, end) if first < end else (0, len(names))
    return column._replace(
        values=np.clip(codes - first, 0, end - first - 1), levels=names[first:end]
    )
