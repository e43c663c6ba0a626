"""A table of institutions, rounded for reading."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._output.report import format_number, format_pvalue, rows_left_out

if TYPE_CHECKING:
    import pandas as pd

_MOST_PRINTED = 30
_HEADINGS = {"lower": "lower 95%", "upper": "upper 95%", "pvalue": "p"}
_FORMATS: dict[str, Callable[[Any], str]] = {
    "n": "{:,}".format,
    "observed": "{:,}".format,
    "expected": "{:,.2f}".format,
    "pvalue": lambda value: "NaN" if np.isnan(value) else format_pvalue(value),
}


def institution_cells(table: "pd.DataFrame") -> tuple[list[list[str]], list[str]]:
    """The cells, and a line for any rows left out."""
    first = table.head(_MOST_PRINTED)
    columns = [[str(table.index.name), *map(str, first.index)]] + [
        [_HEADINGS.get(name, name), *map(_FORMATS.get(name, format_number), first[name])]
        for name in table.columns
    ]
    rest = rows_left_out(len(table), _MOST_PRINTED)
    return [list(row) for row in zip(*columns, strict=True)], rest
