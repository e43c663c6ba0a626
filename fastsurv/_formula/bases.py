"""Splines and polynomials, with the same columns as R's bs, ns and poly."""

from typing import Any

import numpy as np

from fastsurv._errors import DataError, FormulaError
from fastsurv._formula.values import Basis, Rows, column_of, finite_numbers, number_list
from fastsurv._input.columns import Column
from fastsurv._input.values import refuse
from fastsurv_kernels.arrays import Floats

_MOST_COLUMNS = 100


def b_spline(
    rows: Rows, x: Any, df: Any = None, knots: Any = None, degree: Any = 3, bounds: Any = None
) -> Basis:
    """B-splines, without the first."""
    degree = _whole("degree", degree, 1, 9)
    interior = 0 if df is None else _whole("df", df, degree, _MOST_COLUMNS) - degree
    values, inner, low, high = _place_knots(rows, x, df, interior, knots, bounds)
    refuse(column_of(x), (values < low) | (values > high), rows.used, "out-of-bounds")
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
    if bounds is not None:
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
    if len(np.unique(rows.of(values))) <= degree:
        raise DataError(
            f"{x.name!r} has too few distinct values for a polynomial of degree {degree}."
        )

    def total(terms: Floats) -> float:
        used = rows.of(terms)
        return float(np.sum(used if rows.frequency is None else used * rows.frequency))

    current = np.ones(len(values))
    values = values - total(values) / total(current)
    values /= np.abs(rows.of(values)).max()
    previous, current, norm = np.zeros(len(values)), current / np.sqrt(total(current)), 0.0
    columns = []
    for _ in range(degree):
        following = (values - total(values * current**2)) * current - norm * previous
        norm = np.sqrt(total(following**2))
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
    limits = np.array([used.min(), used.max()]) if bounds is None else number_list("bounds", bounds)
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
        inner = _quantiles(used[inside], None if frequency is None else frequency[inside], shares)
    _check_knots(x, inner, low, high)
    return values, inner, low, high


def _check_knots(x: Column, inner: Floats, low: float, high: float) -> None:
    if not (low < high and np.all((low < inner) & (inner < high))):
        raise DataError(
            f"The knots of the spline in {x.name!r}, {inner.tolist()}, must lie strictly between "
            f"{low:g} and {high:g}. Lower df, or choose the knots."
        )


def _quantiles(values: Floats, frequency: Floats | None, shares: Floats) -> Floats:
    """Linear interpolation between order statistics, as if each row were repeated."""
    if not len(values):
        return np.full(len(shares), np.nan)
    if frequency is None:
        return np.asarray(np.quantile(values, shares))
    order = values.argsort()
    ends = np.cumsum(frequency[order])
    place = (ends[-1] - 1) * shares
    below, above = (
        values[order[np.searchsorted(ends, rank, side="right")]]
        for rank in (np.floor(place), np.ceil(place))
    )
    return np.asarray(below + (place - np.floor(place)) * (above - below))


def _evaluate(sequence: Floats, weights: Floats, degree: int, values: Floats) -> Basis:
    from scipy.interpolate import BSpline

    inside = np.clip(values, sequence[0], sequence[-1])
    return Basis("", list(BSpline(sequence, weights, degree)(inside).T))
