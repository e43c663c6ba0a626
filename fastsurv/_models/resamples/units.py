"""What is resampled or permuted (rows, clusters or matched sets), and within which groups."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError, row_name
from fastsurv._base.options import check_choice
from fastsurv._data.formula.opening import open_table
from fastsurv._data.tables.table import option_column
from fastsurv._data.tables.values import as_groups
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import CoxModel
from fastsurv_kernels.rows.risk_sets import counting_order, row_strata
from fastsurv_kernels.runtime.arrays import Array, Ints

if TYPE_CHECKING:
    from fastsurv._models.parametric.model import Model


class Units(NamedTuple):
    kind: str
    """'row', 'cluster' or 'matched set'."""
    of_row: Ints
    """(n,) each sorted row's unit."""
    offsets: Ints
    """(groups + 1,) units are numbered group by group."""

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @property
    def group(self) -> Array:
        """(units,)"""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def describe(self) -> str:
        groups = len(self.offsets) - 1
        return f"by {self.kind}" + (f" within {groups:,} strata" if groups > 1 else "")


def check_fit(fit: Any, *, needs_coefficients: bool = True, finite: bool = True) -> CoxModel:
    if not isinstance(fit, FittedCox):
        raise OptionError(f"fit must be a fitted Cox model, not {type(fit).__name__}.")
    if needs_coefficients and not fit.df:
        raise OptionError("The fit has no coefficients.")
    if not (fit.converged if finite else fit._state.solution.converged):
        raise DataError("The fit did not converge to finite estimates. See its report.")
    return fit._state.model


def find_units(
    model: "CoxModel | Model", by: Any, cluster: Any, strata: Any, data: Any, *, whole_sets: bool
) -> Units:
    """`strata` is True for the model's own, None for those if the units fit in them, or a column.

    With `whole_sets`, a conditional logistic fit's units are its matched sets by default.
    """
    check_choice("by", by, ("auto", "row", "cluster"))
    if data is not None:
        data = open_table(data, cluster, strata).beside_a_fit("data")
    if by == "row" and cluster is not None:
        raise OptionError("cluster has no use with by='row'.")
    (sets, position, _), n = model.sample.rows, len(model.sample.stop)
    matched = isinstance(model, CoxModel) and model.matched
    model_strata = row_strata(sets)[position]
    kind, unit = "cluster", model.sample.cluster
    if cluster is not None:
        unit = _read_groups("cluster", cluster, model, data)
    elif unit is None and by == "auto" and whole_sets and matched and model_strata.any():
        kind, unit = "matched set", model_strata
    if unit is None and (by == "cluster" or (by == "auto" and len(sets.entry))):
        raise OptionError(
            "Say which rows belong to one subject: fit with cluster=, or pass cluster= here. If "
            "every subject has just one row, as with delayed entry alone, pass by='row'."
        )
    if unit is None or by == "row":
        kind, unit = "row", np.arange(n, dtype=np.int32)

    group = np.zeros(n, np.int32) if strata is False else model_strata
    if not (strata is None or isinstance(strata, bool)):
        group = _read_groups("strata", strata, model, data)
    unit_group = np.zeros(unit.max() + 1, np.int32)
    unit_group[unit] = group
    straddling = unit_group[unit] != group
    if straddling.any():
        if strata is not None:
            row = int(np.flatnonzero(model.sample.input_position >= 0)[straddling.argmax()])
            raise DataError(f"The cluster of {row_name(row)} lies in more than one of the strata.")
        unit_group[:] = 0
    order, offsets = counting_order(unit_group, int(unit_group.max()) + 1)
    number, of_row = np.empty_like(order), np.empty(n, np.int32)
    number[order] = np.arange(len(order))
    of_row[position] = number[unit]
    return Units(kind, of_row, offsets)


def _read_groups(option: str, source: Any, model: "CoxModel | Model", data: Any) -> Ints:
    """Codes for the rows that the fit used, from one value per input row."""
    if isinstance(source, str) and data is None:
        raise OptionError(
            f"A fit does not keep its table, so {option}={source!r} also needs data=. Or pass "
            "the column itself."
        )
    used = model.sample.input_position >= 0
    column = option_column(option, source, data, len(used), model.sample.row_labels)
    if column.missing is not None and (column.missing & used).any():
        row = int((column.missing & used).argmax())
        raise DataError(f"{column.name!r} has a missing value in {row_name(row)}.")
    return as_groups([column], used)[0][used]
