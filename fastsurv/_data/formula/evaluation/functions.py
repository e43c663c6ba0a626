"""The functions that a formula may call. Each takes the rows in use, then its arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastsurv._base.errors import FormulaError, shown
from fastsurv._data.formula.evaluation import bases, choices, factors, summaries
from fastsurv._data.formula.evaluation.values import Rows, numbers
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.dates import date_literal
from fastsurv._data.tables.values import as_dates

_LONGEST_LIST = 10_000


def _list(rows: Rows, *items: Any) -> list[Any]:
    flat = [each for item in items for each in (item if isinstance(item, list) else [item])]
    if len(flat) > _LONGEST_LIST or not all(isinstance(x, str | int | float) for x in flat):
        raise FormulaError(f"The list {rows.key} may hold only numbers and text.")
    return flat


def _sequence(
    rows: Rows, from_: Any, to: Any, by: Any = None, length_out: Any = None
) -> list[float]:
    given = [x for x in (from_, to, by, length_out) if x is not None]
    if len(given) < 4 and all(isinstance(x, int | float) and np.isfinite(float(x)) for x in given):
        step = (1 if to >= from_ else -1) if by is None else by
        count = np.floor(np.divide(to - from_, step) + 1e-10) + 1
        if length_out is not None and 1 <= length_out <= _LONGEST_LIST:
            return list(np.linspace(float(from_), float(to), int(np.ceil(length_out))).tolist())
        if length_out is None and 1 <= count <= _LONGEST_LIST:
            return [from_ + k * step for k in range(int(count))]
    raise FormulaError(
        f"{rows.key} must give up to {_LONGEST_LIST:,} numbers, as seq(40, 80, by=10) does."
    )


def _as_date(rows: Rows, x: Any) -> Any:
    """Text already stands for a date wherever one is needed."""
    if isinstance(x, str) and date_literal(x):
        return x
    if not (isinstance(x, Column) and (dates := as_dates(x)).is_date):
        raise FormulaError(f"In {rows.key}, {shown(getattr(x, 'name', x))} is not a date.")
    known = dates.values if dates.missing is None else dates.values[~dates.missing]
    if dates.zone is not None or np.any(known != known.astype("M8[D]")):
        raise FormulaError(f"{rows.key} would drop a time of day or a zone. Do that in the table.")
    return dates


def _time(rows: Rows) -> Column:
    if rows.time is None:
        raise FormulaError(
            "time() can stand only in a term of coxph, as a factor of its own: write "
            "age:log(time()), not I(age * log(time()))."
        )
    return Column("time()", rows.time)


def _log(rows: Rows, x: Any, base: Any = None) -> Any:
    values = numbers(x, rows)
    if base is None:
        return np.log(values)
    if isinstance(base, int | float) and base in (2, 10):
        return np.log2(values) if base == 2 else np.log10(values)
    return np.log(values) / np.log(numbers(base, rows))


def _round(rows: Rows, x: Any, digits: Any = 0) -> Any:
    if not (isinstance(digits, int | float) and abs(digits) <= 22 and digits == int(digits)):
        raise FormulaError(f"In {rows.key}, digits must be a whole number from -22 to 22.")
    values, unit = numbers(x, rows), 10.0 ** abs(digits)
    if digits <= 0:
        return np.round(values / unit) * unit
    # As in R, the nearer of the two candidates as doubles, where NumPy rounds the product.
    below = np.floor(values * unit)
    low, high = below / unit, np.ceil(values * unit) / unit
    down, up = values - low, high - values
    return np.where((down < up) | ((down == up) & (below % 2 == 0)), low, high)


def _clip(rows: Rows, x: Any, low: Any, high: Any) -> Any:
    return np.clip(numbers(x, rows), numbers(low, rows), numbers(high, rows))


def _of_one(function: Callable[[Any], Any]) -> Callable[..., Any]:
    return lambda rows, x: function(numbers(x, rows))


_PMIN, _PMAX = choices.extreme(np.minimum), choices.extreme(np.maximum)
_ELEMENTWISE = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "sin", "cos")
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in (*_ELEMENTWISE, "floor", "ceil", "trunc")},
    "log": lambda rows, x: _log(rows, x),
    "round": _round,
    "minimum": lambda rows, x, y: _PMIN(rows, x, y),
    "maximum": lambda rows, x, y: _PMAX(rows, x, y),
    "power": lambda rows, x, y: np.power(numbers(x, rows), numbers(y, rows)),
    "clip": _clip,
    "where": choices.where,
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_NUMPY,
    **summaries.SUMMARIES,
    **dict.fromkeys(("C", "factor", "as.factor"), factors.factor),
    "I": lambda rows, x: x,
    "c": _list,
    "seq": _sequence,
    "log": _log,
    "ceiling": _NUMPY["ceil"],
    "as.numeric": factors.as_numeric,
    "as.integer": lambda rows, x: np.trunc(numbers(factors.as_numeric(rows, x), rows)),
    "as.character": factors.as_character,
    "as.Date": _as_date,
    "ifelse": choices.ifelse,
    "coalesce": choices.coalesce,
    "pmin": _PMIN,
    "pmax": _PMAX,
    "is.na": choices.is_na,
    "relevel": factors.relevel,
    "addNA": factors.add_na,
    "Treatment": factors.treatment,
    "contr.treatment": factors.contr_treatment,
    "strata": factors.strata,
    "cut": factors.cut,
    "center": summaries.center,
    "scale": summaries.scale,
    "time": _time,
    "bs": bases.b_spline,
    "ns": bases.natural_spline,
    "poly": bases.polynomial,
}

_INDICATORS = "Factors get indicator columns. For other comparisons, use the fit's contrast()."
_ELSEWHERE = {
    "frailty": "Use fs.frailty, with group=.",
    "ridge": "Use fs.coxnet, with l1_ratio=0.",
    "pspline": "Use ns(x, df=4), or fs.fractional_polynomials.",
    "rcs": "A restricted cubic spline is a natural one: use ns(x, knots=..., Boundary.knots=...).",
    "tt": "For an effect that changes with time, write x:log(time()).",
    "difftime": "Subtract the dates to get days.",
    "interaction": "Write a:b.",
    **dict.fromkeys(("ordered", "contr.sum", "contr.poly", "contr.helmert"), _INDICATORS),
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
