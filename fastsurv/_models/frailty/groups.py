"""Which group each row belongs to. The formula reader takes the groups as its clusters."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, listing, row_name
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.rows.sample import Sample
from fastsurv._data.tables.columns import Column, as_factor
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import Table, check_rows
from fastsurv._models.protocols.resamples import Drawn, copies_apart
from fastsurv._output.coefficients import wald_interval
from fastsurv_kernels.rows.risk_sets import sorted_rows
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


class Grouping(NamedTuple):
    code: Ints
    """(n,) each sorted row's group."""
    examples: Column
    """With a row for each group."""
    named: bool
    """Whether the groups are a column of the table."""

    @property
    def size(self) -> int:
        return len(self.examples.values)

    @property
    def labels(self) -> "pd.Index[Any]":
        import pandas as pd

        column = self.examples
        if column.levels is None:
            return pd.Index(column.values, name=column.name, copy=True)
        return pd.Index([column.value_at(k) for k in range(self.size)], name=column.name)

    def effects_table(self, effects: Floats, se: Floats, name: str, level: float) -> "pd.DataFrame":
        """A row for each group: its effect and se; then exp(effect) as `name`, with its limits."""
        import pandas as pd

        lower, upper = np.exp(wald_interval(effects, se, level)).T
        columns = {"effect": effects, "se": se, name: np.exp(effects)}
        return pd.DataFrame(columns | {"lower": lower, "upper": upper}, self.labels, copy=True)

    def resampled(self, drawn: Drawn) -> "Grouping":
        """For the drawn rows in their own order. A group that is drawn twice is two groups."""
        code = copies_apart(self.code[drawn.rows], drawn.copy)
        original = np.empty(code.max() + 1, np.intp)
        original[code] = self.code[drawn.rows]
        return Grouping(code, self.examples.take(original), self.named)

    def match(self, table: Table) -> Array:
        """The group of each new row, or -1 where that is missing."""
        name, own = self.examples.name, as_factor(self.examples)
        numbers = {level_label(own.value_at(k)): k for k in range(self.size)}
        column = as_factor(table.read([name])[name])
        known = np.ones(len(column.values), np.bool_) if column.known is None else column.known
        _, first, place = np.unique(column.values[known], return_index=True, return_inverse=True)
        rows, found = np.flatnonzero(known)[first].tolist(), np.full(len(known), -1)
        labels = [level_label(column.value_at(row)) for row in rows]
        for row, label in sorted(zip(rows, labels, strict=True)):
            if label not in numbers:
                raise DataError(
                    f"{name!r} is {label!r} in {row_name(row)} of the new data, but the fitted "
                    f"groups are {listing(numbers)}. For a new group, use kind='marginal'."
                )
        found[known] = np.array([numbers[label] for label in labels], np.intp)[place]
        return found


def as_cluster(formula: str, table: Table, group: Any) -> Any:
    """The option `group`, checked under its own name."""
    named = [group] if isinstance(group, str) else []
    parsed = parse_formula(formula, table.names, named, any_censoring=True)
    if parsed.cluster is not None:
        raise FormulaError("This model takes no cluster(). Name the groups with group=.")
    if group is not None and not named:
        check_rows([*table.read(parsed.variables[:1]).values(), as_column("group", group)], False)
    return group


def name_missing(missing: dict[str, int], group: Any) -> dict[str, int]:
    """The reader's counts of missing values, with an array of groups under its own name."""
    renamed = {} if group is None or isinstance(group, str) else {"cluster": "group"}
    return {renamed.get(name, name): count for name, count in missing.items()}


def read_grouping(sample: Sample, data: Any, group: Any) -> tuple[Grouping, Sample]:
    """With the sample, less its clusters. Without `group`, each row is a group."""
    n, named = len(sample.stop), isinstance(group, str)
    rows = np.arange(n) if sample.used is None else np.flatnonzero(sample.used)
    if sample.cluster is None:
        code, examples = np.arange(n, dtype=np.int32), Column("row", rows)
    else:
        column = Table.of(data).read([group])[group] if named else as_column("group", group)
        if sample.n_clusters < 2:
            raise DataError(f"{column.name!r} has only one value, so no groups can be compared.")
        code, first = sample.cluster, np.empty(sample.n_clusters, np.intp)
        first[code] = rows
        examples = column.take(first)
    grouping = Grouping(sorted_rows(code, sample.rows.position), examples, named)
    return grouping, sample._replace(cluster=None, n_clusters=0)
