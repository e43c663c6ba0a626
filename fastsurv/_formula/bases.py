"""Splines and polynomials, with the same columns as R's bs, ns and poly."""

from typing import Any

import numpy as np

from fastsurv._errors import DataError, FormulaError
from fastsurv._formula.learning import Quantiles
from fastsurv._formula.values import Basis, Rows, column_of, finite_numbers, number_list
from fastsurv._input.columns import Column
from fastsurv._input.values import refuse
from fastsurv_kernels.arrays import Floats

_MOST_COLUMNS = 100
_ONLY_ROUNDING = 1e-11


def b_spline(
    rows: Rows, x: Any, df: Any = None, knots: Any = None, degree: Any = 3, bounds: Any = None
) -> Basis:
    """B-splines, without the first."""
    degree = _whole("degree", degree, 1, 9)
    interior = 0 if df is None else _whole("df", df, degree, _MOST_COLUMNS) - degree
    values, inner, low, high = _place_knots(rows, x, df, interior, knots, bounds)
    advice = f"The spline runs from {low:g} to {high:g}. Widen its bounds, or use ns()."
    refuse(column_of(x), (values < low) | (values > high), rows.used, "out-of-bounds", advice)
    sequence = np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])
    return _evaluate(sequence, np.eye(len(inner) + degree + 1)[:, 1:], degree, values)


def natural_spline(
    rows: Rows, x: Any, df: Any = None, knots: Any = None, bounds: Any = None
) -> Basis:
    """Cubic B-splines, without the first, rotated so as to be straight beyond the bounds."""
    from scipy.interpolate import BSpline

    interior = 0 if df is None else _whole("df", df, 1, _MOST_COLUMNS) - 1
    values, inner, low, high = _place_knots(rows, x, df, interior, knots, bounds)
    sequence = np.concatenate([[low] * 4, inner, [high] * 4])
    without_first = np.eye(len(inner) + 4)[:, 1:]
    curvature = BSpline(sequence, without_first, 3)([low, high], nu=2)
    weights = without_first @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    basis = _evaluate(sequence, weights, 3, values)
    if bounds is not None or rows.replaying:
        slopes = BSpline(sequence, weights, 3)([low, high], nu=1).T
        for column, (below, above) in zip(basis.columns, slopes, strict=True):
            column += below * np.minimum(values - low, 0) + above * np.maximum(values - high, 0)
    return basis


def polynomial(rows: Rows, x: Any, degree: Any = 1, raw: Any = False) -> Basis:
    """Powers of x, orthonormal over the rows used unless `raw`."""
    degree = _whole("degree", degree, 1, 20)
    values = finite_numbers(x, rows)
    if raw:
        return Basis("", [values**power for power in range(1, degree + 1)])
    (least, most), mean = rows.span(values), rows.mean(values)
    values = (values - mean) / (max(most - mean, mean - least) or 1.0)
    previous, norm = np.zeros(len(values)), 0.0
    current, columns = previous + 1 / np.sqrt(rows.people(len(values))), []
    for k in range(1, degree + 1):
        centre = rows.total(f"centre {k}", values * current**2)
        following = (values - centre) * current - norm * previous
        norm = np.sqrt(rows.total(f"squares {k}", following**2))
        if least == most or not norm > _ONLY_ROUNDING:
            raise DataError(
                f"{x.name!r} has too few distinct values for a polynomial of degree {degree}."
            )
        previous, current = current, following / norm
        columns.append(current)
    return Basis("", columns)


def _whole(option: str, value: Any, least: int, most: int) -> int:
    if not (isinstance(value, int | float) and least <= value <= most and value == int(value)):
        raise FormulaError(f"{option} must be a whole number from {least} to {most}.")
    return int(value)


def _place_knots(
    rows: Rows, x: Any, df: Any, count: int, knots: Any, bounds: Any
) -> tuple[Floats, Floats, float, float]:
    """The values, the inner knots (at quantiles unless given) and the two boundary knots."""
    values = finite_numbers(x, rows)
    used, frequency = rows.of(values), rows.frequency
    limits = np.array(rows.span(values)) if bounds is None else number_list("bounds", bounds)
    if len(limits) != 2 or not np.isfinite(limits).all():
        raise FormulaError("bounds must be two numbers, such as [18, 90].")
    low, high = limits
    if knots is not None:
        inner = np.sort(number_list("knots", knots))
        if df is not None or len(inner) > _MOST_COLUMNS:
            raise FormulaError(f"Give a spline either df or up to {_MOST_COLUMNS} knots.")
    else:
        inside = (used >= low) & (used <= high)
        shares = np.arange(1, count + 1) / (count + 1)
        counts = None if frequency is None else frequency[inside]
        inner = np.array(rows.learn("knots", Quantiles(used[inside], counts, shares)))
    _check_knots(x, inner, low, high)
    return values, inner, low, high


def _check_knots(x: Column, inner: Floats, low: float, high: float) -> None:
    if not (low < high and np.all((low < inner) & (inner < high))):
        raise DataError(
            f"The knots of the spline in {x.name!r}, {inner.tolist()}, must lie strictly between "
            f"{low:g} and {high:g}. Lower df, or choose the knots."
        )


def _evaluate(sequence: Floats, weights: Floats, degree: int, values: Floats) -> Basis:
    from scipy.interpolate import BSpline

    inside = np.clip(values, sequence[0], sequence[-1])
    return Basis("", list(BSpline(sequence, weights, degree)(inside).T))
