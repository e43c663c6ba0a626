"""Splines and polynomials, with the same columns as R's bs, ns and poly."""

from typing import Any

import numpy as np

from fastsurv._base.errors import (
    DataError,
    DataWarning,
    FormulaError,
    listing,
    row_name,
    shown,
    warn,
)
from fastsurv._data.formula.evaluation.learning import Quantiles
from fastsurv._data.formula.evaluation.values import (
    Basis,
    Rows,
    column_of,
    finite_numbers,
    flag,
    number_list,
)
from fastsurv_kernels.runtime.arrays import Bools, Floats

_MOST_COLUMNS = 100
_ONLY_ROUNDING = 1e-11


def b_spline(
    rows: Rows,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    boundary_knots: Any = None,
    *,
    bounds: Any = None,
) -> Basis:
    """B-splines, without the first unless `intercept`. The end pieces go on beyond the bounds."""
    degree = _whole("degree", degree, 1, 9)
    skipped, bounds = _read_options(intercept, boundary_knots, bounds)
    values, inner, low, high = _place_knots(rows, x, df, degree + 1 - skipped, knots, bounds)
    outside = (values < low) | (values > high)
    outside = outside if rows.used is None else outside & rows.used
    for row in np.flatnonzero(outside)[:1].tolist():
        warn(
            f"{column_of(x).name!r} is {shown(values[row])} in {row_name(row)}, but its spline "
            f"runs from {low:g} to {high:g}. Beyond that, a polynomial is continued, which soon "
            "gives wild values. Widen the bounds, or use ns().",
            DataWarning,
        )
    sequence = np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])
    return _evaluate(sequence, np.eye(len(inner) + degree + 1)[:, skipped:], degree, values)


def natural_spline(
    rows: Rows,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    boundary_knots: Any = None,
    *,
    bounds: Any = None,
) -> Basis:
    """Cubic B-splines, as for `b_spline`, rotated so as to be straight beyond the bounds."""
    from scipy.interpolate import BSpline

    skipped, bounds = _read_options(intercept, boundary_knots, bounds)
    values, inner, low, high = _place_knots(rows, x, df, 2 - skipped, knots, bounds)
    sequence = np.concatenate([[low] * 4, inner, [high] * 4])
    kept = np.eye(len(inner) + 4)[:, skipped:]
    curvature = BSpline(sequence, kept, 3)([low, high], nu=2)
    weights = kept @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    basis = _evaluate(sequence, weights, 3, np.clip(values, low, high))
    if bounds is not None or rows.replaying:
        slopes = BSpline(sequence, weights, 3)([low, high], nu=1).T
        for column, (below, above) in zip(basis.columns, slopes, strict=True):
            column += below * np.minimum(values - low, 0) + above * np.maximum(values - high, 0)
    return basis


def polynomial(rows: Rows, x: Any, degree: Any = 1, raw: Any = False) -> Basis:
    """Powers of x, orthonormal over the rows used unless `raw`."""
    degree = _whole("degree", degree, 1, 20)
    values = finite_numbers(x, rows)
    if flag("raw", raw):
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


def _read_options(intercept: Any, boundary_knots: Any, bounds: Any) -> tuple[int, Any]:
    """How many B-splines to leave out, and the bounds. Given in order, those may come first."""
    listed = isinstance(intercept, list)
    given = [b for b in (intercept if listed else None, boundary_knots, bounds) if b is not None]
    if len(given) > 1:
        raise FormulaError("Give a spline either bounds or Boundary.knots, which mean the same.")
    return int(listed or not flag("intercept", intercept)), given[0] if given else None


def _place_knots(
    rows: Rows, x: Any, df: Any, fewest: int, knots: Any, bounds: Any
) -> tuple[Floats, Floats, float, float]:
    """The values, the inner knots and the two boundary knots. `fewest` is the df with no knots."""
    values, name = finite_numbers(x, rows), column_of(x).name
    limits = np.array(rows.span(values)) if bounds is None else number_list("bounds", bounds)
    if len(limits) != 2 or not np.isfinite(limits).all():
        raise FormulaError("bounds must be two numbers, such as [18, 90].")
    low, high = np.sort(limits)
    count = 0 if df is None else _whole("df", df, 1, _MOST_COLUMNS) - fewest
    if knots is None:
        inner = _quantile_knots(rows, values, max(count, 0), low, high)
    else:
        given = np.sort(number_list("knots", knots))
        if len(given) > _MOST_COLUMNS:
            raise FormulaError(f"A spline may have up to {_MOST_COLUMNS} knots.")
        inner = given[(low < given) & (given < high)]
        if len(inner) < len(given):
            idle = listing(np.setdiff1d(given, inner).tolist())
            _remark(rows, f"runs from {low:g} to {high:g}, so the knots at {idle} were left out")
    if not (low < high and np.all((low < inner) & (inner < high))):
        raise DataError(
            f"The knots of the spline in {name!r} must lie strictly between {low:g} and {high:g}, "
            "but no value does. Lower df, or choose the knots."
        )
    if df is not None and count != len(inner if knots is None else given):
        _remark(rows, f"has {len(inner) + fewest} columns, so df={df} cannot be met")
    return values, inner, low, high


def _quantile_knots(rows: Rows, values: Floats, count: int, low: float, high: float) -> Floats:
    """Knots that fall on a bound, as with many zeros, move an eighth of the way to the next one.

    That is the rule of R 4.3. If there is no next one, they are quantiles of the values between.
    """
    used, shares = rows.of(values), np.arange(1, count + 1) / (count + 1)

    def quantiles(name: str, chosen: Bools) -> Floats:
        counts = None if rows.frequency is None else rows.frequency[chosen]
        return np.array(rows.learn(name, Quantiles(used[chosen], counts, shares)))

    knots = quantiles("knots", (used >= low) & (used <= high))
    between = knots[(low < knots) & (knots < high)]
    if len(between) == count:
        return knots
    if not len(between):
        return quantiles("inner knots", (used > low) & (used < high))
    return np.asarray(np.clip(knots, low + (between[0] - low) / 8, high - (high - between[-1]) / 8))


def _remark(rows: Rows, text: str) -> None:
    if not rows.replaying:
        warn(f"{rows.key} {text}.", DataWarning)


def _evaluate(sequence: Floats, weights: Floats, degree: int, values: Floats) -> Basis:
    from scipy.interpolate import BSpline

    return Basis("", list(BSpline(sequence, weights, degree)(values).T))
