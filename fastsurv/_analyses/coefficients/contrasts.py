"""Linear combinations of coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_floats
from fastsurv._data.tables.labels import by_label
from fastsurv._data.tables.table import Table, is_table
from fastsurv._data.tables.values import as_numbers
from fastsurv._models.inference.hypotheses import (
    chi_squared_test,
    null_values,
    quadratic_form,
    warn_if_undefined,
)
from fastsurv._output.coefficients import (
    as_frame,
    coefficient_columns,
    name_ratio,
    plain_columns,
    wald_interval,
)
from fastsurv._output.report import Report, table_cells
from fastsurv._output.results import Reported
from fastsurv_kernels.runtime.arrays import Floats, read_only

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Contrast(Reported):
    """Estimates of k linear combinations, with the Wald test that they all equal `value`."""

    _names: tuple[str, ...]
    estimate: Floats
    se: Floats
    cov: Floats
    value: Floats
    statistic: float
    df: int
    pvalue: float
    _ratio: str = "hazard ratio"

    @property
    def names(self) -> list[str]:
        return list(self._names)

    def confint(self, *, confidence_level: float = 0.95) -> Floats:
        """(k, 2) Wald limits on the scale of the coefficients."""
        return wald_interval(self.estimate, self.se, confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each combination, with the columns of the fit's own summary."""
        return as_frame(self._names, name_ratio(self._columns(confidence_level), self._ratio))

    def _columns(self, level: float) -> dict[str, Floats]:
        build = coefficient_columns if self._ratio else plain_columns
        return build(self.estimate, self.se, level, self.value)

    def _report(self) -> Report:
        columns = self._columns(0.95)
        test = chi_squared_test(self.statistic, self.df, "wald")
        table = table_cells(self._names, columns, 0.95, ratio=self._ratio)
        return Report("Contrasts", [], table, [str(test)])


def estimate_contrast(
    names: tuple[str, ...], coef: Floats, cov: Floats, weights: Any, value: Any
) -> Contrast:
    matrix = _weight_matrix(weights, names)
    usable = np.isfinite(cov.diagonal())
    for j in np.flatnonzero(~usable & matrix.any(axis=0)):
        raise OptionError(f"A contrast cannot use {names[j]!r}, which has no finite estimate.")
    labels = tuple(_label(row, names) for row in matrix)
    matrix, coef, cov = matrix[:, usable], coef[usable], cov[np.ix_(usable, usable)]
    estimate, variance = matrix @ coef, matrix @ cov @ matrix.T
    null = np.array(null_values(value, labels))
    rows = _independent_rows(matrix * np.sqrt(cov.diagonal()), null)
    statistic = quadratic_form((estimate - null)[rows], variance[np.ix_(rows, rows)])
    test = warn_if_undefined(chi_squared_test(statistic, len(rows), "wald"))
    arrays = estimate, np.sqrt(variance.diagonal()), variance, null
    estimate, se, variance, null = (read_only(array) for array in arrays)
    return Contrast(labels, estimate, se, variance, null, test.statistic, test.df, test.pvalue)


def _weight_matrix(weights: Any, names: tuple[str, ...]) -> Floats:
    if is_table(weights) and not isinstance(weights, dict):
        table = Table(weights)
        columns = table.read(table.names).values()
        values = [
            np.where(False if own.missing is None else own.missing, np.nan, as_numbers(own))
            for own in columns
        ]
        weights = [dict(zip(table.names, row, strict=True)) for row in zip(*values, strict=True)]
    rows = by_label("The contrast", weights, names, 0.0)
    if isinstance(rows, Sequence):
        rows = [by_label("The contrast", row, names, 0.0) for row in rows]
    matrix = np.atleast_2d(as_floats(rows))
    if matrix.shape[1:] != (len(names),) or not (len(matrix) and np.isfinite(matrix).all()):
        raise OptionError(
            f"A contrast is a dict from names to finite weights, or a vector of {len(names)} "
            "weights; or a list of those."
        )
    if not matrix.any(axis=1).all():
        raise OptionError("A contrast needs at least one weight that is not zero.")
    return matrix


def _independent_rows(matrix: Floats, null: Floats) -> list[int]:
    """Rows that are not combinations of earlier ones, as among all pairwise differences."""
    lengths = np.linalg.norm(matrix, axis=1)
    matrix, null = matrix / lengths[:, None], null / lengths
    kept = [0]
    for row in range(1, len(matrix)):
        mix = np.linalg.lstsq(matrix[kept].T, matrix[row], rcond=None)[0]
        if np.linalg.norm(mix @ matrix[kept] - matrix[row]) > 1e-9:
            kept.append(row)
        elif not np.isclose(mix @ null[kept], null[row], rtol=1e-7, atol=1e-7):
            raise OptionError(f"The value of contrast {row + 1} contradicts those before it.")
    return kept


def _label(row: Floats, names: tuple[str, ...]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{name}"
        for weight, name in sorted(zip(row, names, strict=True), key=lambda pair: pair[0] < 0)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")
