"""The functions that a formula may call. Each takes the rows in use, then its arguments."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from fastsurv._errors import DataError, FormulaError, listing, shown
from fastsurv._formula import bases
from fastsurv._formula.learning import level_label
from fastsurv._formula.values import (
    Factor,
    Reference,
    Rows,
    column_of,
    finite_numbers,
    number_list,
    numbers,
)
from fastsurv._input.columns import Column, as_factor
from fastsurv._input.values import as_finite, as_groups, refuse


def find_level(column: Column, level: Any) -> int | None:
    labels = [level_label(known) for known in column.levels or ()]
    return labels.index(level_label(level)) if level_label(level) in labels else None


def find_reference(column: Column, level: Any) -> int:
    if (place := find_level(column, level)) is None:
        raise FormulaError(
            f"The reference level {shown(level)} is not among the values of {column.name!r} in "
            f"the rows used: {listing(column.levels or ())}."
        )
    return place


def truth(value: Any, rows: Rows) -> Any:
    """A condition: true and false, or 1 and 0."""
    if isinstance(value, Column) and value.levels is None and value.values.dtype.kind == "b":
        return value.values
    values = finite_numbers(value, rows)
    advice = "A condition must be true or false, or 1 or 0."
    refuse(value, (values != 0) & (values != 1), rows.used, "non-logical", advice)
    return values == 1


def _factor(
    rows: Rows, x: Any, contrasts: Any = None, *, ref: Any = None, levels: Any = None
) -> Factor:
    column = column_of(x)
    if column.levels is None and column.values.dtype.kind == "f":
        as_finite(column, rows.used)
    column = as_factor(column)._replace(declared=True)
    if contrasts is not None:
        if not isinstance(contrasts, Reference) or ref is not None:
            raise FormulaError(f"Choose a reference level as in C({column.name}, ref='placebo').")
        ref = contrasts.level
    if levels is not None:
        labels = [level_label(level) for level in levels] if isinstance(levels, list) else []
        if not labels or len(set(labels)) < len(labels):
            raise FormulaError(
                "levels must be a list of different values, such as ['low', 'high']."
            )
        places = {label: place for place, label in enumerate(labels)}
        known = [places.get(level_label(level), -1) for level in column.levels or ()]
        codes = np.array(known, np.int32)[column.values]
        refuse(column, codes < 0, rows.used, "unlisted", f"The levels are {listing(levels)}.")
        column = column._replace(values=np.maximum(codes, 0), levels=labels)
    return Factor(column, ref)


def _treatment(rows: Rows, reference: Any = None, *, base: Any = None) -> Reference:
    return Reference(base if reference is None else reference)


def _strata(rows: Rows, *parts: Any) -> Column:
    """As a factor, for an interaction with the strata."""
    factors = [as_factor(column_of(part)) for part in parts]
    codes, count = as_groups(factors, rows.used)
    example = np.zeros(count, np.intp)
    example[rows.of(codes)] = rows.of(np.arange(len(codes)))
    labels = [", ".join(level_label(f.value_at(row)) for f in factors) for row in example.tolist()]
    return Column("", codes, None, labels or [""], declared=True)


def _cut(rows: Rows, x: Any, breaks: Any, *, right: Any = True) -> Column:
    """Intervals between the breaks, with one below the first and one above the last."""
    edges = number_list("breaks", breaks)
    if not isinstance(breaks, list) or not len(edges) or np.any(np.diff(edges) <= 0):
        raise FormulaError("cut() needs a list of increasing breaks, as in cut(age, [50, 65]).")
    # In the column's own precision, so that a float32 0.1 equals the break 0.1.
    own = edges.astype(np.float32) if column_of(x).values.dtype == np.float32 else edges
    codes = np.searchsorted(
        own, rows.tied_to(finite_numbers(x, rows), edges), side="left" if right else "right"
    )
    ends = ["-inf", *(level_label(edge) for edge in edges.tolist()), "inf"]
    labels = [f"({low}, {high}]" if right else f"[{low}, {high})" for low, high in pairwise(ends)]
    return Column("", codes.astype(np.int32), None, labels, declared=True)


def _center(rows: Rows, x: Any) -> Any:
    values = finite_numbers(x, rows)
    return values - rows.mean(values)


def _scale(rows: Rows, x: Any) -> Any:
    least, most = rows.span(finite_numbers(x, rows))
    if least == most:
        raise DataError(f"{x.name!r} is constant, so it cannot be scaled.")
    values = _center(rows, x)
    return values / np.sqrt(rows.total("squares", values**2) / (rows.people(len(values)) - 1))


def _time(rows: Rows) -> Column:
    if rows.time is None:
        raise FormulaError(
            "time() can stand only in a term of coxph, as a factor of its own: write "
            "age:log(time()), not I(age * log(time()))."
        )
    return Column("time()", rows.time)


def _where(rows: Rows, condition: Any, yes: Any, no: Any) -> Any:
    return np.where(truth(condition, rows), numbers(yes, rows), numbers(no, rows))


def _clip(rows: Rows, x: Any, low: Any, high: Any) -> Any:
    return np.clip(numbers(x, rows), numbers(low, rows), numbers(high, rows))


def _of_one(function: Callable[[Any], Any]) -> Callable[..., Any]:
    return lambda rows, x: function(numbers(x, rows))


def _of_two(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda rows, x, y: function(numbers(x, rows), numbers(y, rows))


_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sign", "floor", "ceil")
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in (*_ELEMENTWISE, "round", "sin", "cos")},
    **{name: _of_two(getattr(np, name)) for name in ("minimum", "maximum", "power")},
    "clip": _clip,
    "where": _where,
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_NUMPY,
    "I": lambda rows, x: x,
    "C": _factor,
    "factor": _factor,
    "Treatment": _treatment,
    "contr.treatment": _treatment,
    "strata": _strata,
    "cut": _cut,
    "center": _center,
    "scale": _scale,
    "time": _time,
    "bs": bases.b_spline,
    "ns": bases.natural_spline,
    "poly": bases.polynomial,
}


# R's special terms.
_ELSEWHERE = {
    "frailty": "Use fs.frailty, with group=.",
    "ridge": "Use fs.coxnet, with l1_ratio=0.",
    "pspline": "Use ns(x, df=4), or fs.fractional_polynomials.",
    "tt": "For an effect that changes with time, write x:log(time()).",
}


def find_function(name: str) -> Callable[..., Any]:
    found = _NUMPY.get(name[3:]) if name.startswith("np.") else FUNCTIONS.get(name)
    if found is None:
        if name in ("Surv", "offset", "cluster"):
            raise FormulaError(f"{name}() cannot stand inside another expression.")
        if name in _ELSEWHERE:
            raise FormulaError(f"A formula cannot call {name}(). {_ELSEWHERE[name]}")
        known = ", ".join(sorted(FUNCTIONS, key=str.lower))
        raise FormulaError(f"A formula cannot call {name}(). Its functions are {known}.")
    return found
