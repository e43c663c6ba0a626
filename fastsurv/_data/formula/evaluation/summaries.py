"""Functions that turn a column into one number or a few, which a model keeps for new rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, FormulaError
from fastsurv._data.formula.evaluation.learning import Quantiles
from fastsurv._data.formula.evaluation.values import (
    Rows,
    column_of,
    finite_numbers,
    flag,
    number_list,
)
from fastsurv_kernels.runtime.arrays import Floats


def center(rows: Rows, x: Any) -> Floats:
    values = finite_numbers(x, rows)
    return values - rows.mean(values)


def scale(rows: Rows, x: Any, center: Any = True, scale: Any = True) -> Floats:
    """As in R, each option is true, false or the number to use."""
    values = finite_numbers(x, rows)
    if not all(isinstance(option, int | float) for option in (center, scale)):
        raise FormulaError("In scale(), center and scale must each be TRUE, FALSE or a number.")
    if scale is True:
        least, most = rows.span(values)
        if least == most:
            raise DataError(f"{x.name!r} is constant, so it cannot be scaled.")
    values = values - (rows.mean(values) if center is True else center)
    if scale is True:
        scale = _root_mean_square(rows, values)
    return values if scale is False else values / scale


def _root_mean_square(rows: Rows, values: Floats) -> float:
    return float(np.sqrt(np.divide(rows.total("squares", values**2), rows.people(len(values)) - 1)))


def _known(rows: Rows, x: Any, na_rm: Any) -> tuple[Rows, Floats]:
    column = column_of(x)
    if column.is_date:
        raise FormulaError(f"{rows.key} needs numbers. Subtract a date from {column.name!r} first.")
    if not flag("na.rm", na_rm) and column.missing is not None:
        raise DataError(f"{column.name!r} has missing values, so {rows.key} is missing too.")
    rows = rows.without(column.missing)
    return rows, finite_numbers(column, rows)


def _summary(find: Callable[[Rows, Floats], Any]) -> Callable[..., Any]:
    def summarise(rows: Rows, x: Any, *, na_rm: Any = True) -> Any:
        return _checked(rows, find(*_known(rows, x, na_rm)))

    return summarise


def _quantile(rows: Rows, x: Any, probs: Any = None, na_rm: Any = True) -> Any:
    shares = np.arange(5) / 4 if probs is None else number_list("probs", probs)
    if not (len(shares) and np.all((shares >= 0) & (shares <= 1))):
        raise FormulaError(f"In {rows.key}, probs must lie from 0 to 1.")
    found = _quantiles(*_known(rows, x, na_rm), shares)
    return _checked(rows, found if len(found) > 1 else found[0])


def _quantiles(rows: Rows, values: Floats, shares: Floats) -> list[float]:
    return rows.learn("quantiles", Quantiles(rows.of(values), rows.frequency, shares))


def _checked(rows: Rows, value: Any) -> Any:
    if not np.isfinite(value).all():
        raise DataError(f"The rows used have too few values for {rows.key}.")
    return value


SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": _summary(lambda rows, x: rows.mean(x)),
    "sd": _summary(lambda rows, x: _root_mean_square(rows, x - rows.mean(x))),
    "var": _summary(lambda rows, x: _root_mean_square(rows, x - rows.mean(x)) ** 2),
    "IQR": _summary(lambda rows, x: float(np.ptp(_quantiles(rows, x, np.array([0.25, 0.75]))))),
    "median": _summary(lambda rows, x: _quantiles(rows, x, np.array([0.5]))[0]),
    "min": _summary(lambda rows, x: rows.span(x)[0]),
    "max": _summary(lambda rows, x: rows.span(x)[1]),
    "range": _summary(lambda rows, x: rows.span(x)),
    "quantile": _quantile,
}
