"""The groups that a formula's right-hand side makes, and tables with a column for each variable."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError, listing, shown
from fastsurv._data.formula.evaluation.factors import find_reference
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.evaluation.values import Factor, Rows, column_of
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.tables.columns import Column, as_factor, compress_codes
from fastsurv._data.tables.values import as_finite, warn_of_odd_groups
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._output.traces import Names
from fastsurv_kernels.rows.whole_numbers import code_whole_numbers
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


class Groups(NamedTuple):
    """The g combinations of values that occur. The first variable changes most slowly, as in R."""

    names: tuple[str, ...]
    values: tuple[Array, ...]
    """For each variable, (g,)."""
    scores: Floats | None
    """(g,) for a trend: the values of one numeric variable, or the ranks of one ordered one."""

    @property
    def size(self) -> int:
        return len(self.values[0]) if self.values else 1

    def short_label(self, group: int) -> str:
        return ", ".join(level_label(values.item(group)) for values in self.values) or "all"

    def label(self, group: int) -> str:
        pairs = zip(self.names, self.values, strict=True)
        return ", ".join(f"{n}={level_label(values.item(group))}" for n, values in pairs) or "all"

    def labels(self, groups: Iterable[int] | None = None) -> list[str]:
        return [self.label(k) for k in (range(self.size) if groups is None else groups)]

    def legend(self) -> Names:
        short = [self.short_label(k) for k in range(self.size)] if self.names else [""]
        return Names(", ".join(self.names), short, self.labels())

    def find(self, option: str, wanted: Any) -> int:
        """A group from its value, its tuple of values, or its label."""
        parts = wanted if isinstance(wanted, tuple | list) else [wanted]
        text = ", ".join(level_label(p.item() if isinstance(p, np.generic) else p) for p in parts)
        short = [self.short_label(k) for k in range(self.size)]
        for known in (short, self.labels()):
            if text in known:
                return known.index(text)
        raise OptionError(f"{option} names {shown(wanted)}, but the groups are {listing(short)}.")

    def frame(self, group: Array | None, columns: Mapping[str, Any]) -> "pd.DataFrame":
        """With the variables of each row's group in front. None means one row a group."""
        import pandas as pd

        front = {}
        for name, values in zip(self.names, self.values, strict=True):
            while name in columns or name in front:
                name += "_group"
            front[name] = values if group is None else values[group]
        return pd.DataFrame({**front, **columns}, copy=True)


def read_groups(rows: SurvivalRows, variables: list[Expression]) -> tuple[Ints | None, Groups]:
    """Each row's group, or None if there are no variables."""
    codes: Ints | None = None
    groups = Groups((), (), None)
    for variable in {variable.label: variable for variable in variables}.values():
        name, own, levels, scores = _read_variable(rows, variable)
        if codes is None:
            codes, groups = own, Groups((name,), (levels,), scores)
        else:
            codes, earlier, latest = cross(codes, own, len(levels))
            values = (*(values[earlier] for values in groups.values), levels[latest])
            groups = Groups((*groups.names, name), values, None)
    return codes, groups


def cross(first: Ints, second: Ints, n_second: int) -> tuple[Ints, Array, Array]:
    """Number the pairs of codes that occur, in order. Also returns each pair's two codes."""
    pairs = first * np.int64(n_second) + second
    coded = code_whole_numbers(pairs)
    if coded is None:
        distinct, codes = np.unique(pairs, return_inverse=True)
        coded = codes.astype(np.int32), distinct
    return coded[0], *np.divmod(coded[1], n_second)


def _read_variable(
    rows: SurvivalRows, variable: Expression
) -> tuple[str, Ints, Array, Floats | None]:
    """Its name, each row's level, the levels, and their scores if they have an order."""
    value = rows.evaluator.value(variable)
    column = column_of(value)
    codes, levels = _code_levels(column, Rows(rows.used, None))
    scores: Floats | None = None
    if levels.dtype.kind in "iufb":
        scores = levels.astype(np.float64)
    else:
        warn_of_odd_groups(column, rows.used)
        # C() of text sorts it by alphabet, which says nothing about a trend.
        listed = not (isinstance(value, Factor) and value.by_alphabet)
        if (column.declared and listed) or len(levels) == 2:
            scores = np.arange(1.0, len(levels) + 1)
    if isinstance(value, Factor) and value.reference is not None:
        present = column._replace(levels=levels.tolist())
        reference = find_reference(value, present, Rows(None, None))
        order = np.argsort(np.arange(len(levels)) != reference, kind="stable")
        codes, levels = np.argsort(order).astype(np.int32)[codes], levels[order]
        scores = None if scores is None else scores[order]
    return column.name, codes, levels, scores


def _code_levels(column: Column, rows: Rows) -> tuple[Ints, Array]:
    values = rows.of(column.values)
    coded = code_whole_numbers(values)
    numeric = column.levels is None and values.dtype.kind in "iufb"
    if coded is not None and numeric:
        return coded[0], coded[1].astype(values.dtype.newbyteorder("="))
    if coded is None:
        if values.dtype.kind == "f":
            as_finite(column, rows.used)
        column = as_factor(column._replace(values=values, missing=None))
        coded = compress_codes(column.values, len(column.levels or ()))
        if numeric and values.dtype != np.float32:
            levels = np.empty(len(coded[1]), values.dtype.newbyteorder("="))
            levels[coded[0]] = values
            return coded[0], levels
    assert column.levels is not None
    items = [column.levels[code] for code in coded[1].tolist()]
    if all(isinstance(item, int | float) for item in items) and np.array(items).tolist() == items:
        return coded[0], np.array(items)
    return coded[0], np.fromiter(items, object, len(items))
