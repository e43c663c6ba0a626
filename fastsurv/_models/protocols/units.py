"""What is resampled or permuted (rows, clusters or matched sets), and within which groups."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError, row_name
from fastsurv._base.options import check_choice
from fastsurv._data.formula.opening import open_table
from fastsurv._data.rows.sample import Sample
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.table import option_column
from fastsurv._data.tables.values import as_groups
from fastsurv_kernels.rows.risk_sets import counting_order, row_strata
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, Ints


class Population(NamedTuple):
    """The indexed rows that replicates are drawn from."""

    sample: Sample
    weight: Floats
    """(n,) in sorted order: case weight times frequency."""
    frequency: Floats | None
    matched: bool = False
    """Whether the strata are matched sets."""
    whole: tuple[str, Ints] | None = None
    """What the model itself joins rows into, such as "subject", and each sample row's own."""
    original: Column | None = None
    """For rows that were laid out afresh: which of the user's rows each was made from."""
    n_original: int = 0

    @property
    def n_input(self) -> int:
        return self.n_original or len(self.sample.input_position)

    @property
    def input_row(self) -> Array:
        """(n,) where each sample row is in the user's table."""
        rows = np.flatnonzero(self.sample.input_position >= 0)
        return rows if self.original is None else self.original.values[rows]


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


def find_units(
    rows: Population, by: Any, cluster: Any, strata: Any, data: Any, *, whole_sets: bool
) -> Units:
    """`strata` is True for the model's own, None for those if the units fit in them, or a column.

    With `whole_sets`, a conditional logistic fit's units are its matched sets by default.
    """
    check_choice("by", by, ("auto", "row", "cluster"))
    if data is not None:
        data = open_table(data, cluster, strata).beside_a_fit("data")
    if by == "row" and cluster is not None:
        raise OptionError("cluster has no use with by='row'.")
    (sets, position, _), n = rows.sample.rows, len(rows.sample.stop)
    model_strata = row_strata(sets)[position]
    kind, unit = "cluster", rows.sample.cluster
    if cluster is not None:
        unit = _read_groups("cluster", cluster, rows, data)
    elif unit is None and rows.whole:
        kind, unit = rows.whole
    elif unit is None and by == "auto" and whole_sets and rows.matched and model_strata.any():
        kind, unit = "matched set", model_strata
    if unit is None and (by == "cluster" or (by == "auto" and len(sets.entry))):
        raise OptionError(
            "Say which rows belong to one subject: fit with cluster=, or pass cluster= here. If "
            "every subject has just one row, as with delayed entry alone, pass by='row'."
        )
    if unit is None or by == "row":
        kind, unit = "row", np.arange(n, dtype=np.int32)

    if rows.whole and (split := _straddling(rows.whole[1], unit)[1]).any():
        raise OptionError(
            f"The rows of a {rows.whole[0]} must be drawn together, but by or cluster parts "
            f"{row_name(int(rows.input_row[split.argmax()]))} from the rest of its own."
        )
    group = np.zeros(n, np.int32) if strata is False else model_strata
    if not (strata is None or isinstance(strata, bool)):
        group = _read_groups("strata", strata, rows, data)
    unit_group, straddling = _straddling(unit, group)
    if straddling.any():
        if strata is not None:
            row = int(rows.input_row[straddling.argmax()])
            advice = " Pass a column of groups that each hold whole clusters." * (strata is True)
            raise DataError(
                f"The cluster of {row_name(row)} lies in more than one of the strata.{advice}"
            )
        unit_group[:] = 0
    order, offsets = counting_order(unit_group, int(unit_group.max()) + 1)
    number, of_row = np.empty_like(order), np.empty(n, np.int32)
    number[order] = np.arange(len(order))
    of_row[position] = number[unit]
    return Units(kind, of_row, offsets)


def _straddling(inner: Ints, outer: Ints) -> tuple[Ints, Bools]:
    """An outer code for each inner one, and the rows that have another."""
    home = np.zeros(inner.max() + 1, np.int32)
    home[inner] = outer
    return home, home[inner] != outer


def _read_groups(option: str, source: Any, rows: Population, data: Any) -> Ints:
    """Codes for the rows that the fit used, from one value per input row."""
    if isinstance(source, str) and data is None:
        raise OptionError(
            f"A fit does not keep its table, so {option}={source!r} also needs data=. Or pass "
            "the column itself."
        )
    used, labels = np.zeros(rows.n_input, np.bool_), (rows.original or rows.sample).row_labels
    used[rows.input_row] = True
    column = option_column(option, source, data, len(used), labels)
    if column.missing is not None and (column.missing & used).any():
        row = int((column.missing & used).argmax())
        raise DataError(f"{column.name!r} has a missing value in {row_name(row)}.")
    return as_groups([column], used)[0][rows.input_row]
