"""Read a formula whose right-hand side makes groups, with any kind of censoring."""

from typing import Any

import numpy as np

from fastsurv._base.errors import FormulaError
from fastsurv._data.conventions import check_names
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.formula.syntax.writing import response_of, written
from fastsurv._models.curves.groups import Groups
from fastsurv._models.parametric.model import Observed, read_observed


def read_groups(
    formula: str, table: Any, weights: Any, frequency: Any, merge_times: Any
) -> tuple[Observed, Groups]:
    """The groups become the rows' strata."""
    named = [value for value in (weights, frequency) if isinstance(value, str)]
    table = open_table(table, formula, *named)
    parsed = parse_formula(formula, table.names, named, any_censoring=True)
    check_names(parsed.mentioned, table.names)
    if parsed.offsets or parsed.cluster:
        raise FormulaError("Here a formula names groups, and takes no offset() or cluster().")
    texts = dict.fromkeys(map(written, parsed.group_variables))
    right = f"strata({', '.join(texts)})" if texts else "1"
    text = f"{response_of(formula)}~ {right}"
    data = read_observed(text, table, None, weights, frequency, None, merge_times)
    columns = data.sample.strata
    values = tuple(
        c.values if c.levels is None else np.array(list(c.levels), object)[c.values]
        for c in columns
    )
    return data._replace(formula=formula), Groups(tuple(c.name for c in columns), values, None)
